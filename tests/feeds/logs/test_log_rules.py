"""What each thing in a log does to the books."""

import random
import re
from functools import partial

import pytest

from feeds.logs import feed as logged_feed
from tests.support import logs
from tests.support.logs import Log, new_bid, snapshot
from tests.support.rig import START_NS
from tests.support.wire import timestamp

REQUEST = "35=V|262=a|263=1|264=0|146=1|55=EUR/USD"
LOGON = "35=A|98=0|108=30"


@pytest.fixture
def replay(tmp_path):
    return partial(logs.replay, tmp_path)


def quote(head="131=q", bid="1.1", size=1):
    return f"35=S|{head}|117=x|55=EUR/USD|132={bid}|133=1.3|134={size}|135={size}"


def test_each_sender_is_a_feed_and_ids_do_not_collide(replay):
    log = Log().lp(new_bid(1, "1.1"), "A").lp(new_bid(1, "1.2") + "|282=BANK", "B")
    assert replay(log).books["EUR/USD"]["bids"] == [["1.2", "1", "B:BANK"], ["1.1", "1", "A"]]


@pytest.mark.parametrize(
    ("request_for", "head", "name"),
    [
        ("55=eurusd", "262=a|48=4001", "EUR/USD"),
        ("55=EUR/USD", "262=a|55=EURUSD.x", "EUR/USD"),
        ("48=4001|22=8", "262=a", "4001"),
        (None, "262=a|55=US30|48=7", "US30"),
        (None, "262=a|55=[N/A]|48=7", "7"),
        (None, "262=GBPUSD|48=7", "7"),
        (None, "262=GBPUSD", "GBP/USD"),
        (None, "262=a", "a"),
        ("55=EUR/USD|63=M1|1021=1104", "262=a", "EUR/USD 1M single_ticket"),
        ("55=EUR/USD", "262=a|55=EUR/USD|6215=1W|1300=DF", "EUR/USD 1W single_ticket"),
        ("55=EUR/USD|1300=DF", "55=EUR/USD", "EUR/USD single_ticket"),
        (None, "262=a|55=USD/INR|167=FXNDF|63=M1", "USD/INR 1M-NDF"),
    ],
)
def test_a_book_is_named_by_its_request_or_else_its_message(replay, request_for, head, name):
    log = Log().me(f"35=V|262=a|263=1|146=1|{request_for}") if request_for else Log()
    assert replay(log.lp(snapshot("1.1", "1.2", head))).bids == {name: ["1.1"]}


def test_one_request_can_have_many_instruments(replay):
    log = Log().me("35=V|262=a|263=1|146=2|55=EUR/USD|55=USD/JPY|1021=1104")
    log.lp(new_bid(1, "1.1")).lp(new_bid(2, "150", symbol="USDJPY")).lp(new_bid(3, "1.2"))
    log.lp("35=X|262=a|268=1|279=2|278=1")
    assert replay(log).bids == {"EUR/USD single_ticket": ["1.2"], "USD/JPY single_ticket": ["150"]}


def test_later_messages_need_not_repeat_what_names_the_stream(replay):
    log = Log().lp(snapshot("1.1", "1.3", "262=a|55=EUR/USD|63=M1|1021=1104"))
    log.lp(snapshot("1.2", "1.3", "262=a"))
    assert replay(log).bids == {"EUR/USD 1M single_ticket": ["1.2"]}


@pytest.mark.parametrize("first", [new_bid(1, "1.1", symbol=""), new_bid(1, "1.1", "58=no id")])
def test_a_stream_that_began_vaguely_is_not_doubled(replay, first):
    log = Log().lp(first).lp(new_bid(2, "1.2")).lp("35=X|262=a|268=1|279=1|278=1|270=1.15")
    assert replay(log).bids == {"EUR/USD": ["1.2", "1.15"]}


def test_requests_give_their_lp_and_size(replay):
    log = Log().me("35=R|128=BANK|131=q|146=1|55=EUR/USD|38=5000000")
    log.lp("35=S|131=q|117=x|55=EUR/USD|132=1.1")
    assert replay(log).books["EUR/USD"]["bids"] == [["1.1", "5000000", "LP:BANK"]]


