"""The client for code with no event loop. A thread of its own keeps the books current."""

import asyncio
import contextlib
import threading
from collections.abc import Coroutine, Iterable
from concurrent.futures import CancelledError
from typing import Any, Generic, Self, TypeVar, Unpack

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
from aggregator.client.records import Bands, Book, Listing, Price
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


class BlockingClient:
    """As Client, but it connects as it is made. Any thread may use it."""

    def __init__(
        self, address: str | Iterable[str] = DEFAULT_ADDRESS, **options: Unpack[ClientOptions]
    ) -> None:
        self._client = Client(address, **options)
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
        subscription = self._thread.run(self._client.subscribe(symbol, **options))
        return BlockingSubscription(subscription, self._thread)

    def bands(
        self, symbol: str, amounts: Iterable[Amount], **options: Unpack[BandsOptions]
    ) -> BlockingSubscription[Bands]:
        subscription = self._thread.run(self._client.bands(symbol, amounts, **options))
        return BlockingSubscription(subscription, self._thread)

    def price(self, symbol: str, amount: Amount, **options: Unpack[PriceOptions]) -> Price:
        return self._thread.run(self._client.price(symbol, amount, **options))

    def instruments(self) -> list[Listing]:
        return self._thread.run(self._client.instruments())
