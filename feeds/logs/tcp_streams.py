"""Reads a packet capture as its TCP streams, and gives their messages in the order of sending.

The segments go to disk, and each stream is read back in the order of its bytes. So it does not
matter how late or how often a segment came, and a hole is known to be one that was never filled.

A hole or a file that is cut short is a fault. A connection that closes withdraws its feed, unless
no FIX message follows in the file. TLS is counted, and is an error if the file has nothing else.
"""

import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import msgspec
from msgspec.structs import replace

from feeds.logs.finder import Finder, Found
from feeds.logs.logged import Interruption, Logged, read_header
from feeds.logs.packets import CaptureFile, Endpoint, Segment
from feeds.logs.spool import spool
from feeds.runtime.playback import Input, PlaybackError

MAX_STREAMS = 200_000
# Bytes that are further than this from the last are another connection's, on the same ports.
MAX_JUMP_BYTES = 1 << 26

_TLS_RECORD = re.compile(rb"[\x16\x17]\x03[\x00-\x04]")
_decode = msgspec.msgpack.Decoder(Logged).decode
# Bytes were sent no later than any that follow them, however late they came.
_SEGMENTS = """
    SELECT stream, start, sent, payload FROM segments JOIN (
        SELECT rowid AS id, MIN(packet) OVER (PARTITION BY stream ORDER BY start DESC) AS sent
        FROM segments
    ) ON segments.rowid = id ORDER BY stream, start, packet
"""
_MESSAGES = "SELECT stream, message FROM messages ORDER BY packet, rowid"


@dataclass(slots=True)
class _Stream:
    """One direction of a connection. Positions are sequence numbers that do not wrap round.

    `first` is where its bytes begin, if the capture has its SYN. `end` is how far it is known to
    have got, by its own packets or by acknowledgements.
    """

    number: int
    end: int
    syn: int | None = None
    first: int | None = None
    last_packet: int = 0
    closed_at: int = 0
    acknowledged: bool = False
    encrypted: bool = False

    def position(self, seq: int) -> int | None:
        ahead = (seq - self.end + (1 << 31)) % (1 << 32) - (1 << 31)
        return self.end + ahead if abs(ahead) <= MAX_JUMP_BYTES else None


class Capture:
    """`fault` hears of what is wrong with the file, and `remark` of what is passed over."""

    def __init__(
        self,
        source: Input,
        longest: int,
        remark: Callable[[str, str, int], None],
        fault: Callable[[str, str], None],
    ) -> None:
        self._name = source.name
        self._file = CaptureFile(source)
        self._longest = longest
        self._remark = remark
        self._fault = fault
        self._streams: list[_Stream] = []
        self._current: dict[tuple[Endpoint, Endpoint], _Stream] = {}
        self._last_message_packet = 0

    def messages(self) -> Iterator[Logged]:
        with spool(self._name) as database:
            database.execute("CREATE TABLE segments (stream, start, packet, payload)")
            database.execute("CREATE TABLE messages (packet, stream, message)")
            database.executemany("INSERT INTO segments VALUES (?, ?, ?, ?)", self._placed())
            database.executemany("INSERT INTO messages VALUES (?, ?, ?)", self._found(database))
            self._sum_up()
            yield from self._in_order(database)

    def _in_order(self, database: sqlite3.Connection) -> Iterator[Logged]:
        number = 0
        stream_of: dict[tuple[bytes, bytes, bytes], int] = {}
        for stream, row in database.execute(_MESSAGES):
            logged = _decode(row)
            if logged.raw:
                number += 1
                if len(stream_of) > MAX_STREAMS:
                    stream_of.clear()
                stream_of[logged.series] = stream
            elif logged.flaw == "closed" and stream_of.get(logged.series, stream) != stream:
                continue  # the session has moved to a new connection
            elif logged.flaw == "closed" and logged.line >= self._last_message_packet:
                # As with a journal's stop, there would be nothing left to show.
                what = "TCP stream closed at the end, books shown as they stood"
                self._remark(what, f"{self._name}, packet {logged.line}", 1)
                continue
            yield replace(logged, file=self._name, number=number, unit="packet")

    def _placed(self) -> Iterator[tuple[int, int, int, bytes]]:
        for segment in self._file.segments():
            self._take_acknowledgement(segment)
            stream = self._stream(segment)
            start = stream.position(segment.seq + segment.opens) if stream else None
            if stream and segment.closes:
                stream.closed_at = stream.closed_at or segment.packet
            if stream and start is not None:
                if start + segment.length > stream.end:
                    stream.end, stream.last_packet = start + segment.length, segment.packet
                if segment.payload:
                    stream.encrypted |= bool(_TLS_RECORD.match(segment.payload))
                    yield stream.number, start, segment.packet, segment.payload

    def _stream(self, segment: Segment) -> _Stream | None:
        key = segment.source, segment.destination
        stream = self._current.get(key)
        fits = stream is not None and stream.position(segment.seq) is not None
        if stream and fits and segment.opens:
            fits = stream.syn == segment.seq or (stream.syn is None and not stream.closed_at)
        if not fits and (segment.opens or segment.length):
            if len(self._streams) >= MAX_STREAMS:
                problem = f"more than {MAX_STREAMS // 2:,} connections; filter it by the FIX port"
                raise PlaybackError(f"{self._name}: {problem}")
            if stream:
                stream.closed_at = stream.closed_at or segment.packet - 1
            stream = self._current[key] = _Stream(len(self._streams), segment.seq)
            self._streams.append(stream)
        if stream and segment.opens:
            stream.syn, stream.first = segment.seq, stream.position(segment.seq + 1)
        return stream

    def _take_acknowledgement(self, segment: Segment) -> None:
        """It can be the only sign that the other side's last packets are missing."""
        other = self._current.get((segment.destination, segment.source))
        if other is None:
            return
        if segment.closes:
            other.closed_at = other.closed_at or segment.packet
        position = None if segment.ack is None else other.position(segment.ack)
        # Tools that make a capture from a dump put any number there, so one must first be right.
        other.acknowledged |= position == other.end
        if other.acknowledged and position is not None and position > other.end:
            other.end, other.last_packet = position, segment.packet

    def _found(self, database: sqlite3.Connection) -> Iterator[tuple[int, int, bytes]]:
        for number, rows in groupby(database.execute(_SEGMENTS), itemgetter(0)):
            stream = self._streams[number]
            for logged in _read_stream(stream, (row[1:] for row in rows), self._longest):
                if logged.raw:
                    self._last_message_packet = max(self._last_message_packet, logged.line)
                    stream.encrypted = False
                yield logged.line, number, msgspec.msgpack.encode(logged)

    def _sum_up(self) -> None:
        file = self._file
        encrypted = sum(stream.encrypted for stream in self._streams)
        if not self._last_message_packet:
            raise PlaybackError(f"{self._name}: {_why_nothing(file, encrypted)}")
        if file.damaged:
            where = f"{self._name}: nothing can be read after packet {file.packets}"
            self._fault("capture cut short or damaged", where)
        if encrypted:
            self._remark("TCP stream encrypted with TLS, skipped", self._name, encrypted)
        if file.unreadable:
            self._remark("packet that cannot be read, skipped", self._name, file.unreadable)


