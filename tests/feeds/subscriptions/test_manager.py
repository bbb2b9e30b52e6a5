import msgspec
import pytest

from tests.support.rig import Rig
from tests.support.venue import rows, states

PAIRS = ["EUR/USD", "USD/JPY", "GBP/USD", "AUD/USD", "USD/CHF"]
NEW = "35=X|262={id}|268=1|279=0|269=0|278=a|270=1.085|271=1"
BAD = "35=X|262={id}|268=1|279=2|278=unknown"


def started(**settings):
    rig = Rig(**{"probe_after_ms": 0, "heartbeat_s": 0} | settings)
    rig.requests = rig.log_on()
    return rig


def actions(rig):
    names = {"1": "subscribe", "2": "unsubscribe"}
    return [names[m[263]] for m in rig.converse() if m.type == "V"]


def wait_for_request(rig):
    """Return how many milliseconds pass before the next subscription is sent."""
    waited = 0
    while "subscribe" not in actions(rig):
        rig.advance(250)
        waited += 250
        assert waited <= 120_000
    return waited


@pytest.mark.parametrize(
    ("code", "meaning"),
    [
        ("2", "insufficient bandwidth"),
        ("x", "market data unavailable"),
        ("y", "throughput violation"),
    ],
)
def test_a_passing_refusal_is_retried_under_a_new_id_with_backoff(code, meaning):
    rig = started()
    ids, waits = set(), []
    for _ in range(4):
        ids.add(rig.request_id())
        rig.send(f"35=Y|262={{id}}|281={code}")
        assert rig.feed.subscriptions.all[0].reason == f"refused: {meaning}"
        waits.append(wait_for_request(rig))
    assert (len(ids), waits) == (4, [1000 if code == "y" else 500, 1000, 2000, 4000])


@pytest.mark.parametrize(
    ("refusal", "reason", "fix"),
    [
        ("35=Y|262={id}|281=0", "unknown symbol", "symbol_map"),
        ("35=Y|262={id}|281=1", "duplicate MDReqID", "request_id"),
        ("35=Y|262={id}|281=3", "insufficient permissions", "ask the venue"),
        ("35=Y|262={id}|281=4", "unsupported SubscriptionRequestType", "request"),
        ("35=Y|262={id}|281=5", "unsupported MarketDepth", "depth"),
        ("35=Y|262={id}|281=6", "unsupported MDUpdateType", "updates"),
        ("35=Y|262={id}|281=7", "unsupported AggregatedBook", "request_fields"),
        ("35=Y|262={id}|281=8", "unsupported MDEntryType", "entry_types"),
        ("35=Y|262={id}|281=i", "invalid update frequency", "12003"),
        ("35=Y|262={id}|281=z|58=no\x1b[2J", "other: no\\x1b[2J", ""),
        ("35=Y|262={id}|281=Q", "reason Q", ""),
        ("35=AG|131={id}|658=1", "unknown symbol", "symbol_map"),
        ("35=b|131={id}|297=5|300=9", "insufficient permissions", "ask the venue"),
        ("35=AI|131={id}|297=5|58=no", "no", ""),
        ("35=j|372=V|379={id}|380=5", "a required field is missing", "request_fields"),
        ("35=j|45=2|372=V|380=3", "unsupported message type", "request"),
        ("35=3|45=2|371=267|373=2", "session reject over NoMDEntryTypes(267)", "entry_types"),
    ],
)
def test_a_lasting_refusal_parks_its_stream_with_the_reason_and_others_carry_on(
    refusal, reason, fix
):
    rig = started(symbols=PAIRS[:2])
    rig.send(NEW.replace("{id}", rig.request_id(1)))
    rig.send(refusal)
    rig.advance(59_000)
    parked = rig.feed.subscriptions.all[0]
    assert (states(rig), parked.reason, rig.sent()) == (
        ["parked", "live"],
        f"refused: {reason}",
        [],
    )
    assert fix in parked.fix
    assert rows(rig, "USD/JPY")[0] == ["1.085 1 lp"]


@pytest.mark.parametrize("refusal", ["35=AG|131={id}|658=2", "35=j|379={id}|380=4"])
def test_a_closed_exchange_or_an_absent_application_is_asked_again(refusal):
    rig = started()
    rig.send(refusal)
    assert wait_for_request(rig) == 500


def test_a_parked_stream_is_asked_for_at_the_next_logon():
    rig = started()
    rig.send("35=Y|262={id}|281=0")
    rig.disconnect()
    assert [message.type for message in rig.log_on()] == ["V"]


def test_a_refusal_of_a_live_stream_withdraws_it():
    rig = started()
    rig.send(NEW)
    rig.send("35=Y|262={id}|281=x")
    assert rows(rig) == ([], [])


def test_a_refusal_that_cites_no_request_renews_every_stream_that_has_prices():
    rig = started(symbols=PAIRS[:3])
    rig.send(NEW)
    rig.send(NEW.replace("{id}", rig.request_id(1)))
    unanswered = rig.request_id(2)
    rig.send("35=Y|281=x")
    assert rows(rig) == rows(rig, "USD/JPY") == ([], [])
    assert actions(rig) == ["unsubscribe"] * 2 + ["subscribe"] * 2
    assert rig.request_id(2) == unanswered


