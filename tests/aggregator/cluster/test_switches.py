"""The kill switch reaches every node."""

import pytest

from aggregator.core.kill_switch import Switch
from tests.support.mesh import Mesh

pytestmark = pytest.mark.usefixtures("any_versions")


def three(mesh):
    nodes = [mesh.node(name) for name in "abg"]
    nodes[0].lp().quote("1.1", "1.2")
    mesh.until(lambda: all(node.bids() for node in nodes))
    return nodes


def test_a_switch_turned_at_any_node_holds_at_all_and_another_can_turn_it_back():
    nodes = three(mesh := Mesh())
    nodes[2].turn("lp", disabled=True)
    mesh.until(lambda: not any(node.bids() for node in nodes), within_ms=20)
    nodes[1].turn("lp", disabled=False)
    mesh.until(lambda: all(node.bids() for node in nodes), within_ms=20)


def test_a_late_joiner_never_shows_a_disabled_lp_even_if_the_switches_are_lost_at_first():
    origin, *_ = three(mesh := Mesh())
    origin.lp("other").quote("1.0", "1.3")
    origin.turn("lp", "EUR/USD", disabled=True)
    mesh.run(500)

    late = mesh.node("late")
    watcher = late.watch()
    mesh.tamper = lambda subject, payload: None if ".switches." in subject else (subject, payload)
    mesh.run(500)
    mesh.tamper = lambda *message: message
    mesh.run(500)
    assert [bids for bids, _ in watcher.books] == [[("1", "1000000", "other")]]


def test_off_wins_over_an_on_that_was_turned_at_the_same_time():
    nodes = three(mesh := Mesh())
    nodes[0].turn("lp", disabled=False)
    nodes[1].turn("lp", disabled=True)
    mesh.run(200)
    assert not any(node.bids() for node in nodes)


def test_many_switches_are_sent_in_parts_and_then_no_more():
    nodes = three(mesh := Mesh(max_payload=2000))
    nodes[0].kill_switch.merge(Switch(name=f"lp{n}", disabled=True, revision=1) for n in range(99))
    mesh.run(300)
    mesh.log.clear()
    mesh.run(2000)

    assert [len(node.market.disabled) for node in nodes] == [99] * 3
    assert all(node.bids() for node in nodes)
    assert mesh.log and all(".beat." in subject for subject, _ in mesh.log)
