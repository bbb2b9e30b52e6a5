"""The fields by which a message is routed."""

from typing import NamedTuple


class Address(NamedTuple):
    """What a message says of where it belongs. A field that it lacks is empty."""

    request: bytes = b""
    symbol: bytes = b""
    security_id: bytes = b""
    tenor: bytes = b""
    settl_type: bytes = b""
    book_type: bytes = b""
    segment: bytes = b""
    security_type: bytes = b""
    date: bytes = b""
