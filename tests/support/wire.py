"""FIX for test peers. It shares nothing with the product's codec, so that each checks the other."""

import re
from datetime import UTC, datetime, timedelta

_HEAD = re.compile(rb"8=[^\x01]+\x019=(\d+)\x01")

# For tests on the real clock, where a fixed date would soon be implausible.
SPOT_DATE = datetime.now(UTC).date() + timedelta(days=2)
SPOT = f"{SPOT_DATE:%Y%m%d}"


def timestamp(wall_ns=None):
    moment = datetime.now(UTC)
    if wall_ns is not None:
        moment = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=wall_ns // 1000)
    return moment.strftime("%Y%m%d-%H:%M:%S.%f")[:-3]


def frame(body, begin="FIX.4.4"):
    """Frame `35=0|34=2|...`, written with bars for SOH."""
    raw = (body.rstrip("|") + "|").replace("|", "\x01").encode()
    raw = f"8={begin}\x019={len(raw)}\x01".encode() + raw
    return raw + b"10=%03d\x01" % (sum(raw) % 256)


class Received:
    """A message from the product, with its length and checksum verified."""

    def __init__(self, raw):
        assert raw[-7:] == b"10=%03d\x01" % (sum(raw[:-7]) % 256), f"bad trailer: {raw!r}"
        self.raw = raw
        self.text = raw.decode().replace("\x01", "|")
        pairs = (field.partition("=") for field in raw.decode().split("\x01")[:-1])
        self.fields = [(int(tag), value) for tag, _, value in pairs]
        self.type = self[35]

    def __getitem__(self, tag):
        return self.all(tag)[0]

    def __contains__(self, tag):
        return bool(self.all(tag))

    def __repr__(self):
        return self.text

    def all(self, tag):
        return [value for each, value in self.fields if each == tag]

    def without(self, *tags):
        """The message with bars, less its framing, sequence number, time, CompIDs and these."""
        dropped = {8, 9, 10, 34, 49, 52, 56, *tags}
        return "|".join(f"{tag}={value}" for tag, value in self.fields if tag not in dropped)


def take_messages(buffer):
    """Remove the whole messages from the front of a bytearray, and return them."""
    messages = []
    while (head := _HEAD.match(buffer)) and len(buffer) >= (end := head.end() + int(head[1]) + 7):
        messages.append(Received(bytes(buffer[:end])))
        del buffer[:end]
    return messages
