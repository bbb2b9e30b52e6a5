"""A node that joins is sent the books in slices, between the others' prices."""

import pytest

from tests.support.changes import records_in
from tests.support.mesh import Mesh, is_update

PAIRS = [
    f"{base}/{terms}" for base in ("EUR", "GBP", "AUD", "NZD") for terms in ("USD", "JPY", "CHF")
]
PAIRS += [f"{base}/{terms}" for base in ("USD", "CAD", "CHF") for terms in ("NOK", "SEK", "MXN")]
FEEDS = 40
ENTRIES = "".join(f"|269=0|270=1.0{n}|271=1000000" for n in range(10))


@pytest.fixture
def desk():
    mesh = Mesh()
    origin, gateway = mesh.node("a"), mesh.node("g")
    for number in range(FEEDS):
        lp = origin.lp(f"lp{number}", symbols=PAIRS)
        for index in range(len(PAIRS)):
            lp.send(f"35=W|262={lp.request_id(index)}|268=10{ENTRIES}")
    mesh.until(lambda: has_all(gateway, origin))
    mesh.run(200)
    mesh.log.clear()
    return mesh, origin, gateway


def has_all(node, origin):
    streams = sum(peer.streams for peer in node.member.peers.values())
    return streams == FEEDS * len(PAIRS) and all(node.shown(p) == origin.shown(p) for p in PAIRS)


def images(mesh):
    return [payload for subject, payload in mesh.log if ".images." in subject]


def test_each_stream_is_sent_once_in_small_slices_and_to_the_joiner_alone(desk):
    mesh, origin, gateway = desk
    late, received = mesh.node("late"), []
    gateway.receive = lambda subject, payload: received.append(subject)
    mesh.until(lambda: has_all(late, origin), within_ms=300)
    mesh.run(300)

    ids = [record.id for payload in images(mesh) for record in records_in(payload)]
    assert len(ids) == len(set(ids)) == FEEDS * len(PAIRS)
    assert len(images(mesh)) > 4 and max(map(len, images(mesh))) < 34_000
    assert received and not any(map(is_update, received))


def test_prices_that_tick_during_a_join_reach_both_nodes_at_once(desk):
    mesh, origin, gateway = desk
    late = mesh.node("late")
    for step in range(1, 40):
        for index in range(len(PAIRS)):
            origin.lps[(step + index) % FEEDS].quote("1.1", "1.2", step, index=index)
        mesh.step()
        assert gateway.bids() == origin.bids()
        assert set(late.bids(PAIRS[-1])) <= set(origin.bids(PAIRS[-1]))
    assert has_all(late, origin) and not late.counts["gaps"]


def test_a_joiner_that_does_not_read_is_sent_only_what_it_last_asked_for(desk):
    mesh, origin, _ = desk
    late = mesh.node("late")
    mesh.until(lambda: images(mesh))
    late.deaf = True
    mesh.run(2000)
    sent = sum(len(records_in(payload)) for payload in images(mesh))
    assert 0 < sent - late.member.peers[origin.member.process].streams <= 400


@pytest.mark.parametrize("kind", [".images.", ".changes."])
def test_a_message_that_is_lost_in_the_middle_of_a_join_is_made_good(desk, kind):
    mesh, origin, _ = desk
    late = mesh.node("late")
    mesh.until(lambda: len(images(mesh)) == 2)
    for index in range(len(PAIRS)):
        origin.lps[0].quote("1.1", "1.2", index=index)
    mesh.tamper = lambda subject, payload: None if kind in subject else (subject, payload)
    mesh.step()
    mesh.tamper = lambda *message: message
    assert not has_all(late, origin)

    mesh.until(lambda: has_all(late, origin), within_ms=400)
    assert bool(late.counts["gaps"]) == (kind == ".changes.")


def test_a_stream_that_closes_while_its_image_waits_is_not_sent(desk):
    mesh, origin, _ = desk
    late = mesh.node("late")
    mesh.until(lambda: images(mesh))
    for lp in origin.lps[1:]:
        lp.disconnect()
    mesh.run(200)
    assert all(late.shown(pair) == origin.shown(pair) != ([], []) for pair in PAIRS)


def test_a_reader_of_version_1_is_sent_a_pair_at_a_time_too(desk):
    mesh, origin, _ = desk
    old, most = mesh.node("old", protocol=1), 0
    while not has_all(old, origin):
        before = len(mesh.log)
        mesh.step()
        most = max(most, sum(".streams." in subject for subject, _ in mesh.log[before:]))
        assert mesh.elapsed_ms < 2000
    assert most == 1
