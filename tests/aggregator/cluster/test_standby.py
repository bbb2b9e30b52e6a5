"""A feed that two nodes hold is counted once, and an announced failure leaves no hole."""

import pytest

from tests.support.mesh import Mesh

pytestmark = pytest.mark.usefixtures("any_versions")

M = "1000000"
FROM_A, FROM_B = ([("1.1", M, "lp")], [("1.2", M, "lp")]), ([("1.1", M, "lp")], [("1.21", M, "lp")])


def twins(**settings):
    """The copies differ in their offers, to tell them apart. The gateway shows a's."""
    mesh = Mesh()
    a, b, gateway = (mesh.node(name) for name in "abg")
    first, second = a.lp(**settings), b.lp()
    mesh.run(200)
    first.quote("1.1", "1.2")
    mesh.step()
    second.quote("1.1", "1.21")
    mesh.step()
    return mesh, a, b, gateway, first


def test_each_holder_shows_its_own_copy_and_a_gateway_shows_one():
    _, a, b, gateway, _ = twins()
    assert (a.shown(), b.shown(), gateway.shown()) == (FROM_A, FROM_B, FROM_A)


@pytest.mark.parametrize(
    ("settings", "fail"),
    [
        ({}, lambda lp: lp.disconnect()),
        ({}, lambda lp: lp.feed.streams.condemn()),
        ({}, lambda lp: lp.send("35=5|58=maintenance")),
        ({}, lambda lp: lp.send("35=X|262={id}|268=1|279=2|278=unknown")),
        ({}, lambda lp: lp.send("35=0", seq=99)),
        ({"probe_after_ms": 200}, lambda lp: None),
        ({"max_age_ms": 300}, lambda lp: None),
        ({"max_lag_ms": 100}, lambda lp: lp.send("35=0", late_ms=500)),
    ],
    ids=["disconnect", "condemned", "logout", "fault", "gap", "silent", "stale", "lagging"],
)
def test_the_standby_takes_over_in_one_step_at_the_holder_and_at_a_gateway(settings, fail):
    mesh, a, b, gateway, first = twins(**settings)
    watchers = [a.watch(), gateway.watch()]
    fail(first)
    for _ in range(6):
        b.lps[0].quote("1.1", "1.21")
        mesh.run(100)

    assert [watcher.books for watcher in watchers] == [[FROM_B], [FROM_B]]
    assert a.counts["takeovers"] == gateway.counts["takeovers"] == 1


def test_a_holder_goes_back_to_its_own_copy_in_one_step_and_a_gateway_stays_put():
    mesh, a, _, gateway, first = twins()
    first.disconnect()
    mesh.step()
    at_holder, at_gateway = a.watch(), gateway.watch()
    first.log_on()
    mesh.run(100)
    assert at_holder.books == []

    first.quote("1.1", "1.2")
    mesh.run(300)
    assert (at_holder.books, at_gateway.books) == ([FROM_A], [])


def test_a_held_copy_that_lets_go_is_never_shown_beside_the_standby():
    mesh, a, _, _, first = twins(probe_after_ms=200)
    mesh.until(lambda: a.shown() == FROM_B)
    watcher = a.watch()
    first.send("35=0")
    assert watcher.books == [FROM_A]


def test_a_node_that_says_farewell_is_replaced_at_once():
    mesh, a, _, gateway, _ = twins()
    watcher = gateway.watch()
    mesh.publish(a, a.member.leaving_messages(a.clock.now, mesh.max_payload))
    a.frozen = True
    mesh.step()
    assert watcher.books == [FROM_B]


def test_a_node_that_dies_is_replaced_within_the_deadline_with_no_empty_book():
    mesh, a, _, gateway, _ = twins()
    watcher = gateway.watch()
    a.frozen = True
    mesh.run(1000)
    assert watcher.books == [FROM_B]


def test_an_lp_that_pulls_its_prices_is_believed_over_a_standby_that_still_has_them():
    mesh, a, _, gateway, first = twins()
    first.send("35=W|262={id}|268=0")
    mesh.step()
    assert a.shown() == gateway.shown() == ([], [])


def test_one_feed_name_can_be_split_between_nodes_by_pair():
    mesh = Mesh()
    a, b = mesh.node("a"), mesh.node("b")
    a.lp().quote("1.1", "1.2")
    b.lp(symbols=["USD/JPY"]).quote("150", "151")
    mesh.until(lambda: a.bids("USD/JPY") and b.bids())


def test_two_runs_of_one_node_are_counted_once_too(caplog):
    mesh = Mesh()
    nodes = [mesh.node("a"), mesh.node("a"), mesh.node("g")]
    for node in nodes[:2]:
        node.lp().quote("1.1", "1.2")
    mesh.run(300)
    assert [node.shown() for node in nodes] == [FROM_A] * 3
    assert 'also named "a"' in caplog.text
