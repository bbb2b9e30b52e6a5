"""A SOLA acceptor that rejects any message or field outside the exchange's specification."""

import asyncio
import contextlib

from tests.support.wire import frame, take_messages, timestamp

HEADER = {8, 9, 35, 49, 50, 56, 57, 34, 52, 43, 122, 97, 10}
# For each message that a client may send, its required fields and then its optional ones.
BODIES = {
    "A": ({98, 108}, {141, 383}),
    "0": (set(), {112}),
    "1": ({112}, set()),
    "2": ({7, 16}, set()),
    "3": (set(), {45, 371, 372, 373, 58}),
    "4": ({36}, {123}),
    "5": (set(), {58}),
    "R": ({167, 55}, {131, 146, 201, 202, 200, 205, 206, 38}),
    "c": ({320, 321}, set()),
}
LONGEST = {52: 21, 55: 30, 58: 80, 112: 20, 131: 50, 320: 50, 383: 4, 38: 9, 50: 11, 57: 11}
VALUES = {
    8: lambda value: value == "FIX.4.2",
    98: lambda value: value == "0",
    108: lambda value: int(value) == 0 or int(value) >= 30,
    146: lambda value: value == "1",
    167: lambda value: value in ("OPT", "FUT", "STR"),
    321: lambda value: value == "2",
}
DEFINITIONS = (
    "55=EURUSD|167=FUT|200=202703|205=19",
    "55=EURUSD|167=OPT|200=202703|205=5|201=1|202=1.1",
    "55=EURUSD_CAL|167=STR|146=2"
    "|311=EURUSD|310=FUT|313=202703|314=19|319=1|54=1|311=EURUSD|310=FUT|313=202706|314=18|319=2|54=2",
)


def offence(message):
    """Return the tag for which SOLA would reject a message, if any."""
    if message.type not in BODIES:
        return 35
    required, optional = BODIES[message.type]
    for tag, value in message.fields:
        known = tag in HEADER | required | optional
        if not known or len(value) > LONGEST.get(tag, 99) or not VALUES.get(tag, bool)(value):
            return tag
    if message.type == "R" and message[167] != "STR":
        required = required | {200}
    return next((tag for tag in required if tag not in message), None)


class Sola:
    """Use with `async with`. `rejected` has each message that it turned down, and the tag why."""

    def __init__(self, definitions_available=True):
        self.received, self.rejected = [], []
        self._definitions_available = definitions_available

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.address = f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def _serve(self, reader, writer):
        buffer, seq = bytearray(), 0
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(1 << 16):
                buffer += data
                for message in take_messages(buffer):
                    self.received.append(message)
                    for answer in self._answers(message):
                        seq += 1
                        kind, _, body = answer.partition("|")
                        header = f"49=SOLA|56={message[49]}|34={seq}|52={timestamp()}"
                        writer.write(frame(f"{kind}|{header}|{body}", "FIX.4.2"))

    def _answers(self, message):
        if tag := offence(message):
            self.rejected.append((message.type, tag))
            return [f"35=3|45={message[34]}|371={tag}|372={message.type}|373=2|58=not supported"]
        match message.type:
            case "A":
                return [f"35=A|98=0|108={message[108]}|141=Y|383=9999"]
            case "1":
                return [f"35=0|112={message[112]}"]
            case "5":
                return ["35=5"]
            case "R":
                status = "297=0" if message[55].startswith("EURUSD") else "297=5|300=1001"
                return [f"35=b|131={message[131]}|{status}"]
            case "c" if self._definitions_available:
                return [f"35=d|320={message[320]}|322={n}|{d}" for n, d in enumerate(DEFINITIONS)]
            case "c":
                return [f"35=j|45={message[34]}|372=c|379={message[320]}|380=2|58=no such group"]
        return []
