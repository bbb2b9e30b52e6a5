"""The asyncio client: keeps a link to one of the daemons, and its subscriptions on that link."""

import asyncio
import contextlib
import os
import random
import ssl
from collections.abc import Iterable
from decimal import Decimal
from functools import partial
from typing import Any, Literal, Self, TypedDict, Unpack

import msgspec

from aggregator.client.errors import Refused, Unavailable
from aggregator.client.link import Link, refusal, split_address
from aggregator.client.records import Bands, Book, Listing, Price
from aggregator.client.replicas import BandsReplica, BookReplica, Message, Replica
from aggregator.client.subscription import Subscription, U

DEFAULT_ADDRESS = "127.0.0.1:9870"
SHORTEST_RETRY_S = 0.05
LONGEST_RETRY_S = 1.0

Amount = str | int | Decimal


class ClientOptions(TypedDict, total=False):
    token: str | None
    tls: bool | ssl.SSLContext
    timeout: float
    wait: bool


class SourceOptions(TypedDict, total=False):
    tenor: str
    lps: Iterable[str] | None
    exclude_lps: Iterable[str] | None
    pool: str | None
    via: str | None
    uncross: bool | None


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
    """

    def __init__(
        self,
        address: str | Iterable[str] = DEFAULT_ADDRESS,
        *,
        token: str | None = None,
        tls: bool | ssl.SSLContext = False,
        timeout: float = 3.0,
        wait: bool = False,
    ) -> None:
        self._addresses = [address] if isinstance(address, str) else list(address)
        if not self._addresses:
            raise ValueError("there is no address to connect to")
        for each in self._addresses:
            split_address(each)
        if not timeout > 1:
            raise ValueError("timeout must be over a second, the time between heartbeats")
        self._token = os.environ.get("FXAGG_TOKEN") if token is None else token
        self._tls = ssl.create_default_context() if tls is True else tls or None
        self._timeout = timeout
        self._wait = wait
        self._turn = -1
        self._link: Link | None = None
        self._reason = "the client is not connected"
        self._task: asyncio.Task[None] | None = None
        self._subscriptions: dict[Subscription[Any], None] = {}
        self._channels: dict[int, list[Subscription[Any]]] = {}
        self._touched: set[Subscription[Any]] = set()

    async def __aenter__(self) -> Self:
        await self.connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def address(self) -> str | None:
        """The node that the client is connected to, if any."""
        return self._addresses[self._turn] if self._link else None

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
        if self._link:
            self._link.end("the client is closed")
        if task:
            await asyncio.wait([task])

    async def subscribe(self, symbol: str, **options: Unpack[BookOptions]) -> Subscription[Book]:
        """Return once the first book is in. A request that the daemon will not take is Refused."""
        kind = options.get("book", "sweepable")
        view = options.get("view") or ("aggregated" if kind == "sweepable" else "by_lp")
        replica = BookReplica(symbol, options.get("tenor", "SP"), kind, view)
        return await self._subscribe(_request("subscribe", symbol, **options), replica)

    async def bands(
        self, symbol: str, amounts: Iterable[Amount], **options: Unpack[BandsOptions]
    ) -> Subscription[Bands]:
        """Stream the price of each of several amounts."""
        request = _request("subscribe", symbol, view="bands", amounts=amounts, **options)
        return await self._subscribe(request, BandsReplica(symbol, options.get("tenor", "SP")))

    async def price(self, symbol: str, amount: Amount, **options: Unpack[PriceOptions]) -> Price:
        """Price an amount, such as 5_000_000 or "5m", on both sides."""
        reply = await self._ask(_request("price", symbol, amount=amount, **options))
        return msgspec.convert(reply, Price)

    async def instruments(self) -> list[Listing]:
        reply = await self._ask({"op": "instruments"})
        return msgspec.convert(reply["instruments"], list[Listing])

    async def _ask(self, request: Message) -> Message:
        if self._link is None:
            raise Unavailable(self._reason)
        return await self._link.ask(request)

    async def _subscribe(self, request: Message, replica: Replica[U]) -> Subscription[U]:
        if self._task is None:
            raise Unavailable("the client is not open; use it in `with`, or call connect()")
        subscription = Subscription(request, replica, self._forget)
        self._subscriptions[subscription] = None
        if self._link is None:
            subscription.blank(self._reason)
            return subscription
        refusals: list[Refused] = []
        try:
            self._request(self._link, subscription, refusals)
            await subscription.changed()
            if refusals:
                raise refusals[0]
        except BaseException:
            subscription.close()
            raise
        return subscription

    def _request(
        self, link: Link, subscription: Subscription[Any], refusals: list[Refused]
    ) -> None:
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
            self._channels.setdefault(subscription.channel, []).append(subscription)

    def _forget(self, subscription: Subscription[Any]) -> None:
        del self._subscriptions[subscription]
        self._touched.discard(subscription)
        if sharing := self._channels.get(subscription.channel):
            sharing.remove(subscription)
            if not sharing:
                del self._channels[subscription.channel]
        if self._link and self._task and subscription.id:
            self._link.send({"op": "unsubscribe", "id": subscription.id})

    def _on_data(self, message: Message) -> None:
        for subscription in self._channels.get(message["channel"], ()):
            subscription.replica.apply(message)
            self._touched.add(subscription)

    def _on_read(self) -> None:
        while self._touched:
            subscription = self._touched.pop()
            subscription.show(subscription.replica.current())

    def _on_end(self, link: Link, reason: str) -> None:
        if link is self._link:
            self._link = None
            self._channels.clear()
            self._touched.clear()
            self._blank_all(reason)

    def _blank_all(self, reason: str) -> None:
        self._reason = reason
        for subscription in self._subscriptions:
            subscription.blank(reason)

    async def _connect_to_any(self) -> None:
        """Try each node once, starting after the one that was tried last."""
        problems: dict[str, Exception] = {}
        for _ in self._addresses:
            self._turn = (self._turn + 1) % len(self._addresses)
            address = self._addresses[self._turn]
            link = Link(self._timeout, self._on_data, self._on_read, self._on_end)
            try:
                await link.open(address, self._token, self._tls)
                if link.ended.is_set():
                    raise Unavailable(link.reason)
            except (OSError, UnicodeError, Refused) as error:
                problems[address] = error
            else:
                self._link = link
                return
        reasons = (f"{address}: {_explain(error)}" for address, error in problems.items())
        self._blank_all(f"cannot connect to {'; '.join(reasons)}")
        for problem in problems.values():
            if isinstance(problem, Refused) and problem.code == "unauthorized":
                raise Refused(problem.code, self._reason)
        raise Unavailable(self._reason)

    async def _keep_connected(self) -> None:
        wait = 0.0
        while True:
            if link := self._link:
                # A node that refused a subscription may have the pair in a moment.
                for subscription in self._subscriptions:
                    if not subscription.id:
                        self._request(link, subscription, [])
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(LONGEST_RETRY_S):
                        await link.ended.wait()
                if not link.ended.is_set():
                    wait = 0.0
            else:
                await asyncio.sleep(wait * random.uniform(0.75, 1))
                wait = min(max(wait * 2, SHORTEST_RETRY_S), LONGEST_RETRY_S)
                with contextlib.suppress(Unavailable, Refused):
                    await self._connect_to_any()


def _explain(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError | FileNotFoundError):
        return "nothing is listening there"
    return str(error) or "no answer"


def _request(op: str, symbol: str, **options: Any) -> Message:
    request = {"op": op, "symbol": symbol}
    for key, value in options.items():
        if key in ("lps", "exclude_lps", "amounts") and value is not None:
            value = [value] if isinstance(value, str) else value
            value = [_spell(each) for each in value]
        if value is not None:
            request[key] = _spell(value) if key in ("size", "amount") else value
    return request


def _spell(value: object) -> str:
    return f"{value:f}" if isinstance(value, Decimal) else str(value)
