"""The `events` table: what happened to daemons, sessions, subscriptions, holds and switches."""

from collections.abc import Collection, Sequence

import pyarrow as pa

from aggregator.history.export import table
from aggregator.history.export.table import TIME, Columns, Selection, Table
from aggregator.history.journals import LACKS_MOMENTS
from book.guards.limits import GuardPolicy
from book.holds import reasons
from book.instrument import BookKey
from book.market import Market
from book.merged import MergedBook
from book.records import NEVER
from feeds.journal import records
from feeds.journal.node import JournaledNode
from feeds.journal.standby import FeedCopy
from feeds.runtime.playback import Input

BATCH_ROWS = 16_384


class Events(Table):
    """With no `types`, it has rows of every type."""

    lacks = f"the reasons for which subscriptions were down, and {LACKS_MOMENTS}"
    schema = pa.schema(
        [
            ("time", TIME),
            *((name, pa.string()) for name in ("node", "type", "feed", "lp")),
            *table.BOOK_FIELDS,
            *((name, pa.string()) for name in ("state", "reason", "operator")),
        ]
    )

    def __init__(
        self, sources: Sequence[Input], selection: Selection, types: Collection[str]
    ) -> None:
        super().__init__(sources, selection, Market(GuardPolicy(enabled=selection.guarded)))
        self._types = types
        self._rows: list[tuple[object, ...]] = []
        self._held: dict[BookKey, dict[str, int]] = {}
        self._in_hole: set[JournaledNode] = set()
        self._last_ns = 0
        self.player.placement.swap_listeners.append(self._on_swap)

    def start(self, wall_ns: int) -> None:
        self._last_ns = wall_ns

    def published(self, books: list[MergedBook], wall_ns: int) -> None:
        for book in books:
            holds = book.lp_holds()
            if book.key in self._held or any(holds.values()):
                self._note_holds(book.key, holds)

    def is_full_before(self, wall_ns: int) -> bool:
        return len(self._rows) >= BATCH_ROWS

    def take(self) -> Columns:
        rows, self._rows = self._rows, []
        return [pa.array([row[n] for row in rows], f.type) for n, f in enumerate(self.schema)]

    def on_event(self, node: JournaledNode, event: records.AnyEvent) -> None:
        super().on_event(node, event)
        feed = node.feeds.get(getattr(event, "feed", ""))
        if isinstance(event, records.Checkpoint):
            is_resumed = event.after_hole or node in self._in_hole
            self._in_hole.discard(node)
            if is_resumed or not (event.feeds or node.feeds):
                self._add(node, "daemon", "resumed" if is_resumed else "started")
        elif isinstance(event, records.Stopping):
            self._add(node, "daemon", "stopping")
        elif isinstance(event, records.LinkChanged):
            self._add(
                node, "session", event.state, event.feed, None, event.reason, wall_ns=event.wall_ns
            )
        elif isinstance(event, records.Switched):
            key = BookKey(event.symbol) if event.symbol else None
            state = "disabled" if event.disabled else "enabled"
            self._add(node, "switch", state, event.name, key, by=event.by)
        elif isinstance(event, records.Waiting):
            for each in event.books:
                name, state = event.lp or event.feed, "parked" if event.parked else "waiting"
                self._add(node, "subscription", state, name, BookKey(*each), event.reason)
        elif feed and isinstance(event, records.Opened):
            name = feed.streams.lp_asked_for(event.lp) or event.feed
            self._add(node, "subscription", "requested", name, event.key)
        elif feed and isinstance(event, records.Closed):
            stream = feed.routes[event.stream].stream
            self._add(node, "subscription", "closed", stream.lp or stream.feed, stream.book.key)

    def on_break(self, node: JournaledNode) -> None:
        if node.run.step or not node.stopped_ns:
            self._add(node, "daemon", "hole")
        if node.run.step:
            self._in_hole.add(node)

    def _note_holds(self, key: BookKey, holds: dict[str, int]) -> None:
        before = self._held.pop(key, {})
        if held := {lp: each for lp, each in holds.items() if each}:
            self._held[key] = held
        for lp in [lp for lp in before | held if before.get(lp) != held.get(lp)]:
            node = self._node_of(self.player.placement.shown_copy(lp.partition(":")[0], key))
            state = "held" if lp in held else "released" if lp in holds else "gone"
            self._add(node, "hold", state, lp, key, ",".join(reasons(held.get(lp, 0))))

    def _on_swap(self, key: BookKey, copy: FeedCopy) -> None:
        self._add(self._node_of(copy), "standby", "shown", copy.streams.settings.name, key)

    def _node_of(self, copy: FeedCopy | None) -> JournaledNode | None:
        nodes = self.player.nodes
        theirs = (node for node in nodes if copy and node.run.rank == copy.rank)
        return next(theirs, nodes[0] if len(nodes) == 1 else None)

    def _add(
        self,
        node: JournaledNode | None,
        kind: str,
        state: str,
        name: str = "",
        key: BookKey | None = None,
        reason: str = "",
        *,
        by: str = "",
        wall_ns: int = 0,
    ) -> None:
        """`name` is an LP's or a feed's. A switch is for every tenor and book of its pair."""
        selection, feed = self.selection, name.partition(":")[0]
        if not self.started or (self._types and kind not in self._types):
            return
        if feed and not selection.has_feed(feed):
            return
        book: tuple[str | None, ...] = (None, None, None)
        if key and kind == "switch":
            if key.symbol not in (selection.symbols.symbols or [key.symbol]):
                return
            book = key.symbol, None, None
        elif key:
            if not selection.symbols.passes(key):
                return
            book = key.symbol, key.tenor, key.kind
        lp = name if name and (kind == "hold" or name != feed) else None
        where = node.name if node else None, kind, feed or None, lp
        # A change of state may have waited for its step, which must not put it out of order.
        self._last_ns = min(max(wall_ns or NEVER, self._last_ns), self.player.wall_ns)
        self._rows.append((self._last_ns, *where, *book, state, reason or None, by or None))
