"""A remote feed gives the books that it would give if it were local."""

import random

import pytest

from book.fixed import SIZE_SCALE
from book.instrument import BookKey, Instrument
from book.records import BID, MILLISECOND, Instant
from tests.support.amounts import priced
from tests.support.mesh import Mesh, is_update
from tests.support.wire import timestamp

pytestmark = pytest.mark.usefixtures("any_versions")

M = "1000000"


def joined(**settings):
    mesh = Mesh()
    origin, gateway = mesh.node("a"), mesh.node("g")
    lp = origin.lp(**settings)
    mesh.run(200)
    return mesh, origin, gateway, lp


def test_remote_and_local_feeds_merge_under_their_own_lp_names():
    mesh, origin, other, lp = joined(name="ecn", lp_names={"7": "Acme"})
    lp.quote("1.1", "1.3", extra="282=7|")
    other.lp("bank").quote("1.1", "1.2", 2_000_000)
    mesh.step()

    bids = [("1.1", "2000000", "bank"), ("1.1", M, "ecn:Acme")]
    offers = [("1.2", "2000000", "bank"), ("1.3", M, "ecn")]
    assert origin.shown() == other.shown() == (bids, offers)
    assert other.shown(aggregated=True)[0] == [("1.1", "3000000", 2)]


def test_a_remote_entry_keeps_its_minimum_and_its_id_for_amounts():
    mesh, origin, gateway, lp = joined()
    lp.quote("1.1", "1.2", 5_000_000, extra="110=2000000|278=B7|")
    mesh.step()

    for node in (origin, gateway):
        book = node.market.book(BookKey("EUR/USD"))
        assert priced(book, BID, 1_000_000 * SIZE_SCALE) is None
        assert priced(book, BID, 3_000_000 * SIZE_SCALE).legs[0].ref == b"B7"


def test_a_burst_goes_out_as_one_update_of_only_the_stream_that_changed():
    mesh, origin, gateway, lp = joined()
    origin.lp("quiet").quote("1.0", "1.5")
    mesh.run(200)
    mesh.log.clear()
    for pip in range(100, 200):
        lp.quote(f"1.1{pip}", "1.2")
    mesh.step()

    [update] = [payload for subject, payload in mesh.log if is_update(subject)]
    assert b"quiet" not in update
    assert gateway.bids()[0] == ("1.1199", M, "lp")


def test_interval_ms_spaces_updates_but_never_delays_a_withdrawal():
    mesh = Mesh()
    lp, gateway = mesh.node("a", interval_ms=50).lp(), mesh.node("g")
    mesh.run(200)
    mesh.log.clear()
    for pip in range(100, 200):
        lp.quote(f"1.1{pip}", "1.2")
        mesh.step()
    assert 10 <= sum(is_update(subject) for subject, _ in mesh.log) <= 15

    mesh.until(lambda: gateway.bids() == [("1.1199", M, "lp")], within_ms=50)
    lp.send("35=W|262={id}|268=0")
    mesh.step()
    assert gateway.bids() == []


def test_a_remote_withdrawal_does_not_wait_for_a_subscribers_interval():
    mesh, _, gateway, lp = joined()
    watcher = gateway.watch(interval_ms=1000)
    lp.quote("1.1", "1.2")
    mesh.step()
    lp.send("35=W|262={id}|268=0")
    mesh.step()
    assert [bids for bids, _ in watcher.books] == [[("1.1", M, "lp")], []]


def test_a_node_that_takes_no_pairs_still_publishes_its_own():
    mesh, origin, _, lp = joined()
    lp.quote("1.1", "1.2")
    publisher = mesh.node("p", symbols=[])
    publisher.lp("own").quote("1.0", "1.3")
    mesh.until(lambda: len(origin.bids()) == 2)
    assert publisher.bids() == [("1", M, "own")]


def test_a_late_joiner_has_full_books_although_nothing_ticks():
    mesh, origin, _, lp = joined(symbols=["EUR/USD", "USD/JPY"])
    lp.quote("1.1", "1.2")
    lp.quote("150", "151", index=1)
    mesh.run(3000)

    late = mesh.node("late")
    mesh.until(lambda: late.bids() and late.bids("USD/JPY"), within_ms=200)
    assert late.shown("USD/JPY") == origin.shown("USD/JPY")
    assert late.counts["gaps"] == 0


def test_a_shard_has_and_asks_for_only_its_pairs():
    mesh, _, _, lp = joined(symbols=["EUR/USD", "USD/JPY"])
    shard = mesh.node("shard", symbols=["usdjpy"])
    lp.quote("1.1", "1.2")
    lp.quote("150", "151", index=1)
    mesh.run(300)
    mesh.log.clear()
    mesh.run(300)

    assert (shard.bids(), shard.bids("USD/JPY")) == ([], [("150", M, "lp")])
    assert shard.hub.knows(Instrument("USD/JPY")) and not shard.hub.knows(Instrument("EUR/USD"))
    assert mesh.log and all(".beat." in subject for subject, _ in mesh.log)


