"""Status says which LP is in trouble, why, and since when."""

import random

import pytest

from aggregator.config.config import read_config
from aggregator.monitoring import lp_presence, lp_troubles
from aggregator.monitoring.book_state import BookState
from aggregator.monitoring.metrics.service import Monitoring
from book.holds import Hold
from book.records import MILLISECOND, SECOND
from feeds.runtime import clock
from tests.support.api import Api, clients, fxagg, venue
from tests.support.daemon import config_tables, daemon, feed_table
from tests.support.lp import ScriptedLp

# So that a hand-set clock can run on without the session asking whether the LP is there.
QUIET = {"probe_after_ms": 0, "max_behind_ms": 0, "heartbeat_s": 3000}
A, B, C = ("1.0999", "1.1001"), ("1.0998", "1.1002"), ("1.0997", "1.1003")
FAR_OUT = ("1.2", "1.2002")


async def look(ebs, api=None):
    """Return the troubles by name and reason, once all that was sent has been read."""
    await ebs.peer.drained()
    troubles = (await (api or ebs.api).status())["troubles"]
    return {(each["name"], each["reason"]): each for each in troubles}


def is_at(since_ns, wall_ns):
    return abs(since_ns - wall_ns) < 10 * MILLISECOND


async def test_a_hold_keeps_its_start_until_it_lifts(hand_clock):
    async with venue(QUIET) as ebs:
        assert await look(ebs) == {}
        for _ in range(2):
            ebs.quote("EUR/USD", {"A": ("1.2", "1.1"), "B": B})
            await ebs.peer.drained()
            began = clock.now().wall
            await hand_clock.run(300)
            (trouble,) = (await look(ebs)).values()
            (hold,) = (await ebs.api.status())["holds"]
            assert is_at(trouble.pop("since_ns"), began) and is_at(hold["since_ns"], began)
            assert trouble == {"kind": "lp", "name": "ebs:A", "feed": "ebs"} | {
                "reason": "self_crossed",
                "detail": "",
                "instruments": ["EUR/USD"],
            }
            ebs.quote("EUR/USD", {"A": A, "B": B})
            assert await look(ebs) == {}


async def test_with_many_books_the_regular_looks_find_troubles_and_holds_are_still_dated(
    monkeypatch,
):
    monkeypatch.setattr("aggregator.monitoring.troubles.MAX_LOOKED_AT_FOR_A_READER", -1)
    async with venue() as ebs:
        ebs.quote("EUR/USD", {"A": A, "B": B, "new": ("1.2", "1.1")})
        await ebs.peer.drained()
        (hold,) = (await ebs.api.status())["holds"]
        status = await ebs.api.status(lambda status: status["troubles"])
    assert ("ebs:new", hold["since_ns"]) in [(t["name"], t["since_ns"]) for t in status["troubles"]]


async def test_a_known_hold_costs_no_second_look_and_absent_lps_count_for_the_pace(monkeypatch):
    async with venue() as ebs:
        troubles = Monitoring.of(ebs.node).troubles
        book = next(iter(ebs.node.market.books.values()))
        list(troubles.looking())
        ebs.quote(book.key.symbol, {"A": ("1.2", "1.1")})
        await ebs.peer.drained()
        list(troubles.looking())
        assert troubles.looked_at == 4
        with monkeypatch.context() as patch:
            patch.setattr(troubles.lps, "look", lambda *_: pytest.fail("it looked again"))
            assert troubles.lps.held_since_ns(book, "ebs:A", Hold.SELF_CROSSED, 0) > 0


async def test_a_stale_lp_that_is_requested_again_is_in_trouble_until_it_prices(hand_clock):
    pair = {"EUR/USD": {"max_age_ms": 1000}}
    async with venue(QUIET | {"pair": pair, "stale_resubscribe_ms": 2000}) as ebs:
        went_stale = clock.now().wall + SECOND
        await look(ebs)
        await hand_clock.run(1100)
        assert set(await look(ebs)) == {("ebs:A", "stale"), ("ebs:B", "stale")}
        await hand_clock.run(2000)
        await ebs.peer.expect("V")
        ebs.requests["EUR/USD"] = (await ebs.peer.expect("V"))[262]
        troubles = await look(ebs)
        assert set(troubles) == {("ebs:A", "no_prices"), ("ebs:B", "no_prices")}
        assert is_at(troubles["ebs:A", "no_prices"]["since_ns"], went_stale)
        assert troubles["ebs:A", "no_prices"]["detail"].endswith("stayed stale")

        ebs.quote("EUR/USD", {"B": C})
        assert set(await look(ebs)) == {("ebs:A", "no_prices")}
        # The venue's answer has the price that A froze at.
        ebs.quote("EUR/USD", {"A": A, "B": C})
        (trouble,) = (await look(ebs)).values()
        assert trouble["reason"] == "not_updating" and is_at(trouble["since_ns"], went_stale)
        await hand_clock.run(1100)
        assert is_at((await look(ebs))["ebs:A", "stale"]["since_ns"], went_stale)
        ebs.quote("EUR/USD", {"A": B, "B": A})
        assert await look(ebs) == {}


