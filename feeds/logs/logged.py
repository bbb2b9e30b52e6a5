"""One message of a log, with its header read and its place."""

import re
from typing import Literal

import msgspec

from feeds.fix import tags
from feeds.fix.scanner import parse_timestamp
from feeds.logs.finder import Flaw

# What a capture shows of a connection besides its messages.
Interruption = Literal["lost", "unfinished", "closed"]

_HEADER_TAGS = [
    b"%d" % tag
    for tag in (
        *(tags.MSG_TYPE, tags.MSG_SEQ_NUM, tags.SENDING_TIME, tags.POSS_DUP_FLAG, tags.POSS_RESEND),
        *(tags.SENDER_COMP_ID, tags.TARGET_COMP_ID, tags.SENDER_SUB_ID, tags.TARGET_SUB_ID),
    )
]
_TYPE, _SEQ, _TIME, _POSS_DUP, _POSS_RESEND, _SENDER, _TARGET, _SUB_ID, _TARGET_SUB = _HEADER_TAGS
_HEADER_FIELD = re.compile(b"\x01(%b)=([^\x01]*)" % b"|".join(_HEADER_TAGS))


class Logged(msgspec.Struct, gc=False, array_like=True):
    """A message and its header. One that states no time has that of the one before it.

    In a capture, `line` is a packet. An interruption has the header of the message before it.
    """

    raw: bytes
    flaw: Flaw | Interruption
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
    unit: str = "line"

    @property
    def place(self) -> str:
        return f"{self.file}, {self.unit} {self.line} (message {self.number})"

    @property
    def series(self) -> tuple[bytes, bytes, bytes]:
        """What the messages that are numbered together have in common."""
        return self.sender, self.target, self.sub_id


def read_header(raw: bytes, flaw: Flaw, wall_ns: int, file: str, line: int, number: int) -> Logged:
    header = dict(reversed(_HEADER_FIELD.findall(raw)))
    seq = header.get(_SEQ, b"")
    return Logged(
        raw,
        flaw,
        header.get(_TYPE, b""),
        int(seq) if seq.isdigit() and len(seq) <= 18 else None,
        header.get(_SENDER, b""),
        header.get(_TARGET, b""),
        header.get(_SUB_ID, b""),
        header.get(_TARGET_SUB, b""),
        b"Y" in (header.get(_POSS_DUP), header.get(_POSS_RESEND)),
        parse_timestamp(header.get(_TIME, b"")) or wall_ns,
        file,
        line,
        number,
    )
