import random
from decimal import Decimal

import pytest

from feeds.sim import acceptor, simulation
from tests.support.sim_rig import Client, SimRig, ebs_request, entries, plain_request

PRICE_FAULTS = ["cross", "cross-market", "off-market", "wide", "roll", "indicative", "empty"]


@pytest.fixture
def rig():
    return SimRig()


def own(rig, feed, kind="sweepable"):
    return rig.sim.showing("EUR/USD", kind, without=set(rig.sim.feeds) - {feed})


@pytest.mark.parametrize(
    ("feed", "kind", "body"),
    [
        ("alpha", "sweepable", plain_request()),
        ("bravo", "sweepable", plain_request(updates=0)),
        ("charlie", "single_ticket", plain_request(updates=0)),
        ("charlie", "single_ticket", plain_request()),
        ("venue", "sweepable", ebs_request()),
        ("venue", "sweepable", ebs_request(updates=0)),
        ("venue", "single_ticket", ebs_request(updates=0, tickets=True)),
    ],
)
def test_the_messages_add_up_to_what_the_lp_is_showing(rig, feed, kind, body):
    chance = random.Random(3)
    client = rig.log_on(feed)
    client.ask(body)
    names = [feed, *rig.sim.feeds[feed].lps]
    for _ in range(150):
        if chance.random() < 0.3:
            switch = chance.choice([rig.apply, rig.lift, rig.lift])
            switch(chance.choice(names), chance.choice(PRICE_FAULTS))
        client.acceptor.blocked = chance.random() < 0.3
        rig.step()
        if not client.acceptor.blocked:
            assert client.book() == own(rig, feed, kind)


def test_a_plain_incremental_stream_opens_with_a_snapshot_and_uses_every_action(rig):
    client = rig.log_on("alpha")
    (first,) = client.ask(plain_request(symbol="EURUSD"))
    assert (first.type, first[262], first[55], first[64]) == ("W", "r", "EURUSD", "20261229")
    rig.step(40)
    later = client.take()
    assert {message.type for message in later} == {"X"}
    assert {action for message in later for action in message.all(279)} == {"0", "1", "2"}


def test_ebs_incrementals_carry_just_the_fields_that_ebs_sends(rig):
    client = rig.log_on("venue")
    messages = client.ask(ebs_request())
    rig.step(40)
    messages += client.take()
    assert all(m.without().startswith("35=X|262=r|1021=2|1300=D|268=") for m in messages)
    assert {(entry[279], *entry) for m in messages for entry in entries(m)} == {
        ("0", 279, 269, 278, 55, 167, 63, 64, 270, 271, 282),
        ("1", 279, 278, 270, 271),
        ("2", 279, 278),
    }


def test_ebs_snapshots_have_originators_and_no_entry_ids(rig):
    (message,) = rig.log_on("venue").ask(ebs_request(updates=0, tickets=True))
    head = "35=W|262=r|1021=1104|55=EUR/USD|1300=DF|167=FXSPOT|63=0|64=20261229|268=30|"
    assert message.without().startswith(head)
    assert {tuple(entry) for entry in entries(message)} == {(269, 270, 271, 282)}
    assert set(message.all(282)) == {"LP1", "LP2", "LP3"}


def test_deliver_to_comp_id_picks_one_lp(rig):
    (message,) = rig.log_on("venue").ask(ebs_request().replace("35=V", "35=V|128=LP2"))
    assert set(message.all(282)) == {"LP2"}


def test_depth_gives_all_entries_at_the_best_prices(rig):
    client = rig.log_on("venue")
    client.ask(ebs_request(updates=0, depth=2))
    for got, full in zip(client.book(), own(rig, "venue"), strict=True):
        best = list(dict.fromkeys(row[0] for row in full))[:2]
        assert len(best) == 2
        assert got == [row for row in full if row[0] in best]


def test_a_size_gives_the_fewest_prices_that_reach_it_and_aggregation_adds_them_up(rig):
    client = rig.log_on("venue")
    client.ask(ebs_request(updates=0, extra="266=Y|") + "|271=12000000")
    for got, full in zip(client.book(), own(rig, "venue"), strict=True):
        sizes = [Decimal(row[1]) for row in got]
        assert sum(sizes[:-1]) < 12_000_000 <= sum(sizes)
        assert sizes == [sum(Decimal(r[1]) for r in full if r[0] == row[0]) for row in got]
        assert {row[2] for row in got} == {"venue"}


