"""A price message that cannot be applied."""

from typing import Any, Literal

from feeds.fix.errors import PeerError, printable
from feeds.fix.tags import describe

FaultKind = Literal["bad_value", "missing_field", "wrong_count", "unknown_id", "limit", "mismatch"]


class PriceFault(PeerError):
    """By the time that this leaves the decoder, the stream of each Route in `routes` is empty."""

    def __init__(self, kind: FaultKind, text: str) -> None:
        super().__init__(text)
        self.kind = kind
        self.message = b""
        self.routes: list[Any] = []


def bad_value(tag: int, value: bytes, why: str, kind: FaultKind = "bad_value") -> PriceFault:
    return PriceFault(kind, f'{describe(tag)} is "{printable(value, 60)}", {why}')


def missing_field(tag: int, where: str) -> PriceFault:
    return PriceFault("missing_field", f"no {describe(tag)} {where}")
