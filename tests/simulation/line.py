"""A connection from a model LP: it delays, splits and damages bytes, and knows how far they got."""

from collections import deque
from dataclasses import dataclass, field

from tests.simulation.ages import Ages
from tests.simulation.loop import MS, SECOND, Socket
from tests.support.wire import take_messages

DAMAGE = ("gap", "duplicate", "swap", "flip", "junk", "truncate", "short_length", "long_length")
CRAWL_STEP_NS = 150 * MS


@dataclass(frozen=True)
class Point:
    """What the LP had live as it sent a message, whether or not the ones before it arrived.

    `books` maps a symbol and kind to entries by id. `priced` maps each book that the message
    is for to the entries that it states or deletes. `stamp_ns` is its SendingTime.
    """

    serial: int = 0
    books: dict = field(default_factory=dict)
    halted: frozenset = frozenset()
    priced: dict = field(default_factory=dict)
    sent_ns: int = 0
    stamp_ns: int = 0
    answers_probe: bool = False


@dataclass(frozen=True)
class Crawl:
    """Bytes back up in the socket of a daemon that is overloaded, or else on a slow wire."""

    began_ns: int
    until_ns: int
    times_slower: int
    in_socket: bool


class Line:
    """`point` is that of the furthest message that the daemon has been given the whole of.

    Bytes cross the wire, and then wait in the daemon's socket until it reads them.
    """

    def __init__(self, venue, protocol, on_message):
        self.point = Point()
        self.heard_ns = venue.loop.ns
        self.ages = Ages()
        self.lag_ns = 0
        self.stalled_until = 0
        self.socket = Socket(venue.loop, protocol, self)
        self._venue, self._loop, self._rng = venue, venue.loop, venue.rng
        self._on_message = on_message
        self._inbound = bytearray()
        self._wire, self._unread = bytearray(), bytearray()
        self._sent_at = deque()
        self._crawl = None
        self._points = deque()
        self._put_bytes = self._read_bytes = self._blind_until = self._piled_bytes = 0
        self._swapped = None
        self._hung_up = self._delivering = self._reading = self._ended = self._piled_end = False

    def send(self, raw, point):
        if self._hung_up:
            return
        # Damage inside what an earlier message claims might or might not be noticed.
        exposed = self._put_bytes > self._blind_until
        damage = self._venue.take_fault(DAMAGE) if exposed else None
        swapped, self._swapped = self._swapped, None
        if damage == "swap":
            self._swapped = raw, point
        elif damage == "duplicate":
            self._put(raw, point)
            self._put(raw, point)
        elif damage != "gap":
            self._put(self._damaged(raw, damage) if damage else raw, point)
        if swapped:
            self._put(*swapped)

    def hang_up(self, *, cut=False):
        """Close after what was sent, or `cut` it at any byte."""
        if cut:
            del self._wire[self._rng.randint(0, len(self._wire)) :]
        self._hung_up = True
        self._deliver_soon()

    def crawl(self, ms, times_slower, in_socket):
        """For a while, let bytes through more slowly than they were sent."""
        now = self._loop.ns
        self._crawl = Crawl(now, now + ms * MS, times_slower, in_socket)

    @property
    def crawling(self):
        return self._crawl is not None and self._loop.ns < self._crawl.until_ns

    def has_input(self):
        return bool(self._unread) or self._ended

    def note_pile(self):
        """Call this as the daemon wakes from a pause."""
        self._piled_bytes, self._piled_end = self._read_bytes + len(self._unread), self._ended

    @property
    def piled_up(self):
        """Whether something that waited out a pause has still to be read."""
        return self._piled_end or self._read_bytes < self._piled_bytes

    @property
    def unread_for_ns(self):
        """How long ago the LP sent the first message that the daemon has not read."""
        return self._loop.ns - self._sent_at[0][1] if self._sent_at else 0

    def on_bytes(self, data):
        self._inbound += data
        for message in take_messages(self._inbound):
            self._loop.at(self._loop.ns + self._venue.latency_ns, self._arrive, message)

    def on_close(self):
        self._hung_up = True
        self.point = Point(self.point.serial)
        self._venue.on_progress({})

    def _arrive(self, message):
        if not self._hung_up:
            self._on_message(message)

    def _damaged(self, raw, damage):
        rng = self._rng
        body = raw.index(b"\x0135=") + 1
        if damage == "junk":
            return rng.choice((b"\r\n", b"8=FI", b"\x00" * 9, b"270=1.2\x01")) + raw
        if damage == "flip":
            at = rng.randrange(body, len(raw))
            return raw[:at] + bytes([raw[at] ^ 1 << rng.randrange(7)]) + raw[at + 1 :]
        # Nobody can know that a message is bad before as many bytes as it claims have come.
        if damage == "truncate":
            claimed, raw = len(raw), raw[: rng.randrange(body, len(raw) - 1)]
        else:
            error = rng.choice((1, 30, 500, 5000)) if damage == "long_length" else -9
            raw = b"8=FIX.4.4\x019=%d\x01%b" % (len(raw) - body - 7 + error, raw[body:])
            claimed = len(raw) + error
        self._blind_until = max(self._blind_until, self._put_bytes + claimed)
        return raw

    def _put(self, raw, point):
        self._wire += raw
        self._put_bytes += len(raw)
        self._sent_at.append((self._put_bytes, self._loop.ns))
        self._points.append((max(self._put_bytes, self._blind_until), point))
        self._deliver_soon()

    def _deliver_soon(self):
        if not self._delivering:
            self._delivering = True
            wait = self._rng.randint(MS // 10, self._venue.latency_ns)
            self._loop.at(self._loop.ns + wait, self._deliver)

    def _deliver(self):
        if self._loop.ns < self.stalled_until:
            self._loop.at(self.stalled_until, self._deliver)
            return
        self._delivering = False
        if self.socket.is_closing():
            return
        size = self._let_through(self._wire, self._read_bytes + len(self._unread), in_socket=False)
        if self._wire and not size:
            self._delivering = True
            self._loop.at(self._loop.ns + CRAWL_STEP_NS, self._deliver)
            return
        self._ended = not self._wire
        self._unread += self._wire[:size]
        del self._wire[:size]
        if not self._ended and (self._wire or self._hung_up):
            self._deliver_soon()
        if not self._reading:
            self._read()

    def _read(self):
        self._reading = False
        if self.socket.is_closing():
            return
        if self._loop.frozen or not self.socket.reading:
            self._read_again(0)
            return
        if not self._unread:
            self.socket.close()
            return
        if not (size := self._let_through(self._unread, self._read_bytes, in_socket=True)):
            self._read_again(CRAWL_STEP_NS)
            return
        data = bytes(self._unread[:size])
        del self._unread[:size]
        self._read_bytes += size
        while self._sent_at and self._sent_at[0][0] <= self._read_bytes:
            self._sent_at.popleft()
        while self._points and self._points[0][0] <= self._read_bytes:
            self._reach(self._points.popleft()[1])
        if self.has_input():
            self._read_again(MS)
        self.socket.deliver(data)

    def _read_again(self, wait_ns):
        self._reading = True
        if wait_ns:
            self._loop.call_later(wait_ns / SECOND, self._read)
        else:
            self._loop.call_soon(self._read)

    def _let_through(self, waiting, offset, in_socket):
        """Return how many of the bytes that wait at this offset of the stream may go on now."""
        size, crawl, now = len(waiting), self._crawl, self._loop.ns
        if self.crawling and crawl.in_socket == in_socket:
            sent_by = crawl.began_ns + (now - crawl.began_ns) // crawl.times_slower
            end = max((end for end, sent_ns in self._sent_at if sent_ns <= sent_by), default=0)
            size = min(size, max(end - offset, 0))
        cut_short = 0.5 if self.piled_up else 0.08
        return self._rng.randint(1, size) if size and self._rng.random() < cut_short else size

    def _reach(self, point):
        now = self.heard_ns = self._loop.ns
        self.lag_ns = 0
        if point.serial > self.point.serial:
            self.ages.read(self.point, point, now)
            self.point = point
            self.lag_ns = self._loop.wall_ns - point.stamp_ns if point.priced else 0
        self._venue.on_progress(point.priced)
