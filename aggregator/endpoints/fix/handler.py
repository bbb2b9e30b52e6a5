"""Serves one logged-on client: answers its requests, and keeps it up to date."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import count, islice
from weakref import WeakValueDictionary

from aggregator.channels.channel import Channel, ChannelKey
from aggregator.channels.topic import Topic
from aggregator.config.access import Entitlement
from aggregator.core.node import Node
from aggregator.endpoints.fix import reference, terms
from aggregator.endpoints.fix.readers import FixReader
from aggregator.endpoints.fix.refresh import EntryIds
from aggregator.endpoints.fix.requests import SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE, read_request
from aggregator.endpoints.fix.subscriptions import (
    BookSubscription,
    FixSubscription,
    Incrementals,
    Snapshots,
    StatusSubscription,
)
from aggregator.endpoints.fix.writer import FixWriter
from aggregator.endpoints.permissions import permitted
from book.instrument import BOOK_KINDS, BookKey
from book.records import Instant
from book.spec import ViewSpec
from feeds.fix import msg_types, tags
from feeds.fix.checks import reply_route, unusable
from feeds.fix.message import FixMessage, TagValue
from feeds.fix.rejects import MarketDataReject, MdReqRejReason
from feeds.fix.session import Session
from feeds.runtime import clock

MAX_ID_BYTES = 256
REPLIES_A_STEP = 10

# Each request that we serve, with the fields that it cannot be answered without, its id first.
_REQUIRED = {
    msg_types.MARKET_DATA_REQUEST: (tags.MD_REQ_ID,),
    msg_types.SECURITY_DEFINITION_REQUEST: (tags.SECURITY_REQ_ID,),
    msg_types.SECURITY_LIST_REQUEST: (tags.SECURITY_REQ_ID,),
    msg_types.SECURITY_STATUS_REQUEST: (tags.SECURITY_STATUS_REQ_ID, tags.SYMBOL),
    msg_types.TRADING_SESSION_STATUS_REQUEST: (tags.TRAD_SES_REQ_ID,),
}
# BusinessRejectReason(380)
_OTHER, _UNSUPPORTED_TYPE = 0, 3

EntryIdsByChannel = WeakValueDictionary[Channel, EntryIds]


class RequestHandler:
    """Each subscription has a reader for each of its channels, or one that is only polled.

    What a subscription is sent is worked out when there is room for it. A long answer goes out in
    steps: while it `is_answering`, its owner calls `go_on_answering` and passes no other request.
    """

    def __init__(
        self,
        node: Node,
        session: Session,
        outlet: FixWriter,
        entitlement: Entitlement,
        ledgers: EntryIdsByChannel,
    ) -> None:
        self.entitlement = entitlement
        self.subscriptions: dict[tuple[bytes, bytes], FixSubscription] = {}
        self._node = node
        self._session = session
        self._writer = outlet
        self._entry_ids = ledgers
        self._by_channel: dict[Channel, dict[FixSubscription, None]] = {}
        self._polled: dict[FixSubscription, None] = {}
        self._readers: dict[FixSubscription, list[FixReader]] = {}
        self._retracting: set[FixSubscription] = set()
        self._replies: deque[tuple[bytes, Iterator[list[TagValue]]]] = deque()
        self._missed = False
        self._response_ids = count(1)

    def answer(self, request: FixMessage, now: Instant) -> None:
        required = _REQUIRED.get(request.type)
        if required is None:
            text = "this is a market data endpoint, and serves only 35=V, c, e, g and x"
            self._business_reject(request, tags.CL_ORD_ID, _UNSUPPORTED_TYPE, text, now)
        elif missing := next((tag for tag in required if tag not in request), None):
            self._session.reject(request, unusable(request, missing), now)
        else:
            try:
                self._serve(request, request.get(required[0]), now)
            except MarketDataReject as refusal:
                self._node.counts["fix", "refused_requests"] += 1
                if request.type == msg_types.MARKET_DATA_REQUEST:
                    self._refuse(request.get(tags.MD_REQ_ID), refusal, now)
                else:
                    self._business_reject(request, required[0], _OTHER, str(refusal), now)

    @property
    def is_answering(self) -> bool:
        return bool(self._replies)

    def go_on_answering(self, now: Instant) -> None:
        msg_type, replies = self._replies[0]
        sent = [self._session.send(msg_type, each, now) for each in islice(replies, REPLIES_A_STEP)]
        if len(sent) < REPLIES_A_STEP:
            self._replies.popleft()

    def on_book(self, channel: Channel) -> None:
        for subscription in self._by_channel[channel]:
            self._look_again(subscription)

    def flush(self) -> None:
        if self._missed:
            self._missed = False
            outbox = self._session.outbox
            for subscription, (reader, *_) in self._readers.items():
                if subscription not in self._retracting:
                    self._retracting.add(subscription)
                    reader.send_directly(None, outbox)
                    reader.tell_again()
        self._writer.flush()

    def drop(self, reason: str) -> None:
        self._writer.abort(reason)

    def poll(self) -> None:
        """Look at what no channel tells of, and send whatever is due."""
        for subscription in self._polled:
            self._look_again(subscription)
        self.flush()

    def start_over(self) -> None:
        """Tell everything afresh after the next `flush`, to a client that has missed messages."""
        self._missed = True

    def close(self) -> None:
        self._replies.clear()
        self._writer.wind_up(self._readers, self._end)

    def _look_again(self, subscription: FixSubscription) -> None:
        self._readers[subscription][0].tell_again()

    def _serve(self, request: FixMessage, request_id: bytes, now: Instant) -> None:
        if len(request_id) > MAX_ID_BYTES:
            raise MarketDataReject(
                MdReqRejReason.OTHER, f"a request's id can have at most {MAX_ID_BYTES} bytes"
            )
        if request.type == msg_types.SECURITY_DEFINITION_REQUEST:
            found = reference.matching(request, self._node, self.entitlement)
            replies = reference.definitions(request, found, self._response_ids)
            self._send_all(msg_types.SECURITY_DEFINITION, replies, now)
        elif request.type == msg_types.SECURITY_LIST_REQUEST:
            found = reference.matching(request, self._node, self.entitlement)
            replies = reference.security_list(request, found, self._response_ids)
            self._send_all(msg_types.SECURITY_LIST, replies, now)
        elif request.get(tags.SUBSCRIPTION_REQUEST_TYPE) != UNSUBSCRIBE:
            self._begin(self._new_subscription(request, request_id), now)
        elif subscription := self.subscriptions.get((request.type, request_id)):
            self._end(subscription)
        else:
            raise MarketDataReject(MdReqRejReason.OTHER, "no subscription has that id")

    def _new_subscription(self, request: FixMessage, request_id: bytes) -> FixSubscription:
        for_book = request.type == msg_types.MARKET_DATA_REQUEST
        action = request.get(tags.SUBSCRIPTION_REQUEST_TYPE) or (b"" if for_book else SNAPSHOT)
        key, once = (request.type, request_id), action == SNAPSHOT
        limit = self._node.config.server.max_subscriptions
        if action not in (SNAPSHOT, SUBSCRIBE):
            raise MarketDataReject(
                MdReqRejReason.REQUEST_TYPE, "SubscriptionRequestType(263) must be 0, 1 or 2"
            )
        if key in self.subscriptions:
            raise MarketDataReject(MdReqRejReason.DUPLICATE_ID, "a live subscription has that id")
        if len(self.subscriptions) >= limit:
            raise MarketDataReject(
                MdReqRejReason.BANDWIDTH, f"over server.max_subscriptions ({limit})"
            )
        # After a stall, a request can come before the timer that ends an expiry or a lease.
        self._node.hub.publish_now()
        if for_book:
            return self._book_subscription(request, request_id, once)
        if request.type == msg_types.SECURITY_STATUS_REQUEST:
            return self._security_subscription(request, request_id, once)
        session_id = request.get(tags.TRADING_SESSION_ID)[:MAX_ID_BYTES]

        def describe() -> bytes:
            return reference.session_status(request_id, session_id, self._node, self.entitlement)

        return StatusSubscription(key, (), once, msg_types.TRADING_SESSION_STATUS, describe)

    def _book_subscription(
        self, request: FixMessage, request_id: bytes, once: bool
    ) -> FixSubscription:
        key, incremental = read_request(request, self._node, self.entitlement)
        date = terms.settl_date(request)
        channel = self._node.hub.subscribe(key, self)
        subscription: BookSubscription
        if incremental:
            entry_ids = self._entry_ids[channel] = self._entry_ids.get(channel) or EntryIds(channel)
            subscription = Incrementals(request_id, channel, entry_ids, date)
        else:
            subscription = Snapshots(request_id, channel, once, date)
        if problem := subscription.date_problem():
            if channel not in self._by_channel:
                self._node.hub.unsubscribe(channel, self)
            raise MarketDataReject(MdReqRejReason.OTHER, problem)
        return subscription

    def _security_subscription(
        self, request: FixMessage, request_id: bytes, once: bool
    ) -> FixSubscription:
        terms.check_reference(request)
        hub, instrument = self._node.hub, terms.named_instrument(request)
        terms.check_terms(request, instrument)
        if not reference.is_fx(request):
            raise MarketDataReject(MdReqRejReason.OTHER, "SecurityType(167) is not one for FX")
        channels = []
        with contextlib.suppress(PermissionError):
            for kind in BOOK_KINDS:
                book = BookKey(instrument.symbol, instrument.tenor, kind)
                top = ViewSpec(aggregated=kind == "sweepable", depth=1)
                wanted = permitted(ChannelKey(book, top), self.entitlement)
                if not hub.sourcing.missing(wanted, self.entitlement):
                    channels.append(hub.subscribe(wanted, self))
        describe = partial(reference.security_status, request_id, instrument, channels)
        key = (request.type, request_id)
        return StatusSubscription(
            key, channels, once or not channels, msg_types.SECURITY_STATUS, describe
        )

    def _begin(self, subscription: FixSubscription, now: Instant) -> None:
        self.subscriptions[subscription.key] = subscription
        for channel in subscription.channels:
            self._by_channel.setdefault(channel, {})[subscription] = None
            channel.tell_through(self)
        on_change = partial(self._on_change, subscription)
        topics: Sequence[Topic] = subscription.channels or [Topic(0)]
        self._readers[subscription] = [FixReader(self._writer, each, on_change) for each in topics]
        # A view that stays empty does not tell of a roll.
        dated = isinstance(subscription, BookSubscription) and subscription.date
        if dated or not subscription.channels:
            self._polled[subscription] = None
        if self._writer.behind:
            self._look_again(subscription)
        elif not self._send_update(subscription, now):
            self._end(subscription)

    def _choose_path(self, subscription: FixSubscription) -> None:
        """The kernel sends a book by itself when there is nothing to check first."""
        if isinstance(subscription, BookSubscription):
            checked = subscription.date or self._session.peer_max_message_bytes
            (reader,) = self._readers[subscription]
            reader.send_directly(None if checked else subscription.bodies, self._session.outbox)

    def _on_change(self, subscription: FixSubscription) -> None:
        if not (self._send_update(subscription, clock.now()) or subscription.ended):
            # The hub may be going through its subscribers.
            subscription.ended = True
            asyncio.get_running_loop().call_soon(self._end, subscription)

    def _end(self, subscription: FixSubscription) -> None:
        if self.subscriptions.get(subscription.key) is not subscription:
            return
        del self.subscriptions[subscription.key]
        for reader in self._readers.pop(subscription):
            reader.end()
        self._retracting.discard(subscription)
        self._polled.pop(subscription, None)
        for channel in subscription.channels:
            del self._by_channel[channel][subscription]
            if not self._by_channel[channel]:
                del self._by_channel[channel]
                self._node.hub.unsubscribe(channel, self)

    def _send_update(self, subscription: FixSubscription, now: Instant) -> bool:
        """Send what is new to a subscription, and return whether it goes on."""
        session = self._session
        if subscription.ended:
            return False
        for channel in subscription.channels:
            channel.freshen()
        if subscription in self._retracting:
            self._retracting.remove(subscription)
            if retraction := subscription.start_over():
                session.send(subscription.msg_type, retraction, now)
        if isinstance(subscription, BookSubscription) and (problem := subscription.date_problem()):
            self._cut_off(subscription, MarketDataReject(MdReqRejReason.OTHER, problem), now)
            return False
        if (body := subscription.next_body()) is None:
            return True
        if not session.fits(body) and isinstance(subscription, BookSubscription):
            text = f"the book is over your MaxMessageSize(383) of {session.peer_max_message_bytes}"
            self._cut_off(subscription, MarketDataReject(MdReqRejReason.BANDWIDTH, text), now)
            return False
        session.send(subscription.msg_type, body, now)
        if not subscription.once:
            self._choose_path(subscription)
        return not subscription.once

    def _cut_off(self, subscription: BookSubscription, why: MarketDataReject, now: Instant) -> None:
        """Empty the book first, for a client that takes no notice of a reject."""
        self._session.send(subscription.msg_type, subscription.empty(), now)
        self._refuse(subscription.key[1], why, now)

    def _send_all(self, msg_type: bytes, replies: Iterable[list[TagValue]], now: Instant) -> None:
        self._replies.append((msg_type, iter(replies)))
        self.go_on_answering(now)

    def _refuse(self, request_id: bytes, refusal: MarketDataReject, now: Instant) -> None:
        fields: list[TagValue] = [
            (tags.MD_REQ_ID, request_id),
            (tags.MD_REQ_REJ_REASON, refusal.reason),
            (tags.TEXT, str(refusal)),
        ]
        self._session.send(msg_types.MARKET_DATA_REQUEST_REJECT, fields, now)

    def _business_reject(
        self, message: FixMessage, id_tag: int, reason: int, text: str, now: Instant
    ) -> None:
        fields = reply_route(message)
        fields.append((tags.REF_SEQ_NUM, message.number(tags.MSG_SEQ_NUM) or 0))
        fields.append((tags.REF_MSG_TYPE, message.type))
        if id_tag in message:
            fields.append((tags.BUSINESS_REJECT_REF_ID, message.get(id_tag)))
        fields += [(tags.BUSINESS_REJECT_REASON, reason), (tags.TEXT, text)]
        self._session.send(msg_types.BUSINESS_MESSAGE_REJECT, fields, now)