def test_single_ticket_depth_counts_each_size_and_a_size_is_a_ceiling(rig):
    client = rig.log_on("venue")
    client.ask(ebs_request(updates=0, depth=1, tickets=True) + "|271=5000000")
    for got, full in zip(client.book(), own(rig, "venue", "single_ticket"), strict=True):
        sizes = ("1000000", "3000000", "5000000")
        assert sorted(got) == sorted(next(row for row in full if row[1] == s) for s in sizes)


def test_an_update_interval_spaces_the_messages_and_the_last_change_still_comes(rig):
    client = rig.log_on("venue")
    client.ask(ebs_request(extra="12003=1000|"))
    rig.step(9)
    rig.sim.paused = True
    assert client.take() == []
    rig.step()
    assert client.book() == own(rig, "venue")


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (ebs_request(symbol="GOLD"), "0"),
        (ebs_request(symbol="EURUSD"), "0"),
        (ebs_request() + "|55=USD/JPY", "0"),
        (ebs_request().replace("|63=0", "|63=M1"), "0"),
        (ebs_request().replace("35=V", "35=V|128=NOBODY"), "3"),
        (ebs_request().replace("263=1", "263=0"), "4"),
        (ebs_request(depth=1), "5"),
        (ebs_request(depth="x"), "5"),
        (ebs_request(updates=0, depth=1) + "|271=1000000", "5"),
        (ebs_request(tickets=True), "6"),
        (ebs_request(updates=7), "6"),
        (ebs_request().replace("267=2|269=0", "267=1"), "8"),
        (ebs_request(extra="12003=1001|"), "i"),
        (ebs_request(updates=0, tickets=True, extra="266=Y|"), "z"),
        (ebs_request().replace("1300=D", "1300=DF"), "z"),
        (ebs_request() + "|271=999999", "z"),
        (ebs_request() + "|271=lots", "z"),
        (plain_request(), "z"),
    ],
)
def test_the_venue_refuses_what_ebs_would(rig, body, reason):
    client = rig.log_on("venue")
    (reply,) = client.ask(body)
    assert (reply.type, reply[262], reply[281]) == ("Y", "r", reason)
    assert reply[58]
    rig.step(10)
    assert client.take() == []


def test_a_request_id_in_use_is_refused(rig):
    client = rig.log_on("alpha")
    client.ask(plain_request())
    (reply,) = client.ask(plain_request(symbol="USD/JPY"))
    assert (reply.type, reply[281]) == ("Y", "1")


def test_unsubscribing_stops_that_stream_alone(rig):
    client = rig.log_on("bravo")
    client.ask(plain_request("old", updates=0))
    client.ask(plain_request("new", updates=0))
    assert client.ask("35=V|262=old|263=2") == []
    rig.step(10)
    assert {message[262] for message in client.take()} == {"new"}


def test_streams_pairs_and_connections_are_bounded(rig, monkeypatch):
    monkeypatch.setattr(acceptor, "MAX_STREAMS", 2)
    monkeypatch.setattr(simulation, "MAX_PAIRS", 2)
    monkeypatch.setattr(simulation, "MAX_CONNECTIONS", 1)
    client = rig.log_on("bravo")
    asked = enumerate(["USD/JPY", "GBP/USD", "EUR/USD", "EUR/USD"])
    replies = [client.ask(plain_request(id, symbol, updates=0))[0] for id, symbol in asked]
    assert [(reply.type, *reply.all(281)) for reply in replies] == [("W",), ("Y", "2")] * 2
    assert Client(rig, "alpha").closed


def test_other_messages_are_rejected_and_the_session_stays(rig):
    client = rig.log_on("alpha")
    (order,) = client.ask("35=D|11=1|55=EUR/USD")
    (nameless,) = client.ask("35=V|263=1")
    assert (order.type, order[372], nameless.type, nameless[371]) == ("j", "D", "3", "262")
    assert client.ask(plain_request())[0].type == "W"


def test_a_logon_and_a_request_work_however_they_are_split(rig):
    for size in (1, 1000):
        client = Client(rig, "alpha")
        data = client.message("35=A|98=0|108=30") + client.message(plain_request())
        for start in range(0, len(data), size):
            client.send_bytes(data[start : start + size])
        assert [message.type for message in client.take()] == ["A", "W"]


def test_a_connection_that_does_not_log_on_properly_is_closed(rig):
    stranger, rude, noisy, mute = (Client(rig, "alpha") for _ in range(4))
    assert stranger.ask("35=A|98=0|108=30", target="BRAVO") == rude.ask(plain_request()) == []
    noisy.send_bytes(b"GET / HTTP/1.1\r\n\r\n")
    assert [each.closed for each in (stranger, rude, noisy, mute)] == [True, True, True, False]
    rig.advance(10_000)
    assert mute.closed
    assert rig.sim.acceptors == []
