"""Books whose review has been left for a later turn."""

import asyncio
import contextlib

from aggregator.channels.channel import ChannelKey
from aggregator.channels.hub import Hub
from book.guards.judge import Disabled
from book.instrument import BookKey
from book.lp import Lp
from book.market import Market
from book.records import BID, MILLISECOND, SECOND, StreamEntry
from book.stream import Stream
from feeds.runtime import clock
from tests.support.desk import open_desk
from tests.support.readers import reader


class Queue:
    """`busy` books come before `last`, of which `shown` has each message's rows."""

    def __init__(self):
        self.hub, self.shown = Hub(Market()), []
        books = (self.hub.market.book(BookKey("EUR/USD", f"{days}D")) for days in range(1, 602))
        *self.busy, self.last = map(Stream, books)
        self.hub.subscribe(ChannelKey(self.last.book.key), self)

    def on_book(self, channel):
        self.shown.append(channel.view.rows(BID))

    async def work_off(self):
        self.hub.publish_now()
        while self.hub.market.queue:
            await asyncio.sleep(0)

    def close(self):
        self.hub.close()


def quote(stream, lp, valid_ns=1000 * SECOND):
    now = clock.now()
    stream.put(StreamEntry(b"e", BID, 1, 1, lp, expires_ns=now.wall + valid_ns), Lp(lp))
    stream.commit(now.wall, now.mono)


async def test_a_quote_that_expires_while_its_book_waits_is_never_sent(costly):
    with contextlib.closing(Queue()) as books:
        for stream in books.busy:
            quote(stream, "a")
        quote(books.last, "a", 4 * MILLISECOND)
        await books.work_off()
        assert books.shown == []


async def test_a_withdrawal_is_reviewed_ahead_of_the_books_that_wait(costly):
    with contextlib.closing(Queue()) as books:
        quote(books.last, "a")
        await books.work_off()
        for stream in books.busy:
            quote(stream, "a")
        books.last.condemn()
        books.hub.publish_now()
        while books.shown[-1]:
            await asyncio.sleep(0)
        assert len(books.hub.market.queue) > len(books.busy) / 2


async def test_withdrawals_that_keep_coming_do_not_keep_a_disabled_lp_on_show(costly):
    with contextlib.closing(Queue()) as books:
        quote(books.last, "off")
        await books.work_off()
        for turn in range(100):
            for stream in books.busy:
                if not stream.book.queued:
                    stream.book.expire(2**62)
                    quote(stream, "a")
            if turn == 0:
                books.hub.market.set_disabled([Disabled("off")])
            books.hub.publish_now()
            await asyncio.sleep(0)
        assert books.shown == [[(1, 1, "off")], []]


async def test_a_pong_comes_after_the_books_that_were_waiting(costly):
    async with open_desk() as desk, reader(desk) as client:
        await client.subscribe()
        for days in range(1, 2000):
            quote(Stream(desk.node.market.book(BookKey("EUR/USD", f"{days}D"))), "a")
        desk.quote("a", [(1, 1)])
        assert [book["bids"] for book in await client.drain()] == [[["1", "1", 1]]]
        assert desk.node.market.queue
