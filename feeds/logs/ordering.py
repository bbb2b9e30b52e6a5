"""Puts a log's messages in the order in which they were sent.

A log is in its logger's order, which is better evidence than the clocks of two firms. So it is
changed only as far as each sender's own times and numbers show it to be wrong.

A file is played from its end if, at its start, each sender's SendingTime and MsgSeqNum mostly go
backwards. In any other file, a message that was logged up to 64 places late is put back.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby, pairwise

import msgspec

from book.records import NEVER, SECOND
from feeds.fix import msg_types
from feeds.logs.logged import Logged
from feeds.logs.spool import spool

DECISIVE_SECONDS = 5
MAX_HELD_BYTES = 32 << 20
MAX_DISPLACEMENT = 64
MAX_SERIES = 10_000

_BYTES_A_MESSAGE = 400
_Series = tuple[bytes, bytes, bytes]
_decode = msgspec.msgpack.Decoder(Logged).decode


class _Trend:
    """Counts each step from a sender's message to its next: 1 if forward, and -1 if back.

    `seconds` has the steps into another second, and `within` the others. They can disagree,
    as an export that is sorted by whole seconds often leaves each second's messages in order.
    """

    def __init__(self) -> None:
        self.seconds = self.within = self.forward = self.steps = 0
        self._last: dict[_Series, tuple[int, int, bool]] = {}

    def add(self, logged: Logged) -> None:
        if logged.resent or not logged.raw:
            return
        if len(self._last) > MAX_SERIES:
            self._last.clear()
        wall_ns, seq = logged.wall_ns, logged.seq or 0
        last = self._last.get(logged.series)
        self._last[logged.series] = wall_ns, seq, logged.type == msg_types.LOGON
        if last is None:
            return
        self.steps += 1
        last_ns, last_seq, after_logon = last
        by_time, by_number = _sign(wall_ns - last_ns), _sign(seq - last_seq)
        if by_time < 0 < by_number and not after_logon:
            return  # the sender's clock stepped back
        step = by_time or by_number
        # Backwards, a Logon is followed by the end of the session before it.
        self.forward += step > 0 and not (after_logon and not by_time and seq != last_seq + 1)
        if wall_ns // SECOND != last_ns // SECOND:
            self.seconds += step
        else:
            self.within += step


def in_order(
    messages: Iterator[Logged], name: str, remark: Callable[[str, str], None]
) -> Iterator[Logged]:
    trend, opening = _Trend(), []
    for logged in _first_batch(messages):
        opening.append(logged)
        trend.add(logged)
        if abs(trend.seconds) >= DECISIVE_SECONDS:
            break
    backwards = (trend.seconds or trend.within) < 0 if trend.steps else _times_fall(opening)
    messages = chain(iter(opening), messages)
    del opening
    if backwards:
        remark("newest first, played in time order", name)
        messages = _turned_round(messages, name)
    yield from _with_stragglers_placed(messages, remark)


def _times_fall(messages: list[Logged]) -> bool:
    """With one message from each sender, there are only their clocks to go by."""
    times = [logged.wall_ns for logged in messages if logged.wall_ns]
    falling = all(first >= second for first, second in pairwise(times))
    return bool(times) and falling and times[0] - times[-1] >= SECOND


def _turned_round(messages: Iterator[Logged], name: str) -> Iterator[Logged]:
    trend = _Trend()

    def rows() -> Iterator[tuple[int, bytes]]:
        for logged in messages:
            trend.add(logged)
            logged.file = ""  # a file's name need not be UTF-8
            yield (logged.wall_ns or NEVER) // SECOND, msgspec.msgpack.encode(logged)

    def stored(order: str) -> Iterator[Logged]:
        for (row,) in database.execute(f"SELECT message FROM log ORDER BY {order}"):
            logged = _decode(row)
            logged.file = name
            yield logged

    with spool(name) as database:
        database.execute("CREATE TABLE log (second, message)")
        database.executemany("INSERT INTO log VALUES (?, ?)", rows())
        if not trend.forward:
            yield from stored("rowid DESC")
            return
        by_second = stored("second, rowid" if trend.within > 0 else "second, rowid DESC")
        for _, second in groupby(by_second, lambda logged: logged.wall_ns // SECOND):
            while batch := list(_first_batch(second)):
                yield from _each_sender_in_order(batch)


def _each_sender_in_order(messages: list[Logged]) -> list[Logged]:
    """Sort each sender's messages among the places that they have."""
    places: dict[_Series, list[int]] = defaultdict(list)
    for place, logged in enumerate(messages):
        places[logged.series].append(place)
    for own_places in places.values():
        own = [messages[place] for place in own_places]
        numbers = sorted(logged.seq or 0 for logged in own)
        one_session = all(logged.type != msg_types.LOGON for logged in own) or all(
            second == first + 1 for first, second in pairwise(numbers)
        )
        own.sort(key=lambda logged: (logged.wall_ns, (logged.seq or 0) * one_session))
        for place, logged in zip(own_places, own, strict=True):
            messages[place] = logged
    return messages


def _with_stragglers_placed(
    messages: Iterable[Logged], remark: Callable[[str, str], None]
) -> Iterator[Logged]:
    """Threads can log a message after its successor. So after a gap, wait a little for it."""
    expected: dict[_Series, int] = {}
    held: list[Logged] = []
    patience = 0
    for logged in messages:
        place = len(held)
        if logged.seq is not None and not logged.resent:
            if len(expected) > MAX_SERIES:
                expected.clear()
            due = expected.get(logged.series, 1)
            if logged.seq < due and (place := _place_among(held, logged)) < len(held):
                remark("logged out of order, put back", logged.place)
            else:
                expected[logged.series] = logged.seq + 1
                patience = MAX_DISPLACEMENT if logged.seq > due else patience
        held.insert(place, logged)
        while len(held) > patience:
            yield held.pop(0)
        patience -= patience > 0
    yield from held


def _place_among(held: list[Logged], late: Logged) -> int:
    """Return the place before its successors, if they show that it was sent before them."""
    assert late.seq is not None
    place = len(held)
    for at in reversed(range(len(held))):
        other = held[at]
        if other.series != late.series or other.resent or other.seq is None:
            continue
        if other.seq < late.seq:
            break
        ends = {other.type, late.type} & {msg_types.LOGON, msg_types.LOGOUT}
        if other.seq == late.seq or other.wall_ns < late.wall_ns + bool(ends):
            return len(held)
        place = at
    return place


def _first_batch(messages: Iterator[Logged]) -> Iterator[Logged]:
    size = 0
    for logged in messages:
        yield logged
        size += len(logged.raw) + _BYTES_A_MESSAGE
        if size > MAX_HELD_BYTES:
            return


def _sign(difference: int) -> int:
    return (difference > 0) - (difference < 0)
