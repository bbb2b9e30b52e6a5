"""A client that may see one LP is told the same, whatever the others are and do."""

import contextlib
import re
import time

import pytest

from aggregator.terminal.status_tables import status_tables
from tests.support import fix_desk
from tests.support.api import Api, clients, until, venue
from tests.support.daemon import daemon, feed_table
from tests.support.desk import open_desk
from tests.support.lp import ScriptedLp, eventually
from tests.support.readers import reader
from tests.support.wire import timestamp

POOLS = {"only": {"lps": ["ebs:A"]}, "but": {"exclude": ["ebs:B", "bank"]}}
NARROW = {"lps": {"lps": ["ebs:A"]}, "pool": {"pool": "only"}, "exclusion": {"pool": "but"}}
VIEWS = ({}, {"view": "entries"}, {"view": "bands", "amounts": [1], "legs": True})
PAIRS = ("EUR/USD", "USD/EUR", "USD/JPY", "GBP/USD", "USD/GBP", "EUR/GBP")
OWN = "269=0|278=a|270=1.1|271=5|282=A"
_RUNNING = re.compile(r"_s$|^(now_ns|time_ns|since_ns|channel|peer|uptime|seq)$")


def steady(value, own_ns):
    """Mask what goes by the clock, and the times of the one message of the client's own LP."""
    if isinstance(value, dict):
        return {k: steady(each, own_ns) for k, each in value.items() if not _RUNNING.search(k)}
    if isinstance(value, list):
        return [steady(each, own_ns) for each in value]
    return "own" if value in own_ns else value


async def all_that_it_is_told(tables, others):
    async with contextlib.AsyncExitStack() as stack:
        ebs, bank = [await stack.enter_async_context(ScriptedLp()) for _ in range(2)]
        feeds = [feed_table(ebs.address, "ebs", symbols=["EUR/USD", "USD/JPY"])]
        feeds += [feed_table(bank.address, "bank", symbols=["GBP/USD", "USD/EUR"])] * others
        any_date = {"guards_off": ["value_date"]}
        node = (await stack.enter_async_context(daemon(*feeds, guards=any_date, **tables))).node
        peer = await ebs.log_on()
        euro, yen = [(await peer.expect("V"))[262] for _ in range(2)]
        sent_ns = time.time_ns() // 10**6 * 10**6
        peer.send(f"35=X|262={euro}|268=1|279=0|{OWN}", sent=timestamp(sent_ns))
        await eventually(lambda: node.feeds["ebs"].streams.decoder.messages)
        (own_ns,) = {book.recv_ns for book in node.market.books.values()} - {0}
        if others:
            peer.send(f"35=X|262={euro}|268=1|279=0|269=0|278=b|270=1.2|271=7|282=B|64=20270105")
            crossed = "269=0|270=151|271=1|282=B|269=1|270=150|271=1|282=B"
            peer.send(f"35=W|262={yen}|55=USD/JPY|268=2|{crossed}")
            await eventually(lambda: node.feeds["ebs"].streams.decoder.messages == 3)
        api = Api(node.addresses["http"], "narrow-token")
        told = [await until(lambda: api.get("/api/status"), lambda status: status["scorecards"])]
        told += [await api.request("GET", f"/api/status?symbol={pair}") for pair in PAIRS[3:]]
        desk = type("Desk", (), node.addresses)
        async with reader(desk, token="narrow-token") as client:
            client.send(op="instruments")
            client.send(op="status", id="status")
            for pair in PAIRS:
                client.send(op="price", symbol=pair, amount=1)
                for view in VIEWS:
                    client.send(op="subscribe", id=f"{pair}{view}", symbol=pair, **view)
            client.send(op="price", symbol="EUR/GBP", amount=1, via="USD")
            for name in ("bank", "ebs:B"):
                client.send(op="price", symbol="EUR/USD", amount=1, lps=[name])
                client.send(op="price", symbol="EUR/USD", amount=1, exclude_lps=[name])
            told += await client.drain()
        peer.close()
        return steady(told, (sent_ns, own_ns))


@pytest.mark.parametrize("kind", NARROW)
async def test_every_answer_is_the_same_with_and_without_the_other_lps(monkeypatch, kind):
    cross = [{"symbol": "EUR/GBP", "via": "USD"}]
    tables = {"client": clients(monkeypatch, narrow=NARROW[kind]), "pool": POOLS, "cross": cross}
    alone, among_others = [await all_that_it_is_told(tables, others) for others in (False, True)]
    assert among_others == alone
    book = next(each for each in alone[4:] if each["type"] == "book")
    assert (book["bids"], book["recv_ns"]) == ([["1.1", "5", 1]], "own")


