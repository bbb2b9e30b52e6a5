"""What a journal holds. These are a stored format: add only at the end, and with a default.

Each class is stored as a MessagePack array of its fields, in order. An event's array starts with
its `tag`. Prices are scaled by 10^9 and sizes by 10^8. A step's `wall_ns` is its time, and `holds`
are as in `book/holds.py`. A StoredKey is a symbol, a tenor and a kind of book.

The journal writes a step at least once a second. A lone node writes one for every publication that
changed a book. A node of a cluster writes only those with events, with a `mono_ns` of 0.

Version 1 has no `sent`, `setup`, `waiting`, `condemned`, `revised` or `upkeep` events, and its step
is only `[wall_ns, events]`. So it lacks:

- what fxagg sent, the LP's TestRequests, resend traffic, and messages that came in a gap;
- publications that no event caused, so a guard is taken to act when it falls due;
- pools and crosses, which `--config` can supply;
- the pairs that a feed should have, which are taken to be those that it is seen to ask for;
- why a subscription was down;
- the times of a checkpoint's entries, so one that is older than the first file read has no age.
"""

from typing import Annotated, Any

import msgspec

from book.instrument import BookKey, BookKind
from book.records import NEVER

Time = Annotated[int, msgspec.Meta(ge=0, lt=NEVER)]
StoredKey = tuple[str, str, BookKind]


class Event(msgspec.Struct, array_like=True, gc=False):
    pass


class StoredEntry(msgspec.Struct, array_like=True, gc=False):
    """A StreamEntry or DerivedEntry, as stored.

    `date` is its value date, and `ref` the venue's id. One whose price or size was worked out has a
    `basis`: flags, and then the spot rate, points, size and minimum size as the LP stated them.
    """

    key: bytes
    side: int
    price: int
    size: int
    lp: str
    min_size: int
    date: int
    expires_ns: int
    indicative: int
    ref: bytes
    key_number: int
    position: int
    basis: tuple[int, int, int, int, int] | None = None


class Prices(Event, tag="prices"):
    """Whole price messages went to the decoder. `some_down` bears on those that name no stream."""

    feed: str
    wall_ns: Time
    messages: bytes
    some_down: bool
    mono_ns: Time = 0


class Passed(Event, tag="passed"):
    """A message that changes no stream by itself, such as a Logon or a reject."""

    feed: str
    wall_ns: Time
    message: bytes


class Sent(Event, tag="sent"):
    feed: str
    wall_ns: Time
    message: bytes


class Opened(Event, tag="opened"):
    """`stream` numbers it for the events that follow.

    `request` is the request id, and `multiplier` scales its sizes. `lp` and `size` are what it
    asked for. `default_size` is the pair's own, or 0.
    """

    feed: str
    stream: int
    request: bytes
    symbol: str
    tenor: str
    kind: BookKind
    venue_symbol: str
    multiplier: int
    lp: str
    size: int
    default_size: int = 0

    @property
    def key(self) -> BookKey:
        return BookKey(self.symbol, self.tenor, self.kind)


class Closed(Event, tag="closed"):
    feed: str
    stream: int


class Condemned(Event, tag="condemned"):
    """A lost feed's prices were withdrawn, ahead of closing its streams."""

    feed: str


class Waiting(Event, tag="waiting"):
    """Why a subscription has no streams. `lp` is the one LP that it is for, if any."""

    feed: str
    books: list[StoredKey]
    lp: str
    parked: bool
    reason: str


class Held(Event, tag="held"):
    feed: str
    stream: int
    holds: int


class Removed(Event, tag="removed"):
    """Entries went, as for a QuoteCancel. Each is given by its key and key number."""

    feed: str
    stream: int
    keys: list[tuple[bytes, int]]


class StoredListing(msgspec.Struct, array_like=True, gc=False):
    """An instrument in a venue's list."""

    symbol: str
    tenor: str
    venue_symbol: str
    multiplier: int


class Learnt(Event, tag="learnt"):
    feed: str
    listing: StoredListing


class Forgot(Event, tag="forgot"):
    """All that the feed had learnt went with its session."""

    feed: str


