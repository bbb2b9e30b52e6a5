"""Habits of venues that have no preset, each reached by settings alone."""

import pytest

from tests.support.rig import Rig
from tests.support.venue import rows, texts


def test_request_ids_can_be_positive_integers_and_the_security_type_any():
    rig = Rig(request_id="integer", security_type="FOR", symbols=["EUR/USD", "USD/JPY"])
    requests = rig.log_on()
    assert [request[167] for request in requests] == ["FOR", "FOR"]
    assert 0 < int(requests[0][262]) < int(requests[1][262]) < 2**31


def test_extra_fields_go_in_the_logon_the_header_the_request_and_the_instrument():
    rig = Rig(
        logon_fields={"9000": "desk"},
        header_fields={"115": "FUND"},
        request_fields={"266": "N"},
        instrument_fields={"460": 4},
        symbol_separator="",
    )
    rig.connect()
    assert texts(rig.sent()) == ["35=A|115=FUND|98=0|108=30|141=Y|9000=desk"]
    rig.send("35=A|98=0|108=30")
    assert texts(rig.sent()) == [
        "35=V|115=FUND|263=1|264=0|265=1|266=N|267=2|269=0|269=1|146=1|55=EURUSD|460=4"
    ]


def test_the_book_kind_of_a_ladder_is_the_subscriptions():
    rig = Rig(books=["single_ticket"], updates="snapshot")
    rig.log_on()
    rig.send("35=W|262={id}|268=2|269=0|270=1.085|271=1000000|269=0|270=1.0849|271=5000000")
    assert rows(rig) == ([], [])
    assert rows(rig, "EUR/USD", "single_ticket")[0] == ["1.085 1000000 lp", "1.0849 5000000 lp"]


def test_a_level_pushed_past_the_depth_is_trimmed_and_does_not_return():
    rig = Rig(depth=2, trim_depth=2)
    rig.log_on()
    for name, price in (("a", "1.0848"), ("b", "1.0849"), ("c", "1.085")):
        rig.send(f"35=X|262={{id}}|268=1|279=0|269=0|278={name}|270={price}|271=1")
    rig.send("35=X|262={id}|268=1|279=2|278=c")
    assert rows(rig) == (["1.0849 1 lp"], [])


def test_a_large_book_with_no_ids_is_keyed_by_side_and_price():
    rig = Rig(entry_key="price")
    rig.log_on()
    padding = "272=20261225|273=10:00:00.000|346=12|336=MAIN"
    bids = "|".join(f"269=0|270=1.{n:05}|271=1000000|{padding}" for n in range(1, 2101))
    assert len(bids) > 135_000
    rig.send(f"35=W|262={{id}}|55=EUR/USD|268=2100|{bids}")
    rig.send("35=X|262={id}|268=2|279=2|269=0|270=1.021|279=1|269=0|270=1.02099|271=7")
    assert (len(rows(rig)[0]), rows(rig)[0][0]) == (2099, "1.02099 7 lp")


@pytest.mark.parametrize(("tag", "first"), [(290, 0), (290, 1), (1023, 1)])
def test_positions_shift_rows(tag, first):
    rig = Rig(entry_key="position", first_position=first)
    rig.log_on()
    for price in ("1.0848", "1.0849", "1.085"):
        rig.send(f"35=X|262={{id}}|268=1|279=0|269=0|270={price}|271=1|{tag}={first}")
    rig.send(f"35=X|262={{id}}|268=2|279=2|269=0|{tag}={first}|279=1|269=0|271=9|{tag}={first + 1}")
    assert rows(rig) == (["1.0849 1 lp", "1.0848 9 lp"], [])


def test_six_digit_tags_can_be_remapped_and_ids_can_hold_spaces_and_equals_signs():
    rig = Rig(tags={"100282": 282}, lp_names={"7": "bank"})
    rig.log_on()
    rig.send("35=X|262={id}|268=1|279=0|269=0|278=a b=c|270=1.085|271=1|100282=7")
    rig.send("35=X|262={id}|268=1|279=1|278=a b=c|271=2")
    assert rows(rig) == (["1.085 2 lp:bank"], [])


def test_an_unknown_id_can_be_let_pass():
    rig = Rig(unknown_id="ignore")
    rig.log_on()
    rig.send("35=X|262={id}|268=2|279=0|269=0|278=a|270=1.085|271=1|279=2|278=gone")
    assert (rows(rig), rig.sent()) == ((["1.085 1 lp"], []), [])


def test_a_venue_that_counts_in_contracts_is_asked_in_contracts():
    rig = Rig(request="quote", sizes=["1m"], size_multiplier={"EUR/USD": 125_000})
    assert rig.log_on()[0][38] == "8"
    rig.send("35=S|131={id}|117=q|132=1.085|133=1.0852|135=4")
    assert rows(rig) == (["1.085 1000000 lp"], ["1.0852 500000 lp"])