async def test_the_value_date_of_a_hidden_lp_is_not_told_over_fix(monkeypatch):
    monkeypatch.setenv("FEED_SECRET", "secret")
    narrow = clients(monkeypatch, narrow={"lps": ["lp:A"], "comp_id": "PRICER"})
    async with fix_desk.desk(client=narrow) as desk:
        await desk.show("b 1.1 1000000 B")
        client = await desk.client(fields="554=narrow-token")
        refusal = await client.ask(fix_desk.request("64=20270105"), "Y")
        assert refusal[58].endswith("has no value date from an LP")


async def test_a_client_may_have_what_it_could_work_out_from_its_pairs_and_no_more(monkeypatch):
    pairs = {"legs": ["EUR/USD", "USD/JPY"], "euro": ["EUR/USD"], "named": ["EUR/JPY"]}
    pairs |= {"turned_legs": ["USD/EUR", "JPY/USD"], "turned": ["JPY/EUR"]}
    tables = clients(monkeypatch, **{name: {"symbols": each} for name, each in pairs.items()})
    async with open_desk(client=tables, cross=[{"symbol": "EUR/JPY", "via": "USD"}]) as desk:
        desk.quote("lp:A", [("1.1", 1)])
        desk.quote("lp:B", [("150", 2)], symbol="USD/JPY")

        async def ask(name, query):
            path = f"/api/book?view=entries&symbol={query}"
            return await Api(desk.http, f"{name}-token").request("GET", path)

        queries = ("EUR/JPY&via=USD", "USD/EUR", "EUR/JPY", "JPY/EUR")
        assert {name: [(await ask(name, query))[0] for query in queries] for name in pairs} == {
            "legs": [200, 200, 403, 403],
            "euro": [403, 200, 403, 403],
            "named": [403, 403, 200, 200],
            "turned_legs": [200, 200, 403, 403],
            "turned": [403, 403, 200, 200],
        }
        assert len((await ask("legs", queries[0]))[1]["bids"][0][8]) == 2
        assert (await ask("named", "EUR/JPY"))[1]["bids"][0][8] == []
        async with reader(desk, token="named-token") as client:
            sweep = (await client.ask(op="price", symbol="EUR/JPY", amount=1))["bid"]["sweep"]
            assert (sweep["vwap"], sweep["legs"]) == ("165", [])

        async with reader(desk, token="legs-token") as client:
            await client.subscribe("EUR/JPY", via="USD")
            tables[0]["symbols"].append("GBP/USD")
            await desk.reload()
            assert await client.drain() == []
            tables[0]["symbols"].remove("USD/JPY")
            await desk.reload()
            assert (await client.next())["code"] == "forbidden"


async def test_with_the_date_guard_off_a_client_has_its_own_lps_date(monkeypatch):
    tables = {"client": clients(monkeypatch, narrow={"lps": ["lp:A"]})}
    async with open_desk(guards={"guards_off": ["value_date"]}, **tables) as desk:
        for lp, date in (("lp:A", 20261231), ("lp:B", 20270104), ("lp:C", 20270104)):
            desk.quote(lp, [("1.1", 1)], date=date)
        book = await Api(desk.http, "narrow-token").get("/api/book?symbol=EUR/USD")
        assert book["value_date"] == "2026-12-31"


async def test_another_lps_stream_has_no_part_in_a_reason(monkeypatch):
    narrow = clients(monkeypatch, narrow={"lps": ["ebs:A"]})
    async with (
        ScriptedLp() as lp,
        daemon(feed_table(lp.address, "ebs", subscribe_lps=["A", "B"]), client=narrow) as running,
    ):
        peer = await lp.log_on()
        requests = {each[128]: each[262] for each in [await peer.expect("V") for _ in "AB"]}
        peer.send(f"35=Y|262={requests['A']}|281=3")
        api = Api(running.node.addresses["http"], "narrow-token")
        path = "/api/book?symbol=EUR/USD"
        await until(lambda: api.get(path), lambda book: book["reason"] == "stream_down")
        assert [stream["lp"] for stream in (await api.status())["streams"]] == ["ebs:A"]
        peer.close()


async def test_the_status_command_shows_a_withheld_figure_as_a_dash(monkeypatch):
    async with venue(client=clients(monkeypatch, narrow={"lps": ["ebs:A"]})) as market:
        status = await Api(market.address, "narrow-token").status(lambda s: s["scorecards"])
        (feed,), (score,) = status["feeds"], status["scorecards"]
        assert (feed["messages"], score["at_best"], score["withheld"]) == (0, 0, ["at_best"])
        feeds, *_, scores = status_tables(status)
        assert [str(next(table.columns[4].cells)) for table in (feeds, scores)] == ["-", "-"]