async def test_an_empty_book_names_the_lp_and_its_pairs_unless_it_passes(hand_clock):
    async with venue(QUIET) as ebs:
        await look(ebs)
        ebs.quote("EUR/USD", {"B": B})
        ebs.quote("USD/JPY", {"B": ("149.95", "150.05")})
        assert await look(ebs) == {}
        await hand_clock.run(1000)
        troubles = await look(ebs)
        assert troubles.keys() == {("ebs:A", "no_prices")}
        assert troubles["ebs:A", "no_prices"]["instruments"] == ["EUR/USD", "USD/JPY"]
        _, printed, _ = await fxagg("status", "--http", ebs.address)
        assert "ebs:A no_prices 1.0s EUR/USD, USD/JPY" in " ".join(printed.split())


async def test_a_feed_that_never_prices_is_down_then_waiting_then_empty_or_parked(hand_clock):
    async with ScriptedLp() as lp:
        table = feed_table(lp.address, symbols=["EUR/USD", "USD/JPY"], **QUIET)
        async with daemon(table) as running:
            api = Api(running.node.addresses["http"])

            async def troubles():
                listed = (await api.status())["troubles"]
                return {(each["reason"], *each["instruments"]): each["detail"] for each in listed}

            peer = await lp.accept()
            await peer.expect("A")
            assert await troubles() == {("down",): "logging on"}
            peer.send("35=A|98=0|108=3000|141=Y")
            euro, yen = await peer.expect("V"), await peer.expect("V")
            assert await troubles() == {}
            await hand_clock.run(1000)
            assert list(await troubles()) == [("waiting", "EUR/USD", "USD/JPY")]

            peer.send(f"35=W|262={euro[262]}|55=EUR/USD|268=0")
            peer.send(f"35=Y|262={yen[262]}|281=0|58=not for you")
            await peer.drained()
            found = await troubles()
            assert found.keys() == {("no_prices", "EUR/USD"), ("parked", "USD/JPY")}
            assert "not for you" in found["parked", "USD/JPY"]
            peer.close()


async def test_a_silent_feed_is_one_trouble_and_not_one_for_each_lp(hand_clock):
    async with venue(QUIET | {"probe_after_ms": 100}) as ebs:
        ebs.peer.mute = True
        await hand_clock.run(300)
        status = await ebs.api.status()
        await hand_clock.run(300)
        ebs.peer.close()
        later = await ebs.api.status(lambda status: status["troubles"][0]["reason"] == "down")
    assert later["troubles"][0]["since_ns"] == status["troubles"][0]["since_ns"]
    assert len(status["holds"]) == 4
    assert [(each["name"], each["reason"]) for each in status["troubles"]] == [("ebs", "silent")]


async def test_an_lp_that_stops_is_named_though_its_venue_repeats_its_price(hand_clock):
    async with venue(QUIET) as ebs:
        stopped = clock.now().wall
        for step in range(20):
            assert await look(ebs) == {}
            await hand_clock.run(500)
            ebs.quote("EUR/USD", {"A": A, "B": (f"1.098{step:02}", B[1])})
        (trouble,) = (await look(ebs)).values()
        # Nobody has moved in USD/JPY, which may only be quiet.
        assert (trouble["name"], trouble["instruments"]) == ("ebs:A", ["EUR/USD"])
        assert trouble["reason"] == "not_updating" and is_at(trouble["since_ns"], stopped)

        ebs.quote("EUR/USD", {"A": C, "B": B})
        assert await look(ebs) == {}
        await hand_clock.run(12_000)
        # A has shown that it can be slow, and B that it is quick.
        assert set(await look(ebs)) == {("ebs:B", "not_updating")}


async def test_a_lone_lp_that_repeats_its_price_is_updating_and_each_freeze_is_named(hand_clock):
    async with venue(QUIET) as ebs:

        async def repeat(times):
            for _ in range(times):
                ebs.quote("EUR/USD", {"A": A})
                await look(ebs)
                await hand_clock.run(400)

        for times in (30, 4):
            await repeat(times)
            assert ("ebs:A", "not_updating") not in await look(ebs)
            await hand_clock.run(10_000)
            assert ("ebs:A", "not_updating") in await look(ebs)