def test_a_name_that_is_no_pair_cannot_change_the_subject():
    mesh, _, gateway, lp = joined(symbols=["Gold.* >"])
    lp.quote("2000", "2001")
    mesh.step()

    assert gateway.bids("Gold.* >") == [("2000", M, "lp")]
    assert any(is_update(subject) for subject, _ in mesh.log)
    assert all(not set(subject) & set("*> ") for subject, _ in mesh.log)


def test_whole_streams_are_split_to_fit_the_server_and_one_that_cannot_is_withheld(caplog):
    mesh = Mesh(max_payload=3000)
    origin, gateway = mesh.node("a"), mesh.node("g", protocol=1)
    lps = [origin.lp(name) for name in "bcd"]
    mesh.run(200)

    def fill(lp, count):
        entries = "".join(f"|269=0|270=1.1{n:03}|271={M}" for n in range(count))
        lp.send(f"35=W|262={{id}}|268={count}{entries}")

    for lp in lps:
        fill(lp, 50)
    mesh.step()
    assert len(gateway.bids()) == 150

    fill(lps[0], 500)
    mesh.step()
    assert {lp for _, _, lp in gateway.bids()} == {"c", "d"}
    assert origin.counts["too_big"] == 1 and "raise max_payload" in caplog.text


@pytest.mark.parametrize(
    ("feed", "at_origin", "at_gateway", "quote", "is_shown"),
    [
        ({}, {}, {}, ("1.2", "1.1"), False),
        ({"allow_crossed": True}, {}, {}, ("1.2", "1.1"), True),
        ({"max_spread_bps": 5}, {}, {}, ("1.1", "1.2"), False),
        ({"max_spread_bps": 0}, {}, {"max_spread_bps": 5}, ("1.1", "1.2"), True),
        ({}, {"max_spread_bps": 5}, {}, ("1.1", "1.2"), False),
        ({}, {}, {"max_spread_bps": 5}, ("1.1", "1.2"), False),
        ({}, {"max_spread_bps": 5}, {"max_spread_bps": 0}, ("1.1", "1.2"), True),
        ({}, {"pair": {"EURUSD": {"max_spread_bps": 5}}}, {}, ("1.1", "1.2"), False),
    ],
)
def test_a_feed_is_guarded_by_its_own_settings_then_ours_then_its_origins(
    feed, at_origin, at_gateway, quote, is_shown
):
    mesh = Mesh()
    origin, gateway = mesh.node("a", guards=at_origin), mesh.node("g", guards=at_gateway)
    origin.lp(**feed).quote(*quote)
    watcher = gateway.watch()
    mesh.run(300)

    assert bool(watcher.books) == bool(gateway.bids()) == is_shown


def test_an_indicative_entry_is_held_remotely_too():
    mesh, _, gateway, lp = joined()
    lp.quote("1.1", "1.2", extra="276=B|")
    mesh.step()
    assert gateway.shown() == ([], [("1.2", M, "lp")])


@pytest.mark.parametrize("guard", [{"max_age_ms": 400}, {"probe_after_ms": 200}])
def test_a_hold_that_only_the_origin_can_judge_is_followed_both_ways(guard):
    mesh, origin, gateway, lp = joined(**guard)
    lp.quote("1.1", "1.2")
    mesh.until(gateway.bids)
    mesh.until(lambda: not origin.bids())
    mesh.step()
    assert gateway.bids() == []

    lp.quote("1.1", "1.2")
    mesh.until(gateway.bids, within_ms=10)


def test_the_value_date_is_voted_on_by_the_lps_of_every_node():
    mesh, origin, other, lp = joined()
    lp.send(f"35=W|262={{id}}|64=20261230|268=1|269=0|270=1.3|271={M}")
    for name in "bc":
        other.lp(name).send(f"35=W|262={{id}}|64=20261229|268=1|269=0|270=1.1|271={M}")
    mesh.step()
    assert origin.bids() == other.bids() == [("1.1", M, "b"), ("1.1", M, "c")]


def quote_expiring(lp, ms):
    lp.quote("1.1", "1.2", extra=f"126={timestamp(lp.clock.now.wall + ms * MILLISECOND)}|")


@pytest.mark.parametrize("ahead_s", [-3600, 0, 3600])
def test_an_entry_expires_with_its_origins_whatever_the_clocks_say(ahead_s):
    mesh = Mesh()
    lp, gateway = mesh.node("a").lp(), mesh.node("g", ahead_s=ahead_s)
    mesh.run(200)
    quote_expiring(lp, 2000)
    mesh.step()
    assert mesh.until(lambda: not gateway.bids(), within_ms=2020) >= 1970


