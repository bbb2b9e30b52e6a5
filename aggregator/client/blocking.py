"""The client for code with no event loop. A thread of its own keeps the books current."""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import CancelledError
from typing import Any, Generic, Self, TypeVar, Unpack, overload
from weakref import WeakValueDictionary

from aggregator.client.changes import Changes
from aggregator.client.client import (
    DEFAULT_ADDRESS,
    Amount,
    BandsOptions,
    BookOptions,
    Client,
    ClientOptions,
    PriceOptions,
)
from aggregator.client.errors import Unavailable
from aggregator.client.records import Bands, Book, Listing, Price, Status
from aggregator.client.subscription import Subscription, U

T = TypeVar("T")


class _Closed(Unavailable):
    def __init__(self) -> None:
        super().__init__("the client is closed")


class _LoopThread:
    def __init__(self) -> None:
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop = self._runner.get_loop()
        self._stopping = asyncio.Event()
        self._stopped = False
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._serve, name="fxagg client", daemon=True)
        self._thread.start()

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        with self._lock:
            if self._stopped:
                work.close()
                raise _Closed
            future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result()
        except CancelledError:
            raise _Closed from None
        finally:
            future.cancel()

    def stop(self) -> None:
        with self._lock:
            if not self._stopped:
                self._stopped = True
                self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join()

    def _serve(self) -> None:
        with self._runner:
            self._runner.run(self._stopping.wait())


class BlockingSubscription(Generic[U]):
    """Read `latest`, or iterate: each turn waits for a change, then gives the latest."""

    def __init__(self, subscription: Subscription[U], thread: _LoopThread) -> None:
        self._subscription = subscription
        self._thread = thread

    @property
    def latest(self) -> U:
        return self._subscription.latest

    @property
    def warning(self) -> str:
        return self._subscription.warning

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> U:
        try:
            return self._thread.run(self._subscription.__anext__())
        except (StopAsyncIteration, _Closed):
            raise StopIteration from None

    def close(self) -> None:
        async def close() -> None:
            self._subscription.close()

        with contextlib.suppress(_Closed):
            self._thread.run(close())


class BlockingChanges(Generic[U]):
    """As Changes: each turn gives a subscription that has changed, and its latest book."""

    def __init__(
        self,
        changes: Changes[U],
        thread: _LoopThread,
        wrap: Callable[[Subscription[U]], BlockingSubscription[U]],
    ) -> None:
        self._changes, self._thread, self._wrap = changes, thread, wrap
        self._lock = threading.Lock()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> tuple[BlockingSubscription[U], U]:
        # Going through the loop's thread costs several books, so it is done once for each batch.
        with self._lock:
            change = self._changes.take() if self._changes.is_fresh else None
            while change is None:
                try:
                    may_have_more = self._thread.run(self._changes.wait())
                except _Closed:
                    may_have_more = False
                change = self._changes.take()
                if not (change or may_have_more):
                    raise StopIteration
        return self._wrap(change[0]), change[1]


class BlockingClient:
    """As Client, but it connects as it is made. Any thread may use it."""

    def __init__(
        self, address: str | Iterable[str] = DEFAULT_ADDRESS, **options: Unpack[ClientOptions]
    ) -> None:
        self._client = Client(address, **options)
        self._wrappers: WeakValueDictionary[Subscription[Any], BlockingSubscription[Any]]
        self._wrappers, self._lock = WeakValueDictionary(), threading.Lock()
        self._thread = _LoopThread()
        try:
            self._thread.run(self._client.connect())
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def address(self) -> str | None:
        return self._client.address

    def close(self) -> None:
        with contextlib.suppress(_Closed):
            self._thread.run(self._client.close())
        self._thread.stop()

    def subscribe(self, symbol: str, **options: Unpack[BookOptions]) -> BlockingSubscription[Book]:
        return self._wrap(self._thread.run(self._client.subscribe(symbol, **options)))

    def bands(
        self, symbol: str, amounts: Iterable[Amount], **options: Unpack[BandsOptions]
    ) -> BlockingSubscription[Bands]:
        return self._wrap(self._thread.run(self._client.bands(symbol, amounts, **options)))

    def status(self) -> BlockingSubscription[Status]:
        return self._wrap(self._thread.run(self._client.status()))

    @overload
    def changes(self) -> BlockingChanges[Any]: ...
    @overload
    def changes(self, subscriptions: Iterable[BlockingSubscription[U]]) -> BlockingChanges[U]: ...
    def changes(
        self, subscriptions: Iterable[BlockingSubscription[Any]] | None = None
    ) -> BlockingChanges[Any]:
        # Read here, since a generator may itself subscribe.
        chosen = None if subscriptions is None else [each._subscription for each in subscriptions]

        async def follow() -> Changes[Any]:
            return self._client.changes() if chosen is None else self._client.changes(chosen)

        return BlockingChanges(self._thread.run(follow()), self._thread, self._wrap)

    def price(self, symbol: str, amount: Amount, **options: Unpack[PriceOptions]) -> Price:
        return self._thread.run(self._client.price(symbol, amount, **options))

    def instruments(self) -> list[Listing]:
        return self._thread.run(self._client.instruments())

    def _wrap(self, subscription: Subscription[U]) -> BlockingSubscription[U]:
        """Return the very object that the user has for a subscription, if there is one."""
        with self._lock:
            wrapper = self._wrappers.get(subscription)
            if wrapper is None:
                wrapper = BlockingSubscription(subscription, self._thread)
                self._wrappers[subscription] = wrapper
            return wrapper
