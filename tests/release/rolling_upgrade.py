"""Upgrades a running cluster of the release node by node, and rolls it back. See `make upgrade`.

After each restart, every node must have the LPs' books, and a kill switch that is turned at any
node must hold at all of them. No node may lose a lease or drop a message on the way.
"""

import asyncio
import contextlib
import signal
import sys
import tempfile
from pathlib import Path

from feeds.sim.lineup import FeedSpec
from feeds.sim.server import Simulator
from tests.support.api import Api, until
from tests.support.daemon import DaemonProcess, config_tables
from tests.support.nats import NatsServer, cluster_table

PAIRS = ["EUR/USD", "USD/JPY"]
FEEDS = (
    FeedSpec("alpha"),
    FeedSpec("ecn", originators=("X", "Y")),
    FeedSpec("bravo", updates="snapshot"),
)
FAULTS = ["lapses_total", *(f'dropped_total{{reason="{r}"}}' for r in ("malformed", "version"))]


async def check_books(sim, apis, without=()):
    await asyncio.sleep(0.5)
    sim.pause()
    for name, api in apis.items():
        for pair in PAIRS[1:] if name == "shard" else PAIRS:
            wanted = sim.showing(pair, without=without)
            assert all(wanted)
            await until(
                lambda api=api, pair=pair: api.get(f"/api/book?symbol={pair}&view=by_lp"),
                lambda book, wanted=wanted: (book["bids"], book["offers"]) == wanted,
            )
    sim.resume()


async def check(sim, nodes):
    apis = {name: Api(node.addresses["http"]) for name, node in nodes.items()}
    await check_books(sim, apis)
    feed = sim.feed_tables()[0]["name"]
    for api in apis.values():
        assert (await api.post(f"/api/lps/{feed}/disable"))[0] == 200
        await check_books(sim, apis, without=[feed])
        assert (await apis["a"].post(f"/api/lps/{feed}/enable"))[0] == 200
        await check_books(sim, apis)
    for name, api in apis.items():
        metrics = await api.metrics()
        assert not any(metrics[f"fxagg_cluster_{fault}"] for fault in FAULTS), (name, metrics)
    statuses = {name: (await api.status())["cluster"] for name, api in apis.items()}
    return {
        name: {p["node"]: p["protocol"] for p in status["peers"] if p["state"] == "live"}
        for name, status in statuses.items()
        if "protocol" in status["peers"][0]
    }


async def main(release):
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = await stack.enter_async_context(NatsServer())
        sim = await stack.enter_async_context(Simulator(symbols=PAIRS, rate=50, feeds=FEEDS))
        feeds, nodes = sim.feed_tables(), {}
        roles = {"a": feeds[:2], "gateway": [], "b": feeds[1:], "shard": []}

        async def start(name, **options):
            if name in nodes:
                nodes[name].process.send_signal(signal.SIGTERM)
                assert await nodes[name].process.wait() == 0
            own = {"symbols": PAIRS[1:]} if name == "shard" else {}
            table = cluster_table(name, server, deadline_ms=1000, **own)
            tables = config_tables(*roles[name], cluster=table)
            del tables["server"]["client_cpu_percent"]  # the release has no such key
            node = DaemonProcess(folder / f"{name}.toml", tables, **options)
            nodes[name] = await stack.enter_async_context(node)

        for name in roles:
            await start(name, program=[release])
        assert await check(sim, nodes) == {}
        for step, options in (("upgraded", {}), ("rolled back", {"program": [release]})):
            for name in roles:
                await start(name, **options)
                versions = await check(sim, nodes)
                for heard in versions.values():
                    assert heard == {peer: 1 + (peer in versions) for peer in heard}
                print(f"{name} {step}: books and switches agree; new nodes hear {versions}")


if __name__ == "__main__":
    asyncio.run(main(str(Path(sys.argv[1]).absolute())))
