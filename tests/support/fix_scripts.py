"""Plays a QuickFIX acceptance script against an acceptor.

A message matches when it has the script's fields, in any order. Its length and checksum are
verified. Times, texts and the acceptor's own TestReqID may differ, and a text may be added.
"""

import asyncio
import contextlib
import re
from collections import Counter

from feeds.runtime import clock
from tests.support.wire import take_messages, timestamp

STEP_TIMEOUT_S = 20

_STEP = re.compile(r"([iIeE])(?:(\d),)?(.*)", re.DOTALL)
_OFFSET_TIME = re.compile(r"<TIME([+-]\d+)>")
_FRAMING_AND_TEXT = (9, 10, 58)
_TIMES = (52, 60, 122)


class Line:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self._buffer = bytearray()
        self._messages = []

    async def next(self):
        """Return the next message, or None once the acceptor has closed."""
        async with asyncio.timeout(STEP_TIMEOUT_S):
            while not self._messages:
                data = b""
                with contextlib.suppress(ConnectionResetError):
                    data = await self.reader.read(1 << 16)
                if not data:
                    assert not self._buffer, f"bytes that are no message: {self._buffer}"
                    return None
                self._buffer += data
                self._messages += take_messages(self._buffer)
        return self._messages.pop(0)


def completed(text, passwords):
    """Fill in times, and a missing length and checksum. A Logon gets its sender's password."""
    now = clock.now().wall
    # The scripts' own lengths count on whole seconds, but an offset needs its full margin.
    text = text.replace("<TIME>", timestamp(now).partition(".")[0])
    text = _OFFSET_TIME.sub(lambda match: timestamp(now + int(match[1]) * 10**9), text)
    fields = text.rstrip("\x01").split("\x01")
    trailer = [fields.pop()] if fields[-1].startswith("10=") else []
    if not any(field.startswith("9=") for field in fields):
        if "35=A" in fields:
            fields += [f"554={word}" for who, word in passwords.items() if f"49={who}" in fields]
        fields.insert(1, f"9={sum(len(field) + 1 for field in fields[1:])}")
    head = "".join(f"{field}\x01" for field in fields).encode()
    return head + (trailer[0] if trailer else f"10={sum(head) % 256:03}").encode() + b"\x01"


def comparable(fields):
    ours = (*_TIMES, 112) if (35, "1") in fields else _TIMES
    return Counter(
        (tag, "*" if tag in ours else value)
        for tag, value in fields
        if tag not in _FRAMING_AND_TEXT
    )


def check(received, text):
    pairs = (field.partition("=") for field in text.rstrip("\x01").split("\x01"))
    expected = [(int(tag), value) for tag, _, value in pairs]
    assert received, "the acceptor closed the connection"
    assert comparable(received.fields) == comparable(expected), f"got {received}"
    assert 58 in received or all(tag != 58 for tag, _ in expected), f"no text in {received}"


async def play(script, address, passwords):
    host, port = address.rsplit(":", 1)
    lines = {}
    assert re.search(r"^[eE]", script, re.MULTILINE), "the script expects nothing"
    try:
        for number, step in enumerate(script.splitlines(), 1):
            if not (match := _STEP.fullmatch(step)):
                assert step.startswith("#") or not step.strip(), f"line {number} is no step"
                continue
            kind, name, text = match[1], match[2] or "1", match[3]
            try:
                if (kind, text) == ("i", "CONNECT"):
                    lines[name] = Line(*await asyncio.open_connection(host, port))
                elif kind == "I":
                    lines[name].writer.write(completed(text, passwords))
                elif kind == "E":
                    check(await lines[name].next(), text)
                else:
                    assert text == "DISCONNECT"
                    if kind == "e":
                        assert (extra := await lines[name].next()) is None, f"got {extra}"
                    lines.pop(name).writer.close()
            except (AssertionError, TimeoutError) as error:
                shown = step.replace("\x01", "|")
                raise AssertionError(f"line {number}: {shown}: {error!r}") from None
    finally:
        for line in lines.values():
            line.writer.close()
