"""Serves one logged-on client: answers its requests, and keeps it up to date."""

import asyncio
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count, islice
from typing import NamedTuple
from weakref import WeakValueDictionary

from aggregator.channels.channel import Channel
from aggregator.channels.topic import Topic
from aggregator.config.access import Entitlement
from aggregator.core.node import Node
from aggregator.endpoints.fix import reference, refusals
from aggregator.endpoints.fix.dialect import StandardDialect
from aggregator.endpoints.fix.readers import FixReader
from aggregator.endpoints.fix.refresh import EntryIds
from aggregator.endpoints.fix.requests import (
    SNAPSHOT,
    SUBSCRIBE,
    UNSUBSCRIBE,
    BookRequest,
    read_books,
)
from aggregator.endpoints.fix.standard_refresh import StandardEntryIds
from aggregator.endpoints.fix.subscriptions import (
    BookSubscription,
    FixSubscription,
    Incrementals,
    Snapshots,
    StatusSubscription,
)
from aggregator.endpoints.fix.writer import FixWriter
from book.records import Instant
from feeds.fix import msg_types, tags
from feeds.fix.checks import unusable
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
_LISTINGS = {
    msg_types.SECURITY_DEFINITION_REQUEST: (msg_types.SECURITY_DEFINITION, reference.definitions),
    msg_types.SECURITY_LIST_REQUEST: (msg_types.SECURITY_LIST, reference.security_list),
}

EntryIdsByChannel = WeakValueDictionary[tuple[Channel, StandardDialect | None], EntryIds]


class _UnopenedBook(NamedTuple):
    request_id: bytes
    place: int  # among the symbols of its request
    once: bool
    wanted: BookRequest


