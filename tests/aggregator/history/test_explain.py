import json

import pytest

from book.guards.judge import Disabled
from feeds.journal import records
from tests.support.logs import fxagg, new_bid, snapshot
from tests.support.needs import ROOT
from tests.support.recorded import PATIENT, Recorded, at, logged_on, rotate
from tests.support.rig import START_NS

MS = 1_000_000
EACH_MINUTE = {"rotate_minutes": 1}
PRICE = snapshot("1.1", "1.2", "262={id}")


def explain(rig, *options, symbol="EUR/USD", when=None):
    when = when or at(rig)
    rig.advance(1000)
    rig.finish()
    return fxagg("explain", rig.directory, symbol, "--at", when, *options)


def standings(result):
    assert result.status == 0, result.err
    return [line for line in result.out.splitlines() if " since " in line]


def sources(result):
    assert result.status == 0, result.err
    return json.loads(result.out)["sources"]


def reconnect_in_vain(rig):
    rig.disconnect()
    rig.publish()
    rig.advance(100)
    rig.feed.set_state("connecting", rig.feed.reason, rig.clock.now)
    rig.feed.set_state("down", "cannot connect", rig.clock.now)


def switch_off(rig):
    rig.market.set_disabled([Disabled("lp")])
    rig.journal.add(records.Switched("lp", None, True, "desk", rig.clock.now.wall))


def close_for_the_night(rig):
    rig.disconnect()
    rig.feed.set_state("closed", "outside its schedule", rig.clock.now)


TROUBLES = {
    "feed down since 10:00:02.113, the peer closed the connection; then cannot connect": (
        reconnect_in_vain
    ),
    "feed closed since 10:00:02.113, outside its schedule": close_for_the_night,
    "recovering since 10:00:02.113, sequence gap: expected 3, received 4": (
        lambda rig: rig.send("35=0", seq=rig.seq + 1)
    ),
    'held since 10:00:02.113, disabled (switched off by "desk")': switch_off,
    "held since 10:00:02.113, self_crossed": lambda rig: rig.send(snapshot(2, 1, "262={id}")),
    "held since 10:00:02.113, halted": lambda rig: rig.send("35=f|55=EUR/USD|326=2"),
    "no prices since 10:00:02.113; see [1]": lambda rig: rig.send("35=W|262={id}|268=0"),
    "no price yet for its request since 10:00:02.113, before that, a price was resent": (
        lambda rig: rig.send("35=X|97=Y|262={id}|268=0")
    ),
    "not subscribed since 10:00:02.113, refused: unknown symbol: gone": (
        lambda rig: rig.send("35=Y|262={id}|281=0|58=gone")
    ),
}


@pytest.mark.parametrize("line", TROUBLES)
def test_an_lp_that_is_not_on_show_has_a_reason_and_a_time(tmp_path, line):
    rig = logged_on(tmp_path)
    rig.send(PRICE)
    rig.advance(2113)
    TROUBLES[line](rig)
    rig.publish()
    rig.advance(100)
    assert standings(explain(rig)) == [f"lp: {line}"]


def test_each_lp_that_was_asked_for_is_listed_whether_or_not_it_ever_priced(tmp_path):
    rig = logged_on(tmp_path, subscribe_lps=["A", "B", "C"])
    rig.advance(5)
    rig.send(PRICE)
    rig.send(f"35=Y|262={rig.request_id(1)}|281=3|58=ask us")
    assert standings(explain(rig)) == [
        "lp:B: subscription parked since 10:00:00.005, refused: insufficient permissions: ask us",
        "lp:C: no price yet for its request since 10:00:00.000",
        "lp:A: on show since 10:00:00.005",
    ]


def test_an_lp_with_no_prices_has_the_message_that_left_it_so_and_what_else_is_in_its_way(tmp_path):
    rig = logged_on(tmp_path, request="quote", subscribe_lps=["A", "B"])
    rig.send("35=S|131={id}|117=q|55=EUR/USD|132=1.1|134=1")
    rig.send(f"35=W|262={rig.request_id(1)}|268=0")
    rig.advance(5)
    rig.send("35=Z|131={id}|117=q|298=5|58=credit limit")
    rig.send("35=f|55=EUR/USD|326=2")
    switch_off(rig)
    rig.publish()
    found = {each["name"]: each for each in sources(explain(rig, "--json"))}
    assert {(each["state"], each["reason"]) for each in found.values()} == {
        ("no_prices", 'halted, disabled (switched off by "desk")')
    }
    assert "58=credit limit" in found["lp:A"]["message"] and "268=0" in found["lp:B"]["message"]


def test_an_lp_of_a_venue_that_left_before_the_checkpoint_is_still_listed(tmp_path):
    rig = logged_on(tmp_path, EACH_MINUTE)
    rig.send("35=W|262={id}|268=2|269=0|270=1|271=1|282=A|269=0|270=1|271=1|282=B")
    rig.advance(4)
    rig.send("35=W|262={id}|268=1|269=0|270=1|271=1|282=A")
    rotate(rig)
    rig.send("35=W|262={id}|268=1|269=0|270=1|271=1|282=A")
    assert standings(explain(rig))[1] == "lp:B: no prices since 10:00:00.004; see [1]"


def test_a_feed_that_the_next_run_does_not_have_is_not_listed(tmp_path):
    first = logged_on(tmp_path, name="old")
    first.advance(1)
    first.finish()
    first.clock.advance(1000)
    rig = logged_on(tmp_path, name="new", clock=first.clock)
    assert [each["name"] for each in sources(explain(rig, "--json"))] == ["new"]


