"""Turns log files into one run of messages, in the order of their SendingTime."""

import heapq
import re
from collections.abc import Iterator, Sequence
from operator import attrgetter

import msgspec

from feeds.fix import tags
from feeds.fix.scanner import parse_timestamp
from feeds.logs.encoding import narrow_chunks
from feeds.logs.finder import Flaw, find_messages
from feeds.runtime.playback import Input, PlaybackError

_HEADER_TAGS = [
    b"%d" % tag
    for tag in (
        *(tags.MSG_TYPE, tags.MSG_SEQ_NUM, tags.SENDING_TIME, tags.POSS_DUP_FLAG, tags.POSS_RESEND),
        *(tags.SENDER_COMP_ID, tags.TARGET_COMP_ID, tags.SENDER_SUB_ID, tags.TARGET_SUB_ID),
    )
]
_TYPE, _SEQ, _TIME, _POSS_DUP, _POSS_RESEND, _SENDER, _TARGET, _SUB_ID, _TARGET_SUB = _HEADER_TAGS
_HEADER_FIELD = re.compile(b"\x01(%b)=([^\x01]*)" % b"|".join(_HEADER_TAGS))
_ZIP = b"PK\x03\x04"


class Logged(msgspec.Struct, gc=False):
    """A message and its header. One that states no time has that of the one before it."""

    raw: bytes
    flaw: Flaw
    type: bytes
    seq: int | None
    sender: bytes
    target: bytes
    sub_id: bytes
    target_sub_id: bytes
    resent: bool
    wall_ns: int
    file: str
    line: int
    number: int

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line} (message {self.number})"


def read_logs(sources: Sequence[Input], longest: int) -> Iterator[Logged]:
    """Interleave the files by time. Each keeps its own order, and the first wins a tie."""
    logs = [_read_log(source, longest) for source in sources]
    return logs[0] if len(logs) == 1 else heapq.merge(*logs, key=attrgetter("wall_ns"))


def _read_log(source: Input, longest: int) -> Iterator[Logged]:
    wall_ns = whole = number = 0
    for number, (raw, flaw, line) in enumerate(find_messages(narrow_chunks(source), longest), 1):
        header = dict(reversed(_HEADER_FIELD.findall(raw)))
        wall_ns = parse_timestamp(header.get(_TIME, b"")) or wall_ns
        seq = header.get(_SEQ, b"")
        whole += flaw != "cut"
        yield Logged(
            raw,
            flaw,
            header.get(_TYPE, b""),
            int(seq) if seq.isdigit() and len(seq) <= 18 else None,
            header.get(_SENDER, b""),
            header.get(_TARGET, b""),
            header.get(_SUB_ID, b""),
            header.get(_TARGET_SUB, b""),
            b"Y" in (header.get(_POSS_DUP), header.get(_POSS_RESEND)),
            wall_ns,
            source.name,
            line,
            number,
        )
    if not whole:
        raise PlaybackError(f"{source.name}: {_why_nothing(source, number)}")


def _why_nothing(source: Input, cut_messages: int) -> str:
    if source.head.startswith(_ZIP):
        return "no FIX message in it, as it is a zip archive; unpack it first"
    if source.damaged:
        return "no FIX message in it, as its compressed data is cut short or damaged"
    if cut_messages:
        return "no whole FIX message in it; each must run on to its CheckSum(10)"
    return "no FIX message in it; one starts like 8=FIX.4.4|9=..."
