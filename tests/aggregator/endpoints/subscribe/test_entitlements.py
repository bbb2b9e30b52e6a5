import json

import pytest

from tests.support.api import Api, clients
from tests.support.desk import open_desk
from tests.support.readers import reader

both_endpoints = pytest.mark.parametrize("wire", ["tcp-json", "ws-json"])

CLIENTS = {
    "all": {},
    "narrow": {"symbols": ["EUR/USD"], "lps": ["ebs:A", "bank"]},
    "blind": {"see_lp_names": False},
}


def make_market(desk):
    books = desk.node.hub.offered()
    desk.node.hub.offers.replace("by hand", {"ebs": books, "bank": books})
    for number, lp in enumerate(("ebs:A", "ebs:B", "bank:X"), 1):
        for kind in ("sweepable", "single_ticket"):
            desk.quote(lp, [(f"1.{number}", 1)], kind=kind)
    desk.quote("ebs:A", [("150", 1)], symbol="USD/JPY")


@both_endpoints
async def test_nothing_is_served_without_a_token_and_a_wrong_one_closes(monkeypatch, caplog, wire):
    caplog.set_level("INFO")
    async with open_desk(client=clients(monkeypatch, **CLIENTS)) as desk:
        async with reader(desk, wire) as client:
            for request in (
                {"op": "subscribe", "symbol": "EURUSD"},
                {"op": "price", "symbol": "EURUSD", "amount": 1},
                {"op": "instruments"},
                {"op": "status"},
            ):
                assert (await client.ask(id=1, **request))["code"] == "unauthorized"
            client.send(op="hello", token="all-toke")
            client.send(op="hello", token="all-token")
            assert (await client.next())["code"] == "unauthorized"
            assert await client.next() is None
        assert "all-toke" not in caplog.text


@both_endpoints
async def test_a_client_sees_only_its_pairs_and_lps_in_every_kind_of_reply(monkeypatch, wire):
    async with (
        open_desk(client=clients(monkeypatch, **CLIENTS)) as desk,
        reader(desk, wire, "narrow-token") as client,
    ):
        make_market(desk)
        assert [row[0] for row in (await client.subscribe())["bids"]] == ["1.3", "1.1"]
        assert (await client.subscribe(id=2, view="by_lp", lps=["ebs"]))["bids"] == [
            ["1.1", "1", "ebs:A"]
        ]
        for request in ({"symbol": "USDJPY"}, {"symbol": "EURUSD", "lps": ["ebs:B"]}):
            assert (await client.ask(op="subscribe", id=3, **request))["code"] == "forbidden"
            assert (await client.ask(op="price", amount=1, **request))["code"] == "forbidden"
        client.send(op="price", symbol="EURUSD", amount=2)
        client.send(op="subscribe", id=4, symbol="EURUSD", view="bands", amounts=[2], legs=True)
        client.send(op="instruments")
        client.send(op="status", id=5)
        price, _, bands, listed, _, status = replies = await client.drain()
        assert price["bid"]["sweep"]["vwap"] == bands["bands"][0]["bid"]["sweep"]["vwap"] == "1.2"
        assert {each["symbol"] for each in listed["instruments"]} == {"EUR/USD"}
        assert ({row["lp"] for row in status["lps"]}, status["feeds"]) == ({"ebs:A", "bank:X"}, [])
        assert "ebs:B" not in json.dumps(replies)
        assert "JPY" not in json.dumps(replies)


@pytest.mark.parametrize("wire", ["tcp-json", "ws-msgpack"])
async def test_a_client_without_names_gets_no_lp_feed_or_entry_id(monkeypatch, wire):
    async with (
        open_desk(client=clients(monkeypatch, **CLIENTS)) as desk,
        reader(desk, wire, "blind-token") as client,
    ):
        client.send(op="subscribe", id=1, symbol="EURUSD", view="by_lp", updates="delta")
        client.send(op="subscribe", id=2, symbol="EURUSD", book="single_ticket")
        client.send(op="subscribe", id=3, symbol="EURUSD", view="bands", amounts=[1], legs=True)
        await client.drain()
        make_market(desk)
        client.send(op="price", symbol="EURUSD", amount=1)
        replies = await client.drain()
        assert {each["type"] for each in replies} == {"delta", "book", "bands", "price"}
        assert replies[-1]["bid"]["ticket"]["lp"] == ""
        assert not [name for name in ("ebs", "bank", "e1") if name in json.dumps(replies)]
        picking = await client.ask(op="subscribe", id=4, symbol="EURUSD", lps=["bank"])
        assert picking["code"] == (await client.ask(op="status", id=5))["code"] == "forbidden"


async def test_http_holds_to_the_same_entitlements(monkeypatch):
    async with open_desk(client=clients(monkeypatch, **CLIENTS)) as desk:
        make_market(desk)
        path = "/api/book?symbol=EURUSD&view=by_lp"
        seen = {
            name: [row[2] for row in (await Api(desk.http, f"{name}-token").get(path))["bids"]]
            for name in CLIENTS
        }
        assert seen == {
            "all": ["bank:X", "ebs:B", "ebs:A"],
            "narrow": ["bank:X", "ebs:A"],
            "blind": ["", "", ""],
        }
        narrow = Api(desk.http, "narrow-token")
        assert (await narrow.request("GET", "/api/book?symbol=USDJPY"))[0] == 403


@both_endpoints
async def test_a_reload_closes_only_the_connections_that_it_removes_or_narrows(monkeypatch, wire):
    before = {"kept": {}, "removed": {}, "narrowed": {}, "untouched": {}}
    after = {"kept": {}, "narrowed": {"lps": ["a"]}, "untouched": {"symbols": ["EUR/USD"]}}
    async with (
        open_desk(client=clients(monkeypatch, **before)) as desk,
        reader(desk, wire, "kept-token") as kept,
        reader(desk, wire, "removed-token") as removed,
        reader(desk, wire, "narrowed-token") as narrowed,
        reader(desk, wire, "untouched-token") as untouched,
    ):
        for client in (kept, removed, narrowed, untouched):
            await client.subscribe()
        await desk.reload(client=clients(monkeypatch, **after))
        desk.quote("b", [("1.1", 1)])
        for client, code in ((removed, "unauthorized"), (narrowed, "forbidden")):
            assert (await client.next())["code"] == code
            assert await client.next() is None
        for client in (kept, untouched):
            assert (await client.next())["bids"] == [["1.1", "1", 1]]
        assert (await untouched.ask(op="price", symbol="USDJPY", amount=1))["code"] == "forbidden"


async def test_a_reload_that_adds_the_first_client_closes_those_with_no_token(monkeypatch):
    async with open_desk() as desk, reader(desk) as subscribed, reader(desk) as waiting:
        await subscribed.subscribe()
        await desk.reload(client=clients(monkeypatch, only={}))
        assert (await subscribed.next())["code"] == "unauthorized"
        assert (await waiting.ask(op="instruments"))["code"] == "unauthorized"


@pytest.mark.parametrize(("symbol", "tenors"), [("eurusd", ["1M", "SP"]), ("EUR/USD@SP", ["SP"])])
async def test_a_pair_grants_all_its_tenors_unless_one_is_named(monkeypatch, symbol, tenors):
    async with (
        open_desk(client=clients(monkeypatch, a={"symbols": [symbol]})) as desk,
        reader(desk, token="a-token") as client,
    ):
        listed = (await client.ask(op="instruments"))["instruments"]
        assert [each["tenor"] for each in listed] == tenors
