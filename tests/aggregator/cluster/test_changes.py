"""Version 2 on the wire, and what becomes of a message that does not keep to it."""

import random
from dataclasses import replace
from unittest.mock import ANY

import pytest
from msgspec import msgpack

from book.lp import Lp
from book.records import MILLISECOND, StreamEntry
from tests.support.changes import CLOSES, IMAGE, OPENS, WITHDREW, Record, message, records_in, spell
from tests.support.mesh import Mesh
from tests.support.rig import START_NS

M, MILLION = "1000000", 10**14
CHANGES = "fxagg.v2.changes.all.a"
NAMES = ("EUR/USD", "SP", "sweepable", "lp")
E1 = (0, b"E1")
OFFER = {"side": 1, "price": 1_200_000_000, "size": MILLION}


def joined(max_payload=1 << 20, **settings):
    mesh = Mesh(max_payload)
    origin, gateway = mesh.node("a"), mesh.node("g")
    lp = origin.lp(**{"symbols": ["EUR/USD", "USD/JPY"]} | settings)
    mesh.run(200)
    return mesh, origin, gateway, lp


@pytest.fixture
def cluster():
    mesh, origin, gateway, lp = joined()
    lp.send(f"35=W|262={{id}}|64=20261229|268=1|269=1|278=E1|270=1.2|271={M}|110=5|282=B1")
    lp.quote("150", "151", index=1)
    mesh.run(100)
    assert gateway.shown()[1] and gateway.bids("USD/JPY")
    return mesh, origin, gateway, lp


def sent(mesh, subject=CHANGES):
    """Return the records since the last call, message by message."""
    found = [records_in(payload) for each, payload in mesh.log if each == subject]
    mesh.log.clear()
    return found


def forge(origin, gateway, batch, **options):
    process = origin.member.process.encode()
    gateway.receive(CHANGES, message(process, origin.clock.now.mono, batch, **options))


def test_version_2_is_as_the_manual_has_it(cluster):
    mesh, _, _, lp = cluster
    [[opening, _]] = sent(mesh)
    first = OFFER | {"min_size": 5 * 10**8, "date": 20261229}
    times = ("times", *[START_NS + 200 * MILLISECOND] * 2)
    changes = [("lp", ":B1", True, 5 * MILLISECOND), times, ("put", E1, first)]
    assert opening == Record("EURUSD", 1, 1, OPENS, 0, 1, NAMES, changes)

    mesh.node("late")
    mesh.run(100)
    [[image, _]] = sent(mesh, "fxagg.v2.images.late.a")
    changes = [("lp", ":B1", False, ANY), times, ("put", E1, first)]
    assert image == Record("EURUSD", 1, 1, OPENS | IMAGE, 0, 1, NAMES, changes)

    lp.send("35=X|262={id}|268=1|279=2|278=E1")
    mesh.step()
    changes = [("remove", E1), ("lp", ":B1", True, ANY)]
    assert sent(mesh) == [[Record("EURUSD", 2, 1, WITHDREW, 0, 0, (), changes)]]

    lp.disconnect()
    mesh.step()
    assert sent(mesh)[0][0] == Record("EURUSD", 3, 1, CLOSES | WITHDREW)


def test_a_round_is_one_message_of_only_the_entries_that_changed():
    mesh, _, gateway, lp = joined()
    entries = "".join(f"|269=0|278={n}|270=1.{n:03}|271={M}" for n in range(1, 201))
    lp.send(f"35=W|262={{id}}|268=200{entries}")
    mesh.run(100)
    mesh.log.clear()
    for size in range(1, 50):
        lp.send(f"35=X|262={{id}}|268=1|279=1|278=200|271={size}")
        lp.send(f"35=X|262={{id}}|268=2|279=0|269=0|278=x|270=1|271={M}|279=2|278=x")
    lp.quote("150", "151", index=1)
    mesh.step()

    [[euro, yen]] = sent(mesh)
    changes = [change[:2] for change in euro.changes]
    assert changes == [("lp", ""), ("times", ANY), ("put", (0, b"200"))]
    assert (euro.entries, yen.pair, gateway.bids()[0]) == (200, "USDJPY", ("1.2", "49", "lp"))


def test_a_busy_node_gathers_ticks_for_2_ms_and_a_quiet_one_sends_each_at_once():
    mesh, origin, _, lp = joined()

    def messages(ticks, gap_ms):
        count = 0
        for size in range(1, ticks + 1):
            origin.clock.advance(gap_ms)
            lp.quote("1.1", "1.2", size, index=size % 2)
            outgoing = origin.member.outgoing(origin.clock.now, mesh.max_payload)
            count += sum(subject == CHANGES for subject, _ in outgoing)
        return count

    assert messages(500, 0.3) == 500
    messages(500, 0.05)
    assert 25 <= messages(1000, 0.05) <= 150
    lp.send("35=W|262={id}|268=0")
    assert origin.member.next_send_ns == 0


