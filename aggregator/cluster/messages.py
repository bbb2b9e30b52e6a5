"""The messages of version 1, in MessagePack. Readers ignore fields that they do not know.

These are the subjects, under the default prefix. `changes.py` specifies the payloads under v2.

    fxagg.v1.beat.NODE                a Beat
    fxagg.v1.switches.NODE            Switches
    fxagg.v1.streams.PAIR.NODE        a PairUpdate, with whole streams of one pair
    fxagg.v2.changes.AUDIENCE.NODE    changes, for the nodes that take the same pairs
    fxagg.v2.images.TO.NODE           images, for the node TO

NODE is the sender. PAIR is `EURUSD` for `EUR/USD`, and for a name that is no pair it is `_` and the
name's hash. AUDIENCE is `all`, or the hash of a shard's PAIRs, sorted and joined by spaces. A hash
is the first 16 hex digits of a SHA-256. Beats, switches and views are the same in both versions.

Each payload under v1 is a map with the fields of its class below, and `v` is 1. An Image and an
ImageEntry are arrays of their fields in order, and an entry is followed by its position. A switch
is a map of `name`, `symbol`, `disabled`, `revision`, `by` and `wall_ns`. Readers ignore extra array
items too. A change that they could not ignore needs a new version, in both subject and payload.

In both versions, prices are integers scaled by 10^9, and sizes by 10^8. `side` is 0 for a bid and 1
for an offer. A value date is YYYYMMDD or 0. `key` and `key_number` identify an entry within its
stream. `holds` adds up 16 (stale), 32 (silent), 64 (lagging) and 128 (halted).
"""

from typing import Annotated, Final, TypeVar

import msgspec

from aggregator.config.subjects import BEAT, STREAMS, SWITCHES, VERSION, SubjectParts, is_token
from aggregator.core.kill_switch import Switch
from book.fixed import MAX_VALUE
from book.guards.limits import GuardSettings
from book.holds import Hold
from book.instrument import BookKey, BookKind
from book.records import NEVER

T = TypeVar("T")

# What only the node with the session can know. Every other guard is judged where the book is.
ORIGIN_HOLDS: Final = int(Hold.STALE | Hold.SILENT | Hold.LAGGING | Hold.HALTED)

Number = Annotated[int, msgspec.Meta(ge=0, le=NEVER)]
Scaled = Annotated[int, msgspec.Meta(ge=0, le=MAX_VALUE)]


class BadClusterMessage(Exception):
    """A message that must be dropped. `reason` is what it is counted under."""

    def __init__(self, problem: str, reason: str = "malformed") -> None:
        super().__init__(problem)
        self.reason = reason