def test_a_security_list_names_instruments_where_the_preset_resolves_them(replay):
    log = Log().lp("35=y|320=l|560=0|146=1|55=1|1007=EURUSD").lp(snapshot("1.1", "1.2", "55=1"))
    assert replay(log, "--venue", "ctrader").bids == {"EUR/USD": ["1.1"]}
    assert replay(log).bids == {"1": ["1.1"]}


@pytest.mark.parametrize("side", [Log.lp, Log.me])
@pytest.mark.parametrize("ending", ["35=5", LOGON, LOGON + "|95=9|96=***"])
def test_a_logout_or_logon_from_either_side_withdraws_that_feed(replay, side, ending):
    log = Log().lp(new_bid(1, "1.1")).lp(new_bid(1, "1.0"), "OTHER")
    assert replay(side(log, ending)).bids == {"EUR/USD": ["1"]}
    assert replay(log.lp(new_bid(2, "1.2"))).bids == {"EUR/USD": ["1.2", "1"]}


def test_the_logout_of_an_order_session_leaves_prices(replay):
    log = Log().lp(LOGON + "|50=QUOTE").lp(new_bid(1, "1.1", "50=QUOTE|262=a"))
    log.lp(LOGON + "|50=TRADE", seq=1).me("35=5|57=TRADE").lp("35=5|50=TRADE")
    log.lp("35=5", target="MY-ORDERS").lp("35=0|50=QUOTE", seq=3)
    assert replay(log, "--strict").bids == {"EUR/USD": ["1.1"]}


@pytest.mark.parametrize(
    ("side", "ending"),
    [
        (Log.me, "35=V|262=a|263=2"),
        (Log.lp, "35=Y|262=a|281=0"),
        (Log.lp, "35=j|379=a|380=4"),
        (Log.lp, "35=3|45=1|373=1"),
    ],
)
def test_an_ended_request_is_withdrawn_until_it_is_made_again(replay, side, ending):
    log = Log().me(REQUEST).lp(new_bid(1, "1.1")).lp(new_bid(1, "150", "262=b", "USD/JPY"))
    side(log, ending).lp(new_bid(2, "1.2"))
    assert replay(log).bids == {"USD/JPY": ["150"]}
    assert replay(log.me(REQUEST).lp(new_bid(3, "1.3"))).bids["EUR/USD"] == ["1.3"]


@pytest.mark.parametrize("asked", [True, False])
def test_an_unsubscribe_reaches_prices_that_carry_no_id(replay, asked):
    log = Log().me(REQUEST) if asked else Log()
    log.lp(snapshot("1.1", "1.2", "55=EUR/USD")).me(REQUEST.replace("263=1", "263=2"))
    assert replay(log).bids == {}


def test_a_reject_cannot_mean_a_request_of_an_earlier_session(replay):
    log = Log().me(REQUEST).me(LOGON, seq=1).me(REQUEST).lp(new_bid(1, "1.1")).lp("35=3|45=1")
    assert replay(log).bids == {"EUR/USD": ["1.1"]}


@pytest.mark.parametrize(("cited", "left"), [("", {}), ("262=other|", {"EUR/USD": ["1.1"]})])
def test_a_request_reject_with_no_id_could_mean_any_stream(replay, cited, left):
    log = Log().me(REQUEST).lp(new_bid(1, "1.1")).lp(f"35=Y|{cited}281=x")
    assert replay(log).bids == left


def test_a_reject_of_something_else_withdraws_nothing(replay):
    log = Log().me(REQUEST).lp(new_bid(1, "1.1")).me("35=D|11=o").lp("35=3|45=2|373=1")
    assert replay(log).bids == {"EUR/USD": ["1.1"]}


@pytest.mark.parametrize("flag", ["43=Y", "97=Y"])
def test_a_resent_price_is_never_shown(replay, flag):
    resent = snapshot("1.15", "1.2", f"{flag}|262=a|55=EUR/USD")
    assert replay(Log().lp(snapshot("1.1", "1.2")).lp(resent)).bids == {}
    duplicate = Log().lp(snapshot("1.1", "1.2")).lp(resent, seq=1)
    assert replay(duplicate).bids == {"EUR/USD": ["1.1"]}


