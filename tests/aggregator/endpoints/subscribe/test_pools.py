"""Leaving LPs out, by name or by pool, and the warning for a name that is nobody's."""

import pytest

from aggregator.config.config import read_config
from tests.support.api import Api, clients, venue
from tests.support.daemon import config_tables, feed_table, subscriber
from tests.support.desk import open_desk
from tests.support.readers import reader

LPS = ["bank", "lp:A", "lp:B", "lp:A, B", "lp:ALL", "lp"]
POOLS = {"tier1": {"lps": ["bank", "lp:A"]}, "rest": {"exclude": ["bank"]}}


def make_market(desk):
    desk.node.hub.offers.replace("by hand", {"bank": desk.node.hub.offered()})
    for place, lp in enumerate(LPS):
        desk.quote(lp, [(f"1.{9 - place}", 1)])


def lps_in(book):
    return [row[2] for row in book["bids"]]


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({"exclude_lps": ["lp:A"]}, ["bank", "lp:B"]),
        ({"exclude_lps": ["lp:C"]}, ["bank", "lp:A", "lp:B", "lp:A, B"]),
        ({"exclude_lps": ["lp"]}, ["bank"]),
        ({"exclude_lps": []}, LPS),
        ({"exclude_lps": ["lp:B"], "lps": ["lp"]}, ["lp:A"]),
        ({"pool": "tier1"}, ["bank", "lp:A"]),
        ({"pool": "tier1", "exclude_lps": ["bank"]}, ["lp:A"]),
        ({"pool": "rest"}, LPS[1:]),
    ],
)
async def test_what_might_be_an_excluded_lps_is_left_out_of_books_and_prices(options, shown):
    async with open_desk(pool=POOLS) as desk, reader(desk) as client:
        make_market(desk)
        assert lps_in(await client.subscribe(view="by_lp", **options)) == shown
        price = await client.ask(op="price", symbol="EUR/USD", amount=len(shown), **options)
        assert [leg["lp"] for leg in price["bid"]["sweep"]["legs"]] == shown


async def test_a_reload_changes_a_pool_in_place_and_its_subscribers_keep_their_channel():
    async with open_desk(pool=POOLS) as desk, reader(desk) as client:
        make_market(desk)
        before = await client.subscribe(view="by_lp", pool="tier1", interval_ms=1000)
        await client.subscribe(id="other", pool="rest")
        await desk.reload(pool=POOLS | {"tier1": {"lps": ["lp:B"]}})
        (book,) = await client.drain()
        assert (book["channel"], book["seq"]) == (before["channel"], before["seq"] + 1)
        assert lps_in(book) == ["lp:B"]
        await client.ask(op="unsubscribe", id="other")

        await desk.reload(pool={})
        (book,) = await client.drain()
        assert (book["bids"], book["reason"]) == ([], "no_pool")
        await desk.reload()
        assert lps_in(await client.next()) == ["bank", "lp:A"]
        refusal = await client.ask(op="subscribe", id=2, symbol="EUR/USD", pool="Tier1")
        assert refusal["message"] == 'there is no pool named "Tier1"; did you mean "tier1"?'


async def test_a_tied_client_sees_just_its_pool_and_stays_connected_as_that_changes(monkeypatch):
    tied = clients(monkeypatch, tied={"pool": "tier1"}, blind={"see_lp_names": False})
    async with open_desk(pool=POOLS, client=tied) as desk:
        make_market(desk)
        async with reader(desk, token="tied-token") as client:
            assert lps_in(await client.subscribe(view="by_lp")) == ["bank", "lp:A"]
            for options in ({"pool": "rest"}, {"lps": ["lp:B"]}):
                refusal = await client.ask(op="price", symbol="EUR/USD", amount=1, **options)
                assert refusal["code"] == "forbidden"
            await client.ask(op="status", id="s")
            assert {row["lp"] for row in (await client.next())["lps"]} == {"bank", "lp:A"}

            await desk.reload(pool={"tier1": {"lps": ["lp:A", "lp:B"]}})
            news = {each["type"]: each for each in (await client.next(), await client.next())}
            assert lps_in(news["book"]) == ["lp:A", "lp:B"]
            changes = [(row["lp"], row["state"], row["reason"]) for row in news["status"]["lps"]]
            assert changes == [("bank", "gone", "not_in_pool"), ("lp:B", "live", "")]
        assert (await Api(desk.http, "tied-token").request("GET", "/metrics"))[0] == 403
        for query in ("pool=tier1", "exclude_lps=bank"):
            path = f"/api/book?symbol=EUR/USD&{query}"
            assert (await Api(desk.http, "blind-token").request("GET", path))[0] == 403


async def test_a_name_that_is_no_feed_and_no_lp_seen_so_far_gets_a_warning():
    pool = {"typo": {"lps": ["lp", "LP"], "exclude": ["lp:a"]}}
    async with open_desk(pool=pool) as desk, reader(desk) as client:
        desk.quote("lp:A", [("150", 1)], symbol="USD/JPY")
        warning = 'no feed, and no LP seen so far, is named "LP", "lp:a"'
        assert (await Api(desk.http).get("/api/book?symbol=EURUSD&pool=typo"))["warning"] == warning
        names = {"lps": ["lp", "lp:A", "LP"], "exclude_lps": ["lp:a"]}
        assert (await client.ask(op="price", symbol="EUR/USD", amount=1, **names))[
            "warning"
        ] == warning
        path = "/api/book?symbol=EUR/USD&lps=lp,LP&exclude_lps=lp:a"
        assert (await Api(desk.http).get(path))["warning"] == warning
        client.send(op="subscribe", id=1, symbol="EUR/USD", **names)
        client.send(op="subscribe", id=2, symbol="EUR/USD", lps=["lp", "lp:A"])
        replies = [each for each in await client.drain() if each["type"] == "subscribed"]
        assert [reply.get("warning") for reply in replies] == [warning, None]


async def test_an_excluded_lp_never_shows_while_a_reload_renames_it():
    async with (
        venue(pool={"p": {"exclude": ["ebs:A"]}}) as market,
        subscriber(market.node.addresses["tcp"]) as client,
    ):
        assert lps_in(await client.subscribe(view="by_lp", pool="p")) == ["ebs:B"]
        (feed,) = market.node.config.feeds
        table = feed_table(feed.link.connect[0], "ebs", symbols=["EUR/USD", "USD/JPY"])
        tables = config_tables(table | {"lp_names": {"A": "N"}}, pool={"p": {"exclude": ["ebs:N"]}})
        await market.running.reload(read_config(tables))
        while (book := await client.next())["bids"]:
            assert lps_in(book) == ["ebs:B"]
