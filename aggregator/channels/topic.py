"""What every kind of channel has: subscribers, a sequence, and one encoding of each message."""

import logging
from collections.abc import Callable
from typing import Any, Self, TypeVar

import msgspec

from aggregator.channels.numbers import DECIMAL, NumberFormat, WireMessage

T = TypeVar("T")

log = logging.getLogger("fxagg.channels")


class Topic:
    """`seq` counts the changes that were published. Each of `subscribers` has an `on_book`."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.seq = 1
        self.subscribers: dict[Any, None] = {}
        self._encodings: dict[Callable[[Any], Any], Any] = {}

    def whole(self, numbers: NumberFormat) -> WireMessage:
        """Return the message for a subscriber that knows nothing yet."""
        raise NotImplementedError

    def change(self, numbers: NumberFormat) -> WireMessage | None:
        """Return the message for one that has the last `seq`, or None if that too is `whole`."""
        return None

    def json_line(self) -> bytes:
        """Return `whole` as a line of JSON."""
        return self.encoded(_json_line)

    def encoded(self, encoder: Callable[[Self], T]) -> T:
        """Return what a function makes of the current state, calling it once however many ask."""
        if encoder not in self._encodings:
            self._encodings[encoder] = encoder(self)
        result: T = self._encodings[encoder]
        return result

    def _announce(self) -> None:
        self.seq += 1
        self._encodings.clear()
        self._tell(self.subscribers)

    def _tell(self, subscribers: dict[Any, None]) -> None:
        for subscriber in subscribers:
            try:
                subscriber.on_book(self)
            except Exception:
                # This runs inside a feed's read, which a subscriber must never break.
                log.exception("internal error")


def _json_line(topic: Topic) -> bytes:
    return msgspec.json.encode(topic.whole(DECIMAL)) + b"\n"