class RequestHandler:
    """Each subscription has a reader for each of its channels, or one that is only polled.

    What a subscription is sent is worked out when there is room for it. A long answer goes out in
    steps: while it `is_answering`, its owner calls `go_on_answering` and passes no other request.
    A request for several symbols has a subscription for each, and they end together.
    """

    def __init__(
        self,
        node: Node,
        session: Session,
        outlet: FixWriter,
        entitlement: Entitlement,
        ledgers: EntryIdsByChannel,
        standard: StandardDialect | None = None,
    ) -> None:
        self.entitlement = entitlement
        self.standard = standard
        self.subscriptions: dict[tuple[bytes, bytes], FixSubscription] = {}
        self._node = node
        self._session = session
        self._writer = outlet
        self._entry_ids = ledgers
        self._by_channel: dict[Channel, dict[FixSubscription, None]] = {}
        self._by_md_req_id: dict[bytes, list[BookSubscription]] = {}
        self._unopened: deque[_UnopenedBook] = deque()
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
            self._business_reject(request, tags.CL_ORD_ID, refusals.UNSUPPORTED_TYPE, text, now)
        elif request.type == msg_types.SECURITY_LIST_REQUEST and not self._has_security_list:
            text = "FIX 4.2 has no SecurityList; send 35=c with SecurityRequestType(321) 3"
            self._business_reject(request, required[0], refusals.UNSUPPORTED_TYPE, text, now)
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
                    self._business_reject(request, required[0], refusals.OTHER, str(refusal), now)

    @property
    def is_answering(self) -> bool:
        return bool(self._replies or self._unopened)

    def go_on_answering(self, now: Instant) -> None:
        if self._unopened:
            self._open_book(self._unopened.popleft(), now)
            return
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
        self._unopened.clear()
        self._writer.wind_up(self._readers, self._end)

    @property
    def _has_security_list(self) -> bool:
        return not self.standard or self.standard.has_security_list

    def _look_again(self, subscription: FixSubscription) -> None:
        self._readers[subscription][0].tell_again()

    def _serve(self, request: FixMessage, request_id: bytes, now: Instant) -> None:
        if len(request_id) > MAX_ID_BYTES:
            raise MarketDataReject(
                MdReqRejReason.OTHER, f"a request's id can have at most {MAX_ID_BYTES} bytes"
            )
        for_book = request.type == msg_types.MARKET_DATA_REQUEST
        for each in list(self._by_md_req_id.get(request_id, ())):
            if each.ended:
                self._end(each)
        live: Sequence[FixSubscription] = self._by_md_req_id.get(request_id, ()) if for_book else ()
        if not live and (subscription := self.subscriptions.get((request.type, request_id))):
            live = [subscription]
        action = request.get(tags.SUBSCRIPTION_REQUEST_TYPE) or (b"" if for_book else SNAPSHOT)
        if request.type in _LISTINGS:
            self._list(request, now)
        elif action == UNSUBSCRIBE:
            if not live:
                raise MarketDataReject(MdReqRejReason.OTHER, "no subscription has that id")
            for subscription in list(live):
                self._end(subscription)
        elif action not in (SNAPSHOT, SUBSCRIBE):
            raise MarketDataReject(
                MdReqRejReason.REQUEST_TYPE, "SubscriptionRequestType(263) must be 0, 1 or 2"
            )
        elif live:
            raise MarketDataReject(MdReqRejReason.DUPLICATE_ID, "a live subscription has that id")
        else:
            self._subscribe(request, request_id, action == SNAPSHOT, now)

    def _list(self, request: FixMessage, now: Instant) -> None:
        match = reference.matching_books if self.standard else reference.matching
        found = match(request, self._node, self.entitlement)
        reply_type, write = _LISTINGS[request.type]
        self._replies.append((reply_type, write(request, found, self._response_ids, self.standard)))
        self.go_on_answering(now)

    def _subscribe(self, request: FixMessage, request_id: bytes, once: bool, now: Instant) -> None:
        node = self._node
        self._check_room(1)
        # After a stall, a request can come before the timer that ends an expiry or a lease.
        node.hub.publish_now()
        if request.type == msg_types.MARKET_DATA_REQUEST:
            books = read_books(request, node, self.entitlement, standard=bool(self.standard))
            self._check_room(len(books))
            self._unopened += (
                _UnopenedBook(request_id, place, once, wanted) for place, wanted in enumerate(books)
            )
            self.go_on_answering(now)
        elif request.type == msg_types.SECURITY_STATUS_REQUEST:
            self._begin(self._security_subscription(request, request_id, once), now)
        else:
            self._begin(self._session_subscription(request, request_id, once), now)

    def _check_room(self, more: int) -> None:
        limit = self._node.config.server.max_subscriptions
        if len(self.subscriptions) + more > limit:
            raise MarketDataReject(
                MdReqRejReason.BANDWIDTH, f"over server.max_subscriptions ({limit})"
            )

    def _open_book(self, book: _UnopenedBook, now: Instant) -> None:
        request_id, place, once, (key, incremental, date) = book
        channel, standard = self._node.hub.subscribe(key, self), self.standard
        subscription: BookSubscription
        if incremental:
            ids = self._shared_entry_ids(channel)
            subscription = Incrementals(
                request_id, channel, ids, date, standard=standard, place=place
            )
        else:
            subscription = Snapshots(
                request_id, channel, once, date, standard=standard, place=place
            )
        if problem := subscription.date_problem():
            if channel not in self._by_channel:
                self._node.hub.unsubscribe(channel, self)
            self._node.counts["fix", "refused_requests"] += 1
            self._cut_off(request_id, MarketDataReject(MdReqRejReason.OTHER, problem), now)
        else:
            self._by_md_req_id.setdefault(request_id, []).append(subscription)
            self._begin(subscription, now)

    def _shared_entry_ids(self, channel: Channel) -> EntryIds:
        standard = self.standard
        if (ids := self._entry_ids.get((channel, standard))) is None:
            ids = StandardEntryIds(channel, standard) if standard else EntryIds(channel)
            self._entry_ids[channel, standard] = ids
        return ids

    def _security_subscription(
        self, request: FixMessage, request_id: bytes, once: bool
    ) -> FixSubscription:
        hub = self._node.hub
        security, keys = reference.status_channels(
            request, self._node, self.entitlement, self.standard
        )
        channels = [hub.subscribe(key, self) for key in keys]
        describe = partial(reference.security_status, request_id, security, channels, self.standard)
        key = (request.type, request_id)
        return StatusSubscription(
            key, channels, once or not channels, msg_types.SECURITY_STATUS, describe
        )

    def _session_subscription(
        self, request: FixMessage, request_id: bytes, once: bool
    ) -> FixSubscription:
        session_id = request.get(tags.TRADING_SESSION_ID)[:MAX_ID_BYTES]

        def describe() -> bytes:
            return reference.session_status(
                request_id, session_id, self._node, self.entitlement, self.standard
            )

        key = (request.type, request_id)
        return StatusSubscription(key, (), once, msg_types.TRADING_SESSION_STATUS, describe)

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

    def _choose_path(self, subscription: BookSubscription) -> None:
        """The kernel sends a book by itself when there is nothing to check first."""
        checked = subscription.date or self._session.peer_max_message_bytes
        (reader,) = self._readers[subscription]
        reader.send_directly(None if checked else subscription.bodies, self._session.outbox)

    def _on_change(self, subscription: FixSubscription) -> None:
        if not (self._send_update(subscription, clock.now()) or subscription.ended):
            self._end_soon(subscription)

    def _end_soon(self, subscription: FixSubscription) -> None:
        """The hub may be going through its subscribers, so for now it is only silenced."""
        subscription.ended = True
        self._readers[subscription][0].send_directly(None, self._session.outbox)
        asyncio.get_running_loop().call_soon(self._end, subscription)

    def _end(self, subscription: FixSubscription) -> None:
        if self.subscriptions.get(subscription.key) is not subscription:
            return
        del self.subscriptions[subscription.key]
        if isinstance(subscription, BookSubscription):
            request_id = subscription.key[1]
            self._by_md_req_id[request_id].remove(subscription)
            if not self._by_md_req_id[request_id]:
                del self._by_md_req_id[request_id]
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
                session.send(subscription.empty_type, retraction, now)
        if isinstance(subscription, BookSubscription):
            return self._send_book(subscription, now)
        if (body := subscription.next_body()) is None:
            return True
        session.send(subscription.msg_type, body, now)
        return not subscription.once

    def _send_book(self, subscription: BookSubscription, now: Instant) -> bool:
        session, request_id = self._session, subscription.key[1]
        if problem := subscription.date_problem():
            self._cut_off(request_id, MarketDataReject(MdReqRejReason.OTHER, problem), now)
            return False
        answered, subscription.answered = subscription.answered, True
        if (body := subscription.next_body()) is None:
            if not answered:
                # A standard X has no way to say that a book is empty from the start.
                session.send(subscription.empty_type, subscription.empty(), now)
            return True
        if not session.fits(body):
            text = f"the book is over your MaxMessageSize(383) of {session.peer_max_message_bytes}"
            self._cut_off(request_id, MarketDataReject(MdReqRejReason.BANDWIDTH, text), now)
            return False
        session.send(subscription.msg_type, body, now)
        if not subscription.once:
            self._choose_path(subscription)
        return not subscription.once

    def _cut_off(self, request_id: bytes, why: MarketDataReject, now: Instant) -> None:
        """Empty the request's books first, for a client that takes no notice of a reject."""
        for subscription in list(self._by_md_req_id.get(request_id, ())):
            if not subscription.ended:
                self._end_soon(subscription)
                self._session.send(subscription.empty_type, subscription.empty(), now)
        if self._unopened and self._unopened[0].request_id == request_id:
            self._unopened.clear()
        self._refuse(request_id, why, now)

    def _refuse(self, request_id: bytes, refusal: MarketDataReject, now: Instant) -> None:
        fields = refusals.market_data_reject(request_id, refusal, self.standard)
        self._session.send(msg_types.MARKET_DATA_REQUEST_REJECT, fields, now)

    def _business_reject(
        self, message: FixMessage, id_tag: int, reason: int, text: str, now: Instant
    ) -> None:
        fields = refusals.business_reject(message, id_tag, reason, text)
        self._session.send(msg_types.BUSINESS_MESSAGE_REJECT, fields, now)