class StreamSnapshot(msgspec.Struct, array_like=True, gc=False):
    """`recv_ns` is when its book last had a message.

    `ages` has, for each LP, how long before that it was last updated, and its holds for its age.
    `unfinished` has the name and count of each snapshot or quote set that lacks parts.
    `times` has when each entry was sent, and then when it was received. `lps` are all that
    it has carried. `report_seq` is its RptSeq, and `priced` says whether it has had a price.
    """

    opened: Opened
    holds: int
    incremental: bool
    skipped_ids: list[bytes]
    recv_ns: Time
    entries: list[StoredEntry]
    ages: dict[str, tuple[int, int]] = {}
    unfinished: list[tuple[bytes | None, int]] = []
    halted: bool = False
    report_seq: int = 0
    times: list[Time] = []
    priced: bool = True
    lps: list[str] = []


class LinkChanged(Event, tag="link"):
    """A feed's connection changed state."""

    feed: str
    state: str
    reason: str
    wall_ns: Time = 0


class FeedSnapshot(Event, tag="feed"):
    """All of a feed, as it joins, at a checkpoint, or when a reload has changed its names.

    `settings` has keys of its config table. `links` has the change with which it stopped being up,
    if it is not, and its latest. The settings hold from this event on.
    """

    feed: str
    settings: dict[str, Any]
    state: str
    streams: list[StreamSnapshot]
    listings: list[StoredListing] = []
    links: list[LinkChanged] = []
    waiting: list[Waiting] = []


class FeedLeft(Event, tag="left"):
    feed: str


class Rules(Event, tag="rules"):
    """The guards' settings, common and by feed, and the names and pairs that are switched off."""

    common: dict[str, Any]
    feeds: dict[str, dict[str, Any]]
    disabled: list[tuple[str, str | None]]


class Switched(Event, tag="switch"):
    """Who worked the kill switch. What that did is in Rules."""

    name: str
    symbol: str | None
    disabled: bool
    by: str
    wall_ns: Time = 0


class Setup(Event, tag="setup"):
    """What requests were planned by. It comes in each checkpoint, and when it changes.

    `node` is the name in a cluster, and `books` has the feeds that are set to ask for each. A pool
    is its LPs, or None for all, and those that it excludes. `switches` are those that are off.
    """

    node: str
    books: list[tuple[StoredKey, list[str]]]
    pools: dict[str, tuple[list[str] | None, list[str]]]
    crosses: list[dict[str, Any]]
    switches: list[Switched]


class Revised(Event, tag="revised"):
    """A view got a new plan, or a new reason for being empty, at this step's publication.

    `view` is a CRC-32 that names it.
    """

    view: int


class Upkeep(Event, tag="upkeep"):
    """The daemon has looked at every view's `plans`, or at their `reasons`."""

    of: str


class Checkpoint(Event, tag="checkpoint"):
    """Starts a file. The books are whole only once each of `feeds` has had its FeedSnapshot."""

    feeds: list[str]
    after_hole: bool


class Stopping(Event, tag="stopping"):
    """The daemon was told to stop, and is about to log out."""


AnyEvent = (
    Prices
    | Passed
    | Opened
    | Closed
    | Held
    | Removed
    | Learnt
    | Forgot
    | FeedSnapshot
    | LinkChanged
    | FeedLeft
    | Rules
    | Switched
    | Checkpoint
    | Stopping
    | Sent
    | Condemned
    | Waiting
    | Setup
    | Revised
    | Upkeep
)


class Step(msgspec.Struct, array_like=True, gc=False):
    """What happened between two publications of the books.

    With a `mono_ns`, every publication that changed a book has a step. One that is not `published`
    was ended by the journal itself. The `late` books were left for a later publication.
    """

    wall_ns: Time
    events: list[AnyEvent]
    mono_ns: Time = 0
    published: bool = True
    late: tuple[StoredKey, ...] = ()


class Block(msgspec.Struct, array_like=True, gc=False):
    """What is written at once. A run's blocks count up by one, so a jump is a hole."""

    number: int
    steps: list[Step]


def with_link(links: list[LinkChanged], link: LinkChanged) -> list[LinkChanged]:
    """Return a FeedSnapshot's `links` after one more change.

    Attempts to reconnect are all one outage, which a schedule's close or opening ends.
    """
    first = links[0].state if links else "up"
    goes_on = "up" not in (first, link.state) and (first == "closed") == (link.state == "closed")
    return [links[0], link] if goes_on else [link]
