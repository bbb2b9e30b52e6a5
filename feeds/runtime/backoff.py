"""How long to wait before trying again."""

from typing import TypeVar

Wait = TypeVar("Wait", int, float)

# Enough to take any first wait to its limit, while the power stays a small number.
_MAX_DOUBLINGS = 20


def backoff(first: Wait, failures: int, limit: Wait) -> Wait:
    """Return `first`, doubled for each earlier failure, up to `limit`."""
    return min(first * (1 << min(failures, _MAX_DOUBLINGS)), limit)
