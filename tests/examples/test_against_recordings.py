"""The C++ and Java examples, against a server that plays protocol/recordings to them."""

import asyncio
import contextlib
import json
import re

from tests.examples.running import DISCONNECTED, example, line_for, side_by_side
from tests.protocol.record import SCRIPTS
from tests.protocol.recordings import load, messages
from tests.protocol.validation import validator
from tests.support.lp import PATIENCE_S

# These need requests that the examples do not make.
OTHERS = {"errors", "wrong_token", "status", "bands", "replies", "msgpack"}
BOOKS = ("book", "delta")


@contextlib.asynccontextmanager
async def player(command):
    """Yield an example, and a function that sends its next connection some bytes and closes."""
    connections = asyncio.Queue()
    server = await asyncio.start_server(lambda *both: connections.put_nowait(both), "127.0.0.1", 0)

    async def play(data):
        async with asyncio.timeout(PATIENCE_S):
            reader, writer = await connections.get()
            for op in ("hello", "subscribe"):
                request = json.loads(await reader.readline())
                validator("Request").validate(request)
                assert request["op"] == op
        assert request["updates"] == "delta"
        writer.write(data)
        writer.close()

    with contextlib.closing(server):
        async with example(command, f"127.0.0.1:{server.sockets[0].getsockname()[1]}") as running:
            yield running, play


def subscriptions(name):
    """Cut a recording at each subscribe, since the examples make a new connection for that."""
    parts = []
    for word, rest in load(name):
        if word == "send" and json.loads(rest)["op"] == "subscribe":
            parts.append([])
        if parts:
            parts[-1].append((word, rest))
    return parts


def received(steps):
    return "".join(f"{rest}\n" for word, rest in steps if word == "recv").encode()


async def replay(command, name):
    async with player(command) as (running, play):
        for steps in subscriptions(name):
            await play(received(steps))
            books = [held for *_, each, held in messages(steps) if each.get("type") in BOOKS]
            assert books[0]
            for held in books[: [*books, None].index(None)]:
                assert await running.book() == line_for(held), name
            assert await running.book() == DISCONNECTED, name
            cause = "prev_seq" if None in books else "the connection closed"
            assert cause in await running.error(), name


async def test_the_examples_hold_what_the_recordings_say(commands):
    names = [name for name in SCRIPTS if name not in OTHERS]
    await side_by_side(*(replay(command, name) for command in commands for name in names))


async def test_a_message_that_cannot_be_applied_drops_the_book_and_shows_none_of_it(commands):
    steps = load("deltas_aggregated")
    subscribed, book, delta, *_ = received(steps).splitlines(keepends=True)
    first = next(held for *_, held in messages(steps) if held)

    async def fails(command, ending, cause):
        async with player(command) as (running, play):
            await play(subscribed + book + ending)
            assert [await running.book(), await running.book()] == [line_for(first), DISCONNECTED]
            assert re.search(cause, await running.error())

    endings = [
        (delta[:-1], "the connection closed"),
        (delta.replace(b'"offers":[]', b'"offers":[["1,1","1",1]]'), "not a price|NumberFormat"),
        (b" " * (17 << 20), "too long"),
    ]
    await side_by_side(*(fails(command, *ending) for command in commands for ending in endings))
