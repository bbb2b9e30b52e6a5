"""A loopback TCP proxy that now and then damages what comes back from the far end."""

import asyncio
import contextlib
import random
from collections import Counter

FAULTS = ("cut", "stall", "garble", "drop")
# Long enough that some stalls outlast the silence guard, which acts after 6 s.
LONGEST_STALL_S = 9


class FaultProxy:
    """While it is `faulty`, a connection meets a fault every `mean_gap_s` on average."""

    def __init__(self, target_port: int, mean_gap_s: float, seed: int) -> None:
        self.faulty = False
        self.counts: Counter[str] = Counter()
        self._target_port = target_port
        self._mean_gap_s = mean_gap_s
        self._random = random.Random(seed)

    async def listen(self) -> asyncio.Server:
        return await asyncio.start_server(self._serve, "127.0.0.1", 0)

    async def _serve(self, near_reader: asyncio.StreamReader, near: asyncio.StreamWriter) -> None:
        far_reader, far = await asyncio.open_connection("127.0.0.1", self._target_port)
        directions = [
            asyncio.create_task(_copy(near_reader, far)),
            asyncio.create_task(self._copy_badly(far_reader, near)),
        ]
        try:
            await asyncio.wait(directions, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for direction in directions:
                direction.cancel()
            near.transport.abort()
            far.transport.abort()

    async def _copy_badly(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        due = self._next_fault()
        with contextlib.suppress(OSError):
            while (data := await reader.read(1 << 16)) and not writer.is_closing():
                if self.faulty and asyncio.get_running_loop().time() >= due:
                    if not await self._damage(data, writer):
                        return
                    due = self._next_fault()
                else:
                    writer.write(data)
                await writer.drain()

    async def _damage(self, data: bytes, writer: asyncio.StreamWriter) -> bool:
        """Pass bytes on with a fault among them, and return whether the connection goes on."""
        chance = self._random
        fault, at = chance.choice(FAULTS), chance.randrange(len(data))
        self.counts[fault] += 1
        writer.write(data[:at])
        rest = data[at:]
        if fault == "stall":
            await asyncio.sleep(chance.uniform(0, LONGEST_STALL_S))
        elif fault == "garble":
            rest = bytes([rest[0] ^ chance.randrange(1, 256)]) + rest[1:]
        elif fault == "drop":
            rest = rest[chance.randint(1, 500) :]
        if fault == "cut" or writer.is_closing():
            return False
        writer.write(rest)
        return True

    def _next_fault(self) -> float:
        return asyncio.get_running_loop().time() + self._random.expovariate(1 / self._mean_gap_s)


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.suppress(OSError):
        while (data := await reader.read(1 << 16)) and not writer.is_closing():
            writer.write(data)
            await writer.drain()
