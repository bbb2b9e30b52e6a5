"""Spells an explanation out for a person."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby

from aggregator.history.explain.answer import ExplainedPrice, ExplainedSource, Explanation
from aggregator.history.options import safe_line
from aggregator.history.report import book_text
from aggregator.terminal.columns import columns
from book.instrument import BookKey, Instrument
from book.records import MILLISECOND, SECOND
from feeds.runtime.playback import iso_time

_STATES = {
    "shown": "on show",
    "requested": "no price yet for its request",
    "parked": "subscription parked",
}
_HEADING = ("side", "price", "size", "LP", "age", "id", "message", "held")


def explanation_lines(found: Explanation) -> Iterator[str]:
    numbers: dict[str, int] = {}
    times: dict[str, int] = {}
    yield safe_line(f"{Instrument(found.symbol, found.tenor)} at {iso_time(found.time_ns)}")
    for book in found.books:
        yield ""
        yield book_text(book)
        theirs = [each for each in found.sources if each.book == book["book"]]
        for (symbol, tenor), grouped in groupby(theirs, lambda each: (each.symbol, each.tenor)):
            yield ""
            if symbol != found.symbol or "via" in book:
                yield safe_line(f"In {BookKey(symbol, tenor, book['book'])}:")
            sources = list(grouped)
            for each in sources:
                see = ""
                if each.message:
                    see = f"; see [{numbers.setdefault(each.message, len(numbers) + 1)}]"
                    times.setdefault(each.message, each.message_ns or 0)
                yield safe_line(_standing(each, found.time_ns)) + see
            prices = [(each.name, price) for each in sources for price in each.prices]
            prices.sort(key=lambda each: _place(each[1]))
            for _, price in prices:
                if price.message:
                    numbers.setdefault(price.message, len(numbers) + 1)
                    times[price.message] = price.recv_ns or 0
            if prices:
                yield ""
                table = columns(_HEADING, (_cells(*each, numbers) for each in prices))
                yield from (f"  {line}" for line in table.splitlines())
    yield from [""] * bool(numbers)
    for message, number in numbers.items():
        yield f"[{number}] {_clock(times[message], found.time_ns)} {message}"


def _standing(source: ExplainedSource, at_ns: int) -> str:
    state = _STATES.get(source.state, source.state.replace("_", " "))
    since = f"{_clock(source.since_ns, at_ns)}{' or earlier' * source.or_earlier}"
    text = f"{source.name}: {state} since {since}"
    text += f", {source.reason}" if source.reason else ""
    if source.last_shown_ns and abs(source.last_shown_ns - source.since_ns) >= MILLISECOND:
        text += f"; last on show at {_clock(source.last_shown_ns, at_ns)}"
    return f"{text} (on {source.node})" if source.node else text


def _place(price: ExplainedPrice) -> tuple[bool, str, Decimal]:
    """Those on show come first, with the best of each side at its top."""
    return bool(price.holds), price.side, Decimal(price.price) * (-1 if price.side == "bid" else 1)


def _cells(lp: str, price: ExplainedPrice, numbers: dict[str, int]) -> list[str]:
    return [
        price.side,
        price.price,
        f"{Decimal(price.size):,f}",
        safe_line(lp),
        "unknown" if price.age_ns is None else _duration(price.age_ns),
        safe_line(" ".join(filter(None, (price.entry_id, price.quote_id)))),
        f"[{numbers[price.message]}]" if price.message else "not read",
        ", ".join(price.holds),
    ]


def _duration(age_ns: int) -> str:
    if abs(age_ns) < 10 * SECOND:
        return f"{age_ns / MILLISECOND:,.1f} ms"
    return f"{age_ns / SECOND:,.1f} s"


def _clock(wall_ns: int, at_ns: int) -> str:
    """To the millisecond, and with the date unless that is the day of the question."""
    text = iso_time(wall_ns)[:23]
    return text[11:] if text[:10] == iso_time(at_ns)[:10] else text
