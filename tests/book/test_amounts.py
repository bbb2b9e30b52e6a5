import pytest

from book.amounts import parse_amount
from book.fixed import format_price, format_size
from book.instrument import BookKey
from book.records import BID, OFFER
from tests.support.amounts import priced
from tests.support.prices import bid, incremental, live, offer


def book_of(*entries, kind="sweepable"):
    rig = live(books=[kind])
    rig.send(incremental(*entries))
    return rig.market.take_changed(rig.clock.now)[0]


def swept(book, side, amount):
    fill = priced(book, side, parse_amount(amount))
    legs = fill and [(leg.ref.decode(), format_size(leg.size)) for leg in fill.legs]
    return fill and (format_price(fill.vwap), format_price(fill.worst), legs)


@pytest.mark.parametrize(
    "text",
    ["500000", "500,000", "500_000", "500k", "0.5m", ".5M", "0.5 mio", "0.0005bn", " 5e5\n"],
)
def test_an_amount_is_read_as_a_dealer_writes_it(text):
    assert format_size(parse_amount(text)) == "500000"


@pytest.mark.parametrize(
    "text", ["", "m", "0", "-5m", "1,5m", "0,500", "5x", "nan", "91bn", "1e-9"]
)
def test_an_amount_that_is_unclear_or_out_of_range_is_refused(text):
    with pytest.raises(ValueError, match=r"not a number|above zero|over the largest"):
        parse_amount(text)


def test_vwap_rounds_against_the_taker():
    book = book_of(bid("a", 2), bid("b", 1, 5), offer("c", 3, 2), offer("d", 4, 5))
    assert swept(book, BID, "3") == ("1.333333333", "1", [("a", "1"), ("b", "2")])
    assert swept(book, OFFER, "3") == ("3.333333334", "4", [("c", "2"), ("d", "1")])


def test_an_amount_that_cannot_be_filled_has_no_price():
    book = book_of(bid("a", 2), bid("b", 1))
    assert swept(book, BID, "2") == ("1.5", "1", [("a", "1"), ("b", "1")])
    assert swept(book, BID, "2.00000001") is None
    assert swept(book, OFFER, "1") is None


def test_a_sweep_passes_over_an_entry_whose_minimum_is_more_than_is_left():
    book = book_of(bid("a", 3, 4), bid("b", 2, 9, "110=2"), bid("c", 1, 9))
    assert swept(book, BID, "5")[2] == [("a", "4"), ("c", "1")]
    assert swept(book, BID, "6")[2] == [("a", "4"), ("b", "2")]


def test_a_ticket_is_the_best_entry_that_takes_the_whole_amount():
    entries = bid("a", 3, 1), bid("b", 2, 5, "110=3"), bid("c", 1, 5)
    book = book_of(*entries, kind="single_ticket")
    found = [priced(book, BID, parse_amount(amount)) for amount in "12356"]
    assert [fill and fill.legs[0].ref for fill in found] == [b"a", b"c", b"b", b"b", None]


def test_single_tickets_are_never_swept():
    book = book_of(bid("a", 2), bid("b", 1), kind="single_ticket")
    assert book.key == BookKey("EUR/USD", "SP", "single_ticket")
    assert swept(book, BID, "1")[2] == [("a", "1")]
    assert swept(book, BID, "2") is None
