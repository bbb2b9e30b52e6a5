"""What must be known before a subscription may be requested, and the asking that finds it out."""

import logging

from book.holds import Hold
from book.instrument import Instrument
from book.records import MILLISECOND, NEVER, Instant
from feeds.directory import Directory
from feeds.fix.message import Message
from feeds.halts import Halts
from feeds.streams import Streams
from feeds.subscription import Subscription
from feeds.subscriptions import Subscriptions


class Gate:
    """Holds a subscription back until the venue is open, and lists and trades its instrument."""

    def __init__(
        self,
        streams: Streams,
        subscriptions: Subscriptions,
        log: logging.LoggerAdapter[logging.Logger],
    ) -> None:
        self.halts = Halts(streams)
        self.directory = Directory(streams, subscriptions.writer, subscriptions.pacer)
        self._streams = streams
        self._subscriptions = subscriptions
        self._log = log
        self._followed: set[Instrument] = set()
        self._unlisted: set[Subscription] = set()
        self._halted: set[Subscription] = set()
        self._reviewed: list[Subscription] | None = None
        self._nudge_ns = NEVER
        self._missed_something = False
        self._forgotten = False

    def start(self, now: Instant) -> None:
        settings = self._streams.settings.requests
        if settings.request_session_status:
            self._ask_session_status(now, follow=True)
        if settings.await_session_open:
            self._nudge_ns = now.mono + settings.reply_timeout_ms * MILLISECOND

    def reset(self) -> None:
        self.halts.reset()
        self.directory.reset()
        self._followed.clear()
        self._unlisted.clear()
        self._halted.clear()
        self._reviewed, self._nudge_ns, self._missed_something = None, NEVER, False
        self._forgotten = False

    def obstacle(self, subscription: Subscription) -> str:
        """Say why a subscription cannot be requested, or expect a price; nothing if it can."""
        if self._awaits_opening:
            return "waiting for a TradingSessionStatus to say open (await_session_open)"
        if not all(map(self._is_known, subscription.instruments)):
            why = self.directory.reason
            return f"waiting for the venue's list of instruments{f': {why}' if why else ''}"
        return self._halt(subscription)

    def on_status(self, message: Message) -> None:
        session_status = self.halts.session_status
        if not self.halts.apply(message):
            return
        of_session = session_status != self.halts.session_status
        if of_session:
            self._log.info("the venue's trading session is %s", self.halts.session_status or "open")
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

    def on_definitions(self, message: Message, now: Instant) -> None:
        self.directory.on_definitions(message, now)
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
        if self._missed_something and in_step and not self._subscriptions.pacer.queue:
            self._catch_up(now)
        if now.mono >= self._nudge_ns:
            self._nudge_ns = NEVER
            if self._awaits_opening and not self.halts.session_status:
                self._log.warning("no TradingSessionStatus has come; see await_session_open")
                self._ask_session_status(now, follow=False)
        state = self.directory.state
        due = self.directory.tick(now)
        if self._reviewed is not self._subscriptions.all or state != self.directory.state:
            self._resolve(now)
            self._follow_statuses(now)
            self._reviewed = self._subscriptions.all
            due = self.directory.tick(now)
        return min(due, self._nudge_ns)

    @property
    def _awaits_opening(self) -> bool:
        awaited = self._streams.settings.requests.await_session_open
        return awaited and not self.halts.session_has_opened

    def _is_known(self, instrument: Instrument) -> bool:
        resolving = self._streams.settings.requests.resolve_symbols
        more_may_come = self.directory.state in ("unasked", "asked")
        return not resolving or self._streams.catalogue.knows(instrument, exactly=more_may_come)

    def _halt(self, subscription: Subscription) -> str:
        streams, reason = self._streams, ""
        for instrument in subscription.instruments:
            waived = streams.market.policy.limits(streams.settings.name, instrument).waived
            reason = self.halts.reason(streams.catalogue.listing(instrument))
            if not reason or waived & Hold.HALTED:
                return ""
        return reason

    def _resolve(self, now: Instant) -> None:
        for subscription in list(self._subscriptions.all):
            if all(map(self._is_known, subscription.instruments)):
                if subscription in self._unlisted:
                    self._unlisted.remove(subscription)
                    self._subscriptions.revive(subscription)
            elif self.directory.state == "unasked":
                self.directory.ask(now)
            elif self.directory.state != "asked" and subscription.state == "waiting":
                for single in self._subscriptions.split(subscription, now):
                    if not self._is_known(single.instruments[0]):
                        self._park_unlisted(single, now)

    def _park_unlisted(self, subscription: Subscription, now: Instant) -> None:
        if self.directory.state == "refused":
            reason = f"the list of instruments was {self.directory.reason}"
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
        self.directory.on_loss(now)
        settings = self._streams.settings.requests
        if settings.request_session_status or self.halts.session_status or self._awaits_opening:
            self._ask_session_status(now, follow=again and settings.request_session_status)
        for instrument in self._instruments():
            listing = self._streams.catalogue.listing(instrument)
            if (followed := instrument in self._followed) or self.halts.instrument_status(listing):
                self._ask_security_status(instrument, now, follow=again and followed)

    def _instruments(self) -> list[Instrument]:
        wanted = (each for wish in self._subscriptions.all for each in wish.instruments)
        return list(dict.fromkeys(wanted))

    def _ask_session_status(self, now: Instant, *, follow: bool) -> None:
        request = self._subscriptions.writer.session_status(now.wall, follow=follow)
        self._subscriptions.pacer.queue.append(request)

    def _ask_security_status(self, instrument: Instrument, now: Instant, *, follow: bool) -> None:
        listing = self._streams.catalogue.listing(instrument)
        request = self._subscriptions.writer.security_status(listing, now.wall, follow=follow)
        self._subscriptions.pacer.queue.append(request)
