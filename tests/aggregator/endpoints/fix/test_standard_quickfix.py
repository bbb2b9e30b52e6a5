"""Real QuickFIX clients with stock dictionaries, all on the same channels at once."""

import contextlib
import random
from collections import Counter

from tests.support import fix_desk
from tests.support.api import clients
from tests.support.fix_quickfix import (
    SIDES,
    initiator_settings,
    quickfix,
    random_rows,
    stock_settings,
)
from tests.support.fix_standard import STANDARD

SENDERS = {"4.2": "old", "4.4": "usual", "5.0SP2": "new"}
FEED = {"symbols": ["EUR/USD", "USD/JPY", "EUR/USD@1M"]}
CROSS = {"symbol": "EUR/JPY", "via": "USD"}
VIEWS = {"lp_w": "265=0", "lp_x": "265=1", "summed_w": "265=0|266=Y", "summed_x": "265=1|266=Y"}


def expected_books(rows):
    entries = [("bo".index(side), *rest) for side, *rest in map(str.split, rows)]
    sums = Counter()
    for side, price, size, _ in entries:
        sums[side, price] += int(size)
    by_lp = sorted(f"{side},{price},{size},lp:{lp}" for side, price, size, lp in entries)
    summed = sorted(f"{side},{price},{size}," for (side, price), size in sums.items())
    return {name: by_lp if name.startswith("lp") else summed for name in VIEWS}


async def books_at_barrier(client, books):
    """Note each book that the client prints, up to the answer to one more request."""
    client.do("send g 335=barrier|263=0")
    while "|335=barrier|" not in (line := await client.until()):
        word, name, *entries = line.split()
        assert word == "book", line
        books[name] = sorted(entries)
    return books


async def rebuild_books(desk, peers):
    held = {version: {} for version in peers}
    for client in peers.values():
        for name, fields in VIEWS.items():
            client.do(f"send V 262={name}|263=1|264=0|{fields} {SIDES} 146:55=EUR/USD")
    rng = random.Random(1)
    one_by_one = [["b 1.1 1 A"], ["b 1.1 2 A"], ["b 1.2 2 A", "o 1.3 1 B"], ["o 1.3 1 B"], []]
    for step, rows in enumerate([[], *one_by_one, *(random_rows(rng) for _ in range(20))]):
        await desk.show(*rows, date=f"202612{27 + step // 10}")
        for version, client in peers.items():
            assert await books_at_barrier(client, held[version]) == expected_books(rows)
    assert len(desk.node.hub.channels) == 2
    for client in peers.values():
        for name in VIEWS:
            client.do(f"send V 262={name}|263=2|264=0 {SIDES} 146:55=EUR/USD")
        await books_at_barrier(client, {})


async def take_other_books(desk, peers):
    await desk.show("b 1.1 1000000 A")
    await desk.show("b 150 550000 B", symbol="USD/JPY")
    await desk.show("b 1.11 2 A", tenor="M1", date="20270129")
    await desk.show("b 1.09 3 A", book="1104")
    for symbol, entry in {
        "EUR/JPY": "0,165,500000,lp:A+lp:B",
        "EUR/USD@1M": "0,1.11,2,lp:A",
        "EUR/USD:single_ticket": "0,1.09,3,lp:A",
    }.items():
        for client in peers.values():
            for name in (f"{symbol}0", f"{symbol}1"):
                client.do(f"send V 262={name}|263=1|264=1|265={name[-1]} {SIDES} 146:55={symbol}")
                assert await client.until() == f"book {name} {entry}\n"


async def be_answered(client, version):
    listing = "|35=j|" if version == "4.2" else "|55=EUR/USD@1M|"
    for command, reply in {
        f"send V 262=a|263=1|264=0 {SIDES} 146:55=GBP/USD": "|281=0|",
        f"send V 262=a|263=1|264=0|266=Y {SIDES} 146:55=EUR/USD:single_ticket": "|281=7|",
        f"send V 262=a|263=1|264=0|12003=5000 {SIDES} 146:55=EUR/USD": "|35=Y|",
        f"send V 262=a|263=2|264=0 {SIDES} 146:55=EUR/USD": "|35=Y|",
        "send V 262=a|263=1|264=0 267:269=2 146:55=EUR/USD": "|281=8|",
        "send D 11=order|55=EUR/USD": "|35=j|",
        "send x 320=a|559=4|55=NA": listing,
        "send c 320=a|321=0|55=GBP/USD": "|323=6|",
        "send c 320=a|321=3": "|55=USD/JPY:single_ticket|",
        "send e 324=a|55=EUR/USD@1M|263=0": "|326=17|",
        "send g 335=a|263=0|336=FX": "|35=h|",
        "send e 324=a": "|35=3|",
    }.items():
        client.do(command)
        await client.until("got", reply)


async def test_stock_quickfix_rebuilds_the_books_and_rejects_nothing(
    program, tmp_path, monkeypatch
):
    # One test for all versions, since the largest dictionary takes seconds to load.
    table = clients(monkeypatch, **{name: {"comp_id": name} for name in SENDERS.values()})
    async with contextlib.AsyncExitStack() as stack:
        desk = await stack.enter_async_context(
            fix_desk.desk(STANDARD, FEED, client=table, cross=[CROSS])
        )
        peers = {}
        for version, name in SENDERS.items():
            (folder := tmp_path / name).mkdir()
            settings = stock_settings(version) | initiator_settings(desk, name, f"{name}-token")
            settings["SocketNodelay"] = "Y"
            peers[version] = await stack.enter_async_context(
                quickfix(program, "client", folder, **settings)
            )
        for client in peers.values():
            await client.until("logon")
        await rebuild_books(desk, peers)
        await take_other_books(desk, peers)
        for version, client in peers.items():
            await be_answered(client, version)
        for connection in list(desk.node.connections):
            connection.log_out("goodbye")
        for client in peers.values():
            await client.until("|35=5|", "|58=goodbye|")
        assert not desk.node.counts["fix", "rejected_by_client"]
