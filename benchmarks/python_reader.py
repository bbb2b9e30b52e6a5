"""One way for a Python program to read books, timed from inside its own process.

It says `ready`, and counts from a moment after its first tick for as long as it is told to. Each
book's best bid and offer are read. A book's age runs from the daemon's reading of its last tick.
"""

import asyncio
import json
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import msgspec

from aggregator.client import BlockingClient, Book, Client, SharedBooks

WARM_UP_NS = 200_000_000
VIEW: dict[str, Any] = {"view": "by_lp", "depth": 5}


class Tally:
    def __init__(self, seconds: float) -> None:
        self._length_ns = int(seconds * 1e9)
        self._ready_ns = self._from_ns = self._until_ns = 1 << 62
        self._cpu_s = 0.0
        self._ages: list[int] = []

    def say_ready(self) -> None:
        self._ready_ns = time.time_ns()
        print("ready", flush=True)

    def take(self, book: Book) -> None:
        if book.best_bid is None or book.best_offer is None:
            sys.exit(f"{book.symbol} is {book.state}: {book.reason}")
        self.count(book.recv_ns)

    def count(self, recv_ns: int) -> None:
        now_ns = time.time_ns()
        if now_ns >= self._from_ns:
            if not self._ages:
                self._cpu_s = time.process_time()
            self._ages.append(now_ns - recv_ns)
            if now_ns >= self._until_ns:
                self._finish(now_ns)
        elif recv_ns > self._ready_ns:
            self._ready_ns, self._from_ns = 1 << 62, now_ns + WARM_UP_NS
            self._until_ns = self._from_ns + self._length_ns

    def _finish(self, now_ns: int) -> None:
        books, cpu_s = len(self._ages), time.process_time() - self._cpu_s
        rate = books * 1e9 / (now_ns - self._from_ns)
        print(json.dumps([rate, median(self._ages) / 1e6, cpu_s / books * 1e6]), flush=True)
        self._from_ns = 1 << 62


class BareReader(asyncio.Protocol):
    def __init__(self, tally: Tally) -> None:
        self._count, self._rest = tally.count, b""
        self._decode = msgspec.json.Decoder().decode

    def data_received(self, data: bytes) -> None:
        *lines, self._rest = (self._rest + data).split(b"\n")
        for line in lines:
            if (message := self._decode(line))["type"] == "book":
                self._count(message["recv_ns"])


async def bare(address: str, pairs: list[str], tally: Tally) -> None:
    host, port = address.split(":")
    loop = asyncio.get_running_loop()
    transport, _ = await loop.create_connection(lambda: BareReader(tally), host, int(port))
    for pair in pairs:
        request = {"op": "subscribe", "id": pair, "symbol": pair} | VIEW
        transport.write(msgspec.json.encode(request) + b"\n")
    await asyncio.sleep(0.1)
    tally.say_ready()
    await asyncio.Event().wait()


async def one_loop(address: str, pairs: list[str], tally: Tally, **options: Any) -> None:
    async with Client(address) as client:
        for pair in pairs:
            await client.subscribe(pair, **VIEW | options)
        tally.say_ready()
        async for _, book in client.changes():
            if book.reason != "too_old":
                tally.take(book)


async def task_each(address: str, pairs: list[str], tally: Tally) -> None:
    async def follow(books: Any) -> None:
        async for book in books:
            tally.take(book)

    async with Client(address) as client:
        subscriptions = [await client.subscribe(pair, **VIEW) for pair in pairs]
        tally.say_ready()
        await asyncio.gather(*map(follow, subscriptions))


def blocking(address: str, pairs: list[str], tally: Tally) -> None:
    with BlockingClient(address) as client:
        for pair in pairs:
            client.subscribe(pair, **VIEW)
        tally.say_ready()
        for _, book in client.changes():
            tally.take(book)


def shared(path: str, pairs: list[str], tally: Tally) -> None:
    books, last = SharedBooks(path), dict.fromkeys(pairs)
    tally.say_ready()
    while True:
        for pair in pairs:
            if (book := books.latest(pair)) is not last[pair]:
                last[pair] = book
                tally.take(book)


def _on_asyncio(way: Callable[..., Any], **options: Any) -> Callable[..., None]:
    return lambda *arguments: asyncio.run(way(*arguments, **options))


WAYS = {
    "bare": _on_asyncio(bare),
    "changes": _on_asyncio(one_loop),
    "tasks": _on_asyncio(task_each),
    "blocking": blocking,
    "deltas": _on_asyncio(one_loop, updates="delta"),
    "max-age": _on_asyncio(one_loop, max_age_ms=50),
    "deep": _on_asyncio(one_loop, depth=0),
    "deep-deltas": _on_asyncio(one_loop, depth=0, updates="delta"),
    "entries": _on_asyncio(one_loop, view="entries"),
    "shared": shared,
}

if __name__ == "__main__":
    way, where, seconds, *symbols = sys.argv[1:]
    WAYS[way](where, symbols, Tally(float(seconds)))
