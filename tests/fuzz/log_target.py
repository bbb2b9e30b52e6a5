"""FIX logs, through `fxagg replay`: any file gives books, or a refusal with status 2.

Steps: `l` is a body from the LP, `m` one from its client, and `h` one with a header of its own.
`z` compresses the file so far, `u` makes it UTF-16, `s` gives it another separator, `c` cuts it,
and `f` starts another file. `w` wraps it, `n` lists its lines newest first, `j` makes them JSON,
and `p` makes it a packet capture. Anything else is put in as it is.
"""

import bz2
import gzip
import json
from collections import Counter

from tests.fuzz import conversations, inputs
from tests.fuzz.framing import frame, with_header
from tests.fuzz.mutation import change_fix
from tests.fuzz.replaying import TABLES, replay
from tests.support.captures import Connection, pcap, pcapng

OPTIONS = [
    "--json",
    "--json --strict",
    "--json --no-guards --venue smarttrade",
    "--json --venue primexm --last",
    "--json --venue ctrader --set default_size=1m",
    "--json --venue integral --scorecard",
    "--json --set entry_key=position --set max_age_ms=500 --at 2026-12-25T10:00:03Z",
    "--csv - --set entry_key=price --set max_message_bytes=1024",
]
MAX_FILES = 3
LONGEST_FILE = 1 << 18
REQUESTS = [
    "35=A|98=0|108=30",
    "35=V|262=$0|263=1|264=0|146=1|55=EUR/USD",
    "35=V|128=B|262=$1|263=1|1021=1104|146=2|55=EUR/USD|271=5000000|55=USD/JPY|63=M1",
    "35=R|131=$2|146=1|55=EUR/USD|38=1000000",
]

change_payload = change_fix


def run(data):
    setup, steps = inputs.split(data)
    files, numbers = [b""], Counter()
    for second, (action, payload) in enumerate(steps):
        if action in (b"l", b"m"):
            numbers[action] += 1
            ends = (b"LP", b"ME") if action == b"l" else (b"ME", b"LP")
            sent = b"20261225-10:00:%02d.%d" % divmod(second * 4 % 600, 10)
            files[-1] += frame(with_header(payload, numbers[action], *ends, sent)) + b"\n"
        elif action == b"f" and len(files) < MAX_FILES:
            files.append(b"")
        else:
            files[-1] = _changed(files[-1], action, payload)[:LONGEST_FILE]
    return replay(files, OPTIONS, setup)


def _changed(file, action, payload):
    match action:
        case b"h":
            return file + frame(payload) + b"\r\n"
        case b"z":
            return (bz2 if payload else gzip).compress(file, 1)
        case b"u":
            return file.decode("latin-1").encode("utf-16-be" if payload else "utf-16")
        case b"s":
            return file.replace(b"\x01", payload[:8])
        case b"c":
            return file[: -len(payload) - 1]
        case b"w":
            return b"\r\n".join(file[at : at + 72] for at in range(0, len(file), 72))
        case b"n":
            return b"\n".join(file.split(b"\n")[::-1])
        case b"j":
            return json.dumps(file.decode("latin-1").split("\n")).replace("=", r"\u003d").encode()
        case b"p":
            packets = Connection().send("lp", file).split(100)
            return pcapng(packets[::-1]) if payload else pcap(packets)
    return file + payload


def seeds():
    def said(action, bodies):
        return [(action, conversations.wire(body)) for body in bodies]

    asked, snapshot = said(b"m", REQUESTS), said(b"l", [conversations.SNAPSHOT])
    for setup in (*range(len(OPTIONS)), TABLES):
        for number, bodies in enumerate(conversations.PRICES.values()):
            yield inputs.join(setup, asked * ((setup + number) % 2) + said(b"l", bodies))
    for bodies in (*conversations.ENDINGS.values(), conversations.PRELUDE):
        yield inputs.join(4, asked + snapshot + said(b"l", bodies))
    yield inputs.join(0, asked + snapshot + said(b"m", ["35=V|262=$0|263=2|146=1|55=EUR/USD"]))
    header = "|34=7|49=B|50=Q|56=ME|52=20261225-10:00:09|"
    other = conversations.wire(conversations.SNAPSHOT.replace("|", header, 1))
    for last in (
        *[(b"s", separator) for separator in (b"|", b" ", b"^A", b"<SOH>", rb"\u0001", b" | ")],
        *[(action, variant) for action in (b"z", b"u", b"c", b"p") for variant in (b"", b"other")],
        *[(action, b"") for action in (b"w", b"n", b"j")],
        (b"r", b"10:00:01 IN " + frame(other).replace(b"\x01271", b"\r\n\x01271")),
    ):
        yield inputs.join(0, [*snapshot, (b"f", b""), (b"h", other), *snapshot, last])
