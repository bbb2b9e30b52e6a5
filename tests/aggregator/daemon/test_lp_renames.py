"""A kill switch follows its LP through a change of `lp_names`."""

import asyncio
import contextlib
import json
import shutil

import pytest

from aggregator.channels.hub import Hub
from aggregator.config.config import read_config
from aggregator.core import kill_switch
from aggregator.core.kill_switch import KillSwitch
from book.instrument import BookKey
from book.market import Market
from book.spec import ViewSpec
from book.view import View
from feeds.runtime.reading import SettingError
from tests.support.daemon import config_tables, daemon, feed_table
from tests.support.logs import fxagg_replay
from tests.support.lp import ScriptedLp, eventually
from tests.support.nats import NatsServer, cluster_table
from tests.support.needs import ROOT

EUR, JPY = "EUR/USD", "USD/JPY"
SIZES = {"A": 1, "B": 2}  # so that a row tells whose it is, under any name
XY, YX = {"A": "x", "B": "y"}, {"A": "y", "B": "x"}


def off(switches):
    return {(s.name.removeprefix("lp:"), s.symbol) for s in switches.switches() if s.disabled}


def turn_off(switches, name, symbol=None):
    switches.turn(f"lp:{name}", symbol, disabled=True, by="ann", wall_ns=1)


def everywhere(*names):
    return {(name, None) for name in names}


@pytest.mark.parametrize(
    ("old", "before", "new", "after"),
    [
        ({}, everywhere("A"), {"A": "x"}, everywhere("x")),
        ({"A": "x"}, everywhere("x"), {"A": "z"}, everywhere("z")),
        ({"A": "x"}, everywhere("x"), {}, everywhere("A")),
        (XY, everywhere("x"), YX, everywhere("y")),
        (XY, everywhere("x", "y"), YX, everywhere("x", "y")),
        (XY, {("x", EUR), ("y", JPY)}, YX, {("y", EUR), ("x", JPY)}),
        (XY, everywhere("y"), {"A": "y", "B": "z"}, everywhere("z")),
        (XY, {("x", EUR), ("y", JPY)}, {"A": "m", "B": "m"}, {("m", EUR), ("m", JPY)}),
        (XY, everywhere("y"), {"A": "y", "B": "y"}, everywhere("y")),
        ({"A": "m", "B": "m"}, everywhere("m"), XY, everywhere("x", "y")),
        ({"A": "m", "B": "m"}, everywhere("m"), {"A": "m"}, everywhere("m", "B")),
        ({"A": "B"}, everywhere("B"), {}, everywhere("A", "B")),
        ({}, everywhere("x"), {"A": "x"}, everywhere("x")),
        ({}, everywhere("C"), {"C": "z"}, everywhere("C", "z")),
        ({}, everywhere("C"), {"C,D": "z"}, everywhere("C", "z")),
        ({}, everywhere("E"), {"ALL": "z"}, everywhere("E", "z")),
    ],
)
def test_a_switch_goes_where_its_lp_goes(old, before, new, after):
    switches = KillSwitch(Hub(Market(), timed=False), None)
    switches.follow("lp", old, set(), shared=False)
    for name, symbol in before:
        turn_off(switches, name, symbol)
    switches.follow("lp", new, {"A", "B", "C,D", "ALL"}, shared=False)
    assert off(switches) == after


def test_a_rename_leaves_the_switches_of_the_whole_feed_and_of_other_feeds_alone():
    switches = KillSwitch(Hub(Market(), timed=False), None)
    switches.follow("lp", {}, set(), shared=False)
    for name in ("lp", "lp2:A"):
        switches.turn(name, None, disabled=True, by="ann", wall_ns=1)
    switches.follow("lp", XY, {"A"}, shared=False)
    assert off(switches) == everywhere("lp", "lp2:A")


def test_shared_switches_go_off_under_both_names_and_on_under_one():
    switches = KillSwitch(Hub(Market(), timed=False), None)
    for names in (XY, {"A": "p", "B": "y"}, {"A": "q", "B": "r"}):
        switches.follow("lp", names, set(SIZES), shared=True)
    turn_off(switches, "q")
    turn_off(switches, "y", EUR)
    assert off(switches) == everywhere("x", "p", "q") | {("y", EUR), ("r", EUR)}
    switches.turn("lp:q", None, disabled=False, by="ann", wall_ns=2)
    # As a peer that has not heard of that would send them.
    switches.merge([each for each in switches.switches() if each.disabled])
    assert off(switches) == everywhere("x", "p") | {("y", EUR), ("r", EUR)}


