"""The asyncio client: keeps a link to one of the daemons, and its subscriptions on that link."""

import asyncio
import contextlib
import os
import random
import ssl
import weakref
from collections.abc import Iterable
from decimal import Decimal
from functools import partial
from math import inf
from time import monotonic
from typing import Any, Literal, Self, TypedDict, Unpack, overload

import msgspec
from msgspec.structs import replace

from aggregator.client.changes import Changes
from aggregator.client.errors import Refused, Unavailable
from aggregator.client.link import Link, refusal
from aggregator.client.lockstep import Unread
from aggregator.client.nodes import Nodes
from aggregator.client.records import Bands, Book, Fill, Listing, Price, Status
from aggregator.client.replicas import BandsReplica, BookReplica, Message, Replica, StatusReplica
from aggregator.client.subscription import Subscription, U

DEFAULT_ADDRESS = "127.0.0.1:9870"
SHORTEST_RETRY_S = 0.05
LONGEST_RETRY_S = 1.0
ASK_READY_S = 0.25
# Under this, the loop's timers are too coarse for the pings.
MIN_MAX_AGE_MS = 10

Amount = str | int | Decimal

_WHOLE_KINDS = ("book", "bands")


class ClientOptions(TypedDict, total=False):
    token: str | None
    tls: bool | ssl.SSLContext
    timeout: float
    wait: bool
    max_age_ms: float | None


class SourceOptions(TypedDict, total=False):
    tenor: str
    lps: Iterable[str] | None
    exclude_lps: Iterable[str] | None
    pool: str | None
    via: str | None
    uncross: bool | None
    max_age_ms: float | None


class PriceOptions(SourceOptions, total=False):
    currency: str | None


class BandsOptions(PriceOptions, total=False):
    legs: bool
    interval_ms: int


class BookOptions(SourceOptions, total=False):
    book: Literal["sweepable", "single_ticket"]
    view: Literal["aggregated", "by_lp", "entries"] | None
    depth: int
    size: Amount | None
    interval_ms: int
    updates: Literal["snapshot", "delta"]