@pytest.mark.parametrize("mean_gap_s", [1, 3, 20])
def test_a_stream_that_ticks_at_random_is_seldom_taken_to_have_stopped(mean_gap_s):
    chance, named = random.Random(mean_gap_s), 0
    for _ in range(200):
        presence, now_ns = lp_presence.Presence(), 0
        for mark in range(200):
            named += presence.has_stopped(None, now_ns)
            presence.move(mark, now_ns)
            now_ns += int(chance.expovariate(1 / mean_gap_s) * SECOND)
    assert named <= 2


async def test_a_feed_that_tries_again_keeps_the_cause_of_its_outage():
    async with ScriptedLp() as lp, daemon(feed_table(lp.address)) as running:
        peer = await lp.log_on()
        await peer.expect("V")
        peer.send("35=5|58=maintenance")
        await (await lp.accept()).expect("A")
        (trouble,) = (await Api(running.node.addresses["http"]).status())["troubles"]
    assert trouble["reason"] == "down" and "maintenance" in trouble["detail"]


async def test_a_crossed_book_names_all_who_cross_and_blames_the_one_that_is_out(
    hand_clock, monkeypatch
):
    limits = {"narrow": {"lps": ["ebs:A", "ebs:B"]}, "blind": {"see_lp_names": False}}
    limits["culprit"] = {"lps": ["ebs:C"]}
    async with venue(QUIET, client=clients(monkeypatch, all={}, **limits)) as ebs:
        apis = {name: Api(ebs.address, f"{name}-token") for name in ("all", *limits)}
        ebs.quote("EUR/USD", {"A": A, "B": B, "C": FAR_OUT})
        assert await look(ebs, apis["all"]) == {}
        await hand_clock.run(1000)
        told = {}
        for name, api in apis.items():
            book = (await api.status())["books"][0]
            told[name] = book["state"], book["crossing"], list(await look(ebs, api))
    assert told == {
        "all": ("crossed", ["ebs:A", "ebs:B", "ebs:C"], [("ebs:C", "crossing")]),
        "narrow": ("ok", [], []),
        "blind": ("crossed", [], []),
        "culprit": ("ok", [], []),
    }


@pytest.mark.parametrize(
    ("prices", "state", "crossing"),
    [
        ({"A": A, "B": B}, "ok", []),
        ({"A": A, "B": ("1.1001", "1.1003")}, "locked", []),
        ({"A": A, "B": ("1.1002", "1.1004"), "C": C}, "crossed", ["ebs:A", "ebs:B"]),
        ({"A": ("1.2", "1.1")}, "empty", []),
    ],
)
async def test_a_books_state_goes_by_what_is_on_show(prices, state, crossing):
    async with venue() as ebs:
        ebs.quote("EUR/USD", prices)
        await ebs.peer.drained()
        book = (await ebs.api.status())["books"][0]
    assert (book["state"], book["crossing"]) == (state, crossing)


@pytest.mark.parametrize(
    ("high", "low", "blamed"),
    [
        ("v:1 v:2 v:3", "a b", "v:1 v:2 v:3"),
        ("v:1 a", "v:2", "v:2"),
        ("v:1 v:2", "v:3", "v:3"),
        ("v:1 v:2", "a", "a v:1 v:2"),
    ],
)
def test_a_venues_lps_count_as_one_when_a_cross_is_blamed(high, low, blamed):
    state = BookState("crossed", frozenset(high.split()), frozenset(low.split()))
    assert sorted(state.outliers) == blamed.split()


async def test_originators_that_leave_are_let_go_unless_the_config_names_them(
    hand_clock, monkeypatch
):
    monkeypatch.setattr(lp_troubles, "MAX_ABSENT", 3)
    monkeypatch.setattr(lp_troubles, "FORGET_AFTER_NS", 3 * SECOND)
    async with venue(QUIET | {"lp_names": {"A": "A"}}) as ebs:
        for number in range(8):
            await look(ebs)
            ebs.quote("EUR/USD", {"B": B, f"N{number}": C})
        await look(ebs)
        await hand_clock.run(1000)
        assert sorted(name for name, _ in await look(ebs)) == [
            f"ebs:{each}" for each in ("A", "N4", "N5", "N6")
        ]
        await hand_clock.run(2000)
        assert list(await look(ebs)) == [("ebs:A", "no_prices")]


async def test_a_pair_or_a_name_that_a_reload_takes_away_is_no_trouble(hand_clock):
    async with venue(QUIET) as ebs:
        await look(ebs)
        address = ebs.node.config.feeds[0].link.connect[0]
        for change in ({}, {"lp_names": {"A": "north"}}):
            table = feed_table(address, "ebs", **QUIET, **change)
            await ebs.running.reload(read_config(config_tables(table)))
            if change:
                await ebs.peer.expect("V")
                ebs.requests["EUR/USD"] = (await ebs.peer.expect("V"))[262]
                ebs.quote("EUR/USD", {"A": A, "B": B})
            await look(ebs)
            await hand_clock.run(1000)
            assert await look(ebs) == {}
