import random
from decimal import ROUND_HALF_EVEN, Context, Decimal

import pytest

from book.fixed import format_price, format_size, parse_price, parse_size

EXACT = Context(prec=200, rounding=ROUND_HALF_EVEN)
KINDS = [(parse_price, format_price, 9), (parse_size, format_size, 8)]


def some_decimal(rng):
    def digits(most):
        return "".join(rng.choices(rng.choice(("0123456789", "05", "09")), k=rng.randint(0, most)))

    text = rng.choice(("", "", "", "-", "+")) + digits(12)
    text += "." + digits(14) if rng.random() < 0.8 else ""
    text += "" if any(map(str.isdigit, text)) else "5"
    if rng.random() < 0.3:
        text += rng.choice("eE") + rng.choice(("", "-", "+")) + str(rng.randrange(25))
    return text


@pytest.mark.parametrize(("parse", "spell", "places"), KINDS)
def test_reading_and_writing_agree_with_decimal(parse, spell, places):
    rng = random.Random(places)
    for _ in range(10_000):
        text = some_decimal(rng)
        expected = int(Decimal(text).scaleb(places, EXACT).to_integral_value(ROUND_HALF_EVEN))
        if abs(expected) > 9 * 10**18:
            with pytest.raises(ValueError, match="over the largest"):
                parse(text)
        else:
            assert parse(text) == parse(text.encode()) == expected, text
            assert spell(expected) == f"{Decimal(expected).scaleb(-places).normalize():f}"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.0850300000000001", 1_085_030_000),
        ("0.0000000005", 0),
        ("0.0000000015", 2),
        ("0.0000000025", 2),
        ("0.00000000250000000001", 3),
        ("0.9999999995", 1_000_000_000),
        ("1.0E7", 10**16),
        ("0" * 100 + "1." + "0" * 100, 10**9),
        ("0e99999999999999999999", 0),
        ("1e-99999999999999999999", 0),
    ],
)
def test_further_decimals_round_half_to_even(text, value):
    assert parse_price(text) == value


@pytest.mark.parametrize(
    "text",
    [
        "",
        ".",
        "-",
        "1,08",
        "1.2.3",
        " 1",
        "1 ",
        "1_0",
        "nan",
        "inf",
        "1e",
        "e1",
        "1e1.0",
        "--1",
        "٣",
    ],
)
def test_what_is_no_number_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_price(text)


def test_the_largest_size_is_9e10():
    assert format_size(parse_size("90000000000")) == "90000000000"
    for text in ("90000000000.00000001", str(2**64 + 1), "1e99999999999999999999", "-1e11"):
        with pytest.raises(ValueError, match="over the largest, 90000000000"):
            parse_size(text)


def test_sums_past_64_bits_are_written_in_full():
    assert format_size(10**6 * 9 * 10**18 + 1) == "90000000000000000.00000001"
