"""An example program as it runs, and the line that it should print for a book."""

import asyncio
import contextlib
import os

from tests.support.lp import PATIENCE_S

DISCONNECTED = "disconnected | bids | offers"


def line_for(book):
    words = filter(None, (book["state"], book.get("reason"), book.get("value_date")))
    bids, offers = (
        "".join(f" {price}x{size}({source})" for price, size, source, *_ in book[side])
        for side in ("bids", "offers")
    )
    return f"{' '.join(words)} | bids{bids} | offers{offers}"


class Example:
    def __init__(self, process):
        self._process = process

    async def book(self):
        return await self._line(self._process.stdout)

    async def error(self):
        return await self._line(self._process.stderr)

    async def book_after(self, passing):
        """Return the first book that is not `passing`."""
        async with asyncio.timeout(PATIENCE_S):
            while (line := await self.book()) == passing:
                pass
        return line

    async def _line(self, stream):
        line = await asyncio.wait_for(stream.readline(), PATIENCE_S)
        assert line, "the example ended"
        return line.decode().rstrip("\n")


@contextlib.asynccontextmanager
async def example(command, address, symbol="EUR/USD", view="aggregated", depth=0, token=None):
    environment = {name: each for name, each in os.environ.items() if name != "FXAGG_TOKEN"}
    process = await asyncio.create_subprocess_exec(
        *map(str, (*command, *address.split(":"), symbol, view, depth)),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env=environment | ({"FXAGG_TOKEN": token} if token else {}),
    )
    try:
        yield Example(process)
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


@contextlib.asynccontextmanager
async def each_example(commands, *arguments, **options):
    async with contextlib.AsyncExitStack() as stack:
        yield [
            await stack.enter_async_context(example(command, *arguments, **options))
            for command in commands
        ]


async def side_by_side(*work):
    """Unlike `gather`, this ends the rest if one fails, and so leaves no process behind."""
    async with asyncio.TaskGroup() as group:
        for each in work:
            group.create_task(each)
