"""Which rejects are asked again, and how soon."""

import pytest

from feeds.subscriptions.throttle import MAX_SENT_AT_ONCE
from tests.support.rig import Rig
from tests.support.venue import rows, states

PRICE = {
    "market_data": "35=W|262={id}|55=EUR/USD|268=1|269=0|270=1.085|271=1",
    "quote": "35=S|131={id}|117=q|55=EUR/USD|132=1.085|134=1",
}
LASTING = [
    *(("market_data", f"35=Y|262={{id}}|{code}") for code in ("281=0", "281=3", "281=z", "")),
    ("market_data", "35=j|372=V|379={id}|380=0"),
    ("quote", "35=AG|131={id}|658=1"),
    ("quote", "35=b|131={id}|297=5"),
    ("quote", "35=AI|131={id}|297=5|300=9"),
    ("quote", "35=j|372=R|379={id}|380=6"),
]
FORTY_PAIRS = [f"{a}/{b}" for a in ("EUR", "GBP", "AUD", "NZD", "USD") for b in
               ("JPY", "CHF", "CAD", "SEK", "NOK", "DKK", "PLN", "SGD")]  # fmt: skip


def started(**settings):
    rig = Rig(probe_after_ms=0, heartbeat_s=0, first_price_timeout_ms=0, **settings)
    rig.requests = rig.log_on()
    return rig


def subscribes(rig):
    return [m for m in rig.converse() if m.type == "R" or m.all(263) == ["1"]]


def seconds_until_asked(rig):
    for halves in range(2000):
        if subscribes(rig):
            return halves / 2
        rig.advance(500)
    return None


@pytest.mark.parametrize(("kind", "reject"), LASTING)
def test_a_stream_that_had_prices_is_requested_again_whatever_the_reason(kind, reject):
    rig = started(request=kind)
    rig.send(PRICE[kind])
    rig.send(reject)
    assert (rows(rig), seconds_until_asked(rig)) == (([], []), 0.5)
    rig.send(PRICE[kind])
    assert rows(rig)[0] == ["1.085 1 lp"]


def test_a_venue_that_ends_each_stream_after_one_price_is_asked_ever_less_often():
    rig, waits = started(), []
    for _ in range(4):
        rig.send(PRICE["market_data"])
        rig.send("35=Y|262={id}|281=z")
        waits.append(seconds_until_asked(rig))
    assert waits == [0.5, 1, 2, 4]


@pytest.mark.parametrize(
    ("priced", "asked"), [(2, [["EUR/USD", "USD/JPY"]]), (1, [["EUR/USD"], ["USD/JPY"]])]
)
def test_a_request_for_several_is_split_only_if_one_never_had_a_price(priced, asked):
    rig = started(symbols=["EUR/USD", "USD/JPY"], symbols_per_request=2)
    for pair in ["EUR/USD", "USD/JPY"][:priced]:
        rig.send(PRICE["market_data"].replace("EUR/USD", pair))
    rig.send("35=Y|262={id}|281=0")
    unsubscribe, *requests = rig.converse()
    assert (unsubscribe[263], [each.all(55) for each in requests]) == ("2", asked)


@pytest.mark.parametrize(
    ("reject", "stays"), [("35=b|297=5", False), ("35=AI|297=5", False), ("35=b|117=x|297=5", True)]
)
def test_a_quote_reject_that_cites_nothing_renews_the_streams(reject, stays):
    rig = started(request="quote")
    rig.send(PRICE["quote"])
    rig.send(reject)
    assert (bool(rows(rig)[0]), bool(subscribes(rig))) == (stays, not stays)


@pytest.mark.parametrize(("kind", "reject"), LASTING)
def test_a_parked_stream_is_tried_again_slowly_until_it_works(kind, reject, caplog):
    rig, waits = started(request=kind), []
    for _ in range(6):
        rig.send(reject)
        assert states(rig) == ["parked"]
        waits.append(seconds_until_asked(rig))
    assert waits == [60, 120, 240, 480, 600, 600]
    assert [record.levelname for record in caplog.records].count("ERROR") == 1
    rig.send(PRICE[kind])
    rig.advance(1)
    assert (states(rig), rows(rig)[0]) == (["live"], ["1.085 1 lp"])


def test_a_parked_stream_sets_the_timer_for_its_next_try():
    rig = started()
    rig.send("35=Y|262={id}|281=0")
    assert rig.feed.subscriptions.tick(rig.feed.session, rig.clock.now) == (
        rig.clock.now.mono + 60 * 10**9
    )


def test_a_refused_list_of_instruments_is_asked_for_again_slowly():
    rig = started(resolve_symbols=True)
    rig.send(f"35=y|320={rig.requests[0][320]}|560=3")
    rig.advance(599_000)
    assert (states(rig), rig.sent()) == (["parked"], [])
    rig.advance(1000)
    rig.advance(1)
    (again,) = rig.sent()
    rig.send(f"35=y|320={again[320]}|560=0|146=1|55=EUR/USD")
    assert states(rig) == ["requested"]


@pytest.mark.parametrize(
    "reject",
    [
        "35=j|372=V|379={id}|380=0|58=Soft rate limit exceeded",
        "35=j|45=2|372=V|380=3|58=RATE_LIMIT",
        "35=j|379={id}|58=You are being rate-limited",
        "35=Y|262={id}|281=0|58=Too many requests",
        "35=AG|131={id}|658=99|58=RequestThrottled",
        "35=b|131={id}|297=5|58=over 100 messages per second",
        "35=3|45=2|58=Message rate exceeded",
    ],
)
def test_a_rate_limit_in_the_text_is_a_reason_to_pause_and_not_to_park(reject):
    rig = started()
    rig.send(reject)
    (subscription,) = rig.feed.subscriptions.all
    assert (subscription.state, subscription.fix) == ("waiting", "lower requests_per_second")
    assert seconds_until_asked(rig) == 1


@pytest.mark.parametrize("text", ["Corporate limit reached", "Too many symbols", "No rate"])
def test_other_limits_are_not_rate_limits(text):
    rig = started()
    rig.send(f"35=j|379={{id}}|380=0|58={text}")
    assert states(rig) == ["parked"]


def test_a_rate_limit_that_cites_no_request_pauses_requests_and_leaves_prices():
    rig = started(symbols=["EUR/USD", "USD/JPY"])
    rig.send(PRICE["market_data"])
    rig.send("35=j|380=0|58=soft rate limit")
    rig.send(f"35=Y|262={rig.request_id(1)}|281=x")
    assert (seconds_until_asked(rig), rows(rig)[0]) == (1, ["1.085 1 lp"])


def test_each_burst_that_is_too_fast_halves_the_pace_for_a_minute():
    rig = started(symbols=FORTY_PAIRS)
    burst, sizes = list(rig.requests), []
    assert len(burst) == MAX_SENT_AT_ONCE
    rig.advance(1)
    burst += subscribes(rig)
    for _ in range(3):
        for request in burst:
            rig.send(f"35=j|379={request[262]}|380=0|58=rate limit")
        rig.advance(5000)
        sizes.append(len(burst := subscribes(rig)))
    assert sizes == [20, 10, 5]
    rig.advance(60_000)
    rig.advance(1)
    assert len(subscribes(rig)) == 35
