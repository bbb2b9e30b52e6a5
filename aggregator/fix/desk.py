"""Serves one logged-on client: answers its requests, and keeps it up to date."""

import asyncio
from collections.abc import Iterable
from functools import partial
from itertools import count
from weakref import WeakValueDictionary

from aggregator.access import Entitlement
from aggregator.channels.channel import Channel, ChannelKey
from aggregator.fix import reference
from aggregator.fix.outlet import Outlet
from aggregator.fix.refresh import Ledger
from aggregator.fix.requests import (
    SNAPSHOT,
    SUBSCRIBE,
    UNSUBSCRIBE,
    Reason,
    Refused,
    named_instrument,
    read_request,
)
from aggregator.fix.watches import BookWatch, Incrementals, Snapshots, StatusWatch, Watch
from aggregator.node import Node
from book.instrument import BOOK_KINDS, BookKey
from book.records import Instant
from book.spec import ViewSpec
from feeds import clock
from feeds.fix import msg_types, tags
from feeds.fix.checks import reply_route, unusable
from feeds.fix.message import Field, Message
from feeds.fix.session import Session

LONGEST_ID = 256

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

Ledgers = WeakValueDictionary[Channel, Ledger]


class Desk:
    """A change only marks a watch as due, so a client that is behind costs no more as time passes.

    What it is sent is worked out when there is room for it.
    """

    def __init__(
        self,
        node: Node,
        session: Session,
        outlet: Outlet,
        entitlement: Entitlement,
        ledgers: Ledgers,
    ) -> None:
        self.entitlement = entitlement
        self.watches: dict[tuple[bytes, bytes], Watch] = {}
        self._node = node
        self._session = session
        self._outlet = outlet
        self._ledgers = ledgers
        self._by_channel: dict[Channel, dict[Watch, None]] = {}
        self._polled: dict[Watch, None] = {}
        self._due: dict[Watch, None] = {}
        self._missed = False
        self._response_ids = count(1)

    def answer(self, request: Message, now: Instant) -> None:
        required = _REQUIRED.get(request.type)
        if required is None:
            text = "this is a market data endpoint, and serves only 35=V, c, e, g and x"
            self._business_reject(request, tags.CL_ORD_ID, _UNSUPPORTED_TYPE, text, now)
        elif missing := next((tag for tag in required if tag not in request), None):
            self._session.reject(request, unusable(request, missing), now)
        else:
            try:
                self._serve(request, request.get(required[0]), now)
            except Refused as refusal:
                self._node.counts["fix", "refused_requests"] += 1
                if request.type == msg_types.MARKET_DATA_REQUEST:
                    self._refuse(request.get(tags.MD_REQ_ID), refusal, now)
                else:
                    self._business_reject(request, required[0], _OTHER, str(refusal), now)

    def on_book(self, channel: Channel) -> None:
        watches = self._by_channel[channel]
        if self._outlet.behind:
            self._node.counts["fix", "conflated"] += any(watch in self._due for watch in watches)
        elif not self._due:
            self._node.hub.unflushed.append(self)
        self._due.update(watches)

    def flush(self) -> None:
        now = clock.now()
        try:
            if self._missed and not self._outlet.behind:
                self._retract(now)
            for watch in list(self._due):
                if self._outlet.behind:
                    break
                del self._due[watch]
                if not (self._tell(watch, now) or watch.ended):
                    # The hub may be going through its subscribers.
                    watch.ended = True
                    asyncio.get_running_loop().call_soon(self._end, watch)
        except Exception:
            # The client may have missed a change, and only a disconnect is sure to tell it so.
            self._outlet.abort("an internal error; see the log")
            raise
        self._outlet.flush()

    def poll(self) -> None:
        """Look at what no channel tells of, and send whatever is due."""
        self._due.update(self._polled)
        self.flush()

    def start_over(self) -> None:
        """Tell everything afresh at the next `flush`, to a client that has missed messages."""
        self._missed = True

    def close(self) -> None:
        for watch in list(self.watches.values()):
            self._end(watch)

    def _retract(self, now: Instant) -> None:
        self._missed = False
        for watch in self.watches.values():
            if not watch.ended and (body := watch.start_over()):
                self._session.send(watch.msg_type, body, now)
            self._due[watch] = None

    def _serve(self, request: Message, request_id: bytes, now: Instant) -> None:
        if len(request_id) > LONGEST_ID:
            raise Refused(Reason.OTHER, f"a request's id can have at most {LONGEST_ID} bytes")
        if request.type == msg_types.SECURITY_DEFINITION_REQUEST:
            found = reference.matching(request, self._node, self.entitlement)
            replies = reference.definitions(request, found, self._response_ids)
            self._send_all(msg_types.SECURITY_DEFINITION, replies, now)
        elif request.type == msg_types.SECURITY_LIST_REQUEST:
            found = reference.matching(request, self._node, self.entitlement)
            replies = reference.security_list(request, found, self._response_ids)
            self._send_all(msg_types.SECURITY_LIST, replies, now)
        elif request.get(tags.SUBSCRIPTION_REQUEST_TYPE) != UNSUBSCRIBE:
            self._begin(self._new_watch(request, request_id), now)
        elif watch := self.watches.get((request.type, request_id)):
            self._end(watch)
        else:
            raise Refused(Reason.OTHER, "no subscription has that id")

    def _new_watch(self, request: Message, request_id: bytes) -> Watch:
        for_book = request.type == msg_types.MARKET_DATA_REQUEST
        action = request.get(tags.SUBSCRIPTION_REQUEST_TYPE) or (b"" if for_book else SNAPSHOT)
        key, once = (request.type, request_id), action == SNAPSHOT
        limit = self._node.config.server.max_subscriptions
        if action not in (SNAPSHOT, SUBSCRIBE):
            raise Refused(Reason.REQUEST_TYPE, "SubscriptionRequestType(263) must be 0, 1 or 2")
        if key in self.watches:
            raise Refused(Reason.DUPLICATE_ID, "a live subscription has that id")
        if len(self.watches) >= limit:
            raise Refused(Reason.BANDWIDTH, f"over server.max_subscriptions ({limit})")
        # After a stall, a request can come before the timer that ends an expiry or a lease.
        self._node.hub.publish_now()
        if for_book:
            return self._book_watch(request, request_id, once)
        if request.type == msg_types.SECURITY_STATUS_REQUEST:
            return self._security_watch(request, request_id, once)
        session_id = request.get(tags.TRADING_SESSION_ID)[:LONGEST_ID]
        describe = partial(reference.session_status, request_id, session_id, self._node)
        return StatusWatch(key, (), once, msg_types.TRADING_SESSION_STATUS, describe)

    def _book_watch(self, request: Message, request_id: bytes, once: bool) -> Watch:
        key, incremental = read_request(request, self._node, self.entitlement)
        channel = self._node.hub.subscribe(key, self)
        if not incremental:
            return Snapshots(request_id, channel, once)
        return Incrementals(request_id, channel, self._ledgers.setdefault(channel, Ledger(channel)))

    def _security_watch(self, request: Message, request_id: bytes, once: bool) -> Watch:
        hub, instrument = self._node.hub, named_instrument(request)
        channels = []
        if self.entitlement.may_see(instrument) and hub.knows(instrument):
            for kind in BOOK_KINDS:
                top = self.entitlement.narrow(ViewSpec(aggregated=kind == "sweepable", depth=1))
                book = BookKey(instrument.symbol, instrument.tenor, kind)
                channels.append(hub.subscribe(ChannelKey(book, top), self))
        describe = partial(reference.security_status, request_id, instrument, channels)
        key = (request.type, request_id)
        return StatusWatch(key, channels, once or not channels, msg_types.SECURITY_STATUS, describe)

    def _begin(self, watch: Watch, now: Instant) -> None:
        self.watches[watch.key] = watch
        for channel in watch.channels:
            self._by_channel.setdefault(channel, {})[watch] = None
        if not watch.channels:
            self._polled[watch] = None
        if self._outlet.behind:
            self._due[watch] = None
        elif not self._tell(watch, now):
            self._end(watch)

    def _end(self, watch: Watch) -> None:
        if self.watches.get(watch.key) is not watch:
            return
        del self.watches[watch.key]
        self._due.pop(watch, None)
        self._polled.pop(watch, None)
        for channel in watch.channels:
            del self._by_channel[channel][watch]
            if not self._by_channel[channel]:
                del self._by_channel[channel]
                self._node.hub.unsubscribe(channel, self)

    def _tell(self, watch: Watch, now: Instant) -> bool:
        """Send a watch's news, and return whether it goes on."""
        session = self._session
        if watch.ended or (body := watch.news()) is None:
            return not watch.ended
        if not session.fits(body) and isinstance(watch, BookWatch):
            limit = f"your MaxMessageSize(383) of {session.peer_max_message_bytes}"
            session.send(watch.msg_type, watch.empty(), now)
            self._refuse(watch.key[1], Refused(Reason.BANDWIDTH, f"the book is over {limit}"), now)
            return False
        session.send(watch.msg_type, body, now)
        return not watch.once

    def _send_all(self, msg_type: bytes, replies: Iterable[list[Field]], now: Instant) -> None:
        for fields in replies:
            self._session.send(msg_type, fields, now)

    def _refuse(self, request_id: bytes, refusal: Refused, now: Instant) -> None:
        fields: list[Field] = [
            (tags.MD_REQ_ID, request_id),
            (tags.MD_REQ_REJ_REASON, refusal.reason),
            (tags.TEXT, str(refusal)),
        ]
        self._session.send(msg_types.MARKET_DATA_REQUEST_REJECT, fields, now)

    def _business_reject(
        self, message: Message, id_tag: int, reason: int, text: str, now: Instant
    ) -> None:
        fields = reply_route(message)
        fields.append((tags.REF_SEQ_NUM, message.number(tags.MSG_SEQ_NUM) or 0))
        fields.append((tags.REF_MSG_TYPE, message.type))
        if id_tag in message:
            fields.append((tags.BUSINESS_REJECT_REF_ID, message.get(id_tag)))
        fields += [(tags.BUSINESS_REJECT_REASON, reason), (tags.TEXT, text)]
        self._session.send(msg_types.BUSINESS_MESSAGE_REJECT, fields, now)
