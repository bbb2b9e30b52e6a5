"""The subscribers' ends of each endpoint: what they send, and sockets that are ready for it."""

import json
import socket
from collections.abc import Iterable
from typing import Any

from benchmarks.harness import Lp, Service, WrongResult

WITH_FIX = 'fix = "127.0.0.1:0"'
WEBSOCKET_UPGRADE = (
    b"GET /ws HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


def request(op: str, **fields: Any) -> bytes:
    return json.dumps({"op": op, **fields}, separators=(",", ":")).encode() + b"\n"


def subscribe_requests(views: Iterable[dict[str, Any]]) -> list[bytes]:
    return [request("subscribe", id=id, **view) for id, view in enumerate(views)]


def open_websocket(service: Service) -> socket.socket:
    sock = service.connect("http")
    sock.sendall(WEBSOCKET_UPGRADE)
    if b" 101 " not in (answer := sock.recv(1 << 16)):
        raise WrongResult(f"no WebSocket: {answer!r}")
    return sock


def text_frame(text: bytes) -> bytes:
    """Frame under 126 bytes, masked with zeros."""
    return bytes((0x81, 0x80 | len(text), 0, 0, 0, 0)) + text


def open_fix(service: Service, name: str = "CLIENT") -> Lp:
    """A client's end of a session is written as an LP's is."""
    client = Lp(service.connect("fix"), name)
    client.answer_logon()
    client.expect(b"A")
    return client


def market_data_request(
    client: Lp, id: object, pair: str, options: str, *, ebs: bool = True
) -> bytes:
    book, product = ("1021=2|", "167=FXSPOT|1300=D|") if ebs else ("", "")
    instrument = f"146=1|55={pair}|{product}"
    return client.message("V", f"262={id}|263=1|{options}{book}267=2|269=0|269=1|{instrument}")
