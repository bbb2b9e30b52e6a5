"""The one place where the time is read. Everything that does no I/O is handed an Instant."""

from time import monotonic_ns as monotonic_ns
from time import time_ns

from book.records import Instant


def now() -> Instant:
    return Instant(time_ns(), monotonic_ns())