class ImageEntry(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """A StreamEntry, field for field, with the ranges that a peer has to keep to."""

    key: bytes
    side: Annotated[int, msgspec.Meta(ge=0, le=1)]
    price: Scaled
    size: Scaled
    lp: str
    min_size: Scaled
    date: Annotated[int, msgspec.Meta(ge=0, le=99_991_231)]
    expires_ns: Annotated[int, msgspec.Meta(ge=-NEVER, le=NEVER)]
    indicative: Annotated[int, msgspec.Meta(ge=0, le=255)]
    ref: bytes
    key_number: Annotated[int, msgspec.Meta(ge=0)]


class Image(msgspec.Struct, gc=False, array_like=True):
    """The whole of one stream. `id` is never used again by its process."""

    id: Number
    feed: str
    tenor: str
    kind: BookKind
    holds: Number
    entries: list[ImageEntry]


class Envelope(msgspec.Struct, kw_only=True):
    """`process` is random, and tells one run of a node from another."""

    v: int
    process: Annotated[str, msgspec.Meta(max_length=64)]


class PairUpdate(Envelope, kw_only=True, omit_defaults=True):
    """Streams of one pair that changed or ended.

    `seq` counts the process's updates of the pair from 1. `closed` has stream ids. An update that
    `withdrew` bypasses subscribers' intervals. Fields that are empty or false are left out.
    """

    seq: Number
    symbol: str
    streams: list[Image] = []
    closed: list[Number] = []
    withdrew: bool = False


class Catalogue(msgspec.Struct, kw_only=True):
    """What a node's config says of its feeds.

    `holders` has a bit for each of `books` that a feed has, lowest first. One that it leaves out
    may have any.
    """

    books: list[BookKey] = []
    guards: GuardSettings = GuardSettings()
    feeds: dict[str, GuardSettings] = {}
    holders: dict[str, bytes] = {}

    def books_of(self, feed: str) -> list[BookKey]:
        if (bits := self.holders.get(feed)) is None:
            return self.books
        books = self.books[: len(bits) * 8]
        return [key for place, key in enumerate(books) if bits[place >> 3] >> (place & 7) & 1]


class Beat(Envelope, kw_only=True):
    """Says that every change so far has been sent.

    `stamp` is the sender's monotonic clock, which means nothing to anyone else, and `echoes` has
    the last stamp that it heard from each process. `pairs` has each pair's last `seq` and its
    number of streams. `wants` asks processes to send pairs again.

    `reads` has the versions that the sender reads, and `takes` its pairs unless it takes all.
    `changes` and `asks` are to version 2 what `pairs` and `wants` are to version 1.

    `wall_ns` is the sender's wall clock, `switches` is a digest of its kill switches, `catalogue`
    is a Catalogue, and `leaving` is true in its last beat.
    """

    stamp: Number
    wall_ns: Number
    echoes: dict[str, Number]
    pairs: dict[str, tuple[Number, Number]]
    wants: dict[str, list[str]]
    switches: str
    catalogue: msgspec.Raw
    leaving: bool = False
    reads: tuple[int, ...] = (VERSION,)
    takes: frozenset[str] | None = None
    changes: dict[str, tuple[Number, Number]] = {}
    asks: dict[str, list[str]] = {}


class Switches(Envelope, kw_only=True):
    """The sender's kill switches, or some of them. The last part has their `digest`."""

    switches: list[Switch]
    digest: str = ""


class _Versioned(msgspec.Struct):
    v: int


encode = msgspec.msgpack.Encoder().encode

_DECODERS: Final[dict[str, msgspec.msgpack.Decoder[PairUpdate | Beat | Switches]]] = {
    STREAMS: msgspec.msgpack.Decoder(PairUpdate),
    BEAT: msgspec.msgpack.Decoder(Beat),
    SWITCHES: msgspec.msgpack.Decoder(Switches),
}
_VERSION_ONLY = msgspec.msgpack.Decoder(_Versioned)
_CATALOGUE = msgspec.msgpack.Decoder(Catalogue)
_VERSION_TOKEN = f"v{VERSION}"


def decode(heading: SubjectParts, payload: bytes) -> PairUpdate | Beat | Switches:
    if heading.version != _VERSION_TOKEN:
        raise BadClusterMessage(f"its subject is not of version {VERSION}", "version")
    if not is_token(heading.node):
        raise BadClusterMessage("its subject names no node")
    try:
        message = _read(_DECODERS[heading.kind], payload)
    except BadClusterMessage:
        _check_version(_read(_VERSION_ONLY, payload).v)
        raise
    _check_version(message.v)
    return message


def decode_catalogue(raw: bytes) -> Catalogue:
    catalogue = _read(_CATALOGUE, raw)
    for key in catalogue.books:
        if not is_token(key.tenor):
            raise BadClusterMessage("a book has no proper tenor")
    return catalogue


def check_image(image: Image) -> None:
    """Refuse what would get past the kill switch, or the rule that a feed is counted once."""
    if image.holds & ~ORIGIN_HOLDS or not is_token(image.tenor) or not image.feed.isprintable():
        raise BadClusterMessage("a stream has an unknown hold, or no proper tenor or feed")
    for lp in {entry.lp for entry in image.entries}:
        if lp.partition(":")[0] != image.feed:
            raise BadClusterMessage("an entry's LP is not of its stream's feed")


def _check_version(version: int) -> None:
    if version != VERSION:
        raise BadClusterMessage(
            f"it is of version {version}, and this node reads {VERSION}", "version"
        )


def _read(decoder: msgspec.msgpack.Decoder[T], payload: bytes) -> T:
    try:
        return decoder.decode(payload)
    except (msgspec.DecodeError, ValueError, RecursionError, OverflowError) as error:
        raise BadClusterMessage(str(error)) from None
