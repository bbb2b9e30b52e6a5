"""A remote feed has the protection that it would have if it were local."""

import pytest

from book.records import MILLISECOND, Instant
from tests.support.mesh import Mesh

M = "1000000"


def joined(deadline_ms=1000, **settings):
    mesh = Mesh()
    origin, gateway = (mesh.node(name, deadline_ms=deadline_ms) for name in "ag")
    lp = origin.lp(**settings)
    mesh.run(200)
    return mesh, origin, gateway, lp


def lps(node):
    return [row[2] for row in node.bids()]


def test_an_lp_is_stale_on_time_although_its_node_has_frozen():
    mesh, origin, gateway, lp = joined(max_age_ms=200)
    lp.quote("1.1", "1.2")
    mesh.step()
    origin.frozen = True
    assert mesh.until(lambda: not gateway.bids()) == 195


def test_a_joiner_counts_an_lps_age_from_its_update_and_not_from_the_join():
    mesh, origin, _, lp = joined(max_age_ms=1000)
    lp.quote("1.1", "1.2")
    mesh.run(700)
    late = mesh.node("late")
    waited_ms = mesh.until(late.bids)
    origin.frozen = True
    assert mesh.until(lambda: not late.bids()) == 300 - waited_ms


@pytest.mark.parametrize(
    "update",
    [
        "35=X|262={id}|268=1|279=1|278=b|270=1.1",
        "35=X|262={id}|268=2|279=0|269=0|278=x|270=1|271=1|279=2|278=x",
    ],
    ids=["a repeat", "an entry that comes and goes"],
)
def test_an_update_that_changes_no_price_keeps_an_lp_from_being_stale_or_frozen(update):
    mesh, _, gateway, lp = joined(max_age_ms=300, frozen_after_ms=200)
    lp.send(f"35=W|262={{id}}|268=2|269=0|278=b|270=1.1|271={M}|269=1|278=o|270=1.2|271={M}")
    others = [gateway.lp(name) for name in "bc"]
    for _ in range(10):
        lp.send(update)
        mesh.run(50)
        for other in others:
            other.quote("1.3", "1.4")
        mesh.run(50)
        assert lps(gateway) == ["b", "c", "lp"]


def test_an_lp_is_frozen_by_lps_that_its_own_node_cannot_see_until_it_updates():
    mesh = Mesh()
    origin, other, gateway = mesh.node("a", symbols=[]), mesh.node("b"), mesh.node("g")
    lp = origin.lp(frozen_after_ms=200)
    lp.quote("1.1", "1.2")
    mesh.run(300)
    for name in "bc":
        other.lp(name).quote("1.3", "1.4")
    watcher = (late := mesh.node("late")).watch()
    mesh.run(100)
    assert lps(origin) == ["lp"] and lps(gateway) == lps(late) == ["b", "c"]
    assert not any(len(bids) == 3 for bids, _ in watcher.books)

    lp.quote("1.3", "1.4")
    mesh.step()
    assert lps(gateway) == ["b", "c", "lp"]


def test_a_frozen_lp_stays_frozen_through_a_lapse():
    mesh = Mesh()
    origin, gateway = mesh.node("a", symbols=[]), mesh.node("g")
    origin.lp(frozen_after_ms=200).quote("1.1", "1.2")
    mesh.run(300)
    others = [gateway.lp(name) for name in "bc"]
    for prices in (("1.3", "1.4"), ("1.1", "1.2")):
        for other in others:
            other.quote(*prices)
    origin.frozen = True
    mesh.run(1000)
    origin.frozen = False
    mesh.run(300)
    assert gateway.member.peers[origin.member.process].live and lps(gateway) == ["b", "c"]


def test_a_standby_takes_over_from_a_copy_that_goes_stale_as_its_node_freezes():
    mesh, origin, gateway, first = joined(max_age_ms=200)
    second = mesh.node("b").lp(max_age_ms=200)
    mesh.run(200)
    first.quote("1.1", "1.2")
    mesh.step()
    watcher, origin.frozen = gateway.watch(), True
    for _ in range(5):
        second.quote("1.15", "1.2")
        mesh.run(50)
    assert [bids for bids, _ in watcher.books] == [[("1.15", M, "lp")]]


def test_a_standbys_updates_do_not_make_the_local_copy_seem_fresh():
    mesh, origin, _, own = joined(max_age_ms=1000, max_lag_ms=100, snapshot_scope="originator")
    standby = mesh.node("b").lp(snapshot_scope="originator")
    update = "35=W|262={id}|282=LP|268=1|269=0|270=1|271=1"
    own.send(update.replace("LP", "A"))
    for _ in range(12):
        own.send(update.replace("LP", "B"), late_ms=500)
        standby.send(update.replace("LP", "A"))
        mesh.run(100)
    assert lps(origin) == ["lp:A"]
    own.send(update.replace("LP", "B"))
    assert lps(origin) == ["lp:B"]


def test_a_standbys_updates_are_not_counted_for_the_lp():
    mesh, _, gateway, first = joined()
    second = mesh.node("b").lp()
    mesh.run(200)
    for _ in range(10):
        for lp in (first, second):
            lp.quote("1.1", "1.2")
            mesh.step()
    [book] = gateway.market.books.values()
    assert [each.lp.updates for each in book.standings()] == [9]


def delay(mesh, gateway, ms):
    """Have the gateway read each message so long after it came."""
    gateway.deaf, waiting = True, []

    def step(plain_step=mesh.step):
        plain_step()
        while gateway.inbox:
            waiting.append((mesh.elapsed_ms, gateway.inbox.popleft()))
        while waiting and waiting[0][0] <= mesh.elapsed_ms - ms[0]:
            gateway.receive(*waiting.pop(0)[1])

    mesh.step = step


