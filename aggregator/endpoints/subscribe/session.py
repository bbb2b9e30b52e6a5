"""One subscriber's conversation, whatever carries it."""

import asyncio
import logging
from collections import Counter
from collections.abc import Mapping
from functools import partial
from time import monotonic
from typing import ClassVar

from aggregator.channels.channel import Channel
from aggregator.channels.encoding import Form
from aggregator.channels.outlet import CallbackReader
from aggregator.channels.topic import Topic, WireReader
from aggregator.config.access import Entitlement
from aggregator.core.node import Node
from aggregator.endpoints.descriptors import shortage
from aggregator.endpoints.permissions import still_permitted
from aggregator.endpoints.subscribe import replies, requests
from aggregator.endpoints.subscribe.requests import Encoding, RequestId, RequestRefused
from aggregator.endpoints.subscribe.status import StatusChannel, status_scope
from aggregator.endpoints.subscribe.wires import JSON, Codec, Wire
from aggregator.endpoints.subscribe.writer import SubscriberWriter
from book.fixed import PRICE_DECIMALS, SIZE_DECIMALS
from feeds.runtime.transports import close_soon

PROTOCOL = 1
SWEEP_S = 0.25
SWEEPS_TO_A_HEARTBEAT = 4

log = logging.getLogger("fxagg.subscribers")


