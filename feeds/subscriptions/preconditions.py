"""What must be known before a subscription may be requested, and the asking that finds it out."""

import logging
from collections.abc import Iterable

from book.holds import Hold
from book.instrument import Instrument
from book.records import MILLISECOND, NEVER, Instant
from feeds.fix.message import FixMessage
from feeds.reference.symbology import VenueListing
from feeds.streams.registry import Streams
from feeds.streams.trading_status import TradingStatus
from feeds.subscriptions.manager import SubscriptionManager
from feeds.subscriptions.security_list import SecurityList
from feeds.subscriptions.state import FeedSubscription

_UNKNOWN_TIME = Instant(0, 0)


class Preconditions:
    """Holds a subscription back until the venue is open, and lists and trades its instrument."""

    def __init__(
        self,
        streams: Streams,
        subscriptions: SubscriptionManager,
        log: logging.LoggerAdapter[logging.Logger],
    ) -> None:
        self.trading_status = TradingStatus(streams)
        self.security_list = SecurityList(streams, subscriptions.writer, subscriptions.throttle)
        self._streams = streams
        self._subscriptions = subscriptions
        self._log = log
        self._followed: set[Instrument] = set()
        self._unlisted: set[FeedSubscription] = set()
        self._halted: set[FeedSubscription] = set()
        self._reviewed: list[FeedSubscription] | None = None
        self._ask_again_ns = NEVER
        self._missed_something = False
        self._forgotten = False

    def start(self, now: Instant) -> None:
        settings = self._streams.settings.requests
        if settings.request_session_status:
            self._ask_session_status(now, follow=True)
        if settings.await_session_open:
            self._ask_again_ns = now.mono + settings.reply_timeout_ms * MILLISECOND

    def reset(self) -> None:
        self.trading_status.reset()
        self.security_list.reset()
        self._followed.clear()
        self._unlisted.clear()
        self._halted.clear()
        self._reviewed, self._ask_again_ns, self._missed_something = None, NEVER, False
        self._forgotten = False

    def obstacle(self, subscription: FeedSubscription) -> str:
        """Say why a subscription cannot be requested, or expect a price; nothing if it can."""
        if self._awaits_opening:
            return "waiting for a TradingSessionStatus to say open (await_session_open)"
        if not all(map(self._is_known, subscription.instruments)):
            why = self.security_list.reason
            return f"waiting for the venue's list of instruments{f': {why}' if why else ''}"
        return self._halt(subscription)

    def on_status(self, message: FixMessage, now: Instant = _UNKNOWN_TIME) -> None:
        session_status = self.trading_status.session_status
        if not self.trading_status.apply(message):
            return
        for subscription in self._subscriptions.of_routes(self.trading_status.reopened):
            self._subscriptions.restart(subscription, "reopened", "reopened", now)
            self._subscriptions.revive(subscription)
        of_session = session_status != self.trading_status.session_status
        if of_session:
            self._log.info(
                "the venue's trading session is %s", self.trading_status.session_status or "open"
            )
        before, self._halted = self._halted, set(filter(self._halt, self._subscriptions.all))
        for subscription in self._subscriptions.all:
            if (subscription in before) == (subscription in self._halted):
                continue
            if subscription in before:
                # What was refused while the market was shut may be had now.
                self._subscriptions.revive(subscription)
                self.review()
            if not of_session:
                self._log.info("%s: %s", subscription, self._halt(subscription) or "trading again")

    def on_definitions(self, message: FixMessage, now: Instant) -> None:
        self.security_list.on_definitions(message, now)
        self.review()

    def on_remap(self, before: Iterable[VenueListing], now: Instant) -> None:
        """`symbol_map` has changed, and these are no longer what the venue is asked for."""
        new_names = {}
        for old in before:
            self._followed.discard(old.instrument)
            new = self._streams.symbology.listing(old.instrument)
            new_names[old.venue_symbol.encode()] = new.venue_symbol.encode()
        for subscription in self._subscriptions.of_routes(self.trading_status.on_remap(new_names)):
            self._subscriptions.renew(subscription, "its halt was for another name", now)
        self._halted = set(filter(self._halt, self._subscriptions.all))
        self.review()

    def on_loss(self) -> None:
        self._missed_something = True

    def on_forgotten(self) -> None:
        """The venue missed or dropped some requests, so it may not tell us of the next halt."""
        self._missed_something = self._forgotten = True

    def review(self) -> None:
        """Have the next `tick` look at every subscription."""
        self._reviewed = None

    def tick(self, now: Instant, *, in_step: bool) -> int:
        if self._missed_something and in_step and not self._subscriptions.throttle.queue:
            self._catch_up(now)
        if now.mono >= self._ask_again_ns:
            self._ask_again_ns = NEVER
            if self._awaits_opening and not self.trading_status.session_status:
                self._log.warning("no TradingSessionStatus has come; see await_session_open")
                self._ask_session_status(now, follow=False)
        state = self.security_list.state
        due = self.security_list.tick(now)
        if self._reviewed is not self._subscriptions.all or state != self.security_list.state:
            self._resolve(now)
            self._follow_statuses(now)
            self._reviewed = self._subscriptions.all
            due = self.security_list.tick(now)
        return min(due, self._ask_again_ns)

    @property
    def _awaits_opening(self) -> bool:
        awaited = self._streams.settings.requests.await_session_open
        return awaited and not self.trading_status.session_has_opened

    def _is_known(self, instrument: Instrument) -> bool:
        resolving = self._streams.settings.requests.resolve_symbols
        more_may_come = self.security_list.state in ("unasked", "asked")
        return not resolving or self._streams.symbology.knows(instrument, exactly=more_may_come)

    def _halt(self, subscription: FeedSubscription) -> str:
        streams, reason = self._streams, ""
        for instrument in subscription.instruments:
            waived = streams.market.policy.limits(streams.settings.name, instrument).waived
            reason = self.trading_status.reason(streams.symbology.listing(instrument))
            if not reason or waived & Hold.HALTED:
                return ""
        return reason

    def _resolve(self, now: Instant) -> None:
        for subscription in list(self._subscriptions.all):
            if all(map(self._is_known, subscription.instruments)):
                if subscription in self._unlisted:
                    self._unlisted.remove(subscription)
                    self._subscriptions.revive(subscription)
            elif self.security_list.state == "unasked":
                self.security_list.ask(now)
            elif self.security_list.state != "asked" and subscription.state == "waiting":
                for single in self._subscriptions.split(subscription, now):
                    if not self._is_known(single.instruments[0]):
                        self._park_unlisted(single, now)

    def _park_unlisted(self, subscription: FeedSubscription, now: Instant) -> None:
        if self.security_list.state == "refused":
            reason = f"the list of instruments was {self.security_list.reason}"
            fix = "see instrument_list, or give the venue's name for it in symbol_map"
        else:
            reason = "not in the venue's list of instruments"
            fix = "see `fxagg instruments`, and list_name_tag or symbol_map"
        self._log.error("%s: %s; %s", subscription, reason, fix)
        self._subscriptions.park(subscription, reason, now)
        subscription.fix = fix
        self._unlisted.add(subscription)

    def _follow_statuses(self, now: Instant) -> None:
        if self._streams.settings.requests.request_security_status:
            for instrument in self._instruments():
                if instrument not in self._followed and self._is_known(instrument):
                    self._followed.add(instrument)
                    self._ask_security_status(instrument, now, follow=True)

    def _catch_up(self, now: Instant) -> None:
        """A status may be among what was missed, and a halt would then never end."""
        again, self._missed_something, self._forgotten = self._forgotten, False, False
        self.security_list.on_loss(now)
        settings = self._streams.settings.requests
        if (
            settings.request_session_status
            or self.trading_status.session_status
            or self._awaits_opening
        ):
            self._ask_session_status(now, follow=again and settings.request_session_status)
        for instrument in self._instruments():
            listing = self._streams.symbology.listing(instrument)
            if (followed := instrument in self._followed) or self.trading_status.instrument_status(
                listing
            ):
                self._ask_security_status(instrument, now, follow=again and followed)

    def _instruments(self) -> list[Instrument]:
        wanted = (each for wish in self._subscriptions.all for each in wish.instruments)
        return list(dict.fromkeys(wanted))

    def _ask_session_status(self, now: Instant, *, follow: bool) -> None:
        request = self._subscriptions.writer.session_status(now.wall, follow=follow)
        self._subscriptions.throttle.queue.append(request)

    def _ask_security_status(self, instrument: Instrument, now: Instant, *, follow: bool) -> None:
        listing = self._streams.symbology.listing(instrument)
        request = self._subscriptions.writer.security_status(listing, now.wall, follow=follow)
        self._subscriptions.throttle.queue.append(request)
