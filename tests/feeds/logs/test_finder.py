import random
import textwrap

import pytest

from feeds.logs.finder import find_messages
from tests.support.wire import frame

FIRST = frame("35=W|34=1|49=LP|58=two words|55=EUR/USD|268=1|269=0|270=1.1|271=5")
SECOND = frame("35=0|34=2|49=LP", "FIXT.1.1")
SEPARATORS = [
    *(b"\x01", b"|", b"^", b"^A", b" ", b" | ", b";", b",", b"\t", b"\n", b"\r\n"),
    *(rb"\001", rb"\x01", rb"\u0001", b"<SOH>", "\N{SYMBOL FOR START OF HEADING}".encode()),
]


def found(text, **options):
    return [(each.raw, each.flaw) for each in find_messages([text], **options)]


@pytest.mark.parametrize("separator", SEPARATORS)
@pytest.mark.parametrize(
    ("before", "after"),
    [(b"", b""), (b"", b"\r\n"), (b"12:00:00.18", b"\n"), (b'a=1 {in,<<"', b'">>} 10=7\n')],
)
def test_messages_are_found_whatever_parts_and_surrounds_them(separator, before, after):
    text = b"".join(before + m.replace(b"\x01", separator) + after for m in (FIRST, SECOND))
    assert found(text) == [(FIRST, ""), (SECOND, "")]


@pytest.mark.parametrize("separator", [b"\x01", b"^A", b" "])
def test_where_the_chunks_end_changes_nothing(separator):
    text = b"x\n" + FIRST + b"\n" + FIRST[:40] + b"\n" + SECOND.replace(b"LP", b"**") + FIRST[:-1]
    text = text.replace(b"\x01", separator)
    whole = list(find_messages([text]))
    assert [(each.flaw, each.line) for each in whole] == [
        ("", 2),
        ("cut", 3),
        ("checksum", 4),
        ("", 4),
    ]
    assert list(find_messages(bytes([byte]) for byte in text)) == whole
    for at in range(len(text)):
        assert list(find_messages([text[:at], text[at:]])) == whole


def test_a_message_cut_anywhere_before_its_checksum_is_never_given():
    for at in range(len(FIRST) - 4):
        for rest in (b"", b"\n", b"\n" + SECOND, SECOND):
            whole = [raw for raw, flaw in found(FIRST[:at] + rest) if flaw != "cut"]
            assert whole == [SECOND] * (SECOND in rest)


def test_a_cut_message_does_not_borrow_the_end_of_another_line():
    assert found(FIRST[:-16] + b"\n" + FIRST[-30:]) == [(b"", "cut")]


def test_a_wrapped_line_is_joined_if_its_checksum_then_holds():
    for at in range(16, len(FIRST) - 7):
        assert found(FIRST[:at] + b"\r\n" + FIRST[at:]) == [(FIRST, "")]


INLINE = [separator for separator in SEPARATORS if b"\n" not in separator]
BREAKS = [b"\n", b"\r\n", b"\r", b"\n    ", b"  \r\n\t", b"\n\n", b"\r\n> > ", b" \\\n  "]


@pytest.mark.parametrize("separator", INLINE)
@pytest.mark.parametrize("masked", [False, True])
def test_a_message_wrapped_between_fields_reads_as_if_it_were_not(separator, masked):
    message = FIRST.replace(b"49=LP", b"49=masked") if masked else FIRST
    fields = [field + separator for field in message.split(b"\x01")[:-1]]
    expected = found(message + SECOND)
    assert [flaw for _, flaw in expected] == ["length" * masked, ""]
    for line_break in BREAKS:
        for at in range(1, len(fields)):
            text = b"".join(fields[:at]) + line_break + b"".join(fields[at:])
            assert found(text + b"\n" + SECOND) == expected, text
        assert found(line_break.join(fields) + SECOND) == expected, line_break