@pytest.mark.parametrize(("stepped", "by_s"), [("origin", 60), ("gateway", -3600)])
def test_a_step_of_either_wall_clock_does_not_keep_an_expired_entry(stepped, by_s):
    mesh, origin, gateway, lp = joined()
    quote_expiring(lp, 2000)
    mesh.step()
    clock = {"origin": origin, "gateway": gateway}[stepped].clock
    clock.now = Instant(clock.now.wall + by_s * 1000 * MILLISECOND, clock.now.mono)

    mesh.until(lambda: not origin.bids(), within_ms=2010)
    mesh.until(lambda: not gateway.bids(), within_ms=150)


def test_an_update_that_waited_does_not_restart_its_entrys_life():
    mesh, origin, gateway, lp = joined()
    gateway.deaf = True
    quote_expiring(lp, 2000)
    mesh.run(3000)
    gateway.deaf = False
    mesh.until(lambda: gateway.shown()[1])
    assert gateway.shown() == origin.shown() == ([], [("1.2", M, "lp")])


def random_message(rng, live):
    """An incremental that adds, changes or deletes an id; `live` is kept in step."""
    key = rng.randrange(12)
    if key in live and rng.random() < 0.3:
        live.remove(key)
        return f"35=X|262={{id}}|268=1|279=2|278={key}"
    live.add(key)
    side, pips = key % 2, rng.randrange(6)
    price = f"1.10{5 + pips:02}" if side else f"1.10{pips + rng.choice([0, 0, 0, 2]):02}"
    size = rng.randrange(1, 4) * 1_000_000
    return f"35=X|262={{id}}|268=1|279=0|269={side}|278={key}|270={price}|271={size}|282=B{key % 3}"


@pytest.mark.parametrize("seed", range(5))
def test_through_loss_and_stalls_the_books_converge_to_those_of_one_node(seed):
    rng = random.Random(seed)
    mesh, alone = Mesh(), Mesh().node("alone")
    a, b, c, _ = (mesh.node(name, ahead_s=rng.randrange(-99, 99)) for name in "abcg")
    holders = {"x": [a], "y": [a, b], "z": [b, c]}
    copies = {name: [n.lp(name) for n in (*nodes, alone)] for name, nodes in holders.items()}
    live = {name: set() for name in copies}
    mesh.tamper = lambda *message: None if rng.random() < 0.05 else message
    rows_seen = 0

    for _ in range(600):
        name = rng.choice(list(copies))
        message = random_message(rng, live[name])
        for lp in copies[name]:
            lp.send(message)
        if rng.random() < 0.02:
            rng.choice(mesh.nodes).deaf ^= True
        mesh.step()
        for node in mesh.nodes:
            # An LP has two ids a side, so a third row would be a second copy.
            names = [lp for _, _, lp in node.bids()]
            assert all(names.count(lp) <= 2 for lp in names)
            rows_seen += len(names)
    assert rows_seen > 600

    mesh.tamper = lambda *message: message
    for node in mesh.nodes:
        node.deaf = False
    mesh.run(500)
    assert len(alone.bids()) > 3 and sum(node.counts["gaps"] for node in mesh.nodes)
    for node in mesh.nodes:
        for spec in ({}, {"aggregated": True, "depth": 3}):
            assert node.shown(**spec) == alone.shown(**spec)


def test_an_lp_is_stale_everywhere_when_its_own_node_finds_it_so_and_not_for_repeating_itself():
    mesh, origin, gateway, lp = joined(max_age_ms=500, snapshot_scope="originator")
    update = "35=W|262={id}|282=LP|268=1|269=0|270=1|271=1"
    lp.send(update.replace("LP", "A"))
    for _ in range(3):
        lp.send(update.replace("LP", "B"))
        mesh.run(300)
    assert origin.bids() == gateway.bids() == [("1", "1", "lp:B")]
    lp.send(update.replace("LP", "A"))
    mesh.step()
    assert len(gateway.bids()) == 2


def test_a_frozen_lp_is_not_shown_by_a_node_that_has_only_just_joined():
    mesh, origin, gateway, lp = joined(frozen_after_ms=100)
    lp.quote("1.1", "1.2")
    mesh.run(300)
    for name in "bc":
        gateway.lp(name).quote("1.3", "1.4")
    mesh.run(300)
    assert [row[2] for row in origin.bids()] == [row[2] for row in gateway.bids()] == ["b", "c"]
    watcher = (late := mesh.node("late")).watch()
    mesh.run(500)
    assert late.bids()
    assert "lp" not in {row[2] for bids, _ in watcher.books for row in bids}


def test_a_part_of_a_snapshot_does_not_reach_another_node():
    mesh, _, gateway, lp = joined()
    for last, bids in (("N", 0), ("Y", 2)):
        lp.send(f"35=W|262={{id}}|893={last}|268=1|269=0|270=1|271=1")
        mesh.run(20)
        assert len(gateway.bids()) == bids
