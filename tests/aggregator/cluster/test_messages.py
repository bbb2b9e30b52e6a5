"""Version 1 on the wire, and what becomes of a message that does not keep to it."""

import random
from unittest.mock import ANY

import pytest
from msgspec import msgpack

from tests.support.mesh import Mesh

M = "1000000"
EUR = "fxagg.v1.streams.EURUSD.a"


@pytest.fixture
def cluster():
    mesh = Mesh()
    origin, gateway = mesh.node("a"), mesh.node("g", protocol=1)
    lp = origin.lp(symbols=["EUR/USD", "USD/JPY"])
    mesh.run(200)
    lp.send(f"35=W|262={{id}}|64=20261229|268=1|269=1|278=E1|270=1.2|271={M}|110=5|282=B1")
    lp.quote("150", "151", index=1)
    mesh.run(100)
    assert gateway.shown()[1] and gateway.bids("USD/JPY")
    return mesh, origin, gateway


def last(mesh, subject):
    return msgpack.decode(next(data for each, data in reversed(mesh.log) if each == subject))


def test_version_1_is_as_the_manual_has_it(cluster):
    mesh, origin, gateway = cluster
    process = origin.member.process
    entry = [b"E1", 1, 1_200_000_000, 10**14, "lp:B1", 5 * 10**8, 20261229, 0, 0, b"", 0, ANY]
    assert last(mesh, EUR) == {
        "v": 1,
        "process": process,
        "seq": 2,
        "symbol": "EUR/USD",
        "streams": [[1, "lp", "SP", "sweepable", 0, [entry]]],
    }
    assert last(mesh, "fxagg.v1.beat.a") == {
        "v": 1,
        "process": process,
        "stamp": ANY,
        "wall_ns": ANY,
        "echoes": {gateway.member.process: ANY},
        "pairs": {"EURUSD": [2, 1], "USDJPY": [2, 1]},
        "wants": {},
        "switches": "",
        "catalogue": {
            "books": [
                {"symbol": symbol, "tenor": "SP", "kind": "sweepable"}
                for symbol in ("EUR/USD", "USD/JPY")
            ],
            "guards": ANY,
            "feeds": {"lp": ANY},
            "holders": {"lp": b"\x03"},
        },
        "leaving": False,
        "reads": [1, 2],
        "takes": None,
        "changes": {"EURUSD": [1, 1], "USDJPY": [1, 1]},
        "asks": {},
    }


def test_fields_that_a_later_release_adds_are_ignored(cluster):
    mesh, _, gateway = cluster
    update = last(mesh, EUR) | {"seq": 3, "colour": "blue"}
    update["streams"][0][5][0][2] = 1_300_000_000
    update["streams"][0][5][0].append("more")
    update["streams"][0].append("more")
    gateway.receive(EUR, msgpack.encode(update))
    assert gateway.shown()[1] == [("1.3", M, "lp:B1")]


def with_value(update, path, value):
    place = update
    for step in path[:-1]:
        place = place[step]
    place[path[-1]] = value
    return msgpack.encode(update)


ENTRY = ("streams", 0, 5, 0)
BAD = {
    "empty": lambda update: b"",
    "text": lambda update: b"hello",
    "cut short": lambda update: msgpack.encode(update)[:-3],
    "deep": lambda update: b"\x81\xa1x" + b"\x91" * 100_000,
    "other pair": lambda update: with_value(update, ["symbol"], "USD/JPY"),
    "side": lambda update: with_value(update, [*ENTRY, 1], 2),
    "negative price": lambda update: with_value(update, [*ENTRY, 2], -1),
    "float price": lambda update: with_value(update, [*ENTRY, 2], 1.5),
    "huge size": lambda update: with_value(update, [*ENTRY, 3], 2**63),
    "lp of another feed": lambda update: with_value(update, [*ENTRY, 4], "other:B1"),
    "date": lambda update: with_value(update, [*ENTRY, 6], 2**31),
    "tenor": lambda update: with_value(update, ["streams", 0, 2], "a.>"),
    "kind": lambda update: with_value(update, ["streams", 0, 3], "dark"),
    "unknown hold": lambda update: with_value(update, ["streams", 0, 4], 1 << 20),
}