class SubscriberSession(SubscriberWriter):
    """Its owner calls `open`, then `receive` for each request while it `takes_requests`.

    `on_caught_up` says that it may do so again.
    """

    wires: ClassVar[dict[Encoding, Wire]]

    def __init__(self, node: Node, transport: asyncio.Transport, token: bytes = b"") -> None:
        super().__init__(node, transport, self.wires["json"])
        self.ended = False
        self._token = token
        self._entitlement: Entitlement | None = None
        self._opened = monotonic()
        self._greeted = False
        self._subscriptions: dict[RequestId, tuple[requests.Subscribe | None, Topic]] = {}
        self._uses: Counter[Topic] = Counter()
        self._readers: dict[Topic, WireReader] = {}
        self._owes_pong = False

    @property
    def takes_requests(self) -> bool:
        return not (self.behind or self.ended or self._owes_pong)

    def hang_up(self, code: str) -> None:
        """Close the connection, giving the last words a moment to leave."""
        raise NotImplementedError

    def subscription_count(self) -> int:
        return len(self._subscriptions)

    def open(self) -> None:
        limit = self.node.config.server.max_connections
        if len(self.node.connections) >= limit:
            problem = f"there are {limit} connections already; raise server.max_connections"
            self.refuse_connection("limit", problem)
        elif problem := shortage(self.transport, subscriber=True):
            self.refuse_connection("limit", problem)
            close_soon(self.transport)
        else:
            self.node.connections.add(self)
            self.count("connected")

    def release(self) -> None:
        """Let go of everything. Nothing is written after this but the last words."""
        self.node.connections.discard(self)
        if not self.ended:
            self.ended = True
            self.wind_up(self._subscriptions, self._cancel)

    def end(self, last_words: Mapping[str, object], code: str) -> None:
        if not self.ended:
            self.release()
            self.say(last_words)
            self.hang_up(code)

    def refuse_connection(self, code: str, problem: str, id: RequestId | None = None) -> None:
        if not self.ended:
            self.count(code)
            log.info("%s refused: %s", self, problem)
            self.end(RequestRefused(code, problem).message(id), code)

    def refuse_oversized(self) -> None:
        limit = self.node.config.server.max_request_bytes
        self.refuse_connection("limit", f"a request is over server.max_request_bytes ({limit})")

    def receive(self, data: bytes, codec: Codec) -> None:
        request_id = None
        try:
            request_id = codec.request_id(data)
            self._answer(codec.request(data))
        except RequestRefused as refusal:
            self.count(refusal.code)
            self.say(refusal.message(request_id))
        except Exception:
            self.on_failure()
            raise

    def tell_of_end(self) -> None:
        if self._subscriptions and (ended_ns := self.node.ended_ns) is not None:
            say = partial(self.say, replies.EndNotice(type="end", time_ns=ended_ns))
            if self.debts:
                self.owe(CallbackReader(self, say))
            else:
                say()

    def sweep(self) -> None:
        """Called every SWEEP_S."""
        limit = self.node.config.server.hello_timeout_ms
        self.quiet += 1
        if self._entitlement is None and monotonic() - self._opened > limit / 1000:
            problem = f"no request was accepted within server.hello_timeout_ms ({limit})"
            self.refuse_connection("timeout", problem)
        elif self.quiet >= SWEEPS_TO_A_HEARTBEAT and not (self.behind or self.ended):
            self.say(replies.HeartbeatNotice(type="heartbeat"))

    def reauthorize(self) -> None:
        """Follow a new access list. Closing is the one end that no reader can overlook."""
        old, new = self._entitlement, self.node.access.by_token(self._token)
        if old is None or self.ended:
            return
        if new is None:
            self.refuse_connection("unauthorized", "this connection's token is no longer valid")
        elif new == old and new.instruments is None:
            return
        elif all(_still_holds(self.node, *each, old, new) for each in self._subscriptions.values()):
            self._admit(new)
        else:
            self.refuse_connection("forbidden", "what this client may see has changed; reconnect")

    def _admit(self, entitlement: Entitlement) -> None:
        if entitlement.name != self.client:
            self.budget = self.node.budget_for(entitlement.name)
        self._entitlement, self.client = entitlement, entitlement.name

    def _answer(self, request: requests.AnyRequest) -> None:
        if isinstance(request, requests.Hello):
            self._greet(request)
            return
        entitlement = self._entitlement or self.node.access.by_token(self._token)
        if entitlement is None:
            raise RequestRefused("unauthorized", "send hello with a client's token first")
        self._admit(entitlement)
        # After a stall, a request can come before the timer that ends an expiry or a lease.
        self.node.hub.publish_now()
        match request:
            case requests.Subscribe() | requests.StatusRequest():
                self._subscribe(request, entitlement)
            case requests.Unsubscribe():
                self._unsubscribe(request.id)
            case requests.PriceRequest() if self.dispatcher.lockstep:
                problem = "in lockstep, its answer would be from books that you have yet to read"
                raise RequestRefused("bad_request", f'{problem}; subscribe to view "bands"')
            case requests.PriceRequest():
                codec = self.wire.codec
                form = Form.JSON_BARE if codec is JSON else Form.MSGPACK_BARE
                self.say(request.answer(self.node, entitlement, codec.numbers, form))
            case requests.Instruments():
                self.say(request.answer(self.node, entitlement))
            case requests.ReadyRequest():
                self.say(request.answer(self.node))
            case requests.Ping():
                self._ping(request.id)

    def _ping(self, request_id: RequestId | None) -> None:
        if self.node.market.queue:  # books that wait for the guards are owed too
            for channel, reader in self._readers.items():
                if isinstance(channel, Channel) and any(book.queued for book in channel.books):
                    self.owe(reader)
        if self.debts:
            self._owes_pong = True
            self.owe(CallbackReader(self, partial(self._pong_at_last, request_id)))
        else:
            self.say(replies.PongReply(type="pong", id=request_id))

    def _pong_at_last(self, request_id: RequestId | None) -> None:
        self._owes_pong = False
        self.say(replies.PongReply(type="pong", id=request_id))
        self.on_caught_up()

    def _greet(self, hello: requests.Hello) -> None:
        if self._greeted or self._subscriptions:
            raise RequestRefused("bad_request", "hello comes once, before any subscription")
        token = hello.token.encode() if hello.token else self._token
        entitlement = self.node.access.by_token(token)
        if entitlement is None:
            problem = "no client has that token" if token else "this daemon needs a client's token"
            self.refuse_connection("unauthorized", problem, hello.id)
            return
        self._token, self._greeted = token, True
        self._admit(entitlement)
        reply = replies.HelloReply(type="hello", protocol=PROTOCOL)
        if hello.encoding == "msgpack":
            reply["price_decimals"], reply["size_decimals"] = PRICE_DECIMALS, SIZE_DECIMALS
        if self.dispatcher.lockstep:
            reply["lockstep"] = True
        self.say(reply)
        self.wire = self.wires[hello.encoding]

    def _subscribe(
        self, request: requests.Subscribe | requests.StatusRequest, entitlement: Entitlement
    ) -> None:
        limit = self.node.config.server.max_subscriptions
        if request.id in self._subscriptions:
            raise RequestRefused("duplicate_id", "that id is in use on this connection")
        if len(self._subscriptions) >= limit:
            problem = f"this connection has {limit} subscriptions; raise server.max_subscriptions"
            raise RequestRefused("limit", problem)
        channel: Topic
        warning: dict[str, str] = {}
        if isinstance(request, requests.Subscribe):
            channel = self.node.hub.subscribe(request.channel_key(self.node, entitlement), self)
            self._subscriptions[request.id] = request, channel
            warning = request.warning(self.node, entitlement)
        elif entitlement.sees_lp_names:
            channel = StatusChannel.join(self.node, entitlement, self)
            self._subscriptions[request.id] = None, channel
        else:
            raise RequestRefused(
                "forbidden", "status names LPs, and this client does not see LP names"
            )
        self._uses[channel] += 1
        if channel not in self._readers:
            channel.tell_through(self)
            self._readers[channel] = WireReader(self, channel, self.wire)
        reply = replies.SubscribedReply(type="subscribed", id=request.id, channel=channel.number)
        self.queue(self.wire.pack({**reply, **warning}))
        self._readers[channel].tell_again(now=True)
        self.flush()
        self.tell_of_end()

    def _unsubscribe(self, request_id: RequestId) -> None:
        if request_id not in self._subscriptions:
            raise RequestRefused("unknown_id", "no subscription has that id")
        self._cancel(request_id)
        self.say(replies.UnsubscribedReply(type="unsubscribed", id=request_id))

    def _cancel(self, request_id: RequestId) -> None:
        _, channel = self._subscriptions.pop(request_id)
        self._uses[channel] -= 1
        if self._uses[channel]:
            return
        del self._uses[channel]
        self._readers.pop(channel).end()
        if isinstance(channel, Channel):
            self.node.hub.unsubscribe(channel, self)
        elif isinstance(channel, StatusChannel):
            channel.leave(self)


def _still_holds(
    node: Node,
    request: requests.Subscribe | None,
    channel: Topic,
    old: Entitlement,
    new: Entitlement,
) -> bool:
    if request is None:
        return status_scope(old) == status_scope(new)
    same_lps = all(getattr(old, k) == getattr(new, k) for k in ("lps", "pool", "sees_lp_names"))
    if isinstance(channel, Channel) and same_lps:
        return still_permitted(node, channel.key, new)  # far quicker, for thousands of them
    try:
        return isinstance(channel, Channel) and request.key_for(new) == channel.key
    except RequestRefused:
        return False
