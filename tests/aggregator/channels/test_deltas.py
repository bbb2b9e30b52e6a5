import asyncio
import random
from decimal import Decimal
from unittest.mock import ANY

import pytest

from book.holds import Hold
from tests.support.desk import open_desk
from tests.support.readers import WIRES, reader

VIEWS = [
    {},
    {"depth": 3},
    {"view": "by_lp"},
    {"view": "by_lp", "depth": 2, "uncross": True},
    {"view": "by_lp", "size": "4m", "lps": ["a", "b"]},
    {"book": "single_ticket", "depth": 1},
    {"view": "entries", "depth": 3, "exclude_lps": ["c"]},
    {"symbol": "USD/EUR", "view": "by_lp", "depth": 4},
    {"book": "single_ticket", "size": "2m"},
]


def rebuilt(book, message):
    """Apply a message as docs/protocol.md says to."""
    if message["type"] == "book":
        return message
    assert message["prev_seq"] == book["seq"]
    fields = ("seq", "state", "reason", "value_date", "recv_ns", "time_ns")
    book = {key: value for key, value in book.items() if key not in fields}
    book |= {key: message[key] for key in fields if key in message}
    for side in ("bids", "offers"):
        prices = {row[0] for row in message[side]}
        rows = [row for row in book[side] if row[0] not in prices]
        rows += [row for row in message[side] if Decimal(row[1])]
        book[side] = sorted(rows, key=lambda row: Decimal(row[0]), reverse=side == "bids")
    return book


def disturb(desk, rng):
    lp, kind = rng.choice("abcd"), rng.choice(["sweepable", "single_ticket"])
    if rng.random() < 0.1:
        desk.stream(lp, kind=kind).hold(Hold.STALE, rng.random() < 0.4)
        desk.node.hub.publish_now()
        return
    mid = rng.randrange(20, 24)
    bids, offers = (
        [
            (f"1.{mid + away * rng.randrange(8)}", rng.choice([1, 2, 3]) * 10**6)
            for _ in range(rng.randrange(7))
        ]
        for away in (-1, 1)
    )
    desk.quote(lp, bids, offers, kind=kind, date=rng.choice([0, 20261229]))


@pytest.mark.parametrize("wire", WIRES)
async def test_deltas_with_random_stalls_always_rebuild_the_snapshot_view(wire):
    rng = random.Random(wire)
    async with open_desk() as desk, reader(desk, wire) as steady, reader(desk, wire) as fitful:
        twin, books, snapshots = {}, {}, {}
        for number, view in enumerate(VIEWS):
            whole = await steady.subscribe(id=number, **view)
            first = await fitful.subscribe(id=number, updates="delta", **view)
            twin[first["channel"]], books[first["channel"]] = whole["channel"], first
        latest, kinds = {}, []
        for _ in range(6):
            stalled = rng.random() < 0.5 or "book" not in kinds
            conflated = desk.node.counts.total()
            fitful.stall()
            steps = rng.randrange(1, 80)
            while (steps := steps - 1) >= 0 or (stalled and desk.node.counts.total() == conflated):
                disturb(desk, rng)
                for book in await steady.drain():
                    snapshots[book["channel"], book["seq"]] = latest[book["channel"]] = book
            fitful.wake()
            for message in await fitful.drain():
                channel = message["channel"]
                book = books[channel] = rebuilt(books[channel], message)
                # In a full turn, one of the two can be read a moment after the other.
                same = {"channel": twin[channel], "time_ns": ANY}
                assert book | same == snapshots[twin[channel], book["seq"]]
                kinds.append(message["type"])
            await asyncio.sleep(0)
        assert {twin[each]: book["seq"] for each, book in books.items()} == {
            channel: book["seq"] for channel, book in latest.items()
        }
        assert {"book", "delta"} == set(kinds)


async def test_a_row_pushed_past_the_depth_is_removed_by_name_and_the_rest_is_not_sent():
    async with open_desk() as desk, reader(desk) as client:
        desk.quote("a", [("1.2", 1), ("1.1", 1)], [("1.5", 1)])
        await client.subscribe(depth=2, updates="delta")
        desk.quote("b", [("1.3", 2)])
        delta = await client.next()
        assert (delta["type"], delta["prev_seq"], delta["seq"]) == ("delta", 1, 2)
        assert (delta["bids"], delta["offers"]) == ([["1.1", "0", 0], ["1.3", "2", 1]], [])