def test_a_resend_that_fills_a_gap_withdraws_the_stream_that_missed_it(replay):
    log = Log().lp(new_bid(1, "1.1")).lp(new_bid(2, "1.2"), seq=3)
    assert replay(log.lp("35=X|43=Y|262=a|268=1|279=2|278=1", seq=2)).bids == {}


def test_a_gap_fill_is_no_gap(replay):
    log = Log().lp(new_bid(1, "1.1")).lp("35=4|123=Y|36=9").lp(new_bid(2, "1.2"), seq=9)
    assert replay(log, "--strict").bids == {"EUR/USD": ["1.2", "1.1"]}


def test_a_message_that_was_logged_twice_is_applied_once(replay):
    log = Log().lp("35=X|262=a|268=1|279=0|269=0|55=EUR/USD|270=1.1|271=1|290=1")
    log.messages *= 2
    assert replay(log, "--set", "entry_key=position").bids == {"EUR/USD": ["1.1"]}


def test_the_lps_cancel_withdraws_and_the_clients_unsubscribes(replay):
    cancel = "35=Z|131=q|117=x|298=1"
    assert replay(Log().lp(quote()).lp(cancel)).bids == {}
    assert replay(Log().lp(quote()).lp(cancel).lp(quote(bid="1.2"))).bids == {"EUR/USD": ["1.2"]}
    assert replay(Log().lp(quote()).me(cancel).lp(quote(bid="1.2"))).bids == {}


def test_a_halt_holds_prices_even_if_it_comes_first(replay):
    log = Log().lp("35=f|55=EUR/USD|326=2").lp(snapshot("1.1", "1.2"))
    assert replay(log).bids == {}
    assert "(halted)" in replay(log).err
    assert replay(log.lp("35=f|55=EUR/USD|326=17")).bids == {"EUR/USD": ["1.1"]}


def test_an_unknown_delete_is_skipped_and_a_complete_change_inserts(replay):
    log = Log().lp("35=X|262=a|268=3|279=2|278=1|55=EUR/USD|279=1|278=2|270=1.3|"
                   "279=1|269=0|278=3|270=1.1|271=1")  # fmt: skip
    result = replay(log)
    assert result.bids == {"EUR/USD": ["1.1"]}
    assert "unknown id: 3" in result.err


def test_a_bad_message_withdraws_only_its_stream(replay):
    log = Log().lp(new_bid(1, "1.1")).lp(new_bid(1, "150", "262=b", "USD/JPY"))
    result = replay(log.lp(new_bid(2, "1,2")))
    assert result.bids == {"USD/JPY": ["150"]}
    assert 'line 3 (message 3): MDEntryPx(270) is "1,2", not a number' in result.err


SOUND = Log().lp(new_bid(1, "1.1")).lp(new_bid(2, "1.2"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(SOUND).replace(b"278=2", b"278=22"), "BodyLength(9)"),
        (bytes(SOUND).replace(b"278=2", b"278=3"), "CheckSum(10) is wrong"),
        (bytes(SOUND)[:-20], "ends before"),
        (Log().lp(new_bid(1, "1.1")).lp("35=0", seq=5), "expected MsgSeqNum(34) 2, found 5"),
        (Log().lp(new_bid(1, "1.1")).lp("35=X|262=a|268=1|279=2|278=9"), 'is "9"'),
    ],
)
def test_a_fault_is_counted_and_with_strict_is_fatal(replay, content, cause):
    lenient, strict = replay(content), replay(content, "--strict")
    assert "1.1" in lenient.bids["EUR/USD"]
    assert ": 1 (" in lenient.err
    assert (strict.status, strict.out) == (2, "")
    assert "fix.log, line 2" in strict.err
    assert cause in strict.err


