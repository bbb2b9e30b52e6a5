"""The floor for any uvloop service: copies an LP's bytes to every subscriber, unread."""

import asyncio
import sys

import uvloop

subscribers: list[asyncio.Transport] = []


class Subscriber(asyncio.Protocol):
    def connection_made(self, transport: asyncio.Transport) -> None:
        self.transport = transport
        subscribers.append(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        subscribers.remove(self.transport)


class Lp(asyncio.Protocol):
    def data_received(self, data: bytes) -> None:
        for transport in subscribers:
            transport.write(data)


async def main(lp_port: int, *, busy_poll: bool) -> None:
    loop = asyncio.get_running_loop()

    def spin() -> None:
        loop.call_soon(spin)

    if busy_poll:
        spin()
    server = await loop.create_server(Subscriber, "127.0.0.1", 0, backlog=1024)
    await loop.create_connection(Lp, "127.0.0.1", lp_port)
    print(f"listening: tcp=127.0.0.1:{server.sockets[0].getsockname()[1]}", flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    uvloop.run(main(int(sys.argv[1]), busy_poll="--busy-poll" in sys.argv))
