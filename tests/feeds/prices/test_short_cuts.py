"""What the decoder reads a word at a time, or remembers, must come out as if it did neither."""

import random
from decimal import Decimal
from itertools import product

import pytest

from book.instrument import BookKey
from feeds.fix.scanner import checksum
from feeds.prices.roles import roles_for
from tests.support.prices import bid, incremental, live, prices, refusal, snapshot, two_way
from tests.support.wire import frame, timestamp


def test_a_short_number_is_read_exactly_wherever_its_point_stands():
    rig, rng = live(), random.Random(1)
    for length, point, _ in product(range(1, 10), range(-1, 10), range(5)):
        digits = "".join(rng.choices("0123456789", k=length - 1)) + rng.choice("123456789")
        text = digits if not 0 <= point <= length else f"{digits[:point]}.{digits[point:]}"
        if point == 0 and length == 9:
            continue  # too fine for a size
        rig.send(snapshot(f"269=0|270={text}|271={text}"))
        ((price, size, _),), _ = rig.shown()
        assert Decimal(price) == Decimal(size) == Decimal(text)


@pytest.mark.parametrize("text", [".", "1..2", "1.2.3", "1/2", "1:2", "1,08", "12345 7", "1\xb1"])
def test_a_short_text_that_is_no_number_is_refused(text):
    assert "not a number" in refusal(live(), two_way(text, "2"))


@pytest.mark.parametrize("length", range(1, 27))
def test_ids_that_differ_in_any_one_byte_are_different_entries(length):
    ids = ["a" * length, *("a" * at + "b" + "a" * (length - at - 1) for at in range(length))]
    rig = live()
    rig.send(incremental(*(bid(each, price) for price, each in enumerate(ids, 1))))
    assert len(prices(rig)[0]) == len(ids)


@pytest.mark.parametrize("length", range(1, 27))
def test_a_comp_id_that_differs_in_any_one_byte_is_refused(length):
    for at in range(length):
        rig = live(target_comp_id="a" * length)
        other = "a" * at + "b" + "a" * (length - at - 1)
        header = f"35=W|34=2|49={other}|56=ME|52={timestamp(rig.clock.now.wall)}"
        rig.send_bytes(frame(f"{header}|262={rig.request_id()}|268=1|269=0|270=1|271=1"))
        assert prices(rig) == ([], [])
        assert "CompID" in rig.sent()[0][58]


def test_no_unknown_tag_is_taken_for_a_known_one():
    rig, meaningful = live(), roles_for({})
    unknown = [tag for tag in range(2000, 12_000) if tag not in meaningful] + [27_000_000, 2700270]
    noise = "|".join(f"{tag}=9" for tag in unknown)
    for price in ("1.1", "1.2", "1.3"):
        rig.send(snapshot(f"269=0|270={price}|{noise}|271=5"))
        assert rig.shown() == ([(price, "5", "lp")], [])


def test_a_date_is_not_taken_for_the_one_before():
    rig = live()
    for date in (20261229, 20261229, 20261230):
        rig.clock.advance(60_000)
        rig.send(two_way("1", "2", f"64={date}"))
        rig.shown()
        assert rig.market.book(BookKey("EUR/USD")).shown_date == date
    assert "not a date" in refusal(rig, two_way("1", "2", "64=20261232"))


def test_the_checksum_is_right_at_every_length():
    data = random.Random(2).randbytes(200)
    assert [checksum(data[:n]) for n in range(200)] == [sum(data[:n]) % 256 for n in range(200)]
