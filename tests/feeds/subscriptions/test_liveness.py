"""The guards that go by the clock: silent, stale and lagging."""

from book.guards.limits import GuardPolicy, GuardSettings
from book.records import MILLISECOND
from tests.support.prices import EMPTY, Desk, bid, holds, incremental, live, prices, two_way

SHOWN = (["1.1"], ["1.2"])


def quoting(**settings):
    rig = live(**settings)
    rig.send(two_way("1.1", "1.2"))
    rig.advance(0)
    return rig


def sent_types(rig):
    return [message.type for message in rig.sent()]


def test_silence_brings_a_test_request_and_then_a_hold():
    rig = quoting(probe_after_ms=3000)
    rig.advance(2999)
    assert sent_types(rig) == []
    rig.advance(1)
    assert sent_types(rig) == ["1"]
    rig.advance(2999)
    assert prices(rig) == SHOWN
    rig.advance(1)
    assert (rig.shown(), holds(rig), rig.closed) == (EMPTY, ["silent"], False)


def test_the_silent_guard_is_on_by_default():
    assert GuardPolicy().limits("lp").probe_after_ns == 3000 * MILLISECOND


def test_an_answer_in_time_keeps_the_prices():
    rig = quoting(probe_after_ms=100)
    for _ in range(3):
        rig.advance(100)
        rig.advance(99)
        rig.send(f"35=0|112={rig.sent()[0][112]}")
        assert prices(rig) == SHOWN


def test_any_message_lets_go_of_silence():
    rig = quoting(probe_after_ms=100)
    for message in ("35=0", two_way("1.1", "1.2")):
        rig.advance(100)
        rig.advance(100)
        assert holds(rig) == ["silent"]
        rig.send(message)
        assert prices(rig) == SHOWN


def test_bytes_that_never_make_a_message_are_silence():
    rig = quoting(probe_after_ms=100)
    rig.send_bytes(b"8=FIX.4.4\x019=99999\x0135=X\x01")
    for _ in range(2):
        rig.send_bytes(b"270=1.1\x01")
        rig.advance(100)
    assert holds(rig) == ["silent"]


def test_a_session_with_no_heartbeats_is_given_up_after_long_silence():
    rig = quoting(probe_after_ms=100)
    for ms in (100, 100, 29_999):
        rig.advance(ms)
    assert not rig.closed
    rig.advance(1)
    assert rig.closed


def test_with_the_thresholds_at_zero_nothing_is_held_or_asked():
    rig = quoting()
    rig.advance(3_600_000)
    rig.send("35=0", late_ms=60_000)
    assert (prices(rig), sent_types(rig)) == (SHOWN, [])


def test_stale_holds_on_time_through_heartbeats_and_lets_go_at_an_update():
    rig = quoting(max_age_ms=1000)
    for _ in range(2):
        rig.advance(999)
        rig.send("35=0")
        assert prices(rig) == SHOWN
        assert rig.feed.tick(rig.clock.now) == rig.clock.now.mono + MILLISECOND
        rig.advance(1)
        assert (rig.shown(), holds(rig)) == (EMPTY, ["stale"])
        rig.send(two_way("1.1", "1.2"))
        assert prices(rig) == SHOWN


def test_a_trade_does_not_make_a_stale_stream_fresh():
    rig = quoting(max_age_ms=1000)
    rig.advance(1000)
    rig.send(incremental("279=0|269=2|278=t|270=1.15|271=1"))
    assert (rig.shown(), holds(rig)) == (EMPTY, ["stale"])


def test_stale_goes_by_the_stream():
    rig = quoting(symbols=["EUR/USD", "GBP/USD"], max_age_ms=1000)
    rig.advance(500)
    rig.send(incremental(bid(1, "1.3"), head="55=GBP/USD"))
    rig.advance(500)
    assert (rig.shown(), prices(rig, "GBP/USD")) == (EMPTY, (["1.3"], []))


def test_a_stream_that_stays_stale_is_requested_again():
    rig = quoting(max_age_ms=1000, stale_resubscribe_ms=5000)
    old = rig.request_id()
    rig.advance(5999)
    assert sent_types(rig) == []
    rig.advance(1)
    assert [(m[262] == old, m[263]) for m in rig.sent()] == [(True, "2"), (False, "1")]
    rig.send(two_way("1.1", "1.2"))
    assert prices(rig) == SHOWN


def test_raising_max_age_lets_go_of_what_is_no_longer_stale():
    desk = Desk(max_age_ms=1000)
    desk.quote("a", "1.1", "1.2")
    desk.advance(1000)
    assert desk.lps() == ""
    desk.market.set_policy(GuardPolicy(GuardSettings(max_age_ms=5000)))
    desk.rigs["a"].feed.liveness.on_policy_change()
    desk.advance(1)
    assert desk.lps() == "a"


def test_lagging_holds_a_message_over_the_limit_and_keeps_the_stream_up_to_date():
    rig = quoting(max_lag_ms=200)
    rig.send(incremental(bid(1, "1.1")), late_ms=200)
    assert prices(rig) == (["1.1"], [])
    rig.send(incremental(bid(2, "1.2")), late_ms=201)
    rig.send(incremental(bid(3, "1.3")), late_ms=900)
    assert (rig.shown(), holds(rig)) == (EMPTY, ["lagging"])
    rig.send(incremental("279=2|278=1"), late_ms=200)
    assert prices(rig) == (["1.3", "1.2"], [])


def test_a_heartbeat_on_time_lets_go_of_lagging():
    rig = quoting(max_lag_ms=200)
    rig.send("35=0", late_ms=201)
    assert holds(rig) == ["lagging"]
    rig.send("35=0")
    assert prices(rig) == SHOWN


def test_each_pair_lags_by_its_own_limit():
    pairs = {"GBP/USD": {"max_lag_ms": 500}}
    rig = quoting(symbols=["EUR/USD", "GBP/USD"], max_lag_ms=200, pair=pairs)
    seen = []
    for late_ms in (300, 600, 300, 0):
        rig.send(incremental(bid(1, "1.3"), head="55=GBP/USD"), late_ms=late_ms)
        seen.append((holds(rig), holds(rig, symbol="GBP/USD")))
    late = ["lagging"]
    assert seen == [(late, []), (late, late), (late, []), ([], [])]


def test_a_stream_requested_while_the_feed_lags_starts_held():
    rig = quoting(max_lag_ms=200)
    rig.send(incremental("279=2|278=unknown"), late_ms=300)
    rig.send(two_way("1.1", "1.2"), late_ms=300)
    assert holds(rig) == ["lagging"]


def test_a_new_session_starts_with_no_holds():
    rig = quoting(max_lag_ms=200, probe_after_ms=100)
    rig.send("35=0", late_ms=300)
    rig.advance(100)
    rig.advance(100)
    assert holds(rig) == ["silent", "lagging"]
    rig.disconnect()
    rig.log_on()
    rig.send(two_way("1.1", "1.2"))
    assert prices(rig) == SHOWN
