"""Long walks over the books, cut into slices so that ticks go through in between."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from time import monotonic_ns
from typing import TypeVar

T = TypeVar("T")

SLICE_NS = 250_000
CHUNK_BYTES = 32 * 1024


async def paced(items: Iterable[T]) -> AsyncIterator[T]:
    """Give the loop back whenever making and using the items has taken a slice.

    Anything may change at those points, so `items` must not be walking a live container.
    """
    deadline = 0
    for item in items:
        yield item
        if monotonic_ns() >= deadline:
            await asyncio.sleep(0)
            deadline = monotonic_ns() + SLICE_NS


async def run_paced(steps: Iterable[None]) -> None:
    async for _ in paced(steps):
        pass


async def paced_chunks(pieces: Iterable[bytes]) -> list[bytearray]:
    """Gather a long text in chunks, as even copying it whole would hold ticks up."""
    chunks = [bytearray()]
    async for piece in paced(pieces):
        if len(chunks[-1]) >= CHUNK_BYTES:
            chunks.append(bytearray())
        chunks[-1] += piece
    return chunks
