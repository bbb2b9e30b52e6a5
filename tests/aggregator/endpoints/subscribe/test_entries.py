"""The `entries` view, and what a book says of when and why it is as it is."""

import time

import pytest

from aggregator.core import channel_upkeep
from tests.support.api import clients, venue
from tests.support.daemon import daemon, feed_table, subscriber
from tests.support.lp import ScriptedLp
from tests.support.wire import timestamp

MS = 1_000_000


def send(market, body):
    """Return the message's SendingTime, which is a moment ago."""
    sent_ns = time.time_ns() // MS * MS - 5 * MS
    request = market.requests["EUR/USD"]
    market.peer.send(body.replace("{id}", request), sent=timestamp(sent_ns))
    return sent_ns


SNAPSHOT = (
    "35=W|262={id}|55=EUR/USD|268=2|269=0|278=b1|270=1.1|271=3000000|110=500000|282=A"
    "|269=0|278=b2|270=1.09|271=1000000|282=B"
)


async def test_each_row_has_the_venues_ids_its_minimum_and_the_times_of_its_own_message():
    async with venue() as market, subscriber(market.node.addresses["tcp"]) as client:
        assert (await client.subscribe(view="entries"))["bids"][0][3:6] == [None, None, "0"]
        first_ns = send(market, SNAPSHOT)
        book = await client.next()
        assert book["view"] == "entries"
        assert book["bids"] == [
            ["1.1", "3000000", "ebs:A", "b1", None, "500000", first_ns, book["recv_ns"]],
            ["1.09", "1000000", "ebs:B", "b2", None, "0", first_ns, book["recv_ns"]],
        ]
        # Only its id is new, and a router must know that.
        second_ns = send(market, "35=X|262={id}|268=1|279=1|278=b3|280=b2")
        later = await client.next()
        renamed = ["1.09", "1000000", "ebs:B", "b3", None, "0", second_ns, later["recv_ns"]]
        assert later["bids"] == [book["bids"][0], renamed]
        narrow = await client.subscribe(id=2, view="entries", lps=["ebs:B"], depth=1)
        assert narrow["bids"] == [renamed]


async def test_a_mass_quotes_row_has_both_ids():
    async with venue() as market, subscriber(market.node.addresses["tcp"]) as client:
        await client.subscribe(view="entries")
        quotes = "296=1|302={id}|295=1|299=e7|55=EUR/USD|132=1.3|134=1000000"
        send(market, f"35=i|131={{id}}|117=q9|{quotes}")
        assert (await client.next())["bids"][0][:5] == ["1.3", "1000000", "ebs", "e7", "q9"]


async def test_a_client_without_names_gets_no_id_and_no_time_of_the_venues(monkeypatch):
    blind = clients(monkeypatch, blind={"see_lp_names": False})
    async with venue(client=blind) as market, subscriber(market.node.addresses["tcp"]) as client:
        client.send(op="hello", token="blind-token")
        await client.next()
        await client.subscribe(view="entries")
        send(market, SNAPSHOT)
        book = await client.next()
        assert book["bids"][0] == [
            "1.1",
            "3000000",
            "",
            None,
            None,
            "500000",
            None,
            book["recv_ns"],
        ]


async def test_a_withdrawal_is_dated_and_explained():
    async with venue() as market, subscriber(market.node.addresses["tcp"]) as client:
        before = await client.subscribe()
        assert "reason" not in before
        lost_ns = time.time_ns()
        market.peer.close()
        book = await client.next()
        assert (book["state"], book["reason"]) == ("empty", "feed_down")
        assert book["recv_ns"] == before["recv_ns"] < lost_ns <= book["time_ns"] <= time.time_ns()
        client.send(op="price", symbol="EUR/USD", amount=1)
        price = await client.next()
        assert (price["state"], price["reason"]) == ("empty", "feed_down")
        assert price["time_ns"] > book["time_ns"]


@pytest.mark.parametrize("updates", ["snapshot", "delta"])
async def test_the_reason_follows_the_cause_while_the_book_stays_empty(monkeypatch, updates):
    monkeypatch.setattr(channel_upkeep, "LOOK_EVERY_S", 0.01)

    async def until_reason(reason):
        while (await client.next()).get("reason") != reason:
            pass

    async with (
        ScriptedLp() as lp,
        daemon(feed_table(lp.address)) as running,
        subscriber(running.node.addresses["tcp"]) as client,
    ):
        assert (await client.subscribe(updates=updates))["reason"] == "feed_down"
        peer = await lp.log_on()
        request = (await peer.expect("V"))[262]
        await until_reason("no_prices")
        peer.send(f"35=W|262={request}|55=EUR/USD|268=2|269=0|270=2|271=1|269=1|270=1|271=1")
        await until_reason("self_crossed")
        peer.send(f"35=Y|262={request}|281=0")
        await until_reason("stream_down")
        peer.close()
        await until_reason("feed_down")
