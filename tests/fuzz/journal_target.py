"""Journals, through each command that reads them: any file gives an answer, or status 2.

Steps: `f` starts a file, with that after its magic, and `r` is bytes as they are. Anything else is
a block, which is compressed and given its length and CRC. Its FIX messages are framed anew.
"""

import re
import tempfile
from pathlib import Path

import msgspec

from feeds.journal import records
from feeds.journal.files import MAGIC, Header, Packer, read_blocks
from feeds.runtime.playback import Input
from tests.fuzz import conversations, inputs
from tests.fuzz.fix_target import FEEDS, USUAL
from tests.fuzz.framing import frame
from tests.fuzz.mutation import change_document
from tests.fuzz.replaying import TABLES, replay
from tests.support.recorded import Recorded
from tests.support.rig import START_NS

OPTIONS = [
    "--json",
    "--json --scorecard",
    "--json --strict --no-guards",
    "--json --at 2026-12-25T10:00:01Z",
    "--csv - --from 2026-12-25T10:00:00.5Z",
    "--json --symbol EUR/USD",
    "explain EUR/USD --at 2026-12-25T10:00:00.4Z",
    "messages --feed lp --symbol EUR/USD",
    *(f"export --to {{folder}}/out --table {table}" for table in ("quotes", "books", "events")),
]
MAX_FILES = 3
HEADER = Header(1, START_NS).encode().removeprefix(MAGIC)
BODY = re.compile(rb"8=FIX[^\x01]*\x019=\d+\x01(.*?\x01)10=\d+\x01", re.DOTALL)


def change_payload(payload, chance, mutate_bytes):
    payload = change_document(payload, chance, mutate_bytes)
    try:
        msgspec.msgpack.decode(payload, type=msgspec.Raw)
        block = msgspec.msgpack.decode(payload, type=records.Block)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return payload
    for event in (event for step in block.steps for event in step.events):
        if isinstance(event, records.Prices) and chance.random() < 0.9:
            event.messages = BODY.sub(lambda match: frame(match[1]), event.messages)
    return msgspec.msgpack.encode(block)


def run(data):
    setup, steps = inputs.split(data)
    files, packer = [], None
    for action, payload in steps:
        if not files or (action == b"f" and len(files) < MAX_FILES):
            files.append(MAGIC + (payload if action == b"f" else HEADER))
            packer = Packer()
        if action != b"f":
            files[-1] += payload if action == b"r" else packer.pack(payload)
    return replay(files, OPTIONS, setup)


def _recorded(settings, bodies):
    with tempfile.TemporaryDirectory() as folder:
        rig = Recorded(Path(folder), **USUAL | settings)
        rig.log_on()
        for body in bodies:
            rig.send(re.sub(r"\$\d", "{id}", body))
            rig.advance(400)
        rig.journal.flush(rig.clock.now)
        rig.feed.streams.recorders[0].restate()
        rig.advance(400)
        (path,) = rig.finish()
        return [(b"b", msgspec.msgpack.encode(block)) for block in read_blocks(Input(str(path)))]


def seeds():
    talks = [*conversations.PRICES.values(), conversations.ENDINGS["emptied"]]
    later = Header(1, START_NS + 10**9).encode().removeprefix(MAGIC)
    for number, bodies in enumerate(talks):
        steps = _recorded({}, bodies)
        yield inputs.join(0, steps)
        yield inputs.join(number, [*steps, (b"r", b"\0" * 9)])
        # After a hole, from the feed's restatement alone.
        yield inputs.join(number, [steps[0], (b"f", later), steps[-1]])
    yield inputs.join(TABLES, _recorded({}, talks[1]))
    for number, settings in enumerate(FEEDS):
        yield inputs.join(number % 3, _recorded(settings, inputs.pick(talks[:4], number)))
