"""Real QuickFIX on both sides of the daemon, and one daemon feeding from another."""

import contextlib
import random
import socket

import pytest

from tests.support import fix_desk, needs
from tests.support.daemon import daemon, feed_table, subscriber
from tests.support.fix_desk import ebs_feed
from tests.support.fix_quickfix import (
    SIDES,
    initiator_settings,
    quickfix,
    random_rows,
    stock_settings,
)
from tests.support.lp import eventually

PRICER = {"name": "pricer", "comp_id": "PRICER", "secret_env": "PRICER_SECRET"}


@pytest.mark.parametrize("version", ["4.2", "4.3", "4.4", "5.0SP2"])
async def test_fxagg_subscribes_to_a_quickfix_lp_and_recovers_from_its_gap(
    program, tmp_path, version
):
    settings = stock_settings(version)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings |= {"ConnectionType": "acceptor", "SocketAcceptPort": port}
    settings |= {"SenderCompID": "LP", "TargetCompID": "ME"}
    async with quickfix(program, "lp", tmp_path, **settings) as lp:
        await lp.until("ready")
        async with (
            daemon(feed_table(f"127.0.0.1:{port}", fix_version=version)) as running,
            subscriber(running.node.addresses["tcp"]) as client,
        ):
            await client.subscribe()
            first = await lp.request_id()
            bid = "268:279=0|269=0|278=a|55=EUR/USD|270=1.085|271=1000000"
            lp.do(f"send X 262={first} {bid} 268:279=0|269=1|278=b|55=EUR/USD|270=1.086|271=5")
            lp.do(f"send X 262={first} 268:279=1|278=b|270=1.0855|271=2000000")
            book = await client.until(lambda book: book["offers"] == [["1.0855", "2000000", 1]])
            assert book["bids"] == [["1.085", "1000000", 1]]

            lp.do("skip")
            lp.do(f"send X 262={first} 268:279=1|278=b|270=1.0999|271=1")
            assert (await client.next())["state"] == "empty"
            second = await lp.request_id()
            lp.do(f"send W 262={second}|55=EUR/USD 268:269=0|270=1.084|271=3000000")
            book = await client.next()
            assert (book["bids"], book["offers"]) == ([["1.084", "3000000", 1]], [])
            assert running.node.feeds["lp"].counts["logons"] == 1
        await lp.until("|35=5|", "58=shutting down")


def client_settings(desk):
    ours = {"BeginString": "FIX.4.4", "DataDictionary": needs.ROOT / "deploy" / "fxagg-FIX44.xml"}
    return ours | initiator_settings(desk, "PRICER", "pricer-secret")


async def test_a_validating_quickfix_client_takes_a_cross_from_a_pool(program, tmp_path):
    tables = {"pool": {"p": {"lps": ["lp"]}}, "cross": [{"symbol": "EUR/JPY", "via": "USD"}]}
    feed = {"symbols": ["EUR/USD", "USD/JPY"]}
    async with (
        fix_desk.desk(feed=feed, client=[PRICER], **tables) as desk,
        quickfix(program, "client", tmp_path, **client_settings(desk)) as client,
    ):
        await desk.show("b 1.1 1000000 A")
        await desk.show("b 150 550000 B", symbol="USD/JPY")
        await client.until("logon")
        for updates in "01":
            pair = "146:55=EUR/JPY|167=FXSPOT|1300=D|1500=p"
            client.do(f"send V 262={updates}|263=1|264=0|265={updates}|1021=2 {SIDES} {pair}")
            assert await client.until("book") == f"book {updates} 0,165,500000,lp:A+lp:B\n"


async def test_a_validating_quickfix_client_rebuilds_the_books(program, tmp_path):
    async with (
        fix_desk.desk(client=[PRICER]) as desk,
        quickfix(program, "client", tmp_path, **client_settings(desk)) as client,
    ):
        await client.until("logon")
        for name, updates, book, segment in (
            ("snapshots", 0, 2, "D"),
            ("incrementals", 1, 2, "D"),
            ("tickets", 0, 1104, "DF"),
        ):
            pair = f"146:55=EUR/USD|167=FXSPOT|1300={segment}|63=0"
            client.do(f"send V 262={name}|263=1|264=0|265={updates}|1021={book} {SIDES} {pair}")
            assert await client.until("book") == f"book {name}\n"

        rng, last = random.Random(1), []
        for _ in range(60):
            if sorted(rows := random_rows(rng)) == sorted(last):
                continue
            await desk.show(*(last := rows))
            await desk.show(*rows, book="1104")
            expected = sorted(
                f"{'bo'.index(side)},{price},{size},lp:{lp}"
                for side, price, size, lp in map(str.split, rows)
            )
            for name in ("snapshots", "incrementals", "tickets"):
                assert sorted((await client.until(f"book {name}")).split()[2:]) == expected

        for command, reply in {
            f"send V 262=bad|263=1|264=0|12003=5000 {SIDES} 146:55=EUR/USD": "|35=Y|",
            "send D 11=order|55=EUR/USD": "|35=j|",
            "send c 320=a|321=3": "|323=4|",
            "send c 320=a|321=0|55=GBP/USD": "|323=6|",
            "send x 320=a|559=4": "|560=0|",
            "send x 320=a|559=9": "|560=1|",
            "send e 324=a|55=EUR/USD|263=0": "|35=f|",
            "send g 335=a|263=0": "|35=h|",
            "send e 324=a": "|35=3|",
        }.items():
            client.do(command)
            await client.until("got", reply)

        client.do("skip")
        client.do("send g 335=filled_over|263=0")
        (session,) = (each.session for each in desk.node.connections)
        await eventually(lambda: desk.node.counts["fix", "bad_messages"] and session.in_step)
        client.do("send g 335=after_a_gap|263=0")
        await client.until("335=after_a_gap")


@pytest.mark.parametrize("updates", ["incremental", "snapshot"])
async def test_one_fxagg_feeding_from_another_shows_the_same_prices_and_sizes(updates):
    async with fix_desk.desk(client=[PRICER]) as desk:
        ids = {"sender_comp_id": "PRICER", "target_comp_id": "FXAGG"}
        address = desk.node.addresses["fix"]
        feed = ebs_feed(address, "up", password_env="PRICER_SECRET", updates=updates, **ids)
        async with daemon(feed) as second, contextlib.AsyncExitStack() as stack:
            pairs = {}
            for code, kind in (("2", "sweepable"), ("1104", "single_ticket")):
                pairs[code] = [
                    await stack.enter_async_context(subscriber(node.addresses["tcp"]))
                    for node in (desk.node, second.node)
                ]
                pairs[code][0].send(op="hello", token="pricer-secret")
                assert (await pairs[code][0].next())["type"] == "hello"
                for client in pairs[code]:
                    await client.subscribe(book=kind, view="by_lp")

            rng = random.Random(2)
            for step in range(40):
                for code, (upstream, downstream) in pairs.items():
                    rows = [f"b 1.08 {step + 1} A", *random_rows(rng)] if step % 10 < 9 else []
                    await desk.show(*rows, book=code, date=f"2027010{1 + step // 15}")
                    first = await upstream.next()
                    copy = await downstream.until(lambda book, n=step: n or book["bids"])
                    assert len(first["bids"] + first["offers"]) == len(rows)
                    assert copy["value_date"] == first["value_date"]
                    for side in ("bids", "offers"):
                        assert copy[side] == [[p, s, f"up:{lp}"] for p, s, lp in first[side]]
            counts = second.node.feeds["up"].counts
            assert (counts["logons"], counts["faults"], counts["rejects"]) == (1, 0, 0)
