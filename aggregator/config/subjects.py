"""The NATS subjects that nodes use, and how a pair is spelt in one."""

import hashlib
import re
from functools import lru_cache
from typing import Final, NamedTuple

from book.instrument import BookKey, pair_name

# Beats, switches, whole streams and views are of version 1. Version 2 adds changes and images.
VERSION: Final = 1
CHANGES_VERSION: Final = 2

BEAT: Final = "beat"
SWITCHES: Final = "switches"
STREAMS: Final = "streams"
CHANGES: Final = "changes"
IMAGES: Final = "images"

_TOKEN = re.compile(r"[A-Za-z0-9_-]{1,64}")


def is_token(text: str) -> bool:
    return _TOKEN.fullmatch(text) is not None


@lru_cache(maxsize=4096)
def pair_token(symbol: str) -> str:
    """Return `EURUSD` for `EUR/USD`. Any other name could hold a wildcard, so it is hashed."""
    if pair_name(symbol) == symbol:
        return symbol.replace("/", "")
    return f"_{hashlib.sha256(symbol.encode()).hexdigest()[:16]}"


def audience_token(pairs: frozenset[str] | None) -> str:
    """Name a set of pair tokens, so that the nodes which take the same set share a subject."""
    if pairs is None:
        return "all"
    return hashlib.sha256(" ".join(sorted(pairs)).encode()).hexdigest()[:16]


class SubjectParts(NamedTuple):
    """What a subject says of its message. `pair` is empty except for streams."""

    version: str
    kind: str
    pair: str
    node: str


class Subjects:
    def __init__(self, prefix: str, node: str, protocol: int = VERSION) -> None:
        self._prefix = prefix
        self._protocol = protocol
        self.changes_root = f"{prefix}.v{CHANGES_VERSION}"
        self._root = f"{prefix}.v{VERSION}"
        self._node = node
        self.beat = f"{self._root}.{BEAT}.{node}"
        self.switches = f"{self._root}.{SWITCHES}.{node}"
        self.read = lru_cache(maxsize=8192)(self._read)

    def streams(self, pair: str) -> str:
        return f"{self._root}.{STREAMS}.{pair}.{self._node}"

    def changes(self, audience: str) -> str:
        return f"{self.changes_root}.{CHANGES}.{audience}.{self._node}"

    def images(self, to_node: str) -> str:
        return f"{self.changes_root}.{IMAGES}.{to_node}.{self._node}"

    def view(self, name: str, key: BookKey) -> str:
        return f"{self._root}.book.{name}.{pair_token(key.symbol)}.{key.tenor}.{self._node}"

    def wanted(self, pairs: frozenset[str] | None) -> list[str]:
        """Return what to subscribe to. It takes in every version, to notice a newer one."""
        streams = [f"{STREAMS}.{pair}" for pair in (["*"] if pairs is None else sorted(pairs))]
        wanted = [f"{self._prefix}.*.{kind}.*" for kind in (BEAT, SWITCHES, *streams)]
        if streams and self._protocol >= CHANGES_VERSION:
            wanted.append(f"{self.changes_root}.{CHANGES}.{audience_token(pairs)}.*")
            wanted.append(f"{self.changes_root}.{IMAGES}.{self._node}.*")
        return wanted

    def _read(self, subject: str) -> SubjectParts:
        """Split a subject that matches one of `wanted`."""
        version, kind, *rest = subject[len(self._prefix) + 1 :].split(".")
        return SubjectParts(version, kind, rest[0] if kind == STREAMS else "", rest[-1])