@pytest.mark.usefixtures("any_versions")
def test_a_gateway_withdraws_the_feeds_that_it_is_too_far_behind_until_it_catches_up(caplog):
    mesh, origin, gateway, lp = joined(60_000, max_behind_ms=400)
    for each in (lp, origin.lp("usual"), origin.lp("off", max_behind_ms=0)):
        each.quote("1.1", "1.2")
    mesh.run(200)
    delay(mesh, gateway, ms := [0])
    every = ["lp", "off", "usual"]
    for ms[0], shown in [
        (350, every),
        (450, every[1:]),
        (2100, ["off"]),
        (250, every[1:]),
        (150, every),
    ]:
        mesh.run(2500)
        assert lps(gateway) == shown
    assert gateway.counts["behind"] == 1 and 'behind node "a"' in caplog.text


def test_a_price_that_is_read_too_late_is_not_shown_even_for_a_moment():
    mesh, _, gateway, lp = joined(60_000, max_behind_ms=400)
    watcher, gateway.deaf = gateway.watch(), True
    lp.quote("1.1", "1.2")
    mesh.run(500)
    lp.quote("1.15", "1.2")
    mesh.run(300)
    gateway.deaf = False
    mesh.step()
    assert [bids for bids, _ in watcher.books] == [[("1.15", M, "lp")]]


@pytest.mark.parametrize("lost_ms", [0.05, 5000])
def test_a_monotonic_clock_that_drifts_or_stands_still_is_not_taken_for_a_delay(lost_ms):
    mesh, origin, gateway, lp = joined(60_000, max_behind_ms=150 if lost_ms > 1 else 10)
    for _ in range(1 if lost_ms > 1 else 400):
        lp.quote("1.1", "1.2")
        now = gateway.clock.now
        gateway.clock.now = Instant(now.wall, now.mono + int(lost_ms * MILLISECOND))
        mesh.run(100)
    mesh.run(200)
    assert gateway.bids() == origin.bids() != []
    assert gateway.counts["behind"] == (lost_ms > 1)


@pytest.mark.usefixtures("any_versions")
def test_after_its_own_pause_a_gateway_shows_nothing_that_waited():
    mesh, _, gateway, lp = joined(60_000)
    lp.quote("1.1", "1.2")
    mesh.step()
    watcher, gateway.frozen = gateway.watch(), True
    for pip in range(11, 18):
        lp.quote(f"1.1{pip}", "1.2")
        mesh.run(100)
    gateway.frozen = False
    gateway.member.on_pause(gateway.clock.now)
    mesh.run(150)
    assert [bids for bids, _ in watcher.books] == [[], [("1.117", M, "lp")]]


@pytest.mark.usefixtures("any_versions")
@pytest.mark.parametrize("fault", ["a lost message", "a reconnect"])
@pytest.mark.parametrize("updates_meanwhile", [False, True])
def test_a_frozen_lp_stays_frozen_through_a_repair_unless_it_updated(fault, updates_meanwhile):
    mesh = Mesh()
    origin, gateway = mesh.node("a", symbols=[]), mesh.node("g")
    lp, neighbour = origin.lp(frozen_after_ms=200), origin.lp("d")
    lp.quote("1.1", "1.2")
    mesh.run(500)
    others = [gateway.lp(name) for name in "bc"]
    for prices in (("1.3", "1.4"), ("1.05", "1.25")):
        for other in others:
            other.quote(*prices)
    assert lps(gateway) == ["b", "c"]

    if fault == "a reconnect":
        gateway.member.disconnect()
    neighbour.quote("1", "1.5")
    if updates_meanwhile:
        lp.quote("1.11", "1.2")
    mesh.tamper = lambda *message: None
    mesh.step()
    mesh.tamper = lambda *message: message
    mesh.run(400)
    assert lps(gateway) == ["lp"] * updates_meanwhile + ["b", "c", "d"]

    lp.quote("1.12", "1.2")
    mesh.step()
    assert lps(gateway) == ["lp", "b", "c", "d"]


@pytest.mark.parametrize("resumes", [0, 1])
def test_of_two_copies_that_a_gateway_found_stale_the_one_that_resumes_is_shown(resumes):
    mesh = Mesh()
    copies = [mesh.node(name, symbols=[]).lp() for name in "ab"]
    gateway = mesh.node("g", guards={"max_age_ms": 200})
    mesh.run(300)
    for copy in copies:
        copy.quote("1.1", "1.2")
        mesh.run(20)
    mesh.run(500)
    assert gateway.bids() == []
    copies[resumes].quote("1.15", "1.2")
    mesh.step()
    assert gateway.bids() == [("1.15", M, "lp")]


@pytest.mark.usefixtures("any_versions")
def test_uncross_keeps_the_price_that_came_last_in_a_round():
    mesh, origin, gateway, lp = joined()
    other = origin.lp("other")
    for each in (lp, other):
        each.quote("1.1", "1.11")
    mesh.run(200)
    for each, *prices in ((lp, "1.101", "1.11"), (other, "1.1", "1.111"), (lp, "1.12", "1.13")):
        origin.clock.advance(1)
        each.quote(*prices)
    mesh.step()
    assert gateway.shown(uncross=True) == origin.shown(uncross=True)
    assert gateway.shown(uncross=True)[1] == [("1.13", M, "lp")]
