"""Subscribers to every view of some books, which check what they are shown."""

import json

from aggregator.channels.channel import ChannelKey
from aggregator.channels.numbers import DECIMAL
from book.instrument import BookKey
from book.records import BID, OFFER
from book.spec import ViewSpec
from book.view import View

MILLION = 10**6 * 10**8
SWEEPABLE, TICKETS = BookKey("EUR/USD"), BookKey("EUR/USD", kind="single_ticket")
CHANNELS = [
    ChannelKey(SWEEPABLE),
    ChannelKey(SWEEPABLE, ViewSpec(True, 1)),
    ChannelKey(SWEEPABLE, ViewSpec(True, 0, 2 * MILLION, uncross=True), deltas=True),
    ChannelKey(SWEEPABLE, ViewSpec(depth=2, lps=frozenset(["lp:A", "lp:C"]))),
    ChannelKey(SWEEPABLE, ViewSpec(depth=1), amounts=(MILLION, 3 * MILLION), legs=True),
    ChannelKey(TICKETS, ViewSpec(depth=1)),
]


class Watcher:
    """`prices` counts the rows that it has been sent."""

    def __init__(self, hub):
        self.prices = 0
        self._hub = hub
        self._channels = [hub.subscribe(key, self) for key in CHANNELS]

    def on_book(self, channel):
        channel.change(DECIMAL)
        message = json.loads(channel.json_line())
        assert message == json.loads(json.dumps(channel.whole(DECIMAL)))
        self.prices += len(message.get("bids", ())) + len(message.get("offers", ()))

    def flush(self):
        pass

    def check(self, streams):
        """Every channel is up to date, and every price on show is one that a stream has."""
        for channel in self._channels:
            if not channel.key.amounts:
                fresh = View(channel.books[0], channel.key.spec)
                assert all(channel.view.rows(side) == fresh.rows(side) for side in (BID, OFFER))
        live = {
            (stream.book.key, entry.side, entry.price, entry.size, entry.lp)
            for stream in streams
            if not stream.holds
            for entry in stream.dump()
        }
        for key, book in self._hub.market.books.items():
            view = View(book, ViewSpec())
            for side in (BID, OFFER):
                rows = view.rows(side)
                prices = [price for price, _, _ in rows]
                assert prices == sorted(prices, reverse=side == BID)
                assert all(min(row[:2]) > 0 and (key, side, *row) in live for row in rows)
