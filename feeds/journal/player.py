"""Plays journals, merged by time. Where part of a run is missing, none of its prices is shown.

Theory of operation. While one lone node's journal is all that plays, the books are published at
just the moments at which the daemon published them, by the clocks that it read then. So they are
the books that it sent. Otherwise the player keeps time itself, and a guard acts when it falls due.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

from book.guards.limits import ClusterPolicy
from book.holds import Hold
from book.instrument import BookKey
from book.market import Market
from book.merged import MergedBook
from book.records import NEVER, Instant
from feeds.fix import tags
from feeds.fix.errors import PeerError
from feeds.fix.message import FixMessage
from feeds.fix.scanner import parse_timestamp
from feeds.journal import records
from feeds.journal.feed import JournaledFeed, feed_settings
from feeds.journal.listener import JournalListener, WatchMessages
from feeds.journal.node import JournaledNode
from feeds.journal.runs import from_time, runs_of
from feeds.journal.secrets import split_messages
from feeds.journal.standby import Placement
from feeds.runtime.playback import Input, PlaybackError, Player, iso_time

_STATES_BEST_FIRST = ("up", "recovering", "logging_on", "connecting", "down", "closed")


class JournalPlayer(Player):
    """With `strict`, a hole or a cut is fatal. `stopped_ns` is set if it ends at a clean stop.

    With `symbols`, it makes only those books. `as_published` leaves the books at the end as the
    daemon last published them, though a guard may have fallen due since.
    """

    def __init__(
        self,
        market: Market,
        sources: Sequence[Input],
        *,
        strict: bool = False,
        publish: Callable[[Instant], object] | None = None,
        symbols: Iterable[str] | None = None,
        as_published: bool = False,
        watch_messages: WatchMessages | None = None,
    ) -> None:
        super().__init__(market, publish)
        self.stopped_ns = 0
        self.nodes: list[JournaledNode] = []
        self.listeners: list[JournalListener] = []
        self.placement = Placement(
            market, None if symbols is None else set(symbols), lambda: self.now.mono
        )
        self.versions: set[int] = set()
        self.cluster_nodes: set[str] = set()
        self.is_exact = False
        self._strict, self._as_published = strict, as_published
        self._watch_messages = watch_messages
        self._guarded = market.policy.enabled
        self._runs = deque(runs_of(sources, self._on_damage))
        self._late: list[MergedBook] = []
        self._more_symbols: set[str] = set()
        self._awaiting = False
        self._from_ns = 0

    @property
    def sources(self) -> list[Input]:
        """The files of the runs that have yet to start."""
        return [source for run in self._runs for _, source in run.files]

    def copies_of(self, feed: str) -> list[JournaledFeed]:
        return [node.feeds[feed] for node in self.nodes if feed in node.feeds]

    def books_offered(self) -> set[BookKey]:
        return {key for node in self.nodes for keys in node.offers.values() for key in keys}

    def feed_state(self, feed: str) -> str | None:
        states = {each.state for each in self.copies_of(feed)}
        return next((state for state in _STATES_BEST_FIRST if state in states), None)

    def lag_ns(self, feed: str) -> int | None:
        all_prices = filter(None, (each.last_prices for each in self.copies_of(feed)))
        prices = max(all_prices, key=lambda each: each.wall_ns, default=None)
        if not (prices and prices.messages):
            return None
        first = FixMessage(next(split_messages(prices.messages)))
        sent_ns = parse_timestamp(first.get(tags.SENDING_TIME))
        return None if sent_ns is None else prices.wall_ns - sent_ns

    def is_closed(self, feed: str) -> bool:
        return self.feed_state(feed) in (None, "closed")

    def skip_to(self, wall_ns: int) -> None:
        """Leave out the files that had ended by then."""
        self._runs, self._from_ns = deque(from_time(list(self._runs), wall_ns)), wall_ns

    def want(self, symbols: Iterable[str]) -> None:
        """Make these books too, from the step that is being played."""
        self._more_symbols.update(each for each in symbols if not self.placement.wants(each))

    def play(self, until_ns: int = NEVER) -> Iterator[int]:
        while node := self._next_node():
            run = node.run
            if (step := run.step) is None or run.after_hole:
                if run.last_ns >= until_ns or not (step or len(self.nodes) > 1 or self._join()):
                    break
                yield from self._cross_hole(node)
                continue
            self._saw(step.wall_ns)
            is_past = step.wall_ns > until_ns
            exact = bool(step.mono_ns) and len(self.nodes) == 1
            if not (exact and (self._as_published or not is_past)):
                # Where the daemon's clock stepped back so must ours, or prices expire early.
                self.wall_ns = min(self.wall_ns, step.wall_ns)
                yield from self._move_to(min(step.wall_ns, until_ns))
            elif not self._awaiting:
                yield min(step.wall_ns, until_ns)
            if is_past:
                self.wall_ns = until_ns
                break
            self.is_exact, self.wall_ns = exact, step.wall_ns
            self.skew_ns = step.wall_ns - _in_range(step.mono_ns + node.offset_ns) if exact else 0
            self._play_step(node, step)
            if node.stopped_ns and until_ns == NEVER and self._has_all_stopped():
                self.stopped_ns = node.stopped_ns
                for other in self.nodes:
                    if other.stopped_ns < node.stopped_ns:
                        self._remark_on_early_end(other, other.stopped_ns)
                break
            # A step that is of no interest may still be the one at which a price expired.
            run.advance(0 if self._late else min(until_ns, self.market.due_wall_ns))
        self._end()

    def _next_node(self) -> JournaledNode | None:
        nodes = self.nodes
        if len(nodes) == 1 and not self._runs:
            return nodes[0]
        while True:
            node = min(nodes, key=lambda each: each.run.next_ns, default=None)
            if not self._runs or (node and self._runs[0].started_ns > node.run.next_ns):
                return node
            if self._join():
                nodes.append(JournaledNode(self._runs.popleft()))
                nodes.sort(key=lambda each: each.run.rank)

    def _join(self) -> bool:
        """Read up to the next run's first step, and say whether there is such a run."""
        while self._runs and self._runs[0].step is None:
            self._runs[0].advance()
            if self._runs[0].step is None:
                self._runs.popleft()
        return bool(self._runs)

    def _has_all_stopped(self) -> bool:
        return all(node.stopped_ns for node in self.nodes) and not self._join()

    def _cross_hole(self, node: JournaledNode) -> Iterator[int]:
        run = node.run
        resumed = run if run.step else next((r for r in self._runs if r.folder == run.folder), None)
        if not resumed and len(self.nodes) == 1:
            resumed = self._runs[0]
        if not resumed:
            self._remark_on_early_end(node, run.last_ns)
        elif (run.step or not node.stopped_ns) and resumed.started_ns > self._from_ns:
            span = f"{iso_time(run.last_ns)} to {iso_time(resumed.started_ns)}"
            self._fault("hole, with no prices shown", f"{resumed.source.name}: nothing from {span}")
        self.is_exact = False
        yield from self._move_to(run.last_ns + 1)
        run.after_hole = False
        self._withdraw(node, leaves=run.step is None)

    def _remark_on_early_end(self, node: JournaledNode, wall_ns: int) -> None:
        where = f"{node.run.folder}, {iso_time(node.stopped_ns or wall_ns)}"
        self.remark("a journal ends before another, and so its feeds do", where)

    def _end(self) -> None:
        for node in [each for each in self.nodes if each.awaited]:
            self.remark("ends inside a checkpoint, with no prices shown", iso_time(self.wall_ns))
            self._withdraw(node)
        if self._late:
            self._publish()

    def _withdraw(self, node: JournaledNode, *, leaves: bool = False) -> None:
        for listener in self.listeners:
            listener.on_break(node)
        while node.feeds:
            name, feed = node.feeds.popitem()
            if not self._awaiting:
                self._before_withdrawal(name, self._books_of(feed))
            feed.close()
            self._after_session(name, had_prices=bool(feed.last_prices))
        node.awaited.clear()
        node.run.filters.clear()
        if leaves:
            self.nodes.remove(node)
            self._follow_rules()
        self._awaiting = any(each.awaited for each in self.nodes)
        if not self._awaiting:
            self._publish()

    def _move_to(self, wall_ns: int) -> Iterator[int]:
        self._release_late()
        if self._awaiting:
            self.wall_ns = max(self.wall_ns, wall_ns)
        else:
            yield from super()._move_to(wall_ns)

    def _play_step(self, node: JournaledNode, step: records.Step) -> None:
        withdrawing: set[str] = set()
        try:
            for event in step.events:
                if type(event) is not records.Prices:
                    self._watch_for_ending(node, event, step, withdrawing)
                    self._apply(node, event)
                elif feed := node.feeds.get(event.feed):
                    self._apply_prices(node, feed, event)
            if self._more_symbols:
                self._widen(node, step)
        except (PeerError, KeyError, ValueError, OverflowError) as error:
            problem = f"the step at {iso_time(step.wall_ns)} cannot be played: {error}"
            raise PlaybackError(f"{node.run.source.name}: {problem}") from None
        # Until every feed has been restated, the books lack some of their LPs.
        if self._awaiting:
            return
        if not self.is_exact:
            self._publish()
        elif step.published or self.market.queue or self.placement.unsettled:
            if not step.events:
                self.market.tick(self.now)  # the daemon's timer, which notices a step of the clock
            self._publish(step.late)

    def _publish(self, late: Sequence[records.StoredKey] = ()) -> None:
        if self.placement.unsettled:
            self.placement.settle()
        if self._late:
            self._release_late()
        for key in late:
            if (book := self.market.books.get(BookKey(*key))) and book not in self._late:
                book.touch()
                self.market.queue.remove(book)
                self._late.append(book)
        self.publish(self.now)

    def _release_late(self) -> None:
        self.market.queue.extend(self._late)
        self._late.clear()

    def _apply_prices(
        self, node: JournaledNode, feed: JournaledFeed, event: records.Prices
    ) -> None:
        messages: Iterable[bytes] | None = feed.filter.keep(event.messages) if feed.filter else None
        if messages is None:
            if feed.filter:
                self._stop_filtering(node, feed, event)
            messages = split_messages(event.messages)
        if self._watch_messages:
            messages = self._watch_messages(feed, event, messages)
        mono_ns = _in_range(event.mono_ns + node.offset_ns) if self.is_exact else event.wall_ns
        self.messages += feed.apply_messages(event, messages, mono_ns)
        if self.placement.mending:
            self.placement.on_prices(feed)

    def _stop_filtering(self, node: JournaledNode, feed: JournaledFeed, at: records.Prices) -> None:
        """A message that cites no request is routed by what all of its feed's streams have."""
        assert node.run.step
        place = next(n for n, event in enumerate(node.run.step.events) if event is at)
        feed.catch_up(node.run.events_again(feed.file, place), self.now)
        feed.filter = None
        del node.run.filters[at.feed]

    def _widen(self, playing: JournaledNode, step: records.Step) -> None:
        assert self.placement.symbols is not None
        self.placement.symbols |= self._more_symbols
        self._more_symbols.clear()
        for node in self.nodes:
            if node is not playing:
                node.run.unskip(self.wall_ns)
            played = len(step.events) if node is playing else 0
            for feed in node.feeds.values():
                feed.catch_up(node.run.events_again(feed.file, played), self.now)
                feed.place_again()
        self._tell_of_setup()

    def _books_of(self, feed: JournaledFeed) -> list[MergedBook]:
        return [book for book in feed.streams.books() if self.market.books.get(book.key) is book]

    def _watch_for_ending(
        self,
        node: JournaledNode,
        event: records.AnyEvent,
        step: records.Step,
        withdrawing: set[str],
    ) -> None:
        """A feed closes its streams first, and says later in the step that its session ended."""
        name = getattr(event, "feed", "")
        if self._awaiting or not (feed := node.feeds.get(name)):
            return
        if self.ending_watchers and name not in withdrawing:
            silent = isinstance(event, records.Held) and event.holds & Hold.SILENT
            closing = isinstance(event, records.Closed | records.FeedLeft)
            ends = closing and any(_ends_session(each, name) for each in step.events)
            if silent or ends or isinstance(event, records.Condemned):
                withdrawing.add(name)
                self._before_withdrawal(name, self._books_of(feed))
        if _ends_session(event, name):
            self._after_session(name, had_prices=bool(feed.last_prices))

    def _apply(self, node: JournaledNode, event: records.AnyEvent) -> None:
        for listener in self.listeners:
            listener.on_event(node, event)
        if isinstance(event, records.Checkpoint):
            node.awaited = set(event.feeds) - node.feeds.keys()
            self.versions.add(node.run.version)
        elif isinstance(event, records.FeedSnapshot):
            self._restate(node, event)
        elif isinstance(event, records.FeedLeft):
            self._remove_feed(node, event.feed)
        elif isinstance(event, records.Rules):
            node.take_rules(event, guarded=self._guarded)
            self._follow_rules()
        elif isinstance(event, records.Setup):
            node.take_setup(event)
            self.cluster_nodes |= {event.node} - {""}
            self._tell_of_setup()
        elif isinstance(event, records.Stopping):
            node.stopped_ns = self.wall_ns
        elif isinstance(event, records.Passed):
            self.messages += 1
        elif feed := node.feeds.get(getattr(event, "feed", "")):
            if isinstance(event, records.Opened) and node.learn_offers([event]):
                self._tell_of_setup()
            feed.apply(event, self.now)
        self._awaiting = any(each.awaited for each in self.nodes)

    def _restate(self, node: JournaledNode, state: records.FeedSnapshot) -> None:
        if feed := node.feeds.get(state.feed):
            feed.streams.reconfigure(feed_settings(state))
        else:
            can_reread = all(source.can_reread for _, source in node.run.files)
            feed = node.feeds[state.feed] = JournaledFeed(
                state,
                self.market,
                self.now,
                placement=self.placement,
                rank=node.run.rank,
                filtered=self.placement.symbols is not None and can_reread,
            )
            if feed.filter:
                node.run.filters[state.feed] = feed.filter
            if node.learn_offers([each.opened for each in state.streams]):
                self._tell_of_setup()
        feed.file = node.run.file
        node.awaited.discard(state.feed)

    def _remove_feed(self, node: JournaledNode, name: str) -> None:
        if feed := node.feeds.pop(name, None):
            feed.close()
        node.run.filters.pop(name, None)
        node.awaited.discard(name)

    def _follow_rules(self) -> None:
        if policies := [node.policy for node in self.nodes if node.policy]:
            # Each feed has the guard settings of the first node that has it.
            first, *others = policies
            remote = {feed: policy for policy in reversed(others) for feed in policy.feeds}
            self.market.set_policy(ClusterPolicy(first, remote) if others else first)
            if self._guarded:
                self.market.set_disabled(each for node in self.nodes for each in node.disabled)

    def _tell_of_setup(self) -> None:
        for listener in self.listeners:
            listener.on_setup()

    def _on_damage(self, problem: str) -> None:
        self._fault("file cut short or damaged", problem)

    def _fault(self, what: str, problem: str) -> None:
        if self._strict:
            raise PlaybackError(problem)
        self.remark(what, problem)


def _in_range(mono_ns: int) -> int:
    return mono_ns if 0 <= mono_ns < NEVER else 0


def _ends_session(event: records.AnyEvent, feed: str) -> bool:
    if isinstance(event, records.LinkChanged):
        return event.feed == feed and event.state in ("down", "closed")
    return isinstance(event, records.FeedLeft) and event.feed == feed