def test_a_quote_expires_on_the_logs_clock(replay):
    log = Log().lp(quote(f"131=q|62={timestamp(START_NS + 10**9)}"))
    assert replay(log.me("35=0", ms=999)).bids == {"EUR/USD": ["1.1"]}
    assert replay(log.me("35=0", ms=1000)).bids == {}
    assert replay(log, "--no-guards").bids == {"EUR/USD": ["1.1"]}


def test_a_silent_feed_is_held_until_it_speaks(replay):
    log = Log().lp(new_bid(1, "1.1"), "A").lp(new_bid(1, "1.2"), "B", ms=5999)
    assert replay(log).bids == {"EUR/USD": ["1.2", "1.1"]}
    assert replay(log.lp("35=0", "B", ms=6000)).bids == {"EUR/USD": ["1.2"]}
    assert replay(log, "--set", "probe_after_ms=0").bids == {"EUR/USD": ["1.2", "1.1"]}
    assert replay(log.lp("35=0", "A")).bids == {"EUR/USD": ["1.2", "1.1"]}


def test_heartbeats_do_not_keep_a_stream_fresh(replay):
    log = Log().lp(new_bid(1, "1.1")).lp("35=0", ms=500)
    assert replay(log, "--set", "max_age_ms=501").bids == {"EUR/USD": ["1.1"]}
    assert replay(log, "--set", "max_age_ms=500").bids == {}
    log.lp(new_bid(2, "1.2"), ms=900)
    assert replay(log, "--set", "max_age_ms=500").bids == {"EUR/USD": ["1.2", "1.1"]}


def test_endless_request_ids_do_not_pile_up(replay, monkeypatch):
    monkeypatch.setattr(logged_feed, "MAX_STREAMS", 2)
    log = Log()
    for number in range(1, 6):
        log.lp(quote(f"131=q{number}", f"1.0{number}"))
    result = replay(log)
    assert result.bids == {"EUR/USD": ["1.05", "1.04"]}
    assert "for too many: 3" in result.err


def test_no_mangled_log_ends_in_a_traceback(replay):
    log = Log().me(LOGON).lp(LOGON).me(REQUEST).me("35=R|131=q|146=1|55=EUR/USD|38=5|63=M1")
    log.lp(snapshot("1.1", "1.2")).lp(new_bid(1, "1.1", "262=b")).lp(quote(), ms=9000)
    log.lp("35=i|296=1|302=a|295=1|299=0|55=EUR/USD|132=1.1|134=1").lp("35=f|55=EUR/USD|326=2")
    log.lp("35=Z|131=q|298=1|282=X").lp("35=4|36=20").lp("35=Y|262=a").lp("35=y|146=1|55=1")
    fields = re.findall(rb"[^\x01]*\x01", bytes(log))
    values = [b"", b"-1", b"9" * 40, b"\xff\x1b", b"a@b", b"x" * 3000, b"99991231-23:59:60", b"Y"]
    generator = random.Random(2)
    for _ in range(150):
        mangled = list(fields)
        for _ in range(12):
            at = generator.randrange(len(mangled))
            changed = mangled[at].partition(b"=")[0] + b"=" + generator.choice(values) + b"\x01"
            mangled[at] = generator.choice([b"", changed, changed, generator.choice(fields)])
        result = replay(b"".join(mangled), "--scorecard", "--set", "resolve_symbols=true")
        assert all(message["type"] in ("book", "scorecard") for message in result.messages)


@pytest.mark.parametrize("asked", [False, True])
def test_a_name_that_the_venue_keeps_for_a_forward_is_not_taken_for_spot(replay, asked):
    log = Log().me("35=V|262=a|263=1|146=1|55=2") if asked else Log()
    log.lp(snapshot("1.2", "1.3", "262=a" if asked else "262=a|55=2"))
    log.lp(snapshot("1.1", "1.3", "262=b|55=1"))
    result = replay(log, "--set", 'symbol_map={"EUR/USD" = 1, "EUR/USD@1M" = 2}')
    assert result.bids == {"EUR/USD": ["1.1"], "EUR/USD 1M": ["1.2"]}


def test_a_status_report_withdraws_an_expired_quote(replay):
    assert replay(Log().lp(quote()).lp("35=AI|117=x|297=7")).books == {}
