"""A scripted LP on a real socket."""

import asyncio
import contextlib

from tests.support.wire import frame, take_messages, timestamp

PATIENCE_S = 15


async def eventually(condition, what="the condition"):
    """Wait until a function returns something true, and return that."""
    deadline = asyncio.get_running_loop().time() + PATIENCE_S
    while not (result := condition()):
        assert asyncio.get_running_loop().time() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.005)
    return result


class Peer:
    """One end of a FIX connection. It answers TestRequests unless it is `mute`."""

    def __init__(self, reader, writer, sender="LP", target="ME", begin="FIX.4.4"):
        self.sender, self.target, self.begin = sender, target, begin
        self.seq = 1
        self.mute = False
        self.writer = writer
        self.ended = asyncio.Event()
        self._inbox = asyncio.Queue()
        self._reading = asyncio.create_task(self._read(reader))

    async def _read(self, reader):
        buffer = bytearray()
        with contextlib.suppress(OSError):
            while data := await reader.read(1 << 16):
                buffer += data
                for message in take_messages(buffer):
                    if message.type == "1" and not self.mute:
                        self.send(f"35=0|112={message[112]}")
                    self._inbox.put_nowait(message)
        self.ended.set()

    def message(self, body, seq=None, sent=None):
        msg_type, _, rest = body.partition("|")
        seq = self.seq if seq is None else seq
        self.seq = seq + 1
        header = f"34={seq}|49={self.sender}|56={self.target}|52={sent or timestamp()}"
        return frame(f"{msg_type}|{header}|{rest}", self.begin)

    def send(self, body, seq=None, sent=None):
        if not self.writer.is_closing():
            self.writer.write(self.message(body, seq, sent))

    async def expect(self, msg_type):
        """Return the next message, which must be of this type; heartbeats and tests may pass."""
        async with asyncio.timeout(PATIENCE_S):
            while (message := await self._inbox.get()).type != msg_type:
                assert message.type in ("0", "1"), f"expected 35={msg_type}, got {message}"
        return message

    async def hang_up_at_logout(self):
        """Spare the other side its wait for an answer."""
        await self.expect("5")
        self.close()

    async def drained(self):
        """Return all that comes before the answer to a TestRequest."""
        self.send("35=1|112=drained")
        messages = []
        async with asyncio.timeout(PATIENCE_S):
            while (message := await self._inbox.get()).all(112) != ["drained"]:
                messages.append(message)
        return messages

    def close(self):
        self._reading.cancel()
        self.writer.transport.abort()


class ScriptedLp:
    """Use with `async with`. Keyword arguments are for each Peer."""

    def __init__(self, ssl=None, **identity):
        self._ssl = ssl
        self._identity = identity
        self._peers = []
        self._new = asyncio.Queue()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._connected, "127.0.0.1", 0, ssl=self._ssl)
        self.address = f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for peer in self._peers:
            peer.close()

    def _connected(self, reader, writer):
        self._peers.append(Peer(reader, writer, **self._identity))
        self._new.put_nowait(self._peers[-1])

    async def accept(self):
        async with asyncio.timeout(PATIENCE_S):
            return await self._new.get()

    async def log_on(self):
        """Accept a connection and answer its Logon."""
        peer = await self.accept()
        peer.logon = await peer.expect("A")
        peer.send(f"35=A|98=0|108={peer.logon[108]}|141=Y")
        return peer
