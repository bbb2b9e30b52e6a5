"""Messages in the strings of a JSON log are read with their escapes undone."""

import csv
import io
import json

import pytest

from feeds.logs import json_strings
from feeds.logs.json_strings import find_in_text
from tests.support.wire import frame

MESSAGES = [
    frame('35=W|34=1|49=LP|58=a "b" C:\\temp é 😀|55=EUR/USD|268=1|269=0|270=1.1|271=5'),
    frame("35=W|34=2|49=LP|55=EUR/USD|268=1|269=0|270=1.2|271=5"),
]
ESCAPES = {
    "plain": json.dumps,
    "unicode": lambda text: json.dumps(text, ensure_ascii=False),
    "gson": lambda text: json.dumps(text).replace("=", r"\u003d"),
    "php": lambda text: json.dumps(text).replace("/", r"\/"),
    "capitals": lambda text: json.dumps(text).replace("=", r"\u003D").replace("8", r"\u0038", 1),
    "bars": lambda text: json.dumps(text.replace("\x01", "|")).replace("|", r"\u007c"),
    "twice": lambda text: json.dumps(json.dumps(text).replace("=", r"\u003d")[1:-1]),
}


def as_csv(cells):
    text = io.StringIO()
    csv.writer(text).writerows(["10:00", cell] for cell in cells)
    return text.getvalue()


LAYOUTS = {
    "lines": lambda strings: "".join(f'{{"n": 1, "message": {s}}}\n' for s in strings),
    "array": lambda strings: f"[{','.join(strings)}]",
    "pretty": lambda strings: "[\r\n  " + ",\r\n  ".join(strings) + "\r\n]",
    "nested": lambda strings: (
        '{"hits":[' + ",".join(f'{{"a":{{"m":{s}}}}}' for s in strings) + "]}"
    ),
    "prefixed": lambda strings: "".join(f'10:00 5" [in] {{"m":{s}}}\n' for s in strings),
    "document": lambda strings: "\n".join(json.dumps({"log": f'{{"m": {s}}}\n'}) for s in strings),
    "csv": lambda strings: as_csv(f'{{"n":1,"m":{s}}}' for s in strings),
}


def found(text, size=1 << 16):
    text = text.encode() if isinstance(text, str) else text
    chunks = (text[at : at + size] for at in range(0, len(text), size))
    return [(each.raw, each.flaw) for each in find_in_text(chunks, 1 << 20)]


@pytest.mark.parametrize("escape", ESCAPES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_messages_are_read_from_any_layout_with_any_escapes(layout, escape):
    # A CSV doubles the quote of an escaped quote too, and that is not undone.
    messages = MESSAGES[1:] if layout == "csv" else MESSAGES
    text = LAYOUTS[layout]([ESCAPES[escape](message.decode()) for message in messages])
    for size in (1, 7, 1 << 16):
        assert found(text, size) == [(message, "") for message in messages]


def test_a_string_may_hold_a_whole_log_and_its_messages_have_the_strings_line():
    log = "".join(f"in: {message.decode()}\n" for message in MESSAGES)
    text = f"[\n{json.dumps(log)},\n{json.dumps(log)}]".encode()
    assert [(each.raw, each.line) for each in find_in_text([text], 1000)] == [
        (message, line) for line in (2, 3) for message in MESSAGES
    ]


def test_a_string_that_is_cut_short_is_a_cut_message_and_borrows_nothing():
    first, second = (ESCAPES["gson"](message.decode()) for message in MESSAGES)
    for at in range(60, len(first) - 30):
        assert found(f"{first[:at]}\n{second}") == [(b"", "cut"), (MESSAGES[1], "")]


def test_backslashes_in_a_log_that_is_not_json_stay():
    message = frame(r"35=B|58=C:\new\temp")
    assert found(b'"10:00","%b"\n%b' % (message, message)) == [(message, "")] * 2


def test_bytes_that_are_not_utf_8_pass_through_a_string():
    text = ESCAPES["gson"](frame("35=B|58=?").decode()).encode().replace(b"?", b"\xe9")
    assert b"\x0158=\xe9\x01" in found(text)[0][0]


def test_a_quote_that_is_never_closed_does_not_hold_the_file(monkeypatch):
    monkeypatch.setattr(json_strings, "MAX_STRING_BYTES", 1000)
    chunks = iter([b'"', *[MESSAGES[1]] * 1000])
    assert next(find_in_text(chunks, 1000)).raw == MESSAGES[1]
    assert len(list(chunks)) > 900