def test_a_refusal_that_cites_only_a_symbol_leaves_the_others_alone():
    rig = started(symbols=PAIRS[:2])
    rig.send(NEW)
    rig.send(NEW.replace("{id}", rig.request_id(1)))
    rig.send("35=Y|55=USD/JPY|281=x")
    assert (rows(rig)[0], rows(rig, "USD/JPY")[0]) == (["1.085 1 lp"], [])


@pytest.mark.parametrize(("lasted_ms", "waits"), [(0, [0, 500, 1000]), (5000, [0, 0, 0])])
def test_refusals_that_cite_no_request_back_off_only_streams_that_do_not_last(lasted_ms, waits):
    rig = started()
    for wait in waits:
        rig.send(NEW)
        rig.feed.tick(rig.clock.now)
        rig.advance(lasted_ms)
        rig.send("35=Y|281=0")
        assert wait_for_request(rig) == wait


def test_a_refusal_of_a_retired_request_leaves_the_new_one_alone():
    rig = started()
    old = rig.request_id()
    rig.send(BAD)
    rig.send(NEW)
    rig.send(f"35=Y|262={old}|281=0")
    assert (states(rig), rows(rig)[0]) == (["live"], ["1.085 1 lp"])


def test_one_refused_symbol_does_not_cost_the_others_in_its_request():
    rig = started(symbols=PAIRS[:3], symbols_per_request=3)
    rig.send("35=Y|262={id}|281=0")
    assert [m.all(55) for m in rig.converse() if m[263] == "1"] == [[pair] for pair in PAIRS[:3]]
    rig.send("35=Y|262={id}|281=0")
    assert states(rig) == ["parked", "requested", "requested"]


def test_no_second_holds_more_requests_than_the_pace_allows():
    rig = started(symbols=PAIRS, requests_per_second=2)
    counts = [len(rig.requests)]
    rig.send(BAD)
    for step in (999, 1, 1000, 1000, 1000):
        rig.advance(step)
        counts.append(len(rig.sent()))
    assert (counts, set(states(rig))) == ([2, 0, 2, 2, 1, 0], {"requested"})


def test_a_throughput_violation_pauses_every_request():
    rig = started(symbols=PAIRS[:2])
    rig.send(f"35=Y|262={rig.request_id(1)}|281=y")
    rig.send(BAD)
    assert rig.sent() == []
    rig.advance(1000)
    assert actions(rig) == ["unsubscribe", "subscribe", "subscribe"]


def test_a_request_that_brings_no_price_is_made_again():
    rig = started(first_price_timeout_ms=2000)
    old = rig.request_id()
    rig.advance(1999)
    assert rig.sent() == []
    rig.advance(1)
    assert (actions(rig), rig.request_id() == old) == (["unsubscribe", "subscribe"], False)
    assert "first_price_timeout_ms" in rig.feed.subscriptions.all[0].reason


def test_an_empty_book_is_a_first_price():
    rig = started()
    rig.send("35=W|262={id}|268=0")
    rig.advance(60_000)
    assert (states(rig), rig.sent()) == (["live"], [])


def test_faults_are_retried_at_once_then_with_backoff_that_a_good_minute_clears():
    rig = started(first_price_timeout_ms=0)
    waits = []
    for _ in range(10):
        rig.send(BAD)
        waits.append(wait_for_request(rig))
    assert waits == [0, 500, 1000, 2000, 4000, 8000, 16_000, 32_000, 60_000, 60_000]
    rig.send(NEW)
    rig.advance(1)
    rig.advance(60_000)
    rig.send(BAD)
    assert wait_for_request(rig) == 0


def test_levels_that_went_during_an_outage_do_not_stay_and_depth_does_not_double():
    rig = started()
    old = rig.request_id()
    rig.send(NEW)
    rig.send(NEW.replace("278=a|270=1.085", "278=b|270=1.084"))
    rig.disconnect()
    assert rows(rig) == ([], [])
    rig.log_on()
    rig.send(NEW.replace("278=a", "278=c"))
    rig.send(NEW.replace("{id}", old))
    assert rows(rig)[0] == ["1.085 1 lp"]


def test_a_gap_withdraws_at_once_and_prices_return_only_by_a_fresh_request():
    rig = started()
    old = rig.request_id()
    rig.send(NEW)
    missed = rig.seq
    rig.send(NEW, seq=missed + 1)
    assert (rows(rig), rig.feed.state, actions(rig)) == (([], []), "recovering", ["unsubscribe"])
    rig.send(f"35=4|43=Y|123=Y|36={missed + 2}", seq=missed)
    rig.seq = missed + 2
    rig.send(NEW.replace("{id}", old))
    assert (rows(rig), rig.feed.state, actions(rig)) == (([], []), "up", ["subscribe"])
    rig.send(NEW)
    assert rows(rig)[0] == ["1.085 1 lp"]