@pytest.mark.parametrize("spoil", BAD.values(), ids=BAD)
def test_a_malformed_update_is_counted_withdraws_its_pair_alone_and_is_mended(cluster, spoil):
    mesh, origin, gateway = cluster
    gateway.receive(EUR, spoil(last(mesh, EUR) | {"seq": 3}))

    assert gateway.counts["malformed"] == 1
    assert gateway.shown() == ([], []) and gateway.bids("USD/JPY")
    mesh.until(lambda: gateway.shown() == origin.shown(), within_ms=200)


@pytest.mark.parametrize(
    ("subject", "change"),
    [(EUR, {"v": 2}), (EUR, {"v": 2, "streams": "new"}), ("fxagg.v2.streams.EURUSD.a", {})],
)
def test_a_newer_update_is_counted_as_such_and_withdraws_its_pair(cluster, subject, change, caplog):
    mesh, origin, gateway = cluster
    mesh.publish(origin, [(subject, msgpack.encode(last(mesh, EUR) | {"seq": 3} | change))])
    gateway.work()

    assert (gateway.counts["version"], gateway.counts["malformed"]) == (1, 0)
    assert gateway.shown() == ([], [])
    assert 'dropped a streams message from node "a"' in caplog.text


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["v"], 2),
        (["pairs"], 7),
        (["catalogue", "guards", "max_spread_bps"], "1e-999999999"),
        (["catalogue", "holders", "lp"], 3),
        (["catalogue", "books", 0, "tenor"], "a b"),
        (["catalogue", "feeds", "lp", "pair"], {"EUR/USD@?": {}}),
    ],
)
def test_a_bad_beat_withdraws_its_node_until_a_good_one(cluster, path, value):
    mesh, _, gateway = cluster
    beat = last(mesh, "fxagg.v1.beat.a")
    beat["stamp"] += 1
    gateway.receive("fxagg.v1.beat.a", with_value(beat, path, value))

    assert gateway.counts["version"] + gateway.counts["malformed"] == 1
    assert gateway.bids("USD/JPY") == []
    mesh.until(lambda: gateway.bids("USD/JPY"), within_ms=110)


def test_an_echo_from_the_future_buys_no_time(cluster):
    mesh, origin, gateway = cluster
    beat = last(mesh, "fxagg.v1.beat.a")
    beat["stamp"] += 1
    origin.frozen = True
    gateway.receive("fxagg.v1.beat.a", with_value(beat, ["echoes", gateway.member.process], 2**62))
    mesh.until(lambda: not gateway.bids("USD/JPY"))


def test_an_update_numbered_far_ahead_does_not_shut_out_the_real_ones(cluster):
    mesh, origin, gateway = cluster
    gateway.receive(EUR, with_value(last(mesh, EUR), ["seq"], 10**9))
    origin.lps[0].quote("1.1", "1.15")
    mesh.until(lambda: gateway.shown() == origin.shown(), within_ms=200)


@pytest.mark.parametrize("seed", range(3))
def test_no_damage_to_a_message_raises_and_the_books_recover(cluster, seed):
    mesh, origin, gateway = cluster
    rng = random.Random(seed)

    def damage(subject, payload):
        data = bytearray(payload)
        if rng.random() < 0.5:
            data[rng.randrange(len(data))] = rng.randrange(256)
        return subject, bytes(data)

    mesh.tamper = damage
    for pip in range(1000, 2500):
        origin.lps[0].quote(f"1.1{pip}", "1.2")
        mesh.step()
    assert gateway.counts["malformed"] > 100

    mesh.tamper = lambda *message: message
    origin.lps[0].quote("1.1", "1.2")
    mesh.run(11_000)
    assert gateway.shown() == origin.shown()
