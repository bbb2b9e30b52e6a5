"""A remote price never outlives its origin's by more than the deadline."""

import random

import pytest

from aggregator.cluster import member
from tests.support.mesh import STEP_MS, Mesh, is_update

pytestmark = pytest.mark.usefixtures("any_versions")

M = "1000000"


def quoting(**settings):
    mesh = Mesh()
    origin, gateway = mesh.node("a"), mesh.node("g", ahead_s=-7200, **settings)
    lp = origin.lp()
    lp.quote("1.1", "1.2")
    mesh.until(gateway.bids)
    return mesh, origin, gateway, lp


def test_a_quiet_price_stays_for_as_long_as_its_node_does():
    mesh, _, gateway, _ = quoting()
    watcher = gateway.watch()
    mesh.run(20_000)
    assert gateway.bids() and watcher.books == []


@pytest.mark.parametrize("phase_ms", range(0, 100, 15))
@pytest.mark.parametrize("deadline_ms", [500, 1000, 3000])
def test_a_dead_nodes_prices_go_within_the_deadline_and_local_ones_stay(deadline_ms, phase_ms):
    mesh, origin, gateway, _ = quoting(deadline_ms=deadline_ms)
    gateway.lp("local").quote("1.0", "1.3")
    mesh.run(300 + phase_ms)
    origin.frozen = True

    took = mesh.until(lambda: gateway.bids() == [("1", M, "local")], within_ms=deadline_ms - 90)
    assert took >= deadline_ms - 320
    assert gateway.counts["lapses"] == 1


def test_a_pause_well_inside_the_deadline_withdraws_nothing():
    mesh, origin, gateway, _ = quoting()
    watcher = gateway.watch()
    origin.frozen = True
    mesh.run(550)
    origin.frozen = False
    mesh.run(2000)
    assert watcher.books == []


def test_messages_that_sat_in_a_frozen_server_bring_no_price_back():
    mesh, origin, gateway, lp = quoting()
    gateway.deaf = True
    for pip in range(10, 40):
        lp.quote(f"1.1{pip}", "1.2")
        mesh.run(100)
    origin.frozen = True
    mesh.run(1000)
    assert gateway.bids() == [] and len(gateway.inbox) > 50

    watcher = gateway.watch()
    gateway.deaf = False
    mesh.run(2000)
    assert watcher.books == []


def test_after_a_stall_the_first_price_shown_is_the_current_one():
    mesh, _, gateway, lp = quoting()
    gateway.deaf = True
    mesh.run(1000)
    watcher = gateway.watch()
    for pip in range(11, 40):
        lp.quote(f"1.1{pip}", "1.2")
        mesh.run(100)
    gateway.frozen = True
    mesh.run(1000)
    gateway.frozen = gateway.deaf = False
    mesh.run(500)
    assert [bids for bids, _ in watcher.books] == [[("1.139", M, "lp")]]


def test_a_node_that_wakes_from_a_freeze_sends_no_dead_price_with_its_first_local_tick():
    mesh, _, gateway, _ = quoting()
    local, watcher = gateway.lp("local"), gateway.watch()
    gateway.frozen = True
    mesh.run(1000)
    local.quote("1.0", "1.3")
    assert [bids for bids, _ in watcher.books] == [[("1", M, "local")]]


def test_a_link_that_works_one_way_only_keeps_no_price():
    mesh, origin, gateway, _ = quoting()
    origin.deaf = True
    mesh.until(lambda: not gateway.bids())


def test_a_lost_link_withdraws_at_once_and_a_replay_of_all_traffic_shows_nothing():
    mesh, origin, gateway, lp = quoting()
    lp.quote("1.15", "1.2")
    mesh.run(300)
    gateway.member.disconnect()
    assert gateway.bids() == []

    origin.frozen = True
    mesh.run(1000)
    watcher = gateway.watch()
    mesh.publish(origin, [each for each in mesh.log if each[0].endswith(".a")])
    mesh.run(500)
    assert watcher.books == []


def test_an_update_that_comes_twice_is_counted_and_does_not_turn_the_price_back():
    mesh, origin, gateway, lp = quoting()
    old = next(each for each in reversed(mesh.log) if is_update(each[0]))
    lp.quote("1.15", "1.2")
    mesh.step()
    mesh.publish(origin, [old])
    mesh.step()
    assert gateway.bids() == [("1.15", M, "lp")] and gateway.counts["late"] == 1


def lose_one_update(mesh):
    mesh.tamper = lambda subject, payload: None if is_update(subject) else (subject, payload)
    mesh.step()
    mesh.tamper = lambda *message: message


def test_a_lost_update_is_noticed_at_the_next_beat_and_mended():
    mesh, _, gateway, lp = quoting()
    lp.quote("1.15", "1.2")
    lose_one_update(mesh)

    mesh.until(lambda: not gateway.bids(), within_ms=100)
    mesh.until(lambda: gateway.bids() == [("1.15", M, "lp")], within_ms=30)
    assert gateway.counts["gaps"] == 1


def test_a_lost_withdrawal_is_noticed_at_the_pairs_next_update():
    mesh, origin, gateway, lp = quoting()
    other = origin.lp("other")
    mesh.run(120)
    lp.disconnect()
    lose_one_update(mesh)
    other.quote("1.0", "1.3")
    mesh.step()
    assert gateway.bids() == [("1", M, "other")]


def test_a_node_that_is_gone_for_good_is_forgotten():
    mesh, origin, gateway, _ = quoting()
    origin.frozen = True
    mesh.run(11_000)
    assert gateway.member.peers == {} and list(gateway.member.standby) == []


@pytest.mark.parametrize("seed", range(8))
def test_whatever_the_network_does_no_price_is_a_second_older_than_its_origins(seed):
    rng = random.Random(seed)
    mesh, origin, gateway, lp = quoting()
    delayed, replaced_at, current, times_shown = [], {}, "1.1", 0

    def tamper(*message):
        if rng.random() < 0.03:
            delayed.append(message)
            return None
        return message

    mesh.tamper = tamper
    for step in range(4000):
        if rng.random() < 0.05 and not origin.frozen:
            replaced_at[current], current = mesh.elapsed_ms, f"1.1{step:04}1"
            lp.quote(current, "1.2")
        for node in (origin, gateway):
            if rng.random() < (0.006 if node.deaf or node.frozen else 0.002):
                node.deaf, node.frozen = rng.random() < 0.3, rng.random() < 0.2
        if delayed and rng.random() < 0.01:
            subject, payload = delayed.pop(rng.randrange(len(delayed)))
            (gateway if subject.endswith(".a") else origin).inbox.append((subject, payload))
        mesh.step()
        for price, _, _ in gateway.bids():
            times_shown += 1
            assert mesh.elapsed_ms - replaced_at.get(price, mesh.elapsed_ms) <= 900 + STEP_MS
    assert times_shown > 500


@pytest.mark.parametrize(("a_stream_ms", "margin_ms"), [(100, 200), (900, 300)])
def test_a_lease_ends_sooner_by_the_time_that_withdrawing_takes(
    monkeypatch, a_stream_ms, margin_ms
):
    monkeypatch.setattr(member, "MARGIN_A_STREAM_NS", a_stream_ms * 1_000_000)
    mesh, origin, gateway, _ = quoting()
    mesh.run(1000)
    origin.frozen = True
    took = mesh.until(lambda: not gateway.bids())
    assert 1000 - margin_ms - 200 <= took <= 1000 - margin_ms
