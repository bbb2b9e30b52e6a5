import random
from datetime import UTC, datetime, timedelta

import pytest

from feeds.fix.errors import GarbledMessage
from feeds.fix.scanner import Scanner, checksum, parse_timestamp, split_fields
from tests.support.prices import EMPTY, bid, incremental, live, offer, prices
from tests.support.wire import frame

DATA = "a|10=000|8=FIX.4.4|9=5|270=9"
HEARTBEAT = frame("35=0|34=1")
MESSAGES = [
    HEARTBEAT,
    frame(f"35=B|34=2|95={len(DATA)}|96={DATA}|58=né"),
    frame("35=0|34=3", "FIXT.1.1"),
    frame("35=W|34=4|" + "270=1.08501|" * 40),
]


def framed(head, body=b"35=0\x0134=1\x01"):
    return head + body + b"10=%03d\x01" % (sum(head + body) % 256)


def scan(*pieces, **limits):
    """Return each message, or the text of each complaint."""
    scanner, found = Scanner(**limits), []
    for piece in pieces:
        scanner.feed(piece)
        while True:
            try:
                if (message := scanner.next()) is None:
                    break
                found.append(message)
            except GarbledMessage as error:
                found.append(str(error))
    return found


def test_input_split_at_every_byte_gives_the_same_messages():
    data = b"".join(MESSAGES)
    for cut in range(len(data) + 1):
        assert scan(data[:cut], memoryview(data)[cut:]) == MESSAGES
    assert scan(*(bytes([byte]) for byte in data)) == MESSAGES


def test_a_price_message_split_at_every_byte_is_applied_whole_or_not_yet():
    rig = live()
    data_field = f"354={len(DATA)}|355={DATA}"
    body = incremental(bid(1, "1.1", 1, data_field), offer(2, "1.2", 1, data_field))
    body = body.replace("{id}", rig.request_id())
    first = rig.message(body)
    rig.send_bytes(first)
    for cut in range(1, len(first)):
        rig.send(incremental())
        data = rig.message(body)
        rig.send_bytes(data[:cut])
        assert rig.shown() == EMPTY
        rig.send_bytes(data[cut:])
        assert prices(rig) == (["1.1"], ["1.2"])


def test_body_length_may_be_padded_with_zeros():
    message = framed(b"8=FIX.4.4\x019=0000010\x01")
    assert scan(message) == [message]


@pytest.mark.parametrize(
    ("garbage", "why"),
    [
        (b"HTTP/1.1 400 8=FI 888\r\n", "do not start with BeginString"),
        (HEARTBEAT[:-4] + b"999\x01", "CheckSum(10) should be"),
        (framed(b"8=FIX.4.4\x019=9\x01"), "CheckSum(10) is not there"),
        (framed(b"8=FIX.4.4\x019=11\x01"), "CheckSum(10) is not there"),
        (framed(b"8=FIX.4.4\x019=-10\x01"), "BodyLength(9)"),
        (framed(b"8=FIX.4.4\x019=\x01"), "BodyLength(9)"),
        (framed(b"8=FIX.4.4\x019=" + b"9" * 30 + b"\x01"), "BodyLength(9)"),
        (framed(b"8=FIX.4.4\x01"), "BodyLength(9)"),
        (frame("34=1|35=0"), "MsgType(35)"),
        (b"8=FIX.4.4\x019=1048576\x0135=W\x01", "max_message_bytes (1048576)"),
    ],
)
def test_garbage_is_reported_once_and_the_next_message_is_found(garbage, why):
    data = HEARTBEAT + garbage + MESSAGES[3]
    for cut in range(len(HEARTBEAT + garbage) + 40):
        first, complaint, last = scan(data[:cut], data[cut:])
        assert (first, last) == (HEARTBEAT, MESSAGES[3])
        assert why in complaint


def test_a_message_of_just_the_limit_is_taken():
    message = MESSAGES[3]
    assert scan(message, max_message_bytes=len(message)) == [message]
    assert "max_message_bytes" in scan(message[:30], max_message_bytes=len(message) - 1)[0]


def test_damaged_input_gives_only_sound_messages_however_it_is_split():
    rng, sound = random.Random(1), 0
    for _ in range(1000):
        data = bytearray(b"".join(rng.choices(MESSAGES, k=4)))
        for _ in range(3):
            at = rng.randrange(len(data))
            data[at : at + rng.randrange(4)] = rng.choices(b"\x01=890\xff", k=rng.randrange(4))
        cut = rng.randrange(len(data))
        found = scan(data)
        assert scan(data[:cut], data[cut:]) == found
        for message in (each for each in found if isinstance(each, bytes)):
            assert message[-7:] == b"10=%03d\x01" % (sum(message[:-7]) % 256)
            sound += 1
    assert 500 < sound < 4000


def test_fields_of_any_length_and_place_are_split_as_plain_python_does():
    rng = random.Random(2)
    tags = [1, 9, 10, 55, 99, 100, 270, 999, 1000, 1023, 20000, 123456, 999_999_999]
    for _ in range(2000):
        fields = [
            (
                rng.choice(tags),
                bytes(rng.choices(b"\0\x02\x81\xff=0a", k=rng.choice((0, 1, 7, 70)))),
            )
            for _ in range(rng.randrange(12))
        ]
        message = b"".join(b"%d=%s\x01" % field for field in fields)
        assert split_fields(message) == fields
        assert checksum(message) == sum(message) % 256


def test_a_data_field_is_read_by_its_length():
    assert split_fields(MESSAGES[1])[5] == (96, DATA.replace("|", "\x01").encode())


@pytest.mark.parametrize(
    "text",
    ["55", "55=a", "55|", "=a|", "|", "5x=a|", "1234567890=a|", "95=9|96=a|", "95=x|96=a|"],
)
def test_what_is_not_made_of_fields_is_garbled(text):
    with pytest.raises(GarbledMessage):
        split_fields(f"8=FIX.4.4|{text}".replace("|", "\x01").encode())


def test_timestamps_agree_with_datetime():
    rng = random.Random(3)
    for _ in range(5000):
        seconds = rng.randrange(270 * 365 * 86_400)
        moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)
        digits = "".join(rng.choices("0123456789", k=rng.choice((0, 1, 3, 6, 9, 12))))
        text = f"{moment:%Y%m%d-%H:%M:%S}.{digits}".rstrip(".")
        assert parse_timestamp(text.encode()) == seconds * 10**9 + int(digits[:9].ljust(9, "0"))


@pytest.mark.parametrize("year", [2000, 2027, 2028, 2100])
def test_just_the_days_of_the_calendar_are_dates(year):
    for month, day in ((month, day) for month in range(14) for day in range(33)):
        try:
            expected = int(datetime(year, month, day, tzinfo=UTC).timestamp()) * 10**9
        except ValueError:
            expected = None
        assert parse_timestamp(b"%d%02d%02d-00:00:00" % (year, month, day)) == expected


def test_a_leap_second_and_a_far_year_are_taken():
    assert parse_timestamp(b"20261231-23:59:60") == parse_timestamp(b"20270101-00:00:00")
    assert parse_timestamp(b"99991231-23:59:59") > parse_timestamp(b"22000101-00:00:00")


@pytest.mark.parametrize(
    "time", ["", "-24:00:00", "-10:60:00", "-10:00:61", " 10:00:00", "-10:00:00.", "-10:00:00.1x"]
)
def test_what_is_no_timestamp_is_refused(time):
    assert parse_timestamp(f"20261225{time}".encode()) is None
