"""A real daemon whose books a test sets by hand."""

import contextlib
from decimal import Decimal
from itertools import count

from aggregator.config.config import read_config
from book.instrument import BookKey, Instrument
from book.lp import Lp
from book.records import BID, OFFER, StreamEntry
from book.stream import Stream
from feeds.runtime import clock
from tests.support.certificates import Authority
from tests.support.daemon import config_tables, daemon, feed_table
from tests.support.lp import ScriptedLp, eventually

SYMBOLS = ["EUR/USD", "USD/JPY", "EUR/USD@1M"]
BOOKS = ["sweepable", "single_ticket"]


class Desk:
    """`lp` is the scripted LP behind the one configured feed, which is called "lp"."""

    def __init__(self, running, lp, feed, tables):
        self.daemon, self.node, self.lp = running, running.node, lp
        self.tcp, self.http = self.node.addresses["tcp"], self.node.addresses["http"]
        self._feed, self._tables = feed, tables
        self._streams = {}

    def stream(self, lp, symbol="EUR/USD", kind="sweepable"):
        instrument = Instrument.parse(symbol)
        key = BookKey(instrument.symbol, instrument.tenor, kind)
        if (lp, key) not in self._streams:
            self._streams[lp, key] = Stream(self.node.market.book(key))
        return self._streams[lp, key]

    def quote(self, lp, bids=(), offers=(), *, publish=True, date=0, recv_ns=0, **where):
        """Replace an LP's prices. Each is (price, size) or (price, size, minimum size)."""
        stream, numbers = self.stream(lp, **where), count(1)
        stale = {entry.key for entry in stream.dump()}
        for side, rows in ((BID, bids), (OFFER, offers)):
            for price, size, *least in rows:
                key = b"e%d" % next(numbers)
                stale.discard(key)
                numbers_of = scaled(price, 9), scaled(size, 8)
                minimum = scaled(least[0], 8) if least else 0
                stream.put(
                    StreamEntry(key, side, *numbers_of, lp, minimum, date), Lp(lp), recv_ns=recv_ns
                )
        for key in stale:
            stream.remove(key)
        now = clock.now()
        stream.commit(now.wall, now.mono)
        if publish:
            self.node.hub.publish(now)

    def deep_quote(self, turn, levels=100):
        """Quote a few kilobytes, with `turn` as the size of the best bid."""
        self.quote("deep", [(f"1.{9999 - n}", turn if n == 0 else 10**6) for n in range(levels)])

    async def reload(self, **tables):
        await self.daemon.reload(read_config(config_tables(self._feed, **self._tables | tables)))


def scaled(number, places):
    return int(Decimal(number).scaleb(places))


@contextlib.asynccontextmanager
async def open_desk(symbols=SYMBOLS, books=BOOKS, **tables):
    # However long a slow machine keeps a reader stalled, it is dropped only if the test asks.
    tables["server"] = {"stall_timeout_ms": 600_000} | tables.get("server", {})
    async with ScriptedLp() as lp:
        feed = feed_table(lp.address, symbols=symbols, books=books)
        async with daemon(feed, **tables) as running:
            # Or the feed's change of state could come between a test's messages.
            await eventually(lambda: running.node.feeds["lp"].session)
            yield Desk(running, lp, feed, tables)


def tls_for(folder):
    """Return the `[server]` keys for TLS, and the authority that a client must trust."""
    authority = Authority(folder)
    return {"tls_cert": authority.issue("127.0.0.1")}, authority
