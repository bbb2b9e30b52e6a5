"""Prices that come as a spot rate and points, and sizes that come in the term currency."""

import pytest

from feeds.runtime.reading import SettingError
from tests.support.prices import EMPTY, ONE_BID, bid, incremental, live, notes, one_bid

FORWARD = {
    "W": "35=W|262={id}|268=1|269=0|271=1|1026=SPOT|1027=POINTS",
    "X": "35=X|262={id}|268=1|279=0|269=0|278=a|271=1|1026=SPOT|1027=POINTS",
    "S": "35=S|131={id}|117=q|134=1|188=SPOT|189=POINTS",
    "i": "35=i|131={id}|296=1|302=1|295=1|299=a|134=1|188=SPOT|189=POINTS",
}
every_message = pytest.mark.parametrize("msg_type", ONE_BID)


def forward(msg_type, spot, points):
    return FORWARD[msg_type].replace("SPOT", spot).replace("POINTS", points)


def bids(rig):
    instrument = rig.settings.requests.instruments()[0]
    return [row[0] for row in rig.shown(instrument.symbol, "sweepable", instrument.tenor)[0]]


@every_message
@pytest.mark.parametrize(
    ("symbol", "settings", "spot", "points", "outright"),
    [
        ("EUR/USD@1M", {}, "1.085", "0.00135", "1.08635"),
        ("USD/TRY@1Y", {}, "40", "18", "58"),
        ("EUR/USD@1M", {"forward_points": "pips"}, "1.085", "13.5", "1.08635"),
        ("USD/JPY@1M", {"forward_points": "pips"}, "150", "-52.5", "149.475"),
        (
            "USD/THB@1M",
            {"forward_points": "pips", "pip_size": {"usdthb": "0.01"}},
            "35",
            "-9",
            "34.91",
        ),
    ],
)
def test_an_outright_is_its_spot_rate_plus_its_points(
    msg_type, symbol, settings, spot, points, outright
):
    rig = live(symbols=[symbol], **settings)
    rig.send(forward(msg_type, spot, points))
    assert (bids(rig), notes(rig)) == ([outright], "")


@every_message
@pytest.mark.parametrize(
    ("symbol", "spot", "points"),
    [
        ("EUR/USD@1M", "1.085", "13.5"),
        ("EUR/USD@TOM", "1.085", "-0.4"),
        ("USD/JPY@1W", "150", "-12"),
        ("USD/JPY@1Y", "150", "-520"),
    ],
)
def test_an_outright_that_is_far_from_its_spot_rate_is_held(msg_type, symbol, spot, points):
    rig = live(symbols=[symbol])
    rig.send(forward(msg_type, spot, "0"))
    assert bids(rig) == [spot]
    rig.send(forward(msg_type, spot, points))
    assert bids(rig) == []
    assert "forward_points" in notes(rig)


def test_points_that_stand_where_the_price_should_are_held():
    rig = live(symbols=["EUR/USD@1M"])
    rig.send(one_bid("S", "188=1.085", price="0.00135"))
    assert bids(rig) == []


def test_an_all_in_price_stands_whatever_unit_its_points_are_in():
    rig = live(symbols=["EUR/USD@1M"])
    rig.send(one_bid("S", "188=1.085|189=13.5", price="1.08635"))
    assert (bids(rig), notes(rig)) == (["1.08635"], "")


def test_pips_of_a_pair_whose_pip_is_not_known_are_held():
    rig = live(symbols=["USD/THB@1M"], forward_points="pips")
    rig.send(forward("S", "35", "-9"))
    assert bids(rig) == []
    assert "pip_size" in notes(rig)


@pytest.mark.parametrize("table", [{"THB": "0.01"}, {"USD/THB": "0"}, {"USD/THB": "nan"}])
def test_a_pip_size_that_makes_no_sense_is_refused(table):
    with pytest.raises(SettingError, match="pip_size"):
        live(pip_size=table)


def slot(fields):
    return f"35=i|131={{id}}|296=1|302=1|295=1|299=a|{fields}"


