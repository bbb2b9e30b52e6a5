import pytest

from feeds.subscriptions import security_list
from tests.support.rig import Rig
from tests.support.venue import rows, states, texts

EURO = "55=EUR/USD|48=4001|22=8|969=0.00001|231=10000"
YEN = "55=USD/JPY|48=4004|22=8|969=0.001|231=10000"


def resolving(**settings):
    """Return a rig that has been asked for its list, and the id of that request."""
    defaults = {"resolve_symbols": True, "symbol_tag": 48, "probe_after_ms": 0, "heartbeat_s": 0}
    rig = Rig(**defaults | settings)
    asked = rig.log_on()[0]
    return rig, f"320={asked[320]}"


def asked_for(rig):
    return [message[48] for message in rig.sent()]


def test_the_list_gives_the_id_to_ask_by_and_the_multiplier():
    rig = Rig(resolve_symbols=True, symbol_tag=48)
    (asked,) = rig.log_on()
    assert texts([asked]) == ["35=x|559=4"]
    assert rig.feed.subscriptions.all[0].reason == "waiting for the venue's list of instruments"
    rig.send(f"35=y|320={asked[320]}|560=0|146=2|{YEN}|{EURO}")
    assert asked_for(rig) == ["4001"]
    rig.send("35=W|48=4001|268=1|269=0|270=1.085|271=50")
    assert rows(rig)[0] == ["1.085 500000 lp"]
    assert [each.tick_size for each in rig.feed.preconditions.security_list.definitions] == [
        10**6,
        10**4,
    ]


@pytest.mark.parametrize(("first", "last"), [("393=2", "393=2"), ("893=N", "893=Y")])
def test_a_symbol_is_not_given_up_before_the_last_fragment(first, last):
    rig, request = resolving(symbols=["EUR/USD", "USD/JPY", "GBP/USD"])
    rig.send(f"35=y|{request}|{first}|146=1|{EURO}")
    assert states(rig) == ["requested", "waiting", "waiting"]
    rig.send(f"35=y|{request}|{last}|146=1|{YEN}")
    assert states(rig) == ["requested", "requested", "parked"]
    assert rig.feed.subscriptions.all[2].reason == "not in the venue's list of instruments"


def test_definitions_with_no_total_end_with_quiet_and_a_late_one_still_counts():
    rig, request = resolving(symbols=["EUR/USD", "USD/JPY"], instrument_list="security_definition")
    rig.send(f"35=d|{request}|322=1|{EURO}")
    assert states(rig) == ["requested", "waiting"]
    rig.advance(2000)
    assert states(rig) == ["requested", "parked"]
    rig.send(f"35=d|{YEN}")
    assert asked_for(rig) == ["4001", "4004"]


def test_a_fix_42_definition_can_hold_the_whole_list():
    rig, request = resolving(instrument_list="security_definition")
    rig.send(f"35=d|{request}|323=4|393=2|146=2|311=USD/JPY|309=4|311=EUR/USD|309=1|436=1000")
    assert asked_for(rig) == ["1"]
    rig.send("35=W|262={id}|268=1|269=0|270=1.085|271=2")
    assert rows(rig)[0] == ["1.085 2000 lp"]


def test_a_future_or_a_swap_is_not_taken_for_the_pair_and_a_tenor_has_its_own_id():
    rig, request = resolving(tenors=["SP", "1M"])
    rig.send(
        f"35=y|{request}|146=4|55=EUR/USD|48=f|167=FUT|200=202703"
        "|55=EUR/USD|48=s|555=2|600=EUR/USD|624=1|623=1|600=EUR/USD|624=2|623=1"
        "|55=EUR/USD|48=m|167=FXFWD|63=M1|55=EUR/USD|48=p|167=FXSPOT"
    )
    assert asked_for(rig) == ["p", "m"]
    swap = list(rig.feed.preconditions.security_list.definitions)[1]
    assert [(leg.side, leg.symbol) for leg in swap.legs] == [
        ("buy", "EUR/USD"),
        ("sell", "EUR/USD"),
    ]


def test_a_forward_with_an_id_of_its_own_does_not_take_spots_for_coming_later():
    rig, request = resolving(symbols=["EUR/USD@1M"])
    rig.send(f"35=y|{request}|893=N|146=1|55=EUR/USD|48=p")
    rig.send(f"35=y|{request}|893=Y|146=1|55=EUR/USD|48=m|63=M1")
    assert asked_for(rig) == ["m"]


@pytest.mark.parametrize("multiplier", ["ten", "-5"])
def test_an_instrument_whose_multiplier_cannot_be_read_is_not_asked_for(multiplier):
    rig, request = resolving()
    rig.send(f"35=y|{request}|146=1|55=EUR/USD|48=1|231={multiplier}")
    assert states(rig) == ["parked"]


def test_the_settings_outrank_the_venue():
    settings = {"symbol_map": {"EUR/USD": 7}, "size_multiplier": {"USD/JPY": 100}}
    rig, request = resolving(symbols=["USD/JPY", "EUR/USD"], **settings)
    rig.send(f"35=y|{request}|146=2|{EURO}|{YEN}")
    rig.send("35=W|48=7|268=1|269=0|270=1.085|271=5")
    rig.send("35=W|48=4004|268=1|269=0|270=150|271=5")
    assert (rows(rig)[0], rows(rig, "USD/JPY")[0]) == (["1.085 5 lp"], ["150 500 lp"])


def test_ids_are_learnt_anew_on_each_connection():
    rig, request = resolving()
    rig.send(f"35=y|{request}|146=1|{EURO}")
    rig.disconnect()
    rig.sent()
    (asked,) = rig.log_on()
    rig.send(f"35=y|320={asked[320]}|146=1|55=EUR/USD|48=9")
    assert asked_for(rig) == ["9"]


def test_a_list_that_does_not_come_is_asked_for_again_with_backoff():
    rig, _ = resolving(reply_timeout_ms=1000)
    asked = []
    for second in range(1, 9):
        rig.advance(1000)
        asked += [second for _ in rig.sent()]
    assert asked == [1, 3, 7]
    assert "reply_timeout_ms" in rig.feed.subscriptions.all[0].reason


@pytest.mark.parametrize(
    ("answer", "state"),
    [
        ("35=y|REQUEST|560=3", "parked"),
        ("35=y|REQUEST|560=2", "parked"),
        ("35=j|45=2|372=x|380=3", "parked"),
        ("35=3|45=2|372=x|373=11", "parked"),
        ("35=3|45=2|373=11", "parked"),
        ("35=y|REQUEST|560=4", "waiting"),
    ],
)
def test_a_refused_list_parks_what_needs_it_unless_that_may_pass(answer, state):
    rig, request = resolving()
    rig.send(answer.replace("REQUEST", request))
    rig.advance(10_000)
    assert (states(rig), len(rig.sent())) == ([state], state == "waiting")


def test_an_unlisted_symbol_does_not_hold_back_those_that_share_its_request():
    rig, request = resolving(symbols=["EUR/USD", "GBP/USD"], symbols_per_request=2)
    rig.send(f"35=y|{request}|146=1|{EURO}")
    assert states(rig) == ["requested", "parked"]


def test_definitions_are_bounded(monkeypatch):
    monkeypatch.setattr(security_list, "MAX_DEFINITIONS", 1)
    rig, request = resolving()
    rig.send(f"35=y|{request}|146=2|{EURO}|{YEN}")
    assert (
        len(rig.feed.preconditions.security_list.definitions),
        rig.feed.preconditions.security_list.discarded,
    ) == (1, 1)
