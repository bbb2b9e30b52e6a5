"""The simulation on loopback sockets and the real clock."""

import asyncio
import socket
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Self, cast

from book.instrument import BookKind
from book.records import MILLISECOND, SECOND
from feeds.runtime import clock
from feeds.runtime.toml import inline, toml_text
from feeds.runtime.transports import close_soon
from feeds.sim.acceptor import Acceptor
from feeds.sim.faults import Fault, PlannedFault
from feeds.sim.lineup import FEEDS, SYMBOLS, FeedSpec
from feeds.sim.pricing import MAX_QUIET_STEPS
from feeds.sim.simulation import DEFAULT_RATE, Simulation, TextRows

HOST = "127.0.0.1"
SEND_BUFFER_BYTES = 1 << 17
MAX_UNSENT_BYTES = 1 << 20
MAX_WAIT_NS = SECOND


class Simulator:
    """Serves from `async with`. The feeds listen on `port` and up, or with 0 on any free ports.

    `addresses` then has each feed's `host:port`.

    async with Simulator(seed=7) as sim:
        config = sim.config_text()
        sim.apply("alpha", "cross")
        sim.pause()
        bids, offers = sim.showing("EUR/USD", without=["alpha"])
    """

    def __init__(
        self,
        *,
        seed: int = 1,
        rate: float = DEFAULT_RATE,
        symbols: Iterable[str] = SYMBOLS,
        feeds: Sequence[FeedSpec] = FEEDS,
        faults: Iterable[PlannedFault] = (),
        port: int = 0,
    ) -> None:
        if not 0 <= port <= 65_536 - len(feeds):
            raise ValueError(f"the port must be from 0 to {65_536 - len(feeds)}")
        self.simulation = Simulation(
            clock.now(), seed=seed, rate=rate, symbols=symbols, feeds=feeds, faults=faults
        )
        self.addresses: dict[str, str] = {}
        self._port = port
        self._servers: list[asyncio.Server] = []
        self._timer: asyncio.TimerHandle | None = None

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    async def start(self) -> None:
        """Listen, or raise OSError."""
        loop = asyncio.get_running_loop()
        try:
            for index, name in enumerate(self.simulation.feeds):
                protocol = partial(_Connection, self.simulation, name, self._tick)
                server = await loop.create_server(protocol, HOST, self._port and self._port + index)
                self._servers.append(server)
                self.addresses[name] = f"{HOST}:{server.sockets[0].getsockname()[1]}"
        except BaseException:
            await self.stop()
            raise
        self._tick()

    async def stop(self) -> None:
        servers, self._servers = self._servers, []
        if self._timer:
            self._timer.cancel()
        for server in servers:
            server.close()
        for acceptor in self.simulation.acceptors:
            acceptor.log_out("the simulator is shutting down", clock.now())
        await asyncio.sleep(0)

    def feed_tables(self, **settings: Any) -> list[dict[str, Any]]:
        """Return a `[[feed]]` table for each feed, with any further settings added to each."""
        simulation = self.simulation
        return [
            feed.table(self.addresses[name], simulation.symbols) | settings
            for name, feed in simulation.feeds.items()
        ]

    def guard_table(self) -> dict[str, int]:
        """Return `[guards]` thresholds that healthy prices pass and that the faults do not."""
        quiet_ms = 2 * (MAX_QUIET_STEPS + 1) * self.simulation.step_ns // MILLISECOND
        return {
            "max_age_ms": max(quiet_ms, 2000),
            "max_lag_ms": 2000,
            "max_spread_bps": 20,
            "max_deviation_bps": 25,
        }

    def config_text(self, tables: Mapping[str, Mapping[str, Any]] = {}, **settings: Any) -> str:
        """Return a config: `tables` such as `server` and `guards`, then `feed_tables`."""
        document = {name: inline(table) for name, table in tables.items()}
        return toml_text({**document, "feed": list(map(inline, self.feed_tables(**settings)))})

    def showing(
        self, symbol: str, kind: BookKind = "sweepable", without: Collection[str] = ()
    ) -> tuple[TextRows, TextRows]:
        """Return the bids and offers of a full `by_lp` view, less some LPs or whole feeds."""
        return self.simulation.showing(symbol, kind, without)

    def apply(self, name: str, fault: Fault | str) -> None:
        """Start a fault on a feed, on one LP of a feed, or on `all`."""
        self.simulation.apply(name, fault, clock.now())
        self._tick()

    def lift(self, name: str, fault: Fault | str) -> None:
        self.simulation.lift(name, fault, clock.now())
        self._tick()

    def pause(self) -> None:
        """Hold prices still. Requests are still answered, and faults still bend the prices."""
        self.simulation.paused = True

    def resume(self) -> None:
        self.simulation.paused = False

    def _tick(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._servers:
            due_ns = self.simulation.tick(clock.now())
            wait_ns = min(max(due_ns - clock.now().mono, 0), MAX_WAIT_NS) + MILLISECOND
            self._timer = asyncio.get_running_loop().call_later(wait_ns / SECOND, self._tick)


class _Connection(asyncio.Protocol):
    _transport: asyncio.Transport
    _acceptor: Acceptor

    def __init__(self, simulation: Simulation, feed: str, tick: Callable[[], None]) -> None:
        self._simulation = simulation
        self._feed = feed
        self._tick = tick

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        # Left alone, the kernel queues megabytes of old prices for a slow reader.
        sock = transport.get_extra_info("socket")
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        self._acceptor = self._simulation.connect(self._feed, self, clock.now())

    def data_received(self, data: bytes) -> None:
        self._acceptor.receive(data, clock.now())
        self._tick()

    def connection_lost(self, exc: Exception | None) -> None:
        self._acceptor.end(clock.now())

    def pause_writing(self) -> None:
        self._acceptor.blocked = True

    def resume_writing(self) -> None:
        self._acceptor.blocked = False
        asyncio.get_running_loop().call_soon(self._tick)

    def write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)
            # Prices stop when the peer does not read, but it can still ask for replies.
            if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
                self._simulation.counts["overflows"] += 1
                self._transport.abort()

    def close(self) -> None:
        close_soon(self._transport)