def test_a_shard_is_sent_no_byte_of_another_pair():
    mesh, _, _, lp = joined()
    shards = [mesh.node(name, symbols=["USD/JPY"]) for name in ("s1", "s2")]
    mesh.run(100)
    shards[0].deaf = True
    lp.quote("1.1", "1.2")
    lp.quote("150", "151", index=1)
    mesh.step()

    [payload] = [payload for subject, payload in shards[0].inbox if ".beat." not in subject]
    assert [record.pair for record in records_in(payload)] == ["USDJPY"]
    assert sum(".changes." in subject for subject, _ in mesh.log) == 2
    assert shards[1].bids("USD/JPY")


def test_nothing_is_sent_to_nodes_that_take_no_pairs():
    mesh = Mesh()
    for name in "ab":
        mesh.node(name, symbols=[]).lp(name).quote("1.1", "1.2")
    mesh.run(300)
    assert mesh.log and all(".beat." in subject for subject, _ in mesh.log)
    assert msgpack.decode(mesh.log[-1][1])["changes"] == {"EURUSD": [1, 1]}


@pytest.mark.parametrize("lost", [None, 0, 1, 2])
def test_a_stream_over_the_servers_limit_goes_in_parts_and_is_never_seen_in_part(lost):
    mesh, _, gateway, lp = joined(max_payload=3000)
    watcher, parts = gateway.watch(), iter(range(100))
    mesh.tamper = lambda s, p: None if s == CHANGES and next(parts) == lost else (s, p)
    entries = "".join(f"|269=0|270=1.1{n:03}|271={M}" for n in range(500))
    lp.send(f"35=W|262={{id}}|268=500{entries}")
    mesh.run(200)
    assert next(parts) == 3
    assert [len(bids) for bids, _ in watcher.books] == [500]


def test_a_stream_of_too_many_entries_is_withheld_until_it_has_fewer(caplog):
    mesh, origin, gateway, lp = joined(max_entries=200_000)
    lp.quote("1.1", "1.2")
    mesh.step()
    stream, name = next(iter(lp.feed.streams)).stream, Lp("lp")
    for number in range(99_999):
        stream.put(StreamEntry(b"%d" % number, 0, 10**9, MILLION, "lp"), name)
    stream.commit(origin.clock.now.wall, origin.clock.now.mono)
    mesh.step()
    assert gateway.bids() == [] and origin.counts["too_big"] == 1
    assert "has over 100000 entries" in caplog.text

    lp.quote("1.15", "1.2")
    mesh.step()
    assert gateway.bids() == [("1.15", M, "lp")]


GOOD = Record("EURUSD", 2, 1, entries=1, changes=[("lp", ":B1", True, 0), ("put", E1, OFFER)])
OPENING = replace(GOOD, id=9, flags=OPENS, names=NAMES)


def putting(**fields):
    return replace(GOOD, changes=[GOOD.changes[0], ("put", E1, OFFER | fields)])


def resized(spelt):
    return (len(spelt) - 4).to_bytes(4, "little") + spelt[4:]


BAD = {
    "cut short": resized(spell(GOOD)[:-2]),
    "unknown change": resized(spell(GOOD) + b"\x07"),
    "endless number": resized(spell(GOOD) + b"\0" + b"\xff" * 20),
    "no lp": spell(replace(GOOD, changes=GOOD.changes[1:])),
    "lp of another feed": spell(replace(GOOD, changes=[("lp", "x:B1", True, 0)])),
    "lp not text": spell(replace(GOOD, changes=[("lp", b":\xff", True, 0)])),
    "huge price": spell(putting(price=2**63)),
    "huge size": spell(putting(size=9 * 10**18 + 1)),
    "date": spell(putting(date=2**31)),
    "unknown hold": spell(replace(GOOD, holds=1)),
    "wrong count": spell(replace(GOOD, entries=2)),
    "other pair": spell(replace(OPENING, names=("USD/JPY", *NAMES[1:]))),
    "tenor": spell(replace(OPENING, names=("EUR/USD", "a.>", "sweepable", "lp"))),
    "kind": spell(replace(OPENING, names=("EUR/USD", "SP", "dark", "lp"))),
    "feed": spell(replace(OPENING, names=(*NAMES[:3], "other:B1"))),
}


def test_a_record_written_from_the_manual_is_applied(cluster):
    _, origin, gateway, _ = cluster
    forge(origin, gateway, spell(putting(price=1_300_000_000)))
    assert gateway.shown()[1] == [("1.3", M, "lp:B1")] and not gateway.counts["malformed"]