def test_a_resent_price_is_not_shown_and_its_stream_is_requested_again():
    rig = started()
    rig.send(NEW.replace("35=X", "35=X|97=Y"))
    assert (rows(rig), actions(rig)) == (([], []), ["unsubscribe", "subscribe"])


def test_a_request_that_the_venue_missed_is_made_again():
    rig = started()
    rig.send("35=2|7=2|16=0")
    assert actions(rig) == ["unsubscribe", "subscribe"]


def test_with_no_id_in_replies_the_old_stream_runs_dry_before_the_new_request():
    rig = started()
    stray = "35=X|268=1|279=0|269=0|278=a|55=EUR/USD|270=1.085|271=1"
    rig.send("35=X|268=1|279=2|278=unknown|55=EUR/USD")
    unsubscribe, barrier = rig.sent()
    assert (unsubscribe[263], barrier.type) == ("2", "1")
    rig.send(stray)
    rig.send(f"35=0|112={barrier[112]}")
    assert (rows(rig), actions(rig)) == (([], []), ["subscribe"])


def test_a_slow_venues_old_stream_leaves_nothing_in_the_new_one():
    rig = started()
    rig.send("35=X|268=1|279=2|278=unknown|55=EUR/USD")
    _, first_barrier = rig.sent()
    for _ in range(3):
        rig.advance(1000)
    # Its Delete would fall between the old stream's end and the new one's start.
    rig.send("35=X|268=1|279=0|269=0|278=a|55=EUR/USD|270=1.085|271=1")
    assert (rows(rig), [m.type for m in rig.sent()]) == (([], []), ["1"] * 3)
    rig.send(f"35=0|112={first_barrier[112]}")
    assert (rows(rig), actions(rig)) == (([], []), ["subscribe"])


def test_before_any_price_has_shown_an_id_an_old_stream_is_let_run_dry():
    rig = started(first_price_timeout_ms=2000)
    rig.advance(2000)
    rig.send("35=X|268=1|279=0|269=0|278=a|55=EUR/USD|270=1.085|271=1")
    assert (actions(rig), rows(rig)) == (["unsubscribe", "subscribe"], ([], []))


def test_an_answer_to_an_earlier_barrier_does_not_open_a_later_one():
    rig = started(symbols=PAIRS[:2])
    rig.send("35=X|268=1|279=2|278=unknown|55=EUR/USD")
    rig.send("35=X|268=1|279=2|278=unknown|55=USD/JPY")
    earlier, later = (m[112] for m in rig.sent() if m.type == "1")
    rig.send(f"35=0|112={earlier}")
    assert actions(rig) == []
    rig.send(f"35=0|112={later}")
    assert actions(rig) == ["subscribe"] * 2


def test_an_unsubscribe_that_the_venue_missed_is_sent_again_before_the_new_request():
    rig = started()
    rig.send("35=X|268=1|279=2|278=unknown|55=EUR/USD")
    lost, _ = rig.sent()
    rig.send(f"35=2|7={lost[34]}|16=0")
    fill, again, barrier = rig.sent()
    assert (fill.type, again[262], again[263], barrier.type) == ("4", lost[262], "2", "1")
    rig.send(f"35=0|112={barrier[112]}")
    assert actions(rig) == ["subscribe"]


def test_a_barrier_that_is_never_answered_ends_the_session():
    rig = started()
    rig.send("35=X|268=1|279=2|278=unknown|55=EUR/USD")
    for _ in range(10):
        assert rig.feed.state == "up"
        rig.advance(1000)
    assert (rig.feed.state, [m[263] for m in rig.sent() if m.type == "V"]) == ("down", ["2"])
    assert [m[263] for m in rig.log_on()] == ["1"]


def test_changing_what_is_wanted_leaves_the_rest_alone():
    rig = started(symbols=PAIRS[:2])
    rig.send(NEW)
    wanted = msgspec.structs.replace(rig.settings.requests, symbols=("EUR/USD", "GBP/USD"))
    rig.feed.subscriptions.want(wanted, rig.clock.now)
    rig.advance(1)
    assert [(m[263], m[55]) for m in rig.sent()] == [("2", "USD/JPY"), ("1", "GBP/USD")]
    assert rows(rig)[0] == ["1.085 1 lp"]


def test_a_restarted_process_uses_no_id_of_the_last():
    first, second = Rig(symbols=PAIRS), Rig(symbols=PAIRS)
    second.clock.advance(1)
    ids = [message[262] for rig in (first, second) for message in rig.log_on()]
    assert len(set(ids)) == len(ids) == 2 * len(PAIRS)


@pytest.mark.parametrize("request_id", ["", "131=|"])
def test_a_mass_quote_with_no_request_id_waits_for_the_unsubscribe_barrier(request_id):
    rig = Rig(request="quote")
    rig.log_on()
    message = f"35=i|{request_id}296=1|302=1|311=EUR/USD|295=1|299=a|132=PRICE|134=1"
    for price in ("1.1", "bad", "1.2"):
        rig.send(message.replace("PRICE", price))
    assert ([each.type for each in rig.sent()], rig.shown()) == (["Z", "1"], ([], []))
