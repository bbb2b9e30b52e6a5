"""Notes since when things have been as they are, while a journal plays."""

from dataclasses import dataclass, field
from typing import NamedTuple

from aggregator.history.explain.origins import Origins, Received
from book.instrument import BookKey
from book.merged import MergedBook
from book.records import Instant
from book.stream import Stream
from feeds.journal import records
from feeds.journal.listener import JournalListener
from feeds.journal.node import JournaledNode
from feeds.journal.player import JournalPlayer

MAX_ABSENT_LPS = 1000

_CHANGE_STREAMS = (records.Opened, records.Closed, records.Removed, records.FeedSnapshot)


class Since(NamedTuple):
    """What was already so in the first checkpoint that was read is `or_earlier`."""

    wall_ns: int
    or_earlier: bool = False


@dataclass(slots=True)
class LpRecord:
    """`holds` is 0 while it is on show, and None while it has no prices."""

    holds: int | None
    since: Since
    last_shown_ns: int | None = None
    emptied_by: Received | None = None


@dataclass(slots=True)
class FeedRecord:
    """One node's copy of a feed. `down` is by book and LP asked for, and lasts until a price."""

    links: list[records.LinkChanged]
    joined: Since
    last_passed: Received = (0, b"")
    down: dict[tuple[BookKey, str], Since] = field(default_factory=dict)
    waiting: dict[tuple[BookKey, str], records.Waiting] = field(default_factory=dict)


class Unrecorded(NamedTuple):
    wall_ns: int
    reason: str
    keys: set[BookKey]
    folder: str


class Witness(JournalListener):
    """Call `published` as a hub's observer."""

    def __init__(self, player: JournalPlayer, origins: Origins) -> None:
        self.lps: dict[BookKey, dict[str, LpRecord]] = {}
        self.feeds: dict[tuple[JournaledNode, str], FeedRecord] = {}
        self.opened: dict[Stream, Since] = {}
        self.switches: dict[tuple[str, str | None], records.Switched] = {}
        self.unrecorded: dict[str, Unrecorded] = {}
        self._player, self._origins = player, origins
        self._holds: dict[BookKey, dict[str, int]] = {}
        self._restored: set[str] = set()
        self._is_restoring = False
        player.listeners.append(self)
        player.placement.listeners.append(self._on_stream)

    def published(self, books: list[MergedBook], now: Instant) -> None:
        for book in books:
            if (holds := book.lp_holds()) != self._holds.get(book.key):
                self._holds[book.key] = holds
                self._note_lps(book.key, holds, now.wall)
        self._origins.latest.clear()
        self._restored.clear()

    def on_event(self, node: JournaledNode, event: records.AnyEvent) -> None:
        if isinstance(event, _CHANGE_STREAMS):
            self._origins.forget_streams()
        self._is_restoring = isinstance(event, records.FeedSnapshot)
        now = Since(self._player.wall_ns)
        record = self.feeds.get((node, getattr(event, "feed", "")))
        if isinstance(event, records.FeedSnapshot) and event.feed not in node.feeds:
            self._on_joined(node, event)
        elif isinstance(event, records.Checkpoint):
            self.unrecorded = {
                feed: lost
                for feed, lost in self.unrecorded.items()
                if lost.folder != node.run.folder or feed in event.feeds
            }
        elif record and isinstance(event, records.Passed):
            record.last_passed = event.wall_ns, event.message
        elif record and isinstance(event, records.Removed):
            stream = node.feeds[event.feed].routes[event.stream].stream
            self._origins.note_last(stream, record.last_passed)
        elif isinstance(event, records.Switched | records.Setup):
            for each in event.switches if isinstance(event, records.Setup) else [event]:
                each.wall_ns = each.wall_ns or now.wall_ns
                self.switches[each.name, each.symbol] = each
        elif record and isinstance(event, records.LinkChanged):
            event.wall_ns = event.wall_ns or now.wall_ns
            is_first = not (record.links[0].wall_ns or record.joined.or_earlier)
            record.links = records.with_link([] if is_first else record.links, event)
            if event.state == "up":
                record.waiting.clear()
        elif record and isinstance(event, records.Waiting):
            self._on_waiting(record, event, now)
        elif record and isinstance(event, records.Closed):
            stream = node.feeds[event.feed].routes[event.stream].stream
            if stream.updates or (stream.book.key, stream.lp) not in record.down:
                record.down[stream.book.key, stream.lp] = now
                record.waiting.pop((stream.book.key, stream.lp), None)

    def on_setup(self) -> None:
        self._origins.forget_streams()

    def on_break(self, node: JournaledNode) -> None:
        stopped = node.stopped_ns and not node.run.step
        reason = "the daemon was stopped" if stopped else "the journal has a hole"
        for feed, keys in node.offers.items():
            self.unrecorded[feed] = Unrecorded(node.run.last_ns, reason, keys, node.run.folder)
        self.feeds = {key: each for key, each in self.feeds.items() if key[0] is not node}

    def _on_joined(self, node: JournaledNode, state: records.FeedSnapshot) -> None:
        is_restored = state.feed in node.awaited
        since = Since(self._player.wall_ns, is_restored)
        # Format 1 has only the state. A time of 0 stands for that of `joined`.
        links = state.links or [records.LinkChanged(state.feed, state.state, "")]
        record = self.feeds[node, state.feed] = FeedRecord(links, since)
        for each in state.waiting:
            self._on_waiting(record, each, since)
        self.unrecorded.pop(state.feed, None)
        if is_restored:
            self._restored.add(state.feed)
        for stream in state.streams:
            if self._player.placement.wants(stream.opened.symbol):
                for lp in set(stream.lps).difference(each.lp for each in stream.entries):
                    self.lps.setdefault(stream.opened.key, {}).setdefault(lp, LpRecord(None, since))

    def _on_waiting(self, record: FeedRecord, event: records.Waiting, since: Since) -> None:
        for key in (BookKey(*each) for each in event.books):
            record.down.setdefault((key, event.lp), since)
            record.waiting[key, event.lp] = event

    def _on_stream(self, stream: Stream, is_shown: bool) -> None:
        if is_shown:
            self.opened[stream] = Since(self._player.wall_ns, self._is_restoring)
        else:
            self.opened.pop(stream, None)

    def _note_lps(self, key: BookKey, holds: dict[str, int], wall_ns: int) -> None:
        known = self.lps.setdefault(key, {})
        for lp in [*known, *(lp for lp in holds if lp not in known)]:
            before = known.get(lp)
            if before is None or before.holds != holds.get(lp):
                feed = lp.partition(":")[0]
                known[lp] = LpRecord(holds.get(lp), Since(wall_ns, feed in self._restored))
                known[lp].emptied_by = (
                    None if lp in holds else self._origins.latest.get((feed, key))
                )
                if before:
                    known[lp].last_shown_ns = wall_ns if before.holds == 0 else before.last_shown_ns
        absent = [lp for lp in known if lp not in holds]
        for lp in sorted(absent, key=lambda lp: known[lp].since)[:-MAX_ABSENT_LPS]:
            del known[lp]
