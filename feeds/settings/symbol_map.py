"""Refuses a venue's name for a pair that is plainly the name of another pair.

A name counts as a pair only if it has two known codes side by side, so "GOLDUS" and numbers pass
unchecked. Two codes for one currency, such as RUR and RUB, count as the same.
"""

import re
from collections.abc import Iterator

from book.instrument import Instrument, pair_name
from feeds.fix import tags
from feeds.runtime.reading import SettingError, key_path
from feeds.settings.currencies import CODES, usual_code
from feeds.settings.requests import RequestSettings

# At every place in a name, since brokers add to either end: "FX:JPYUSD", "JPYUSDm".
_TWO_CODES = re.compile(r"(?=([A-Z]{3})[^A-Z0-9]{0,3}([A-Z]{3}))")


def check_symbol_map(requests: RequestSettings, path: str = "") -> None:
    """Raise SettingError if one pair's prices would enter another's book.

    Reading settings does not call this, because a journal must open whatever map it was made with.
    """
    for key, ours, name in _venue_names(requests):
        if problem := _mismatch(ours.symbol, name):
            fix = "give the venue's name for the same pair, or list the pair that it has in symbols"
            raise SettingError(key_path(path, key), f'"{name}" is {problem}; {fix}')


def _venue_names(requests: RequestSettings) -> Iterator[tuple[str, Instrument, str]]:
    for ours, name in requests.symbol_map.items():
        yield "symbol_map", Instrument.parse(ours), str(name)
    for tag in (tags.SYMBOL, tags.SECURITY_ID):
        for ours, fields in requests.symbol_fields.items():
            if tag in fields:
                yield "symbol_fields", Instrument.parse(ours), str(fields[tag])
        if tag in requests.instrument_fields:
            for instrument in requests.instruments():
                yield "instrument_fields", instrument, str(requests.instrument_fields[tag])


def _mismatch(symbol: str, name: str) -> str:
    if not pair_name(symbol):
        return ""
    ours = [usual_code(code) for code in symbol.split("/")]
    found = [
        pair
        for pair in _TWO_CODES.findall(name.upper())
        if all(code in CODES or code in ours for code in pair)
    ]
    problems = [_difference(symbol, ours, pair) for pair in found]
    return problems[0] if problems and all(problems) else ""


def _difference(symbol: str, ours: list[str], pair: tuple[str, str]) -> str:
    theirs = [usual_code(code) for code in pair]
    if theirs == ours:
        return ""
    if theirs == ours[::-1]:
        return f"the inverse of {symbol}, and a feed's prices are never inverted"
    # A code that we do not know, as in SILVER or GLD/USD, may be the user's word for theirs.
    if any(our in CODES and our != their for our, their in zip(ours, theirs, strict=True)):
        return f"{'/'.join(pair)}, not {symbol}"
    return ""
