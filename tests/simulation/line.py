"""A connection from a model LP: it delays, splits and damages bytes, and knows how far they got."""

from collections import deque
from dataclasses import dataclass, field

from tests.simulation.loop import MS, Socket
from tests.support.wire import take_messages

DAMAGE = ("gap", "duplicate", "swap", "flip", "junk", "truncate", "short_length", "long_length")


@dataclass(frozen=True)
class Point:
    """What the LP had live as it sent a message, whether or not the ones before it arrived.

    `books` maps a symbol and kind to entries by id. `priced` is the books that the message is for.
    """

    serial: int = 0
    books: dict = field(default_factory=dict)
    halted: frozenset = frozenset()
    priced: tuple = ()
    sent_ns: int = 0


class Line:
    """`point` is that of the furthest message that the daemon has been given the whole of."""

    def __init__(self, venue, protocol, on_message):
        self.point = Point()
        self.heard_ns = venue.loop.ns
        self.priced_ns = {}
        self.lag_ns = 0
        self.stalled_until = 0
        self.socket = Socket(venue.loop, protocol, self)
        self._venue, self._loop, self._rng = venue, venue.loop, venue.rng
        self._on_message = on_message
        self._inbound = bytearray()
        self._unread = bytearray()
        self._points = deque()
        self._put_bytes = self._read_bytes = self._blind_until = 0
        self._swapped = None
        self._hung_up = self._delivering = False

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
            del self._unread[self._rng.randint(0, len(self._unread)) :]
        self._hung_up = True
        self._deliver_soon()

    def on_bytes(self, data):
        self._inbound += data
        for message in take_messages(self._inbound):
            self._loop.at(self._loop.ns + self._venue.latency_ns, self._arrive, message)

    def on_close(self):
        self._hung_up = True
        self.point = Point(self.point.serial)
        self._venue.on_progress(())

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
        self._unread += raw
        self._put_bytes += len(raw)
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
        if not self._unread:
            self.socket.close()
            return
        size = len(self._unread)
        if self._rng.random() < 0.15:
            size = self._rng.randint(1, size)
        data = bytes(self._unread[:size])
        del self._unread[:size]
        self._read_bytes += size
        while self._points and self._points[0][0] <= self._read_bytes:
            self._reach(self._points.popleft()[1])
        if self._unread or self._hung_up:
            self._deliver_soon()
        self.socket.deliver(data)

    def _reach(self, point):
        now = self.heard_ns = self._loop.ns
        self.lag_ns = 0
        if point.serial > self.point.serial:
            self.point = point
            self.lag_ns = now - point.sent_ns if point.priced else 0
        self.priced_ns |= dict.fromkeys(point.priced, now)
        self._venue.on_progress(point.priced)
