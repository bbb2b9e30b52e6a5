"""The files in protocol/recordings, against the daemon, the schema and the documented rules."""

import asyncio
import io
import json
import re
from decimal import Decimal

import pytest

from tests.protocol.record import SCRIPTS, record
from tests.protocol.recordings import FOLDER, load, messages
from tests.protocol.validation import check, validator
from tests.support.needs import ROOT
from tests.support.readers import pack, unpack

every_recording = pytest.mark.parametrize("name", SCRIPTS)


def timeless(text):
    """Blank the times and dates. Hex has them too, so its `decoded` line stands for it."""
    text = re.sub(r"(?<=[:,])\d{19}(?=[,\]}])", "TIME", text)
    text = re.sub(r"\d{4}-\d\d-\d\d", "DATE", text)
    return re.sub(r"(?m)^(recv_hex .{8}).*", r"\1", text).splitlines()


async def test_the_daemon_still_says_what_was_recorded(caplog):
    assert {path.stem for path in FOLDER.iterdir()} == set(SCRIPTS)
    fresh = await asyncio.gather(*map(record, SCRIPTS))
    for name, text in zip(SCRIPTS, fresh, strict=True):
        recorded = (FOLDER / f"{name}.txt").read_text()
        assert timeless(text) == timeless(recorded), "run: python -m tests.protocol.record"
    # A price that the feed refused would leave a recording that does not show what it says.
    assert "withdrawn and requested again" not in caplog.text


@every_recording
def test_a_recording_fits_the_schema(name):
    for direction, encoding, message, _ in messages(load(name)):
        if direction == "send":
            validator("Request").validate(message)
        elif name == "unknown_fields":
            validator("Message").validate(message)
        else:
            check(message, encoding)


def test_each_frame_of_messagepack_is_what_its_decoded_line_says():
    steps = load("msgpack")
    frames = [index for index, (word, _) in enumerate(steps) if word.endswith("_hex")]
    assert frames
    for index in frames:
        (word, digits), decoded = steps[index], json.loads(steps[index + 1][1])
        data = bytes.fromhex(digits)
        assert int.from_bytes(data[:4]) == len(data) - 4
        if word == "send_hex":
            assert data[4:] == pack(decoded)
        else:
            assert unpack(io.BytesIO(data[4:])) == decoded


class PlainReader:
    """The rules of docs/protocol.md for one subscription, and no more."""

    def __init__(self):
        self.held = self.seq = None

    def take(self, message):
        match message["type"]:
            case "book":
                self._change({"bids": [], "offers": []}, message)
            case "delta" if self.held and message["prev_seq"] == self.seq:
                self._change(self.held, message)
            case "delta" | "unsubscribed" | "shutdown":
                self.held = None
            case "bands":
                self.held = self._head(message) | {"bands": message["bands"]}
            case "status":
                self.held = {part: self._status_rows(message, part) for part in ("feeds", "lps")}

    def _head(self, message):
        return {key: message[key] for key in ("state", "reason", "value_date") if key in message}

    def _change(self, book, message):
        self.held, self.seq = self._head(message), message["seq"]
        for side, sign in (("bids", -1), ("offers", 1)):
            prices = {row[0] for row in message[side]}
            rows = [row for row in book[side] if row[0] not in prices]
            rows += [row[:3] if "later" in row else row for row in message[side] if Decimal(row[1])]
            self.held[side] = sorted(rows, key=lambda row: sign * Decimal(row[0]))

    def _status_rows(self, message, part):
        rows = ([] if message["full"] else self.held[part]) + message[part]
        names = ("feed", "lp", "symbol", "tenor", "book")
        latest = {tuple(map(row.get, names)): row for row in rows}
        return [row for row in latest.values() if row["state"] not in ("gone", "removed")]


@every_recording
def test_the_documented_rules_give_what_a_recording_says_is_held(name):
    reader = PlainReader()
    for direction, _, message, held in messages(load(name)):
        if direction == "recv":
            reader.take(message)
            assert reader.held == held, message


def test_the_manual_lists_every_recording():
    page = (ROOT / "docs" / "other-languages.md").read_text()
    assert set(re.findall(r"`(\w+)\.txt`", page)) == set(SCRIPTS)
