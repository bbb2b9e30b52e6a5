from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from book.records import BID, OFFER, SECOND
from feeds.sim.lineup import SYMBOLS
from feeds.sim.pairs import usual, value_date
from feeds.sim.pricing import Walk, best_first
from tests.support.sim_rig import SimRig, plain_request


def history(rig, steps=40, **options):
    books = []
    for _ in range(steps):
        rig.step()
        books.append(rig.sim.showing("EUR/USD", **options))
    return books


def test_a_seed_gives_the_same_prices_whatever_the_rate_the_other_pairs_and_the_subscribers():
    busy = SimRig(seed=7, rate=500, symbols=["USD/JPY", "EUR/USD"])
    busy.log_on("alpha").ask(plain_request(symbol="NOK/SEK"))
    assert history(busy) == history(SimRig(seed=7)) != history(SimRig(seed=8))


def test_a_fault_on_one_lp_changes_nothing_for_the_others():
    faulty = SimRig()
    faulty.apply("alpha", "freeze")
    faulty.apply("venue:LP2", "off-market")
    others = {"without": ["alpha", "venue:LP2"]}
    assert history(faulty, **others) == history(SimRig(), **others)


@pytest.mark.parametrize(
    ("symbol", "low", "high", "decimals"),
    [
        ("EUR/USD", "1", "1.2", 5),
        ("AUD/USD", "0.6", "0.7", 5),
        ("USD/JPY", "140", "160", 3),
        ("XAU/USD", "2500", "2800", 2),
        ("EUR/GBP", "0.8", "0.9", 5),
        ("CHF/JPY", "160", "180", 3),
        ("JPY/USD", "0.006", "0.007", 7),
        ("USD/PLN", "1", "10", 4),
    ],
)
def test_a_pair_has_its_usual_level_and_tick(symbol, low, high, decimals):
    bids, offers = SimRig(symbols=[symbol]).sim.showing(symbol)
    prices = [Decimal(row[0]) for row in bids + offers]
    assert Decimal(low) < min(prices) < max(prices) < Decimal(high)
    assert max(-price.as_tuple().exponent for price in prices) == decimals


@pytest.mark.parametrize("kind", ["sweepable", "single_ticket"])
def test_healthy_lps_never_cross_and_stay_tight(kind):
    rig = SimRig(symbols=SYMBOLS)
    for _ in range(100):
        rig.step()
        for symbol in SYMBOLS:
            quotes = rig.sim.quotes(symbol, kind)
            bid, offer = best_first(quotes, BID)[0].price, best_first(quotes, OFFER)[0].price
            assert 0 < (offer - bid) * 10_000 < 3 * bid


@pytest.mark.parametrize("kind", ["sweepable", "single_ticket"])
def test_an_lp_charges_more_for_a_larger_size(kind):
    rig = SimRig()
    for _ in range(50):
        rig.step()
        own = [quote for quote in rig.sim.quotes("EUR/USD", kind) if quote.lp == "venue:LP1"]
        for side in (BID, OFFER):
            ladder = best_first(own, side)
            assert len({quote.price for quote in ladder}) == len(ladder) >= 3
            assert [quote.size for quote in ladder] == sorted(quote.size for quote in ladder)


def test_the_walk_stays_within_two_percent_of_its_level():
    walk = Walk(replace(usual("EUR/USD"), level=1000), seed=1)
    mids = []
    for _ in range(10_000):
        walk.step()
        mids.append(walk.mid)
    assert (min(mids), max(mids)) == (980, 1020)


@pytest.mark.parametrize(
    ("moment", "symbol", "date"),
    [
        ("2026-12-14 10:00", "EUR/USD", 20261216),
        ("2026-12-14 10:00", "USD/CAD", 20261215),
        ("2026-12-14 22:00", "EUR/USD", 20261217),
        ("2026-12-17 21:59", "EUR/USD", 20261221),
        ("2026-12-18 10:00", "USD/CAD", 20261221),
        ("2026-12-19 10:00", "EUR/USD", 20261223),
    ],
)
def test_spot_counts_weekdays_from_the_trade_date(moment, symbol, date):
    wall_ns = int(datetime.fromisoformat(moment).replace(tzinfo=UTC).timestamp()) * SECOND
    assert value_date(wall_ns, usual(symbol).spot_days) == date


def test_after_a_stall_the_walk_goes_on_and_does_not_flood():
    rig = SimRig()
    client = rig.log_on("alpha")
    client.ask(plain_request())
    rig.advance(3_600_000)
    assert 1 <= len(client.take()) <= 10


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"rate": 0}, "the rate must be"),
        ({"rate": float("nan")}, "the rate must be"),
        ({"symbols": ["EUR"]}, '"EUR" is not a currency pair'),
        ({"symbols": ["EUR/EUR"]}, "not a currency pair"),
    ],
)
def test_unusable_options_are_named(options, error):
    with pytest.raises(ValueError, match=error):
        SimRig(**options)
