"""The way in for a lone tick, which costs several times as much through Python."""

from libc.stdint cimport int64_t

from feeds.fix.scanner cimport Scanner
from feeds.runtime.kernel_clock cimport mono_ns, wall_ns
from feeds.runtime.turn cimport TurnMeter

from book.records import Instant

cdef enum:
    LARGE_READ = 4 * 1024

LARGE_READ_BYTES = LARGE_READ


cdef class Downstream:
    """A function to publish with, which the kernel can also call with no Instant made."""

    def __call__(self, now):
        self.publish_at(now.wall, now.mono, now)

    cdef int publish_at(self, int64_t wall, int64_t mono, object now) except -1:
        raise NotImplementedError


cdef class Intake:
    """Applies and publishes a small read that is all prices, while it is `open_to` a feed.

    Any other read goes to `on_data`. If one turns out to need the session part of the way through,
    the scanner keeps the rest for `go_on`.
    """

    cdef Scanner scanner
    cdef object liveness
    cdef object backlog
    cdef object tap
    cdef object publish
    cdef TurnMeter turn

    def __init__(self, publish, TurnMeter turn not None):
        self.publish, self.turn = publish, turn

    def open_to(self, feed):
        """None closes it."""
        self.scanner = None if feed is None else feed.session.scanner
        if feed is not None:
            self.liveness, self.backlog = feed.liveness, feed.liveness.backlog
            self.tap = feed.session.tap

    def data_received(self, data):
        cdef Scanner scanner = self.scanner
        if (
            scanner is None or not scanner.in_step or self.turn.is_spent
            or type(data) is not bytes or len(<bytes>data) > LARGE_READ
        ):
            return self.on_data(data)
        cdef int64_t wall = wall_ns(), mono = mono_ns()
        try:
            scanner.append(<bytes>data, len(<bytes>data))
            try:
                scanner.held_back = scanner.next(wall, mono)
            finally:
                if self.tap is not None:
                    self.tap(scanner.taken(), Instant(wall, mono))
        except Exception as error:
            scanner.held_back = error
        if scanner.held_back is not None or self.liveness.silent or self.backlog.behind:
            self.go_on(Instant(wall, mono))
        elif isinstance(self.publish, Downstream):
            (<Downstream>self.publish).publish_at(wall, mono, None)
        else:
            self.publish(Instant(wall, mono))