@pytest.mark.parametrize("separator", INLINE)
@pytest.mark.parametrize("line_break", [b"\n", b"\r\n", b"\\\n"])
def test_a_log_wrapped_at_any_width_is_read_whole(separator, line_break):
    line = b"10:00 IN " + FIRST.replace(b"\x01", separator)
    for width in range(20, 90):
        text = line_break.join(line[at : at + width] for at in range(0, len(line), width))
        assert found(text + b"\n" + SECOND) == [(FIRST, ""), (SECOND, "")], text
    for at in range(len(line)):
        assert found(line[:at] + line_break + line[at:]) == [(FIRST, "")], at


@pytest.mark.parametrize("separator", [" ", " | "])
def test_a_message_wrapped_at_its_spaces_is_read_whole(separator):
    for width in range(16, 90):
        line = FIRST.decode().replace("\x01", separator)
        text = textwrap.fill(line, width, subsequent_indent="  ").encode()
        assert found(text) == [(FIRST, "")], text


def test_breaks_that_the_framing_counts_are_taken_out_too():
    [(raw, flaw)] = found(frame("35=W|55=EUR/USD|\r\n  269=0|270=1.1\n|271=5"))
    assert (b"\x0155=EUR/USD\x01269=0\x01270=1.1\x01271=5\x01" in raw, flaw) == (True, "")


def test_a_break_in_a_data_field_stays():
    message = frame("35=B|95=8|96=a|\n1=bc\n|58=end")
    assert found(message) == [(message, "")]


def test_a_break_at_the_end_of_a_value_needs_the_length_to_hold():
    masked = FIRST.replace(b"49=LP", b"49=**")
    assert found(masked.replace(b"=1.1", b"=1.1\n")) == found(masked)
    assert found(masked.replace(b"=1.1", b"=1\n")) == [(b"", "cut")]


def test_where_the_chunks_end_changes_nothing_for_a_wrapped_message():
    text = FIRST.replace(b"\x01", b"|").replace(b"FIX", b"F\r\nIX").replace(b"|10=", b"|\n  10=")
    text += b"\n" + FIRST[:-2] + b"\n" + FIRST[-2:]
    whole = list(find_messages([text]))
    assert whole == [(FIRST, "", 1), (FIRST, "", 4)]
    assert list(find_messages(bytes([byte]) for byte in text)) == whole


def test_a_message_inside_a_data_field_stays_there():
    outer = frame(f"35=B|95={len(FIRST)}|96={FIRST.decode()}|58=end")
    assert found(outer + SECOND) == [(outer, ""), (SECOND, "")]


def test_a_bar_in_a_value_is_no_separator():
    message = frame("35=5|58=yes/no").replace(b"/", b"|")
    [(raw, _)] = found(message.replace(b"\x01", b"|"))
    assert b"\x0158=yes|no\x01" in raw


def test_masking_is_reported_and_the_message_kept():
    assert found(FIRST.replace(b"49=LP", b"49=masked"))[0][1] == "length"
    assert found(FIRST[:-4] + b"xxx") == [(FIRST, "checksum")]


def test_a_message_with_no_end_is_given_up_before_the_file_is_read():
    chunks = iter([b"8=FIX.4.4|9=5|35=W|58=", *[b"x" * 100] * 1000, SECOND])
    messages = find_messages(chunks, longest=1000)
    assert next(messages).flaw == "cut"
    assert len(list(chunks)) > 900


def test_any_damage_leaves_the_next_message_whole():
    generator = random.Random(1)
    for _ in range(2000):
        damaged = bytearray(FIRST.replace(b"\x01", generator.choice(SEPARATORS)))
        for _ in range(generator.randint(1, 4)):
            at = generator.randrange(len(damaged))
            damaged[at : at + generator.randint(0, 3)] = generator.randbytes(
                generator.randint(0, 3)
            )
        assert found(bytes(damaged) + b"\n" + SECOND)[-1] == (SECOND, "")
