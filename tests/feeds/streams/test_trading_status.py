import pytest

from book.holds import Hold
from feeds.streams import trading_status
from tests.support.rig import Rig
from tests.support.venue import rows, states, texts

PAIRS = ["EUR/USD", "USD/JPY"]


def priced(**settings):
    rig = Rig(**{"symbols": PAIRS, "probe_after_ms": 0, "heartbeat_s": 0} | settings)
    for request in rig.log_on():
        if request.type == "V":
            rig.send(f"35=W|262={request[262]}|268=1|269=0|270=1.085|271=1")
    return rig


def answer_requests(rig):
    """Price each new request, and return its symbols."""
    requests = [each for each in rig.converse() if each.type == "V" and each[263] == "1"]
    for request in requests:
        rig.send(f"35=W|262={request[262]}|268=1|269=0|270=1.087|271=1")
    return [request[55] for request in requests]


def on_show(rig):
    return [pair for pair in PAIRS if rows(rig, pair)[0]]


@pytest.mark.parametrize("closed", [1, 3, 4])
@pytest.mark.parametrize("reopened", [2, 5])
def test_a_closed_session_holds_every_stream_until_it_opens(closed, reopened):
    rig = priced()
    rig.send(f"35=h|336=FX|340={closed}")
    rig.send("35=W|262={id}|268=1|269=0|270=1.086|271=1")
    assert on_show(rig) == []
    assert [route.stream.holds for route in rig.feed.streams] == [Hold.HALTED] * 2
    rig.send(f"35=h|336=FX|340={reopened}")
    assert (on_show(rig), rows(rig)[0]) == (["EUR/USD"], ["1.086 1 lp"])
    assert answer_requests(rig) == ["USD/JPY"]
    assert rows(rig, "USD/JPY")[0] == ["1.087 1 lp"]


@pytest.mark.parametrize(
    ("closed", "reopened"),
    [("35=h|340=3", "35=h|340=2"), ("35=f|55=EUR/USD|326=2", "35=f|55=EUR/USD|326=17")],
)
@pytest.mark.parametrize(
    "meanwhile",
    [
        "35=0",
        "35=X|262={id}|268=1|279=1|278=old|271=2",
        "35=W|262={id}|268=0",
        "35=X|262={id}|268=1|279=0|269=0|278=n|270=1|271=1",
    ],
)
def test_prices_from_before_a_close_stay_out_and_are_requested_again(closed, reopened, meanwhile):
    rig = priced(symbols=["EUR/USD"])
    rig.send("35=X|262={id}|268=1|279=0|269=0|278=old|270=1.085|271=1")
    for message in (closed, meanwhile, reopened):
        rig.send(message)
    assert on_show(rig) == []
    assert answer_requests(rig) == ["EUR/USD"]
    assert rows(rig)[0] == ["1.087 1 lp"]


@pytest.mark.parametrize(("halt", "resume"), [(2, 3), (18, 17), (26, 17)])
def test_a_halted_instrument_is_held_alone_until_it_resumes(halt, resume):
    rig = priced()
    rig.send(f"35=f|55=EURUSD|326={halt}")
    assert on_show(rig) == ["USD/JPY"]
    rig.send(f"35=f|55=EUR/USD|326={resume}")
    assert (on_show(rig), answer_requests(rig)) == (["USD/JPY"], ["EUR/USD"])
    assert on_show(rig) == PAIRS


def test_an_open_session_does_not_end_an_instruments_halt():
    rig = priced()
    for status in ("35=f|55=EUR/USD|326=2", "35=h|340=3", "35=h|340=2"):
        rig.send(status)
    assert answer_requests(rig) == on_show(rig) == ["USD/JPY"]


@pytest.mark.parametrize("status", ["35=h|340=6", "35=h|336=FX", "35=f|55=EUR/USD|965=1"])
def test_a_status_that_says_nothing_of_trading_changes_nothing(status):
    rig = priced()
    rig.send(status)
    assert on_show(rig) == PAIRS


