"""Each limit takes what is at it, and refuses what is past it by the name of its setting."""

import random

import pytest

from feeds.fix.errors import PeerError
from feeds.prices.faults import PriceFault
from feeds.settings.dialect import EntryKey
from tests.support.prices import EMPTY, bid, incremental, live, prices, refusal, snapshot
from tests.support.wire import frame


def test_a_stream_holds_10000_entries():
    rig = live()
    rig.send(incremental(*(bid(n, n + 1) for n in range(10_000))))
    rig.send(incremental(bid(0, 1, 2)))
    assert len(rig.shown()[0]) == 10_000
    assert "max_entries" in refusal(rig, incremental(bid("more", 1)))


def test_what_a_snapshot_replaces_does_not_count_against_it():
    rig = live(max_entries=2)
    for ids in ("ab", "cd", "ed"):
        rig.send(snapshot(*(f"269=0|278={each}|270={ord(each)}|271=1" for each in ids)))
    assert prices(rig) == (["101", "100"], [])
    assert "max_entries" in refusal(rig, snapshot(*["269=0|270=1|271=1"] * 3))


@pytest.mark.parametrize("entry_key", ["id", "side"])
def test_an_id_has_up_to_256_bytes(entry_key):
    rig = live(entry_key=entry_key)
    rig.send(incremental(bid("x" * 256, 1)))
    assert prices(rig) == (["1"], [])
    assert "max_id_bytes (256)" in refusal(rig, incremental(bid("x" * 257, 1)))


def test_an_originator_is_as_long_as_an_id_at_most():
    assert "max_id_bytes" in refusal(live(), incremental(bid(1, 1, 1, "282=" + "x" * 257)))


def test_a_feed_has_up_to_1000_originators_and_forgets_those_of_closed_streams():
    rig = live()
    rig.send(incremental(bid("own", 1), *(bid(n, 1, 1, f"282={n}") for n in range(1000))))
    assert len(rig.shown()[0]) == 1001
    assert "max_originators" in refusal(rig, incremental(bid(1, 1, 1, "282=more")))
    rig.send(incremental(bid(1, 1, 1, "282=more")))
    assert rig.shown()[0] == [("1", "1", "lp:more")]


def test_a_message_past_the_limit_is_refused_at_its_head(caplog):
    rig = live(max_message_bytes=500)
    rig.send(incremental(bid(1, 1)))
    rig.send_bytes(rig.message(incremental(bid(1, 1, 1, "58=" + "x" * 500)))[:40])
    assert rig.shown() == EMPTY
    assert "max_message_bytes (500)" in caplog.text


def test_the_first_field_cannot_be_remapped():
    rig = live(tags={"8": 64})
    rig.send(incremental(bid(1, 1)))
    assert prices(rig) == (["1"], [])


VALUES = {
    **dict.fromkeys((270, 271, 110), ("1", "2", "3", "1.5", "0", "-1")),
    **dict.fromkeys((278, 280, 299), ("a", "b", "c" * 50)),
    279: "0012",
    269: "000111J2",
    290: "1123",
    1023: "12",
    282: "AB",
    276: "AI",
    63: "06",
    55: ("EUR/USD", "GBP/USD", "USD/JPY"),
    64: ("20261229", "20261230"),
    555: "01",
}


def some_message(rng):
    msg_type = rng.choice("XXXW")
    head = [f"35={msg_type}", *[f"55={rng.choice(VALUES[55])}"] * (rng.random() < 0.7)]
    count = rng.randrange(4)
    fields = [f"268={count}"]
    for _ in range(count):
        usual = [269, 278, 280, 299, 290, 270, 271]
        tags = [279] * (msg_type == "X") + [tag for tag in usual if rng.random() < 0.9]
        tags += [tag for tag in VALUES if tag not in (279, *usual) and rng.random() < 0.1]
        fields += [f"{tag}={rng.choice(VALUES[tag])}" for tag in tags]
    if rng.random() < 0.1:
        odd = ("270=", "=", "354=99|355=x", "354=1", "268=1", "278=", "55=" + "x" * 600, "1187=N")
        fields.insert(rng.randrange(len(fields) + 1), rng.choice(odd))
    return frame("|".join(head + fields))


@pytest.mark.parametrize("entry_key", EntryKey.__args__)
@pytest.mark.parametrize("lenient", [False, True])
def test_any_message_is_applied_or_is_the_peers_error(entry_key, lenient):
    options = {"unknown_id": "ignore", "snapshot_scope": "originator", "negative_size": "delete"}
    options = options | {"trim_depth": 2, "max_entries": 5} if lenient else {}
    rig = live(symbols=["EUR/USD", "GBP/USD"], entry_key=entry_key, allow_crossed=True, **options)
    rng = random.Random(entry_key)
    outcomes = set()
    for _ in range(1500):
        try:
            rig.feed.streams.apply(some_message(rng), rig.clock.now)
        except PeerError as error:
            outcomes.add("refused")
            for route in getattr(error, "routes", ()):
                assert not len(route.stream)
                outcomes.add("withdrawn")
            assert isinstance(error, PriceFault) or "tag=value" in str(error)
        entries = rig.feed.subscriptions.all[0].routes[0].stream.dump()
        rows = [row for side in rig.shown() for row in side]
        date = rig.feed.subscriptions.all[0].routes[0].stream.book.date
        firm = [e for e in entries if e.price and e.size and not e.indicative]
        assert len(rows) == sum(entry.date in (0, date) for entry in firm)
        outcomes.add("shown" if rows else "empty")
    assert outcomes == {"refused", "withdrawn", "shown", "empty"}