def _read_stream(
    stream: _Stream, segments: Iterable[tuple[int, int, bytes]], longest: int
) -> Iterator[Logged]:
    finder = Finder(longest)
    last: Logged | None = None
    position = stream.first
    packet = 0
    start_lost = False

    def whole(found: Iterable[Found]) -> Iterator[Logged]:
        nonlocal last
        for raw, flaw, _ in found:
            if raw:
                logged = read_header(raw, flaw, last.wall_ns if last else 0, "", packet, 0)
                if start_lost and not last:
                    yield replace(logged, raw=b"", flaw="lost")
                last = logged
                yield logged
            else:
                yield from interrupted("unfinished", packet)

    def interrupted(how: Interruption, at: int) -> Iterator[Logged]:
        # Nothing says when it was, but the message before it was good at its own time.
        if last:
            yield replace(last, raw=b"", flaw=how, line=at, wall_ns=last.wall_ns + 1)

    for start, sent, payload in segments:
        if position is not None and start > position:
            yield from whole(found for found in finder.feed(b"", final=True) if found.raw)
            yield from interrupted("lost", sent)
            start_lost = last is None
        fresh = payload if position is None else payload[max(position - start, 0) :]
        if fresh:
            position, packet = start + len(payload), sent
            yield from whole(finder.feed(fresh))
    yield from whole(finder.feed(b"", final=True))
    # A FIN takes up one number.
    if position is not None and stream.end > position + 1:
        yield from interrupted("lost", max(packet, stream.last_packet))
    if stream.closed_at:
        yield from interrupted("closed", max(packet, stream.closed_at))


def _why_nothing(file: CaptureFile, encrypted: int) -> str:
    if encrypted:
        fix = "capture on the plain side of the tunnel, or use the FIX engine's log"
        return f"no FIX message in it, as its traffic is encrypted with TLS; {fix}"
    if file.unknown_link_type is not None:
        fix = "capture on an Ethernet, loopback or `any` interface"
        return f"its link type, {file.unknown_link_type}, cannot be read; {fix}"
    if file.snapped or file.unreadable:
        return "no whole FIX message in it, as its packets are cut short; capture with tcpdump -s 0"
    if file.damaged:
        return "no whole FIX message in it, as the capture is cut short or damaged"
    return f"no whole FIX message in the TCP streams of its {file.packets:,} packets"
