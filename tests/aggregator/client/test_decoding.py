"""The client decodes only what is read, and the books are the same for it."""

import contextlib
import json
import pickle
import random
from decimal import Decimal

import msgspec
import pytest

from aggregator.client import Book, Client, Row
from aggregator.client.link import Link
from tests.support.client import book_message, first, scripted_daemon
from tests.support.daemon import subscriber
from tests.support.desk import open_desk
from tests.support.lp import eventually


def compact(*messages):
    return b"".join(json.dumps(each, separators=(",", ":")).encode() + b"\n" for each in messages)


@contextlib.asynccontextmanager
async def subscribed():
    writers = []
    async with (
        scripted_daemon(book_message(1), writers=writers) as address,
        Client(address) as client,
    ):
        yield await client.subscribe("EURUSD"), writers


async def test_a_book_that_is_replaced_before_it_is_read_is_never_decoded():
    async with subscribed() as (books, writers):
        writers[0].write(b'{"type":"book","channel":1,"seq":2, this is not JSON\n')
        await books.changed()
        writers[0].write(compact(book_message(3, "1.3")))
        await books.changed()
        assert books.latest.best_bid == Decimal("1.3")


@pytest.mark.parametrize("bids", [[["x", "1", 1]], [["1.1"]], 7, [[1.1, "1", 1]]])
async def test_a_book_that_cannot_be_decoded_is_given_empty_and_ends_the_link(bids):
    async with subscribed() as (books, writers):
        writers[0].write(compact(book_message(2, bids=bids)))
        await books.changed()
        assert (books.latest.state, books.latest.bids) == ("disconnected", ())
        assert "not fxagg's subscription protocol" in books.latest.reason
        await eventually(lambda: len(writers) == 2)
        assert (await first(books, lambda book: book.bids)).seq == 1


async def test_what_is_new_in_a_book_that_is_decoded_late_is_ignored():
    async with subscribed() as (books, writers):
        rows = [["1.2", "1", 2, False, {"more": []}], ["1.1", "1", 2, False, ["more"]]]
        writers[0].write(compact(book_message(2, bids=rows, extra=[1])))
        book = await first(books, lambda book: book.seq != 1)
        assert book.bids == (Row(Decimal("1.2"), 1, 2), Row(Decimal("1.1"), 1, 2))


@pytest.mark.parametrize("step", [1, 7, 10_000])
def test_messages_keep_their_order_however_the_bytes_are_cut(step):
    seen = []
    link = Link(3, lambda message: seen.append(message["seq"]), lambda: None, print)
    link.divert("book", 1, lambda line: seen.append(json.loads(line)["seq"]))
    delta = book_message(3, type="delta")
    data = compact(*map(book_message, (1, 2)), delta, book_message(4, channel=11), book_message(5))
    for start in range(0, len(data), step):
        link.data_received(data[start : start + step])
    assert seen == ([2, 3, 4, 5] if step > len(data) else [1, 2, 3, 4, 5])


@pytest.mark.parametrize("view", ["aggregated", "by_lp", "entries"])
@pytest.mark.parametrize("read_one_in", [1, 60])
async def test_books_are_right_however_seldom_they_are_read(view, read_one_in):
    rng = random.Random(read_one_in)
    async with open_desk() as desk, Client(desk.tcp) as client:
        wholes = await client.subscribe("EURUSD", view=view, depth=8)
        deltas = await client.subscribe("EURUSD", view=view, depth=8, updates="delta")
        for turn in range(1, 181):
            bids = [(f"{turn // 3 + rng.randrange(9)}.5", rng.randint(1, 2)) for _ in range(5)]
            desk.quote(rng.choice(["a", 'b"],["']), bids[: rng.randrange(6)], [("999", turn)])
            await client.instruments()
            if turn % read_one_in == 0:
                async with subscriber(desk.tcp) as plain:
                    sent = await plain.subscribe(view=view, depth=8)
                assert (deltas.latest.bids, deltas.latest.offers) == (
                    wholes.latest.bids,
                    wholes.latest.offers,
                )
                for side in ("bids", "offers"):
                    assert [
                        [str(row.price), str(row.size), row.lp or row.entries]
                        for row in getattr(wholes.latest, side)
                    ] == [row[:3] for row in sent[side]]


async def test_a_book_is_a_plain_record_that_shares_the_rows_that_did_not_change():
    async with open_desk() as desk, Client(desk.tcp) as client:
        books, seen = await client.subscribe("EURUSD"), []
        for size in (1, 2):
            desk.quote("a", [("1.2", size), ("1.1", 5)], [("1.3", 1)])
            seen.append(await anext(books))
        old, new = seen
        assert books.latest is new
        assert (new.offers is old.offers, new.bids[1] is old.bids[1]) == (True, True)
        assert (type(new), type(new.bids), old.bids[0].size) == (Book, tuple, 1)
        assert {pickle.loads(pickle.dumps(new))} == {new}
        assert json.loads(msgspec.json.encode(new))["offers"] == [["1.3", "1", 1, None]]
