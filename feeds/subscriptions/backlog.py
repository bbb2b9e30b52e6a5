"""Whether a feed's prices are being read long after they were sent, with no clock to compare.

Theory of operation. Our monotonic clock less a price's SendingTime is the time that it took, plus
an unknown offset. The least such delay stands for "on time", so what a price has over that is how
far behind the feed is. Over `max_behind_ms`, or when a paused daemon wakes to unread bytes, the
feed is `behind`. It has caught up when any of these is seen:

- a price that is within half of the limit;
- a TestRequest's answer within half of the limit, which also shows that a step in the LP's clock
  was no delay;
- an empty socket, twice in a row, if our own reading had stopped and the last price was within the
  limit. After a later one, more may be waiting at the LP or on the way.
"""

import logging
from collections.abc import Callable

from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.fix.session import Session
from feeds.streams.registry import Streams

# A sender that our full socket had stopped needs a moment to start again.
SETTLE_NS = 50 * MILLISECOND
LOOK_EVERY_NS = 10 * MILLISECOND
FIRST_PROBE_NS = 200 * MILLISECOND
# A SendingTime that has not moved for this long since the first price tells nothing of when a price
# was sent. One that has moved can repeat in a burst, and a line can stall in the middle of that.
MAX_SAME_TIME_NS = 1200 * MILLISECOND
# Clocks drift apart by far less than one part in this.
DRIFT = 1000
# Where max_behind_ms is off, catching up after a pause still needs a measure.
USUAL_LIMIT_NS = 2 * SECOND


class Backlog:
    """`on_change` is called when `behind` changes. `times` counts how often it has begun."""

    def __init__(
        self,
        streams: Streams,
        log: logging.LoggerAdapter[logging.Logger],
        on_change: Callable[[], None],
    ) -> None:
        self.behind = False
        self.times = 0
        self._streams = streams
        self._decoder = streams.decoder
        self._log = log
        self._on_change = on_change
        self._has_unread: Callable[[], bool] = lambda: False
        self._ours = False
        self._first_sent_ns: int | None = None
        self._earliest_end_ns = 0
        self._emptied_ns: int | None = None
        self._probe = b""
        self._probed_ns = self._next_probe_ns = self._ticked_ns = 0

    def start(self, has_unread: Callable[[], bool]) -> None:
        """Begin on a connection. The function says whether its bytes, or its end, are waiting."""
        self._has_unread = has_unread
        self._forget_delays()
        self.reset()

    def reset(self) -> None:
        self.behind = False
        self.set_window()

    def set_window(self) -> None:
        """Have the kernel hand over the first price, and any that would change `behind`."""
        limit = self._max_behind_ns()
        self._decoder.behind_floor = self._limit_ns() // 2 + 1 if self.behind else 0
        self._decoder.behind_ceiling = limit if limit and not self.behind else NEVER
        if self._first_sent_ns is None:
            self._decoder.behind_ceiling = -1

    def on_pause(self, now: Instant) -> None:
        if self._has_unread():
            self._fall_behind(now, ours=True)
            # A price from late in the pause is nearly on time, and more may wait behind it.
            self._earliest_end_ns = now.mono + self._limit_ns() // 2

    def on_price(self, sent_ns: int, now: Instant) -> None:
        """Time a price that the kernel has handed over."""
        self._decoder.time_price(sent_ns, now.mono)
        if self._first_sent_ns is None:
            self._first_sent_ns = sent_ns
            self.set_window()
        late_ns = self._late_ns()
        if self.behind:
            if late_ns <= self._limit_ns() // 2 and now.mono >= self._earliest_end_ns:
                self._catch_up()
        elif 0 < self._max_behind_ns() < late_ns:
            unread = self._has_unread()
            if not unread and self._time_stands_still():
                self._decoder.least_delay_ns = self._decoder.delay_ns
                return
            self._log.warning(
                "%d ms behind, over max_behind_ms; prices held", late_ns // MILLISECOND
            )
            self._fall_behind(now, ours=unread)

    def on_heartbeat(self, test_id: bytes, now: Instant) -> None:
        if not (self.behind and test_id and test_id == self._probe):
            return
        if now.mono - self._probed_ns <= self._limit_ns() // 2:
            self._forget_delays()
            self._catch_up()
        else:
            self._next_probe_ns = now.mono

    def tick(self, session: Session, now: Instant) -> int:
        decoder = self._decoder
        elapsed_ns, self._ticked_ns = now.mono - self._ticked_ns, now.mono
        if not self.behind:
            if decoder.least_delay_ns < decoder.delay_ns:
                eased_ns = decoder.least_delay_ns + min(elapsed_ns, SECOND) // DRIFT
                decoder.least_delay_ns = min(eased_ns, decoder.delay_ns)
            return NEVER
        if self._is_read_up(now):
            self._catch_up()
            return NEVER
        if now.mono >= self._next_probe_ns:
            self._probe, self._probed_ns = session.send_test_request(now), now.mono
            self._next_probe_ns = now.mono + 2 * self._limit_ns()
        return now.mono + LOOK_EVERY_NS

    def _is_read_up(self, now: Instant) -> bool:
        if not (self._ours or self._time_stands_still()) or self._has_unread():
            return False
        if self._emptied_ns is None:
            self._emptied_ns = now.mono
        if now.mono < self._emptied_ns + SETTLE_NS:
            return False
        self._emptied_ns = None
        return self._late_ns() <= self._limit_ns() or self._time_stands_still()

    def _fall_behind(self, now: Instant, *, ours: bool) -> None:
        self._ours, self._emptied_ns, self._probe, self._earliest_end_ns = ours, None, b"", 0
        self._next_probe_ns = now.mono + FIRST_PROBE_NS
        if not self.behind:
            self.behind = True
            self.times += 1
            self.set_window()
            self._on_change()

    def _catch_up(self) -> None:
        self._log.info("caught up; prices let go")
        self.reset()
        self._on_change()

    def _forget_delays(self) -> None:
        self._decoder.least_delay_ns, self._first_sent_ns = NEVER, None

    def _late_ns(self) -> int:
        return self._decoder.delay_ns - self._decoder.least_delay_ns

    def _time_stands_still(self) -> bool:
        decoder = self._decoder
        same_for_ns = decoder.delay_ns - decoder.first_delay_ns
        return decoder.sent_ns == self._first_sent_ns and same_for_ns > MAX_SAME_TIME_NS

    def _max_behind_ns(self) -> int:
        return self._streams.market.policy.limits(self._streams.settings.name).max_behind_ns

    def _limit_ns(self) -> int:
        return self._max_behind_ns() or USUAL_LIMIT_NS
