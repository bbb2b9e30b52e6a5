"""The guards that look at an LP's best prices: `wide` and `off_market`.

Mids are kept doubled, and medians doubled again, so that every comparison is of whole numbers.
"""

from collections.abc import Iterable
from fractions import Fraction

from book.records import Standing

MIN_LPS_FOR_MEDIAN = 3


def is_wide(standing: Standing, max_spread: Fraction) -> bool:
    if not (max_spread and standing.bid and standing.offer):
        return False
    spread, double_mid = standing.offer - standing.bid, standing.offer + standing.bid
    return 2 * spread * max_spread.denominator > double_mid * max_spread.numerator


def quadruple_median(standings: Iterable[Standing]) -> int | None:
    mids = sorted(each.bid + each.offer for each in standings if each.bid and each.offer)
    if len(mids) < MIN_LPS_FOR_MEDIAN:
        return None
    return mids[len(mids) // 2] + mids[(len(mids) - 1) // 2]


def is_off_market(standing: Standing, median: int | None, max_deviation: Fraction) -> bool:
    """An LP with one side has no mid, and is off when that side is too far through the median."""
    if not (median and max_deviation):
        return False
    if standing.bid and standing.offer:
        distance = abs(2 * (standing.bid + standing.offer) - median)
    elif standing.bid:
        distance = 4 * standing.bid - median
    else:
        distance = median - 4 * standing.offer if standing.offer else 0
    return distance * max_deviation.denominator > median * max_deviation.numerator
