"""How messages become bytes: two encodings, each framed for a socket or for WebSocket."""

import struct
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import msgspec

from aggregator.channels.encoding import Form
from aggregator.channels.numbers import DECIMAL, SCALED, NumberFormat
from aggregator.channels.topic import Topic
from aggregator.endpoints.subscribe.requests import (
    AnyRequest,
    Encoding,
    RequestHead,
    RequestId,
    RequestRefused,
)

LENGTH = struct.Struct(">I")

_LAST_TEXT_FRAME, _LAST_BINARY_FRAME = 0x81, 0x82


class Codec:
    """An encoding. `whole` and `change` are for `Topic.encoded`, which runs each just once."""

    def __init__(self, module: Any, numbers: NumberFormat) -> None:
        self.numbers = numbers
        self.encode: Callable[[Mapping[str, object]], bytes] = module.Encoder().encode
        self._envelopes = module.Decoder(RequestHead)
        self._requests = module.Decoder(AnyRequest)

    def request_id(self, data: bytes) -> RequestId | None:
        """This also walks the whole request, so no length in it is believed before it is seen."""
        envelope: RequestHead = _decode(self._envelopes, data)
        return envelope.id

    def request(self, data: bytes) -> AnyRequest:
        request: AnyRequest = _decode(self._requests, data)
        return request

    def whole(self, topic: Topic) -> bytes:
        if self is JSON:
            return topic.json_line()[:-1]
        return self.encode(topic.whole_to_encode(self.numbers))

    def change(self, topic: Topic) -> bytes:
        change = topic.change(self.numbers)
        return topic.encoded(self.whole) if change is None else self.encode(change)


class Wire:
    """An encoding and a framing. `form` is the same pair to the kernel, which writes the books."""

    def __init__(
        self, codec: Codec, frame: Callable[[bytes], bytes], form: Form | None = None
    ) -> None:
        self.codec = codec
        self.form = form
        self._frame = frame

    def pack(self, message: Mapping[str, object]) -> bytes:
        return self._frame(self.codec.encode(message))

    def whole(self, topic: Topic) -> bytes:
        return self._frame(topic.encoded(self.codec.whole))

    def change(self, topic: Topic) -> bytes:
        return self._frame(topic.encoded(self.codec.change))


def _decode(decoder: Any, data: bytes) -> Any:
    try:
        return decoder.decode(data)
    except RecursionError:
        raise RequestRefused("bad_request", "the request is nested too deeply") from None
    except (msgspec.DecodeError, ValueError) as error:
        raise RequestRefused("bad_request", str(error)) from None


def _websocket_frame(first_byte: int, payload: bytes) -> bytes:
    """The library's own send is a coroutine, and frames a message again for each subscriber."""
    size = len(payload)
    if size < 126:
        return struct.pack(">BB", first_byte, size) + payload
    if size < 1 << 16:
        return struct.pack(">BBH", first_byte, 126, size) + payload
    return struct.pack(">BBQ", first_byte, 127, size) + payload


JSON = Codec(msgspec.json, DECIMAL)
MSGPACK = Codec(msgspec.msgpack, SCALED)

JSON_LINES = Wire(JSON, lambda payload: payload + b"\n", Form.JSON_LINE)
SOCKET_WIRES: dict[Encoding, Wire] = {
    "json": JSON_LINES,
    "msgpack": Wire(
        MSGPACK, lambda payload: LENGTH.pack(len(payload)) + payload, Form.MSGPACK_SIZED
    ),
}
WEBSOCKET_WIRES: dict[Encoding, Wire] = {
    "json": Wire(JSON, partial(_websocket_frame, _LAST_TEXT_FRAME), Form.JSON_FRAME),
    "msgpack": Wire(MSGPACK, partial(_websocket_frame, _LAST_BINARY_FRAME), Form.MSGPACK_FRAME),
}
