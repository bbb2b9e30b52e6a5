"""How old the prices of one connection are, by the true time, which the daemon cannot see."""

from collections import defaultdict

from tests.simulation.loop import MS

# The default of `max_behind_ms`, and a little for the drift of clocks that the daemon allows for.
MAX_BEHIND_NS = 2100 * MS


class Ages:
    """`updated_ns` has when a price of each book and LP was last read. A cancel is no price.

    `before_close` has each book's entries that were not sent again since it was last halted.
    `late_ns` is when a price was last read that had taken too long, unless one on time followed.
    """

    def __init__(self):
        self.updated_ns = defaultdict(int)
        self.before_close = {}
        self.late_ns = 0
        self._quickest_ns = self._first_stamp_ns = None
        self._clock_ahead_ns = 0

    def read(self, last, point, now):
        for key, entries in point.books.items() if point.halted - last.halted else ():
            if key[0] in point.halted - last.halted:
                self.before_close[key] = set(entries.values())
        for key, stated in point.priced.items():
            self.updated_ns |= {(key, entry.lp): now for entry in stated}
            if key in self.before_close:
                self.before_close[key].difference_update(stated)
        if point.answers_probe:
            self._quickest_ns = None
        elif any(point.priced.values()):
            self._time(point, now)

    def _time(self, point, now):
        """With no clock in common, a price is late only beside one that came more quickly.

        The comparison starts afresh when the LP's clock jumps ahead or the LP answers a
        TestRequest, and it needs a SendingTime that has moved.
        """
        took_ns, clock_ahead_ns = now - point.sent_ns, point.stamp_ns - point.sent_ns
        if self._quickest_ns is None or clock_ahead_ns > self._clock_ahead_ns:
            self._first_stamp_ns = point.stamp_ns // MS
        if self._first_stamp_ns == point.stamp_ns // MS:
            self._quickest_ns = took_ns
        self._quickest_ns, self._clock_ahead_ns = min(self._quickest_ns, took_ns), clock_ahead_ns
        self.late_ns = now if took_ns - self._quickest_ns > MAX_BEHIND_NS else 0