class Desk:
    """A daemon on one feed with LPs A and B. `published` has the rows of every publication."""

    def __init__(self, lp, running, tables):
        self.lp, self.running, self.node, self._tables = lp, running, running.node, tables
        self.switches = self.node.kill_switch
        self.published = []
        self.node.hub.observers.append(lambda *_: self.published.append(self.rows()))

    def rows(self):
        book = self.node.hub.judged(self.node.market.book(BookKey(EUR)))
        by_size = {size * 10**8: originator for originator, size in SIZES.items()}
        return sorted(
            (by_size[row[1]], row[2]) for row in View(book, ViewSpec(aggregated=False)).rows(0)
        )

    async def log_on(self):
        self.peer = await self.lp.log_on()
        await self.answer()

    async def answer(self):
        while (request := await self.peer.expect("V"))[263] != "1":
            pass
        entries = "|".join(f"269=0|270=1.1|271={size}|282={lp}" for lp, size in SIZES.items())
        self.peer.send(f"35=W|262={request[262]}|55={EUR}|268=2|{entries}")
        await self.peer.drained()

    async def reload(self, **settings):
        table = feed_table(self.lp.address, **settings)
        await self.running.reload(read_config(config_tables(table, **self._tables)))


@contextlib.asynccontextmanager
async def desk(lp_names, **tables):
    async with (
        ScriptedLp() as lp,
        daemon(feed_table(lp.address, lp_names=lp_names), **tables) as running,
    ):
        each = Desk(lp, running, tables)
        await each.log_on()
        yield each
        await asyncio.gather(running.stop(), each.peer.hang_up_at_logout())


@pytest.mark.parametrize("session", [{}, {"heartbeat_s": 7}])
async def test_a_disabled_lp_is_never_published_while_two_swap_names(tmp_path, session):
    state, journal = {"state_dir": str(tmp_path)}, {"directory": str(tmp_path / "journal")}
    async with desk(XY, server=state, journal=journal) as here:
        turn_off(here.switches, "x")
        here.published.clear()
        feed = here.node.feeds["lp"]
        if session:
            await asyncio.gather(here.reload(lp_names=YX, **session), here.peer.hang_up_at_logout())
            await here.log_on()
        else:
            await here.reload(lp_names=YX)
            await here.answer()
        assert (here.node.feeds["lp"] is feed) == (not session)
        assert here.rows() == [("B", "lp:x")]
        assert {str(rows) for rows in here.published} <= {"[]", "[('B', 'lp:y')]", str(here.rows())}
        assert here.rows() in here.published
        saved = json.loads((tmp_path / "kill-switch.json").read_text())
        assert saved["version"] == 1
        assert [(s["name"], s["disabled"], s["by"]) for s in saved["switches"]] == [
            ("lp:x", False, "lp_names"),
            ("lp:y", True, "ann"),
        ]
    assert fxagg_replay(tmp_path / "journal", "--json").books[EUR]["bids"] == [["1.1", "2", "lp:x"]]


async def test_a_rename_made_while_the_daemon_is_stopped_is_followed_once(tmp_path):
    state = {"state_dir": str(tmp_path)}
    async with desk(XY, server=state) as here:
        turn_off(here.switches, "x")
        await here.switches.save()
    async with desk({"A": "z", "B": "y"}, server=state) as here:
        assert here.rows() == [("B", "lp:y")]
        assert not any(originator == "A" for rows in here.published for originator, _ in rows)
        assert off(here.switches) == everywhere("x", "z")
        here.switches.turn("lp:z", None, disabled=False, by="ann", wall_ns=2)
        await here.switches.save()
    async with desk({"A": "z", "B": "y"}, server=state) as here:
        assert here.rows() == [("A", "lp:z"), ("B", "lp:y")]


async def test_the_releases_file_is_given_the_names_at_the_first_start(tmp_path):
    path = tmp_path / "kill-switch.json"
    shutil.copy(ROOT / "tests/release/stored/kill-switch.json", path)
    before = json.loads(path.read_text())
    async with desk(XY, server={"state_dir": str(tmp_path)}):
        assert json.loads(path.read_text()) == before | {"lp_names": {"lp": XY}}


async def test_a_rename_that_cannot_be_saved_holds_and_says_so(tmp_path, caplog):
    async with desk(XY, server={"state_dir": str(tmp_path / "state")}) as here:
        (tmp_path / "state").write_text("a file where the folder should be")
        turn_off(here.switches, "x")
        await here.reload(lp_names=YX)
        await here.answer()
        assert here.rows() == [("B", "lp:x")]
    assert any("cannot be saved" in message for message in caplog.messages)


async def test_a_rename_with_no_room_for_its_switches_is_refused(monkeypatch):
    monkeypatch.setattr(kill_switch, "MAX_SWITCHES", 1)
    async with desk(XY) as here:
        turn_off(here.switches, "x")
        with pytest.raises(SettingError, match=r"lp_names: .* kill switches"):
            await here.reload(lp_names=YX)
        assert here.rows() == [("B", "lp:y")]


async def test_in_a_cluster_a_peer_gets_the_new_name_and_keeps_the_old():
    async with (
        NatsServer() as server,
        desk(XY, cluster=cluster_table("a", server)) as here,
        daemon(cluster=cluster_table("b", server)) as peer,
    ):
        turn_off(here.switches, "x")
        await here.reload(lp_names={"A": "z", "B": "y"})
        await eventually(lambda: off(peer.node.kill_switch) == everywhere("x", "z"))
        await here.answer()
        assert here.rows() == [("B", "lp:y")]