@pytest.mark.parametrize(
    ("status", "trading"),
    [
        ("35=h|340=0", []),
        ("35=h|340=101", []),
        ("35=h|146=1|55=USD/JPY|336=FX|340=3", []),
        ("35=f|326=2", []),
        ("35=f|262={id}|326=2", ["USD/JPY"]),
        ("35=f|146=2|55=EUR/USD|55=USD/JPY|326=2", []),
        *((f"35=f|55=EUR/USD|{field}", ["USD/JPY"]) for field in ("326=5", "326=20", "965=9")),
        *((f"35=f|55=EUR/USD|{field}", ["USD/JPY"]) for field in ("1682=2", "326=17|1682=off")),
    ],
)
def test_a_status_that_is_not_known_to_mean_open_holds_all_that_it_could_mean(status, trading):
    rig = priced()
    rig.send(status)
    assert on_show(rig) == trading


def test_a_halt_that_names_no_instrument_ends_with_a_resumption_that_names_none():
    rig = priced()
    rig.send("35=f|326=2")
    rig.send("35=X|262={id}|268=1|279=2|278=unknown")
    rig.send("35=f|326=17")
    assert answer_requests(rig) == on_show(rig) == PAIRS


@pytest.mark.parametrize("status", ["35=h|340=101", "35=f|55=EUR/USD|326=101"])
def test_a_venues_own_word_for_open_can_be_taught(status):
    rig = priced(firm_values={"340": [101], "326": ["101"]})
    rig.send(status)
    assert on_show(rig) == PAIRS


def test_a_snapshot_that_says_halted_holds_what_follows_until_the_venue_says_open():
    rig = priced()
    rig.send("35=W|262={id}|268=1|269=0|278=a|270=1.085|271=1|1682=2")
    assert on_show(rig) == ["USD/JPY"]
    rig.send("35=f|55=EUR/USD|1682=17")
    assert (on_show(rig), answer_requests(rig)) == (["USD/JPY"], ["EUR/USD"])
    rig.send("35=W|262={id}|1682=2|268=0")
    rig.send("35=X|262={id}|268=1|279=0|269=0|278=b|270=1.085|271=1")
    assert on_show(rig) == ["USD/JPY"]


def test_a_halt_can_name_its_instrument_by_the_venues_id():
    rig = priced(symbol_tag=48, symbol_map={"EUR/USD": 4001, "USD/JPY": 4004})
    rig.send("35=f|55=[N/A]|48=4004|326=2")
    assert on_show(rig) == ["EUR/USD"]


def test_a_tenor_is_halted_and_resumed_by_itself():
    rig = priced(symbols=["EUR/USD", "EUR/USD@1M"])

    def held():
        answer_requests(rig)
        return [bool(each.routes[0].stream.holds) for each in rig.feed.subscriptions.all]

    rig.send("35=f|55=EUR/USD|63=M1|326=2")
    assert held() == [False, True]
    rig.send("35=f|55=EUR/USD|326=2")
    assert held() == [True, True]
    rig.send("35=f|55=EUR/USD|63=0|326=3")
    assert held() == [False, True]
    rig.send("35=f|55=EUR/USD|326=3")
    assert held() == [False, False]


def test_a_halted_stream_is_not_requested_again_until_it_resumes():
    rig = priced()
    rig.send("35=f|55=EUR/USD|326=2")
    rig.send("35=X|262={id}|268=1|279=2|278=unknown")
    rig.advance(60_000)
    assert [message[263] for message in rig.sent()] == ["2"]
    assert rig.feed.subscriptions.all[0].reason == "the venue says that it is halted"
    rig.send("35=f|55=EUR/USD|326=3")
    assert [message[263] for message in rig.sent()] == ["1"]


def test_the_wait_for_a_first_price_starts_over_after_a_halt():
    rig = Rig(probe_after_ms=0, heartbeat_s=0)
    rig.log_on()
    rig.send("35=h|340=3")
    rig.advance(60_000)
    rig.send("35=h|340=2")
    rig.advance(14_999)
    assert rig.sent() == []
    rig.advance(1)
    assert [message[263] for message in rig.converse()] == ["2", "1"]


def test_what_was_refused_while_closed_is_asked_for_at_the_opening():
    rig = Rig()
    rig.log_on()
    rig.send("35=h|340=3")
    rig.send("35=Y|262={id}|281=z|58=market closed")
    assert states(rig) == ["parked"]
    rig.send("35=h|340=2")
    assert states(rig) == ["requested"]


def test_guards_off_turns_off_both_the_hold_and_the_gate():
    rig = priced(guards_off=["halted"])
    rig.send("35=h|340=3")
    assert on_show(rig) == PAIRS
    rig.send("35=X|262={id}|268=1|279=2|278=unknown")
    assert [message[263] for message in rig.sent()] == ["2", "1"]


