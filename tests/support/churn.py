"""Two books that change at random, and the model's copy of their entries."""

import os
import random
from decimal import Decimal
from itertools import count

from book.guards.limits import GuardPolicy
from book.instrument import BOOK_KINDS, BookKey
from book.lp import Lp
from book.market import Market
from book.records import Instant, StreamEntry
from book.stream import Stream
from tests.support.model import BID, OFFER, Entry, Shown

LPS = ["a", "b", "ecn:X", 'ecn:Zé"\\\t\x1f', "ecn:" + "long" * 70]
IDS = ["", "7", 'q"\xff\x02', "e\x01mass", "\x01mass", "i" * 40]
SIZES = [Decimal(text) for text in ("1e6", "1e6", "2e6", "5e6", "0.00000001", "12.5", "9e10")]
STEPS = [Decimal("0.00001"), Decimal("0.000000001"), Decimal(1), Decimal(100_000_000)]
# The model is ten times as slow under the sanitizers.
SEEDS, CHANGES = (range(1), 60) if "FXAGG_KERNEL" in os.environ else (range(4), 120)


class Listener:
    """Keeps a channel open, for a test that reads the channel itself."""

    def on_book(self, channel):
        pass


class Churn:
    """No guard holds anything, so the model needs none. LPs cross each other, and themselves."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.market = Market(GuardPolicy(enabled=False))
        self.date = 0
        self._step = STEPS[seed % len(STEPS)]
        self._entries = {kind: {} for kind in BOOK_KINDS}
        self._streams = {
            kind: Stream(self.market.book(BookKey("EUR/USD", "SP", kind))) for kind in BOOK_KINDS
        }
        self._ages = count(1)

    def shown(self, kind):
        return Shown(kind == "single_ticket", list(self._entries[kind].values()))

    def change(self):
        """Change a book a little, or by more than a ladder remembers. Return the time."""
        chance, now = self.random, Instant(next(self._ages) * 10**16 % 2**62, 1)
        rolls = chance.random() < 0.03
        if rolls:
            self.date = chance.choice([0, 20261229, 20261230])
        for kind in BOOK_KINDS if rolls else [chance.choice(BOOK_KINDS)]:
            stream, entries = self._streams[kind], self._entries[kind]
            if rolls or chance.random() < 0.03:
                stream.clear()
                entries.clear()
            for _ in range(chance.choice([0, 1, 1, 1, 1, 2, 3, 8, 150])):
                self._change_entry(stream, entries, b"%d" % chance.randrange(40))
            stream.commit(now.wall, now.mono)
        return now

    def fill(self, entries):
        """Give the sweepable book so many bids of one LP, and return the time."""
        stream = self._streams["sweepable"] = Stream(self._streams["sweepable"].book, entries)
        for number in range(entries):
            key = b"%d" % number
            self._entries["sweepable"][key] = Entry(BID, 1, 1, "a")
            stream.put(StreamEntry(key, BID, 10**9, 10**8, "a"), Lp("a"))
        stream.commit(1, 1)
        return Instant(1, 1)

    def _change_entry(self, stream, entries, key):
        chance = self.random
        if chance.random() < 0.25:
            stream.remove(key)
            entries.pop(key, None)
            return
        side, size, lp = chance.choice((BID, OFFER)), chance.choice(SIZES), chance.choice(LPS)
        price = (30 + chance.randrange(-1, 12) * (1 if side == OFFER else -1)) * self._step
        if (old := entries.get(key)) and chance.random() < 0.5:
            side, lp, price = old.side, old.lp, chance.choice((old.price, price))
        least = chance.choice([0, 0, 0, size, Decimal("1.5e6")])
        # An empty `ref` would leave the key as the id.
        ref = chance.choice(IDS) or key.decode()
        entries[key] = Entry(side, price, size, lp, least, self.date, id=ref, age=next(self._ages))
        numbers = int(price * 10**9), int(size * 10**8)
        record = StreamEntry(
            key, side, *numbers, lp, int(least * 10**8), self.date, ref=ref.encode("latin-1")
        )
        stream.put(record, Lp(lp))
