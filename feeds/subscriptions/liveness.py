"""The guards that ask whether a feed is still talking, and on time: silent, stale and lagging.

A book holds its own stale and frozen LPs. This has their streams requested again.
"""

import logging

from book.guards.ages import aged_lps
from book.guards.limits import Limits
from book.holds import Hold, reasons
from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.fix.session import Session
from feeds.prices.routing import Route
from feeds.streams.registry import Streams
from feeds.subscriptions.backlog import Backlog
from feeds.subscriptions.manager import SubscriptionManager

# With HeartBtInt 0 the session has no timeout of its own.
GIVE_UP_NS = 30 * SECOND
# Less than this may be only the time between reading one clock and the other.
MIN_CLOCK_STEP_NS = 500 * MILLISECOND
LOOK_EVERY_NS = SECOND


class Liveness:
    def __init__(self, streams: Streams, log: logging.LoggerAdapter[logging.Logger]) -> None:
        self.silent = False
        self.backlog = Backlog(streams, log, self._hold_late)
        self._streams = streams
        self._log = log
        self._probed_ns: int | None = None
        self._lagging = False
        self._lag_limits: set[int] = set()
        self._ages_matter = False
        self._wall_ahead_ns = -NEVER
        self._next_look_ns = 0

    def reset(self) -> None:
        self.silent = self._lagging = False
        self._probed_ns = None
        self.backlog.reset()
        self.on_lag(0)
        self._hold_late()

    def on_open(self, route: Route) -> None:
        limits = self._limits(route)
        self._ages_matter |= bool(limits.max_age_ns)
        lag = self._streams.decoder.lag_ns
        self._streams.hold(route, Hold.SILENT, self.silent)
        self._streams.hold(route, Hold.LAGGING, self._is_late(route))
        if not limits.max_age_ns:
            self._streams.hold(route, Hold.STALE, False)
        if limits.max_lag_ns and limits.max_lag_ns not in self._lag_limits:
            self._lag_limits.add(limits.max_lag_ns)
            self._set_lag_window(lag)

    def on_policy_change(self) -> None:
        self._lag_limits.clear()
        self._ages_matter = False
        self.backlog.set_window()
        self._set_lag_window(self._streams.decoder.lag_ns)
        for route in self._streams:
            self.on_open(route)

    def on_lag(self, lag_ns: int) -> None:
        """Take the lag of a message. Every stream queues behind it, so it speaks for them all."""
        decoder = self._streams.decoder
        decoder.lag_ns = lag_ns
        crossed_a_limit = not decoder.lag_floor <= lag_ns <= decoder.lag_ceiling
        self._set_lag_window(lag_ns)
        if not crossed_a_limit:
            return
        self._hold_late()
        lagging = any(limit < lag_ns for limit in self._lag_limits)
        if lagging and not self._lagging:
            self._log.warning("%d ms behind, over max_lag_ms; prices held", lag_ns // MILLISECOND)
        elif self._lagging and not lagging:
            self._log.info("caught up; prices let go")
        self._lagging = lagging

    def tick(self, session: Session, subscriptions: SubscriptionManager, now: Instant) -> int:
        self._watch_clock(subscriptions, now)
        due = min(self._watch_silence(session, now), self.backlog.tick(session, now))
        if now.mono >= self._next_look_ns:
            self._next_look_ns = self._watch_aged_lps(subscriptions, now)
        due = min(due, self._next_look_ns)
        return min(due, self._watch_ages(subscriptions, now)) if self._ages_matter else due

    def _limits(self, route: Route) -> Limits:
        instrument = route.owner.listing.instrument
        return self._streams.market.policy.limits(self._streams.settings.name, instrument)

    def _is_late(self, route: Route) -> bool:
        lag_ns = self._streams.decoder.lag_ns
        return self.backlog.behind or 0 < self._limits(route).max_lag_ns < lag_ns

    def _hold_late(self) -> None:
        for route in self._streams:
            self._streams.hold(route, Hold.LAGGING, self._is_late(route))

    def _set_lag_window(self, lag_ns: int) -> None:
        """Have the kernel hand over any message whose lag would change a hold or fail a check."""
        skew = self._streams.settings.session.max_clock_skew_s * SECOND or NEVER
        decoder = self._streams.decoder
        decoder.lag_floor = max([-skew, *(n + 1 for n in self._lag_limits if n < lag_ns)])
        decoder.lag_ceiling = min([skew, *(n for n in self._lag_limits if n >= lag_ns)])

    def _watch_clock(self, subscriptions: SubscriptionManager, now: Instant) -> None:
        """A step back would keep prices on show for that long after they expire."""
        before, self._wall_ahead_ns = self._wall_ahead_ns, now.wall - now.mono
        if (step_ns := before - self._wall_ahead_ns) < MIN_CLOCK_STEP_NS:
            return
        reason = f"the clock stepped back by {step_ns / SECOND:.1f} s"
        expiring = [r for r in self._streams if any(each.expires_ns for each in r.stream.dump())]
        for subscription in subscriptions.of_routes(expiring):
            self._log.warning("%s; %s withdrawn and requested again", reason, subscription)
            subscriptions.restart(subscription, "clock", reason, now)

    def _watch_silence(self, session: Session, now: Instant) -> int:
        # Only a whole message counts: behind a wrong BodyLength, bytes come and prices do not.
        heard_ns = session.scanner.last_frame_ns
        wait = self._streams.market.policy.limits(self._streams.settings.name).probe_after_ns
        if not wait or (self._probed_ns is not None and heard_ns >= self._probed_ns):
            self._probed_ns = None
            self._set_silent(False)
        if not wait:
            return NEVER
        if self._probed_ns is None:
            if now.mono < heard_ns + wait:
                return heard_ns + wait
            self._probed_ns = now.mono
            session.send_test_request(now)
        if now.mono < self._probed_ns + wait:
            return self._probed_ns + wait
        self._set_silent(True)
        if session.heartbeat_ns:
            return NEVER
        if now.mono >= self._probed_ns + wait + GIVE_UP_NS:
            session.close("no answer to a TestRequest", now)
            return NEVER
        return self._probed_ns + wait + GIVE_UP_NS

    def _set_silent(self, silent: bool) -> None:
        if silent == self.silent:
            return
        self.silent = silent
        for route in self._streams:
            self._streams.hold(route, Hold.SILENT, silent)
        if silent:
            self._log.warning("silent for twice probe_after_ms; prices held")
        else:
            self._log.info("talking again; prices let go")

    def _watch_ages(self, subscriptions: SubscriptionManager, now: Instant) -> int:
        due = NEVER
        grace = self._streams.settings.requests.stale_resubscribe_ms * MILLISECOND
        for route in list(self._streams):
            stream = route.stream
            max_age = self._limits(route).max_age_ns
            if not max_age or stream.closed:
                continue
            age = now.mono - stream.updated_ns if stream.updates else 0
            if age < max_age:
                self._streams.hold(route, Hold.STALE, False)  # max_age_ms may have been raised
                due = min(due, now.mono + max_age - age)
                continue
            if not stream.holds & Hold.STALE:
                self._log.warning("%s: no update within max_age_ms; held", stream.book.key)
                self._streams.hold(route, Hold.STALE)
            # The kernel lets go at the next update without a word, so keep looking.
            due = min(due, now.mono + max_age)
            if not grace or stream.holds & (Hold.SILENT | Hold.HALTED):
                continue
            if age < max_age + grace:
                due = min(due, now.mono + max_age + grace - age)
                continue
            for subscription in subscriptions.of_routes([route]):
                self._log.warning("%s: still stale; requested again", subscription)
                subscriptions.restart(subscription, "stale", "stayed stale", now)
        return due

    def _watch_aged_lps(self, subscriptions: SubscriptionManager, now: Instant) -> int:
        due = now.mono + LOOK_EVERY_NS
        grace = self._streams.settings.requests.stale_resubscribe_ms * MILLISECOND
        for route in list(self._streams) if grace else ():
            aged = aged_lps(route.stream)
            if not aged or route.stream.holds:
                continue
            lp, holds, since_ns = min(aged, key=lambda each: each[2])
            if now.mono < since_ns + grace:
                due = min(due, since_ns + grace)
                continue
            shared, why = len(route.stream.lps()) > len(aged), reasons(holds)[0]
            for subscription in subscriptions.of_routes([route]):
                self._log.warning('%s: LP "%s" is still %s; requested again', subscription, lp, why)
                subscriptions.restart(subscription, "stale", f"stayed {why}", now)
                if shared:  # the other LPs must not sit out a backoff that they did not earn
                    subscriptions.revive(subscription)
        return due
