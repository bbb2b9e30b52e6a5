"""The NATS subjects that nodes use, and how a pair is spelt in one."""

import hashlib
import re
from functools import lru_cache
from typing import Final, NamedTuple

from book.instrument import BookKey, pair_name

VERSION: Final = 1

BEAT: Final = "beat"
SWITCHES: Final = "switches"
STREAMS: Final = "streams"

_TOKEN = re.compile(r"[A-Za-z0-9_-]{1,64}")


def is_token(text: str) -> bool:
    return _TOKEN.fullmatch(text) is not None


@lru_cache(maxsize=4096)
def pair_token(symbol: str) -> str:
    """Return `EURUSD` for `EUR/USD`. Any other name could hold a wildcard, so it is hashed."""
    if pair_name(symbol) == symbol:
        return symbol.replace("/", "")
    return f"_{hashlib.sha256(symbol.encode()).hexdigest()[:16]}"


class SubjectParts(NamedTuple):
    """What a subject says of its message. `pair` is empty except for streams."""

    version: str
    kind: str
    pair: str
    node: str


class Subjects:
    def __init__(self, prefix: str, node: str) -> None:
        self._prefix = prefix
        self._root = f"{prefix}.v{VERSION}"
        self._node = node
        self.beat = f"{self._root}.{BEAT}.{node}"
        self.switches = f"{self._root}.{SWITCHES}.{node}"
        self.read = lru_cache(maxsize=8192)(self._read)

    def streams(self, pair: str) -> str:
        return f"{self._root}.{STREAMS}.{pair}.{self._node}"

    def view(self, name: str, key: BookKey) -> str:
        return f"{self._root}.book.{name}.{pair_token(key.symbol)}.{key.tenor}.{self._node}"

    def wanted(self, pairs: frozenset[str] | None) -> list[str]:
        """Return what to subscribe to. It takes in every version, to notice a newer one."""
        streams = [f"{STREAMS}.{pair}" for pair in (["*"] if pairs is None else sorted(pairs))]
        return [f"{self._prefix}.*.{kind}.*" for kind in (BEAT, SWITCHES, *streams)]

    def _read(self, subject: str) -> SubjectParts:
        """Split a subject that matches one of `wanted`."""
        version, kind, *rest = subject[len(self._prefix) + 1 :].split(".")
        return SubjectParts(version, kind, rest[0] if kind == STREAMS else "", rest[-1])