def change(fields):
    renamed = {"132": "270", "134": "271", "188": "1026", "189": "1027"}
    pairs = (field.split("=") for field in fields.split("|"))
    return incremental("279=1|269=0|278=a|" + "|".join(f"{renamed[t]}={v}" for t, v in pairs))


@pytest.mark.parametrize("update", [slot, change])
@pytest.mark.parametrize(
    "steps",
    [
        [("188=1.085|189=0.001", "1.086"), ("189=0.002", "1.087"), ("188=1.09", "1.092")],
        [("188=1.085", None), ("134=2", None), ("189=-0.001", "1.084")],
        [("189=0.001", None), ("188=1.085", "1.086")],
        [("132=1.086|188=1.085", "1.086"), ("188=1.09", "1.091")],
        [("132=1.086|189=0.001", "1.086"), ("189=0.003", "1.088")],
        # Nothing says which of the two moved with an all-in price.
        [("188=1.085|189=0.001", "1.086"), ("132=1.09", "1.09"), ("189=0.002", None)],
        [("188=1.085|189=13", None), ("188=1.086", None), ("189=0.0013", "1.0873")],
    ],
)
def test_an_update_of_the_spot_rate_or_the_points_keeps_the_other(update, steps):
    rig = live(symbols=["EUR/USD@1M"], mass_quote="merge")
    rig.send(slot("134=1") if update is slot else incremental("279=0|269=0|278=a|271=1"))
    for fields, outright in steps:
        rig.send(update(fields))
        assert bids(rig) == [outright] * bool(outright), fields


def test_points_for_one_side_leave_the_other_alone():
    rig = live(mass_quote="merge")
    rig.send(slot("188=1.085|190=1.0852|134=1|135=1"))
    rig.send(slot("191=0.0001"))
    rig.send(slot("188=1.0851"))
    assert [side[0][0] for side in rig.shown()] == ["1.0851", "1.0853"]


def sizes(rig):
    return [row[1] for row in rig.shown("USD/JPY")[0]]


@every_message
@pytest.mark.parametrize(
    ("setting", "currency", "shown", "warns"),
    [
        ("stated", "JPY", ["2000000"], False),
        ("stated", "USD", ["300000000"], False),
        ("stated", "EUR", [], True),
        ("base", "JPY", ["300000000"], False),
        (None, "JPY", ["300000000"], True),
        (None, "USD", ["300000000"], False),
    ],
)
def test_size_currency_says_what_the_currency_field_means(
    msg_type, setting, currency, shown, warns
):
    rig = live(symbols=["USD/JPY"], size_currency=setting)
    rig.send(one_bid(msg_type, f"15={currency}", price="150", size="300000000"))
    assert (sizes(rig), "size_currency" in notes(rig)) == (shown, warns)


def test_a_size_in_the_term_currency_follows_each_change_and_rounds_against_the_taker():
    rig = live(symbols=["USD/JPY"], size_currency="stated")
    rig.send(incremental(bid(1, 150, 300, "110=100"), head="262={id}|15=JPY"))
    (entry,) = rig.feed.subscriptions.all[0].routes[0].stream.dump()
    assert (sizes(rig), entry.min_size) == (["2"], 66_666_667)
    for fields, size in (("270=100", "3"), ("271=200", "2"), ("270=300", "0.66666666")):
        rig.send(incremental(f"279=1|278=1|{fields}"))
        assert sizes(rig) == [size]
    rig.send(incremental("279=1|278=1|15=USD|271=7"))
    assert sizes(rig) == ["7"]


def test_a_default_size_is_in_the_base_currency_whatever_is_stated():
    rig = live(symbols=["USD/JPY"], size_currency="stated", default_size=5)
    rig.send("35=W|262={id}|268=1|269=0|270=150|15=JPY")
    assert sizes(rig) == ["5"]


def test_a_quote_keyed_by_a_size_in_the_term_currency_replaces_the_last():
    rig = live(symbols=["USD/JPY"], size_currency="stated", quote_key="size")
    for price in ("150", "100"):
        rig.send(one_bid("S", "15=JPY", price=price, size="300"))
    assert sizes(rig) == ["3"]
    rig.send(one_bid("S", "15=JPY", price="0", size="300"))
    assert rig.shown("USD/JPY") == EMPTY