class Client:
    """Use with `async with`, or call `connect` and `close`.

    `address` is `host:port`, `unix:/path`, or a list of nodes to try in turn. `timeout` is how
    many seconds of silence end a link. If no node answers at first, connecting raises, unless
    `wait` is set. From then on the client reconnects and resubscribes for as long as it is open.
    `tls` is not used on a unix socket.

    `max_age_ms` is the default for the requests that take it, and None in a request lifts it. A
    loop is woken when its book becomes too old, and when it is current again. For `price`, it
    limits the round trip. Under 4/3 of the round trip, books keep going empty.

    With several nodes, it asks its own four times a second whether it is ready, and if not tries
    the others once a second. While no node answers, it tries about once a second.
    """

    def __init__(
        self,
        address: str | Iterable[str] = DEFAULT_ADDRESS,
        *,
        token: str | None = None,
        tls: bool | ssl.SSLContext = False,
        timeout: float = 3.0,
        wait: bool = False,
        max_age_ms: float | None = None,
    ) -> None:
        self._nodes = Nodes(
            [address] if isinstance(address, str) else address,
            os.environ.get("FXAGG_TOKEN") if token is None else token,
            ssl.create_default_context() if tls is True else tls or None,
            partial(Link, timeout, self._on_data, self._on_read, self._on_end, self._on_trusted),
        )
        if not timeout > 1:
            raise ValueError("timeout must be over a second, the time between heartbeats")
        self._wait = wait
        self._max_age = _seconds(max_age_ms)
        self._reason = "the client is not connected"
        self._recording_is_over = False
        self._task: asyncio.Task[None] | None = None
        self._subscriptions: dict[Subscription[Any], bool] = {}  # whether its user has it yet
        self._channels: dict[int, list[Subscription[Any]]] = {}
        self._touched: dict[Subscription[Any], None] = {}
        self._following_all: weakref.WeakSet[Changes[Any]] = weakref.WeakSet()

    async def __aenter__(self) -> Self:
        await self.connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def address(self) -> str | None:
        """The node that the client is connected to, if any."""
        return self._nodes.address

    async def connect(self) -> None:
        """Raises Unavailable if no node answers, and Refused if one refuses and none accepts."""
        if self._task:
            return
        try:
            await self._connect_to_any()
        except Unavailable:
            if not self._wait:
                raise
        self._task = asyncio.create_task(self._keep_connected(), name="fxagg client")

    async def close(self) -> None:
        task, self._task = self._task, None
        if task:
            task.cancel()
        for subscription in list(self._subscriptions):
            subscription.close()
        for changes in self._following_all:
            changes.expect_no_more()
        if self._nodes.link:
            self._nodes.link.end("the client is closed")
        if task:
            await asyncio.wait([task])

    async def subscribe(self, symbol: str, **options: Unpack[BookOptions]) -> Subscription[Book]:
        """Return once the first book is in. A request that the daemon will not take is Refused."""
        kind = options.get("book", "sweepable")
        view = options.get("view") or ("aggregated" if kind == "sweepable" else "by_lp")
        replica = BookReplica(symbol, options.get("tenor", "SP"), kind, view)
        return await self._subscribe(wire_request("subscribe", symbol, **options), replica)

    async def bands(
        self, symbol: str, amounts: Iterable[Amount], **options: Unpack[BandsOptions]
    ) -> Subscription[Bands]:
        """Stream the price of each of several amounts."""
        request = wire_request("subscribe", symbol, view="bands", amounts=amounts, **options)
        return await self._subscribe(request, BandsReplica(symbol, options.get("tenor", "SP")))

    async def price(self, symbol: str, amount: Amount, **options: Unpack[PriceOptions]) -> Price:
        """Price an amount, such as 5_000_000 or "5m", on both sides."""
        request = wire_request("price", symbol, amount=amount, **options)
        max_age, asked = self._take_max_age(request), monotonic()
        reply = await self._ask(request)
        price = msgspec.convert(reply, Price)
        if monotonic() - asked > max_age:
            return replace(price, state="empty", reason="too_old", bid=Fill(), offer=Fill())
        return price

    async def instruments(self) -> list[Listing]:
        reply = await self._ask({"op": "instruments"})
        return msgspec.convert(reply["instruments"], list[Listing])

    async def status(self) -> Subscription[Status]:
        """Follow the node's feeds and LPs as they come and go."""
        return await self._subscribe({"op": "status", "max_age_ms": None}, StatusReplica())

    @overload
    def changes(self) -> Changes[Any]: ...
    @overload
    def changes(self, subscriptions: Iterable[Subscription[U]]) -> Changes[U]: ...
    def changes(self, subscriptions: Iterable[Subscription[Any]] | None = None) -> Changes[Any]:
        """Iterate over `(subscription, book)` for whichever has changed.

        By default it follows all of the client's subscriptions, later ones too, until it closes.
        """
        follows_all = (
            subscriptions is None and self._task is not None and not self._recording_is_over
        )
        changes: Changes[Any] = Changes(open_ended=follows_all)
        if subscriptions is None:
            subscriptions = [
                each for each, is_accepted in self._subscriptions.items() if is_accepted
            ]
            self._following_all.add(changes)
        for each in subscriptions:
            if not (each in self._subscriptions or getattr(each, "closed", False)):
                raise ValueError(f"{each!r:.100} is not one of this client's subscriptions")
            changes.add(each)
        return changes

    def _take_max_age(self, request: Message) -> float:
        """It is the client's own option, so the daemon is not sent it."""
        return _seconds(request.pop("max_age_ms")) if "max_age_ms" in request else self._max_age

    def _check_not_playing(self) -> None:
        if (link := self._nodes.link) and link.lockstep:
            link.lockstep.check_not_playing()

    async def _ask(self, request: Message) -> Message:
        if self._nodes.link is None:
            raise Unavailable(self._reason)
        self._check_not_playing()
        return await self._nodes.link.ask(request)

    async def _subscribe(self, request: Message, replica: Replica[U]) -> Subscription[U]:
        if self._task is None:
            raise Unavailable("the client is not open; use it in `with`, or call connect()")
        self._check_not_playing()
        subscription = Subscription(request, replica, self._forget, self._take_max_age(request))
        self._subscriptions[subscription] = False
        refusals: list[Refused] = []
        try:
            if self._nodes.link is None:
                subscription.blank(self._reason)
            else:
                self._request(self._nodes.link, subscription, refusals)
                await subscription.changed()
            if refusals:
                raise refusals[0]
        except BaseException:
            subscription.close()
            raise
        if not subscription.closed:
            self._subscriptions[subscription] = True
            for changes in self._following_all:
                changes.add(subscription)
        return subscription

    def _request(
        self, link: Link, subscription: Subscription[Any], refusals: list[Refused]
    ) -> None:
        if subscription.max_age != inf and not link.lockstep:
            link.ages.add(subscription.max_age, subscription.on_age)
        on_reply = partial(self._on_subscribed, link, subscription, refusals)
        subscription.id = link.send(subscription.request, on_reply)

    def _on_subscribed(
        self, link: Link, subscription: Subscription[Any], refusals: list[Refused], reply: Message
    ) -> None:
        if not reply or subscription not in self._subscriptions:
            return
        if reply["type"] == "error":
            refusals.append(refusal(reply))
            subscription.blank(f"the subscription was refused: {refusals[0]}")
        else:
            subscription.link, subscription.channel = link, reply["channel"]
            subscription.warning = reply.get("warning", "")
            if link.lockstep and not subscription.unread:
                subscription.unread = Unread()
            self._channels.setdefault(subscription.channel, []).append(subscription)
            # Its first message is decoded at once, since that has the daemon's names for things.
            _stop_diverting(link, subscription.channel)

    def _forget(self, subscription: Subscription[Any]) -> None:
        del self._subscriptions[subscription]
        self._touched.pop(subscription, None)
        if (link := self._nodes.link) is None:
            return
        link.ages.remove(subscription.max_age, subscription.on_age)
        if sharing := self._channels.get(subscription.channel):
            sharing.remove(subscription)
            if not sharing:
                del self._channels[subscription.channel]
                _stop_diverting(link, subscription.channel)
        if self._task and subscription.id:
            link.send({"op": "unsubscribe", "id": subscription.id})

    def _on_data(self, message: Message) -> None:
        if message["type"] == "end":
            self._on_recording_end()
            return
        link, sharing = self._nodes.link, self._channels.get(message["channel"], [])
        for subscription in sharing:
            subscription.replica.apply(message)
            self._touched[subscription] = None
            if link and link.lockstep and subscription.unread:
                link.lockstep.deliver(subscription.unread, subscription.replica.current())
        if message["type"] in _WHOLE_KINDS and sharing and link:
            link.divert(message["type"], message["channel"], partial(self._on_line, sharing))

    def _on_recording_end(self) -> None:
        self._recording_is_over = True
        if (link := self._nodes.link) and link.lockstep:
            link.lockstep.is_playing = False
        for subscription in self._subscriptions:
            if subscription.unread:
                subscription.unread.is_over = True
                subscription.wake()
        for changes in self._following_all:
            changes.expect_no_more()

    def _on_line(self, sharing: list[Subscription[Any]], line: bytes) -> None:
        for subscription in sharing:
            subscription.replica.keep(line)
            self._touched[subscription] = None

    def _on_read(self) -> None:
        for subscription in self._touched:
            subscription.show_replica()
        self._touched.clear()

    def _on_trusted(self) -> None:
        for subscription in self._subscriptions:
            subscription.on_age()

    def _on_end(self, link: Link, reason: str) -> None:
        if link is self._nodes.link:
            self._nodes.link = None
            self._channels.clear()
            self._touched.clear()
            for unread in filter(None, (each.unread for each in self._subscriptions)):
                unread.fail(f"the replay did not reach its end: {reason}")
            self._blank_all(reason)

    def _blank_all(self, reason: str) -> None:
        self._reason = reason
        for subscription in self._subscriptions:
            subscription.blank(reason)

    async def _connect_to_any(self) -> None:
        try:
            await self._nodes.connect()
        except (Unavailable, Refused) as error:
            self._blank_all(str(error))
            raise

    async def _stay_on(self, link: Link) -> bool:
        """Keep to a link for about a second. Return False if it ends or is left before then."""
        # A node that refused a subscription may have the pair in a moment.
        for subscription in self._subscriptions:
            if not subscription.id:
                self._request(link, subscription, [])
        has_looked = False
        for _ in range(round(LONGEST_RETRY_S / ASK_READY_S)):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(ASK_READY_S):
                    await link.ended.wait()
            with contextlib.suppress(Unavailable):
                if not (has_looked or link.lockstep or await self._nodes.is_ready(link)):
                    has_looked = True
                    await self._nodes.move_to_a_ready_one()
            if link.ended.is_set():
                return False
        return True

    async def _keep_connected(self) -> None:
        wait = 0.0
        while True:
            if link := self._nodes.link:
                if await self._stay_on(link):
                    wait = 0.0
            else:
                await asyncio.sleep(wait * random.uniform(0.75, 1))
                wait = min(max(wait * 2, SHORTEST_RETRY_S), LONGEST_RETRY_S)
                with contextlib.suppress(Unavailable, Refused):
                    await self._connect_to_any()


def _stop_diverting(link: Link, channel: int) -> None:
    for kind in _WHOLE_KINDS:
        link.divert(kind, channel, None)


def _seconds(max_age_ms: float | None) -> float:
    if max_age_ms is None:
        return inf
    if not max_age_ms >= MIN_MAX_AGE_MS:
        raise ValueError(f"max_age_ms must be at least {MIN_MAX_AGE_MS}, or None for no limit")
    return float(max_age_ms) / 1000


def wire_request(op: str, symbol: str, **options: Any) -> Message:
    request = {"op": op, "symbol": symbol}
    for key, value in options.items():
        if key in ("lps", "exclude_lps", "amounts") and value is not None:
            value = [value] if isinstance(value, str) else value
            value = [_spell(each) for each in value]
        if value is not None or key == "max_age_ms":
            request[key] = _spell(value) if key in ("size", "amount") else value
    return request


def _spell(value: object) -> str:
    return f"{value:f}" if isinstance(value, Decimal) else str(value)
