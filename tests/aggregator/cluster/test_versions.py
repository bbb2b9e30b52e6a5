"""Nodes of versions 1 and 2 in one cluster."""

from pathlib import Path

import pytest
from msgspec import msgpack

from tests.support.mesh import Mesh

M = "1000000"
# Steps of 5 ms at two nodes of the release: what the feed node sent, and what the gateway showed.
RECORDED = msgpack.decode(
    (Path(__file__).parents[2] / "release/stored/cluster.msgpack").read_bytes()
)


def kinds(mesh):
    found = {subject.split(".")[2] for subject, _ in mesh.log} - {"beat"}
    mesh.log.clear()
    return found


def test_whole_streams_are_sent_only_while_a_node_needs_them():
    mesh = Mesh()
    origin, gateway = mesh.node("a"), mesh.node("g")
    lp, watcher = origin.lp(), gateway.watch()

    def tick(bid):
        mesh.run(200)
        kinds(mesh)
        lp.quote(bid, "1.2")
        mesh.step()
        return kinds(mesh)

    assert tick("1.1") == {"changes"}
    for bid, later_bid in (("1.11", "1.12"), ("1.13", "1.14")):
        old = mesh.node("old", protocol=1)
        mesh.until(lambda old=old: old.bids() == origin.bids(), within_ms=200)
        assert tick(bid) == {"changes", "streams"} and old.bids() == origin.bids()

        mesh.publish(old, old.member.leaving_messages(old.clock.now, mesh.max_payload))
        mesh.nodes.remove(old)
        assert tick(later_bid) == {"changes"}
    assert [bids[0][0] for bids, _ in watcher.books] == ["1.1", "1.11", "1.12", "1.13", "1.14"]


def test_an_old_node_that_was_forgotten_keeps_no_price_that_has_changed_meanwhile():
    mesh = Mesh()
    lp, old = mesh.node("a").lp(), mesh.node("old", protocol=1, deadline_ms=60_000)
    lp.quote("1.1", "1.2")
    mesh.until(old.bids)
    old.frozen = True
    mesh.run(11_000)
    lp.quote("1.15", "1.2")
    old.inbox.clear()
    old.frozen = False
    mesh.until(lambda: old.bids() == [("1.15", M, "lp")], within_ms=200)


@pytest.mark.parametrize("changed", ["a", "g"])
def test_a_node_that_falls_back_to_version_1_is_followed(changed):
    mesh = Mesh()
    nodes = {name: mesh.node(name) for name in "ag"}
    lp = nodes["a"].lp()
    lp.quote("1.1", "1.2")
    mesh.until(nodes["g"].bids)
    nodes[changed].member.disconnect()
    nodes[changed].member.use_protocol(1)
    lp.quote("1.15", "1.2")
    mesh.until(lambda: nodes["g"].bids() == [("1.15", M, "lp")], within_ms=300)


def test_a_node_that_is_kept_to_version_1_sends_it_although_it_hears_nobody():
    mesh = Mesh()
    mesh.node("a", protocol=1).lp().quote("1.1", "1.2")
    mesh.step()
    assert kinds(mesh) == {"streams"}


def test_a_gateway_shows_what_the_releases_did_of_the_releases_messages():
    mesh = Mesh()
    _, gateway = mesh.node("a"), mesh.node("g")
    mesh.nodes, gateway.member.process = [gateway], RECORDED["gateway"]
    for step in RECORDED["steps"]:
        gateway.inbox += step["sent"]
        mesh.step()
        assert gateway.shown() == tuple([tuple(row) for row in side] for side in step["shown"])
    assert len({str(step["shown"]) for step in RECORDED["steps"]}) > 5
    assert [each.name for each in gateway.market.disabled] == ["lp:B"]


@pytest.mark.parametrize("carried", [True, False])
def test_a_nats_that_silently_drops_version_2_is_named_as_the_cause(carried, caplog):
    mesh = Mesh()
    origin, gateway = mesh.node("a"), mesh.node("g")
    mesh.tamper = lambda *message: message if carried or ".v2." not in message[0] else None
    origin.lp().quote("1.1", "1.2")
    mesh.run(12_000)
    assert caplog.text.count("set cluster.protocol = 1") == (not carried)
    assert gateway.member.peers[origin.member.process].lacking == (not carried)