def test_a_halt_ends_with_its_connection():
    rig = priced()
    rig.send("35=h|340=3")
    rig.disconnect()
    assert [message.type for message in rig.log_on()] == ["V", "V"]


def test_the_opening_is_awaited_on_each_connection_and_asked_about_if_it_is_late():
    rig = Rig(await_session_open=True, probe_after_ms=0)
    for _ in range(2):
        assert rig.log_on() == []
        rig.advance(10_000)
        assert texts(rig.sent()) == ["35=g|263=0"]
        rig.send("35=h|340=4")
        assert rig.sent() == []
        rig.send("35=h|340=2")
        assert [message.type for message in rig.sent()] == ["V"]
        rig.disconnect()


def test_statuses_are_asked_for_before_prices():
    rig = Rig(request_session_status=True, request_security_status=True, symbols=PAIRS)
    assert texts(rig.log_on())[:3] == [
        "35=g|263=1",
        "35=e|55=EUR/USD|263=1",
        "35=e|55=USD/JPY|263=1",
    ]
    assert states(rig) == ["requested", "requested"]


def test_after_a_gap_a_halt_is_asked_about_as_its_end_may_have_been_missed():
    rig = priced()
    rig.send("35=f|55=EUR/USD|326=2")
    missed = rig.seq
    rig.send("35=0", seq=missed + 1)
    assert "e" not in [message.type for message in rig.sent()]
    rig.send(f"35=4|43=Y|123=Y|36={missed + 2}", seq=missed)
    assert "35=e|55=EUR/USD|263=0" in texts(rig.sent())


@pytest.mark.parametrize(("body", "seq"), [("35=2|7=2|16=0", None), ("35=A|98=0|108=0|141=Y", 1)])
def test_statuses_are_followed_anew_once_the_venue_may_have_lost_the_requests(body, seq):
    rig = priced(request_security_status=True, request_session_status=True)
    rig.send(body, seq=seq)
    rig.advance(1)
    asked = [(each.type, each[263]) for each in rig.sent() if each.type in "eg"]
    assert asked == [("g", "1"), ("e", "1"), ("e", "1")]


def test_after_a_loss_statuses_are_asked_for_before_prices_however_slow_the_pace():
    rig = priced(request_security_status=True, requests_per_second=4)
    rig.send(f"35=4|36={rig.seq + 5}")
    for _ in range(2):
        rig.advance(1000)
    assert [each.type + each[263] for each in rig.sent()] == ["V2", "V2", "e0", "e0", "V1", "V1"]


def test_halts_of_other_instruments_are_bounded_and_cannot_crowd_out_ours(monkeypatch):
    monkeypatch.setattr(trading_status, "MAX_INSTRUMENTS", 3)
    rig = priced()
    for name in ("a", "b", "c", "d", "e", "EUR/USD"):
        rig.send(f"35=f|55={name}|326=2")
    assert (rig.feed.preconditions.trading_status.unkept, on_show(rig)) == (2, ["USD/JPY"])


@pytest.mark.parametrize(
    ("names", "statuses", "trading"),
    [
        ({}, ["55=EUR/USD|167=FXFWD|63=M1|326=2", "55=EUR/USD|167=FXSPOT|326=17"], ["SP"]),
        ({}, ["55=EUR/USD|167=FXSPOT|326=2", "55=EUR/USD|167=FXSPOT|326=17"], ["SP", "1M"]),
        ({"EUR/USD@1M": 2}, ["55=2|326=2", "55=EUR/USD|326=17"], ["SP"]),
        ({"EUR/USD@1M": 2}, ["55=EUR/USD|326=2", "55=2|326=17"], ["1M"]),
    ],
)
def test_one_tenors_resumption_does_not_end_anothers_halt(names, statuses, trading):
    rig = priced(symbols=["EUR/USD", "EUR/USD@1M"], symbol_map=names)
    for status in statuses:
        rig.send(f"35=f|{status}")
    answer_requests(rig)
    assert [t for t in ("SP", "1M") if rows(rig, "EUR/USD", "sweepable", t)[0]] == trading


def test_an_instrument_that_is_active_again_trades_unless_it_is_also_halted():
    rig = priced()
    for status in ("EUR/USD|965=2", "USD/JPY|326=2", "EUR/USD|965=1", "USD/JPY|965=1"):
        rig.send(f"35=f|55={status}")
    assert answer_requests(rig) == on_show(rig) == ["EUR/USD"]