def test_a_feed_that_never_came_up_is_listed_for_the_pairs_that_it_should_have(tmp_path):
    rig = Recorded(tmp_path, **PATIENT)
    rig.journal.add(records.Setup("", [(("EUR/USD", "SP", "sweepable"), ["lp"])], {}, [], []))
    rig.advance(3)
    rig.feed.set_state("down", "cannot connect", rig.clock.now)
    rig.publish()
    assert standings(explain(rig)) == ["lp: feed down since 10:00:00.003, cannot connect"]


def test_each_price_has_its_own_message_though_several_came_in_one_read(tmp_path):
    rig = logged_on(tmp_path)
    head = f"262={rig.request_id()}"
    for number in range(300):  # more than are kept
        rig.send(new_bid("busy", f"1.0{number:03}", head))
        if number == 5:
            read = [
                rig.message(new_bid(name, price, head))
                for name, price in zip("abac", "2345", strict=True)
            ]
            rig.send_bytes(b"".join(read))
        rig.clock.advance(1)
    rig.send(f"35=X|{head}|268=1|279=0|269=1|278=soft|270=9|271=1|276=I")
    [source] = sources(explain(rig, "--json"))
    told = [(p["price"], p["age_ns"] // MS, p["holds"], p["message"]) for p in source["prices"]]
    assert [each[:3] for each in told] == [
        ("5", 295, []), ("4", 295, []), ("3", 295, []), ("1.0299", 1, []), ("9", 0, ["indicative"]),
    ]  # fmt: skip
    sent = [each.decode().replace("\x01", "|") for each in reversed(read[1:])]
    assert [each[3] for each in told[:3]] == sent


@pytest.mark.parametrize("has_earlier_files", [True, False])
def test_what_began_in_an_earlier_file_is_looked_for_there(tmp_path, has_earlier_files):
    rig = logged_on(tmp_path, EACH_MINUTE)
    rig.advance(7)
    rig.send(snapshot("1.3", "1.2", "262={id}"))
    rotate(rig)
    if not has_earlier_files:
        min(tmp_path.iterdir()).unlink()
    result = explain(rig, "--json")
    [source] = sources(result)
    assert source["prices"][0]["age_ns"] == 190_001 * MS
    if has_earlier_files:
        assert (source["since_ns"], source["or_earlier"]) == (START_NS + 7 * MS, False)
        assert "270=1.3|" in source["prices"][0]["message"]
    else:
        assert (source["or_earlier"], source["prices"][0]["message"]) == (True, None)
        assert "name the earlier files too" in result.err


def test_a_checkpoint_knows_since_when_a_feed_is_down(tmp_path):
    rig = logged_on(tmp_path, EACH_MINUTE)
    rig.journal.checkpoint_listeners.append(
        lambda: rig.journal.add(
            records.Setup("", [(("EUR/USD", "SP", "sweepable"), ["lp"])], {}, [], [])
        )
    )
    rig.advance(9)
    reconnect_in_vain(rig)
    rotate(rig)
    min(tmp_path.iterdir()).unlink()
    [line] = standings(explain(rig))
    assert line.startswith("lp: feed down since 10:00:00.009, the peer closed the connection")


def test_in_a_hole_nothing_is_claimed_of_a_feed(tmp_path):
    rig = logged_on(tmp_path, EACH_MINUTE)
    rig.send(PRICE)
    rotate(rig)
    sorted(tmp_path.iterdir())[1].unlink()
    result = explain(rig, when="2026-12-25T10:02:00Z")
    assert standings(result) == ["lp: not recorded since 10:00:00.001, the journal has a hole"]
    assert "1.1" not in result.out


def test_an_inverse_is_explained_by_the_book_that_is_behind_it():
    result = fxagg("explain", ROOT / "examples/incident", "usdeur", "--at", "20261222-14:30:07.5")
    assert "USD/EUR inverted sweepable" in result.out and "In EUR/USD:" in result.out
    assert 'broker: held since 14:30:07.000, disabled (switched off by "desk")' in result.out


@pytest.mark.parametrize("options", [(), ("--json",)])
def test_an_lps_text_cannot_act_on_a_terminal(tmp_path, options):
    nasty = "\x1b[2J\x9b\r[red]\u202e"
    rig = logged_on(tmp_path, symbols=["EUR/USD"], subscribe_lps=["ALL", "B"])
    rig.send(f"35=W|262={{id}}|58={nasty}|268=1|269=0|270=1|271=1|278={nasty}|282={nasty}")
    rig.send(f"35=Y|262={rig.request_id(1)}|58={nasty}")
    out = explain(rig, *options).out
    assert out.count("[red]") >= 5 and out.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("symbol", "when", "words"),
    [
        ("EUR/UDS", None, "use one of EUR/USD"),
        ("EUR/USD", "2026-12-25T09:00Z", "before the recording starts, at 2026-12-25T10:00:00"),
        ("EUR/USD", "2026-12-25T11:00Z", "after the recording ends"),
        ("EUR/USD", "14:30", "not a date and time"),
    ],
)
def test_a_mistake_is_named(tmp_path, symbol, when, words):
    result = explain(logged_on(tmp_path), symbol=symbol, when=when)
    assert (result.status, result.out, words in result.err) == (2, "", True)
