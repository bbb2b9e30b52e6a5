import pytest

from book.instrument import (
    BookKey,
    Instrument,
    iso_date,
    pair_name,
    settles_next_day,
    symbol_name,
    tenor_name,
)


@pytest.mark.parametrize("text", ["EURUSD", "eur/usd", "EUR-USD", "EUR_USD", " Eur / Usd\r\n"])
def test_every_spelling_is_one_pair(text):
    assert pair_name(text) == "EUR/USD"


@pytest.mark.parametrize("text", ["4001", "EUR/USDT", "EUR//USD", "EURUSD.m", "ÉUR/USD", ""])
def test_a_name_that_is_no_pair_stands_as_it_is(text):
    assert pair_name(text) is None
    assert symbol_name(text) == text


@pytest.mark.parametrize(
    ("text", "tenor"),
    [
        *[("spot", "SP"), ("sp", "SP"), ("Today", "TOD"), ("SW", "1W"), ("1m", "1M")],
        *[("M1", "1M"), ("03M", "3M"), ("m1-ndf", "1M-NDF"), ("20270315", "20270315")],
    ],
)
def test_every_spelling_is_one_tenor(text, tenor):
    assert tenor_name(text) == tenor == tenor_name(tenor)


@pytest.mark.parametrize("text", ["", "1 M", "-NDF", "1M\x01", "X" * 13])
def test_what_is_no_tenor_is_refused(text):
    with pytest.raises(ValueError, match="not a tenor"):
        tenor_name(text)


def test_an_instrument_is_spot_unless_it_says_otherwise():
    assert Instrument.parse("eurusd") == Instrument("EUR/USD", "SP")
    assert str(Instrument.parse("eurusd@spot")) == "EUR/USD"
    assert str(Instrument.parse("usd-inr @ m1-ndf")) == "USD/INR@1M-NDF"
    assert str(BookKey("EUR/USD", "1W", "single_ticket")) == "EUR/USD@1W single-ticket"


def test_a_value_date_is_written_as_iso_8601():
    assert (iso_date(20270104), iso_date(0)) == ("2027-01-04", None)


@pytest.mark.parametrize(
    ("symbol", "next_day"),
    [("USD/CAD", True), ("TRY/USD", True), ("EUR/USD", False), ("EUR/CAD", False), ("4001", False)],
)
def test_spot_is_the_next_day_only_for_some_dollar_pairs(symbol, next_day):
    assert settles_next_day(symbol) is next_day
