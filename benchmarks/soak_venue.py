"""The soak's venue. It never uses an entry id twice, and its originators come and go for good."""

import asyncio
import contextlib
import random
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from benchmarks.workloads import SIZES
from feeds.fix import msg_types, tags
from feeds.fix.message import FixMessage, format_timestamp, frame
from feeds.fix.scanner import Scanner

ORIGINATORS_A_STREAM = 3
NEW_ORIGINATOR_CHANCE = 0.02
SNAPSHOT_CHANCE = 0.02
ENTRIES = range(8, 25)
MID = 110_000
HOUR_NS = 3600 * 10**9

# Side, price, size and LP
Row = tuple[int, Decimal, int, str]


class FixEnd:
    """Our end of a FIX connection, in either role."""

    def __init__(self, writer: asyncio.StreamWriter, sender: str) -> None:
        self.writer = writer
        self.seq = 0
        self._sender = sender

    def send(self, msg_type: str, body: str, seq: int = 0) -> None:
        self.seq += not seq
        sent = format_timestamp(time.time_ns()).decode()
        head = f"35={msg_type}|34={seq or self.seq}|49={self._sender}|52={sent}|56=FXAGG|"
        if not self.writer.is_closing():
            self.writer.write(frame(b"FIX.4.4", (head + body).replace("|", "\x01").encode()))


@dataclass
class Entry:
    side: int
    originator: str
    price: Decimal = Decimal(0)
    size: int = 0


class Quotes:
    """What the venue shows for one pair."""

    def __init__(self, pair: str, chance: random.Random, counts: Counter[str]) -> None:
        self.pair = pair
        self.entries: dict[str, Entry] = {}
        self._chance = chance
        self._counts = counts
        self._originators = [self._fresh("originators") for _ in range(ORIGINATORS_A_STREAM)]
        for _ in range(ENTRIES.start):
            self._add()

    def snapshot(self) -> str:
        entries = (f"269={each.side}|{_fields(id, each)}" for id, each in self.entries.items())
        return f"55={self.pair}|268={len(self.entries)}|{''.join(entries)}"

    def incremental(self) -> str:
        chance = self._chance
        changes = [self._change() for _ in range(chance.randint(1, 6))]
        if chance.random() < NEW_ORIGINATOR_CHANCE:
            changes += self._replace_originator()
        return f"268={len(changes)}|{''.join(changes)}"

    def _change(self) -> str:
        roll = self._chance.random()
        if len(self.entries) <= ENTRIES.start or (roll < 0.35 and len(self.entries) < ENTRIES[-1]):
            return self._add()
        id = self._chance.choice(list(self.entries))
        if roll < 0.7:
            return self._delete(id)
        entry = self._reprice(self.entries[id])
        return f"279=1|278={id}|270={entry.price}|271={entry.size}|"

    def _replace_originator(self) -> list[str]:
        gone = self._originators.pop(0)
        self._originators.append(self._fresh("originators"))
        return [self._delete(id) for id, e in list(self.entries.items()) if e.originator == gone]

    def _add(self) -> str:
        chance = self._chance
        # Long ids are stored apart from their entries, and an expiry goes on an agenda.
        id = self._fresh("entry ids") + "x" * chance.choice((0, 0, 0, 100))
        entry = Entry(chance.getrandbits(1), chance.choice(self._originators))
        self.entries[id] = self._reprice(entry)
        expiry = ""
        if chance.random() < 0.1:
            expiry = f"126={format_timestamp(time.time_ns() + HOUR_NS).decode()}|"
        return f"279=0|269={entry.side}|{_fields(id, entry)}{expiry}"

    def _delete(self, id: str) -> str:
        del self.entries[id]
        return f"279=2|278={id}|"

    def _reprice(self, entry: Entry) -> Entry:
        away = self._chance.randint(1, 40)
        entry.price = Decimal(MID + (away if entry.side else -away)).scaleb(-5)
        entry.size = self._chance.choice(SIZES)
        return entry

    def _fresh(self, what: str) -> str:
        self._counts[what] += 1
        return f"N{self._counts[what]}"


class Venue:
    """It serves its newest connection, and skips a turn while that one is not being read."""

    def __init__(self, name: str, pairs: list[str], seed: int, counts: Counter[str]) -> None:
        self.name = name
        self._chance = random.Random(seed)
        self._counts = counts
        self._quotes = {pair: Quotes(pair, self._chance, counts) for pair in pairs}
        self._end: FixEnd | None = None
        self._requests: dict[str, Quotes] = {}

    async def listen(self) -> asyncio.Server:
        return await asyncio.start_server(self._serve, "127.0.0.1", 0)

    def showing(self, pair: str) -> Iterator[Row]:
        for entry in self._quotes[pair].entries.values():
            yield entry.side, entry.price, entry.size, f"{self.name}:{entry.originator}"

    def tick(self, messages: int) -> None:
        end, requests = self._end, list(self._requests.items())
        if not (end and requests) or end.writer.transport.get_write_buffer_size():
            return
        self._counts["messages"] += messages
        for request, quotes in self._chance.choices(requests, k=messages):
            if self._chance.random() < SNAPSHOT_CHANCE:
                end.send("W", f"262={request}|{quotes.snapshot()}")
            else:
                end.send("X", f"262={request}|{quotes.incremental()}")

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        end, scanner = FixEnd(writer, self.name), Scanner()
        self._end, self._requests = end, {}
        with contextlib.suppress(OSError):
            while (data := await reader.read(1 << 16)) and self._end is end:
                scanner.feed(data)
                while raw := scanner.next():
                    self._answer(FixMessage(raw), end)
        writer.transport.abort()
        if self._end is end:
            self._end = None

    def _answer(self, message: FixMessage, end: FixEnd) -> None:
        request = message.text(tags.MD_REQ_ID)
        if message.type == msg_types.LOGON:
            end.send("A", "98=0|108=30|141=Y|")
        elif message.type == msg_types.LOGOUT:
            end.send("5", "")
        elif message.type == msg_types.TEST_REQUEST:
            end.send("0", f"112={message.text(tags.TEST_REQ_ID)}|")
        elif message.type == msg_types.RESEND_REQUEST:
            fill = f"43=Y|122={format_timestamp(time.time_ns()).decode()}|123=Y|36={end.seq + 1}|"
            end.send("4", fill, message.number(tags.BEGIN_SEQ_NO) or 1)
        elif message.get(tags.SUBSCRIPTION_REQUEST_TYPE) == b"2":
            self._requests.pop(request, None)
        elif message.type == msg_types.MARKET_DATA_REQUEST:
            quotes = self._requests[request] = self._quotes[message.text(tags.SYMBOL)]
            end.send("W", f"262={request}|{quotes.snapshot()}")


def _fields(id: str, entry: Entry) -> str:
    return f"278={id}|270={entry.price}|271={entry.size}|282={entry.originator}|"
