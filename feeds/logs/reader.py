"""Turns logs and captures into one run of messages, in the order of their SendingTime."""

import heapq
import re
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter

from feeds.logs.encoding import narrow_chunks
from feeds.logs.json_strings import find_in_text
from feeds.logs.logged import Logged, read_header
from feeds.logs.ordering import in_order
from feeds.runtime.playback import Input, PlaybackError

__all__ = ["Logged", "read_logs"]

_ZIP = b"PK\x03\x04"
# pcap in either byte order, in microseconds, nanoseconds or its extended form; and pcapng.
_CAPTURE = re.compile(
    rb"\xa1\xb2(?:\xc3\xd4|\x3c\x4d|\xcd\x34)|(?:\xd4\xc3|\x4d\x3c|\x34\xcd)\xb2\xa1"
    rb"|\n\r\r\n.{4}(?:\x1a\x2b\x3c\x4d|\x4d\x3c\x2b\x1a)",
    re.DOTALL,
)


def read_logs(
    sources: Sequence[Input],
    longest: int,
    remark: Callable[[str, str, int], None] = lambda what, where, count: None,
    fault: Callable[[str, str], None] = lambda what, problem: None,
) -> Iterator[Logged]:
    """Interleave the files by time. Each keeps its own order, and the first wins a tie.

    `remark` hears of what was put right or passed over, and `fault` of damage to a capture.
    """

    def read(source: Input) -> Iterator[Logged]:
        if _CAPTURE.match(source.head):
            from feeds.logs.tcp_streams import Capture  # dpkt is slow to import

            return Capture(source, longest, remark, fault).messages()
        messages = _read_text(source, longest)
        return in_order(messages, source.name, lambda what, where: remark(what, where, 1))

    logs = [read(source) for source in sources]
    return logs[0] if len(logs) == 1 else heapq.merge(*logs, key=attrgetter("wall_ns"))


def _read_text(source: Input, longest: int) -> Iterator[Logged]:
    wall_ns = whole = number = 0
    for number, (raw, flaw, line) in enumerate(find_in_text(narrow_chunks(source), longest), 1):
        logged = read_header(raw, flaw, wall_ns, source.name, line, number)
        wall_ns = logged.wall_ns
        whole += flaw != "cut"
        yield logged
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