@pytest.mark.parametrize("batch", BAD.values(), ids=BAD)
def test_a_malformed_record_is_counted_withdraws_its_pair_alone_and_is_mended(cluster, batch):
    mesh, origin, gateway, _ = cluster
    watcher = gateway.watch()
    forge(origin, gateway, batch)

    assert gateway.counts["malformed"] == 1
    assert watcher.books == [([], [])] and gateway.bids("USD/JPY")
    mesh.until(lambda: gateway.shown() == origin.shown(), within_ms=200)


def test_a_stream_cannot_bring_lps_without_end(cluster):
    _, origin, gateway, _ = cluster
    lps = [("lp", f":{number}", True, 0) for number in range(10_001)]
    forge(origin, gateway, spell(replace(GOOD, changes=lps)))
    assert gateway.counts["limit"] == 1 and gateway.shown() == ([], [])


@pytest.mark.parametrize(
    ("batch", "version", "reason"),
    [(spell(GOOD)[:-1], 2, "malformed"), (b"\1\0", 2, "malformed"), (spell(GOOD), 3, "version")],
)
def test_an_unreadable_message_withdraws_its_node_until_a_beat(cluster, batch, version, reason):
    mesh, origin, gateway, _ = cluster
    forge(origin, gateway, batch, version=version)
    assert gateway.counts[reason] == 1 and gateway.bids("USD/JPY") == []
    mesh.until(lambda: gateway.bids("USD/JPY"), within_ms=110)


def test_a_record_numbered_far_ahead_does_not_shut_out_the_real_ones(cluster):
    mesh, origin, gateway, lp = cluster
    forge(origin, gateway, spell(replace(GOOD, seq=10**9)))
    lp.quote("1.1", "1.15")
    mesh.until(lambda: gateway.shown() == origin.shown(), within_ms=200)


def test_a_damaged_price_is_never_shown(cluster):
    mesh, origin, gateway, lp = cluster
    rng, watcher, quoted = random.Random(1), gateway.watch(), set()

    def damage(subject, payload):
        data = bytearray(payload)
        if ".v2." in subject and rng.random() < 0.03:
            data[rng.randrange(len(data))] ^= rng.randrange(1, 256)
        return subject, bytes(data)

    mesh.tamper = damage
    for pip in range(1001, 3000, 2):
        quoted.add((f"1.1{pip}", M, "lp"))
        lp.quote(f"1.1{pip}", "1.2")
        mesh.step()
    shown = {row for bids, _ in watcher.books for row in bids}
    assert gateway.counts["malformed"] > 10 and len(shown) > 300 and shown <= quoted

    mesh.tamper = lambda *each: each
    mesh.until(lambda: gateway.shown() == origin.shown(), within_ms=300)


def by_id(rng, lp):
    ids = [entry.key.decode() for entry in next(iter(lp.feed.streams)).stream.dump()]
    actions = []
    for key in rng.sample(range(150), rng.choice([1, 2, 3, 40])):
        if str(key) in ids and rng.random() < 0.4:
            actions.append(f"279=2|278={key}")
        else:
            actions.append(f"279=0|269={key % 2}|278={key}|{quote(rng, key % 2)}|282=B{key % 3}")
    return f"35=X|262={{id}}|268={len(actions)}|{'|'.join(actions)}"


def by_snapshot(rng, _):
    sides = [rng.randrange(2) for _ in range(rng.randrange(8))]
    entries = "".join(f"|269={side}|{quote(rng, side)}" for side in sides)
    last = rng.choice("YYN")
    return f"35=W|262={{id}}|282=B{rng.randrange(3)}|893={last}|268={len(sides)}{entries}"


def quote(rng, side):
    extra = rng.choice(["", "", "", "|110=5", "|276=B", "|299=Q7"])
    return f"270=1.{side + 1}{rng.randrange(20):02}|271={rng.randrange(1, 9)}000000{extra}"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (by_id, {}),
        (by_id, {"max_age_ms": 40, "stale_resubscribe_ms": 0}),
        (by_snapshot, {}),
        (by_snapshot, {"snapshot_scope": "originator", "max_age_ms": 40}),
    ],
)
def test_changes_alone_keep_every_view_equal_to_the_origins(make, settings, seed):
    rng = random.Random(seed)
    mesh, origin, gateway, lp = joined(**settings)
    nodes, rows = [gateway], 0
    for step in range(300):
        for _ in range(rng.choice([0, 0, 1, 1, 5])):
            lp.send(make(rng, lp))
        if step == 150:
            nodes.append(mesh.node("late"))
        # A message takes no time here, so that both nodes find an LP stale at the same moment.
        mesh.step()
        mesh.publish(origin, origin.member.outgoing(origin.clock.now, mesh.max_payload))
        for node in nodes if step > 180 else nodes[:1]:
            node.work()
            assert node.shown() == origin.shown()
        rows += len(gateway.bids())
    assert rows > 100
    assert not any(node.counts["gaps"] or node.counts["malformed"] for node in nodes)
