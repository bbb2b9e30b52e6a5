"""A price for another settlement never enters the requested book, live or in a log."""

import pytest

from tests.support.logs import Log, replay, snapshot
from tests.support.prices import ONE_BID, live, one_bid

STATED = [
    *(("EUR/USD", terms, True) for terms in ("63=0", "63=3", "6215=SP|63=6", "167=FOR")),
    *(("EUR/USD", f"63={each}", False) for each in (*"12456789BC", "W1", "what")),
    *(("EUR/USD", terms, False) for terms in ("6215=TOD", "6215=IMM1", "6215=SP|63=1", "167=FUT")),
    *(("USD/CAD", terms, True) for terms in ("63=0", "63=2", "6215=TOM")),
    *(("USD/CAD", terms, False) for terms in ("63=1", "63=3")),
    ("USD/CAD@TOM", "63=2", True),
    ("USD/CAD@SN", "63=3", True),
    ("EUR/USD@TOM", "63=2", True),
    ("EUR/USD@TOM", "63=1", False),
    ("EUR/USD@TOD", "63=0", False),
    ("EUR/USD@1M", "63=2", False),
    ("EUR/USD@1M", "63=B|64=20270129", True),
    ("EUR/USD@20270315", "63=B|64=20270315", True),
    ("EUR/USD@20270315", "63=B|64=20270316", False),
    ("EUR/USD@20270315", "64=20270316", False),
]


def is_shown(rig, instrument):
    symbol, _, tenor = instrument.partition("@")
    return bool(rig.shown(symbol, "sweepable", tenor or "SP")[0])


@pytest.mark.parametrize("msg_type", ONE_BID)
def test_a_price_enters_a_book_only_if_it_is_for_that_settlement(msg_type):
    for instrument, terms, shown in STATED:
        rig = live(symbols=[instrument])
        rig.send(one_bid(msg_type, terms))
        assert is_shown(rig, instrument) == shown, (instrument, terms)


@pytest.mark.parametrize(("symbol", "spot"), [("EUR/USD", "3"), ("USD/CAD", "2")])
def test_a_price_with_no_request_id_is_spot_only_on_the_pairs_own_spot_date(symbol, spot):
    for days in "123":
        rig = live(symbols=[symbol])
        rig.send(f"35=W|55={symbol}|63={days}|268=1|269=0|270=1.1|271=1")
        assert is_shown(rig, symbol) == (days == spot)


def test_a_venue_can_have_its_own_word_for_spot():
    rig = live(spot_tenor="6")
    rig.send(one_bid("W", "63=6|64=20261229"))
    assert is_shown(rig, "EUR/USD")


@pytest.mark.parametrize(
    ("terms", "book"),
    [
        ("55=EUR/USD|63=1", "EUR/USD TOD"),
        ("55=EUR/USD|63=2", "EUR/USD TOM"),
        ("55=EUR/USD|63=3", "EUR/USD"),
        ("55=USD/CAD|63=2", "USD/CAD"),
        ("55=USD/CAD|63=3", "USD/CAD SN"),
        ("55=EUR/USD|167=FUT|200=202703", "EUR/USD FUT"),
    ],
)
def test_a_log_with_no_request_has_each_price_in_the_book_of_its_settlement(tmp_path, terms, book):
    assert replay(tmp_path, Log().lp(snapshot(1, 2, f"262=a|{terms}"))).bids == {book: ["1"]}


@pytest.mark.parametrize("broken", ["63=B", "63=6", "6215=B", "167=FXFWD"])
@pytest.mark.parametrize("asked", ["", "dated", "undated"])
@pytest.mark.parametrize("cited", [True, False])
def test_two_broken_dates_in_a_log_are_two_books(tmp_path, broken, asked, cited):
    log = Log()
    for bid, date in enumerate(("20270315", "2027-04-15"), 1):
        terms = f"55=EUR/USD|{broken}|64={date}"
        if asked:
            named = terms if asked == "dated" else terms.rpartition("|")[0]
            log.me(f"35=V|262=r{bid}|263=1|146=1|{named}")
        log.lp(snapshot(bid, 3, f"262=r{bid}|{terms}" if cited else terms))
    assert replay(tmp_path, log).bids == {"EUR/USD 20270315": ["1"], "EUR/USD 20270415": ["2"]}


MIXED = [
    "35=W|262={id}|55=EUR/USD|268=2|269=0|270=1|271=1|FIRST|269=0|270=2|271=1|SECOND",
    "35=X|262={id}|55=EUR/USD|268=2|279=0|269=0|278=a|270=1|271=1|FIRST"
    "|279=0|269=0|278=b|270=2|271=1|SECOND",
    "35=i|131={id}|296=1|302=1|311=EUR/USD|295=2|299=a|132=1|134=1|FIRST|299=b|132=2|134=1|SECOND",
]


@pytest.mark.parametrize("message", MIXED, ids="WXi")
@pytest.mark.parametrize("other", ["63=M1", "63=1", "167=FORWARD", "55=GBP/USD"])
@pytest.mark.parametrize("other_first", [True, False])
def test_one_entry_for_another_book_does_not_enter_with_its_neighbour(message, other, other_first):
    own = {"63": "63=0", "167": "167=FXSPOT", "55": "55=EUR/USD"}[other.partition("=")[0]]
    first, second = (other, own) if other_first else (own, other)
    rig = live()
    rig.send(message.replace("FIRST", first).replace("SECOND", second))
    assert (rig.shown(), rig.feed.counts["faults"]) == (([], []), 1)


@pytest.mark.parametrize("message", MIXED[1:], ids="Xi")
def test_two_broken_dates_in_one_message_are_two_books(tmp_path, message):
    message = message.replace("{id}", "a").replace("EUR/USD", "EUR/USD|63=B")
    log = Log().lp(message.replace("FIRST", "64=20270315").replace("SECOND", "64=20270415"))
    assert replay(tmp_path, log).bids == {"EUR/USD 20270315": ["1"], "EUR/USD 20270415": ["2"]}


def test_an_absurd_tenor_holds_its_date(tmp_path):
    log = Log().lp(snapshot(1, 2, "262=a|55=EUR/USD|6215=9999Y|64=20270101"))
    assert replay(tmp_path, log).bids == {}
