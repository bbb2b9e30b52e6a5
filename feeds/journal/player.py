"""Plays journals. Where part of a run is missing, it shows no price until the next checkpoint."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from msgspec.structs import astuple

from book.guards.ages import restore_age
from book.guards.judge import Disabled
from book.guards.limits import GuardPolicy, GuardSettings
from book.holds import Hold
from book.instrument import Instrument
from book.market import Market
from book.records import NEVER, DerivedEntry, Instant
from feeds.fix import tags
from feeds.fix.errors import PeerError
from feeds.fix.message import FixMessage
from feeds.fix.scanner import parse_timestamp
from feeds.journal import records
from feeds.journal.files import DamagedJournal, Header, read_blocks, read_header
from feeds.journal.secrets import split_messages
from feeds.prices.faults import PriceFault
from feeds.prices.routing import Route
from feeds.reference.symbology import VenueListing
from feeds.runtime.playback import Input, PlaybackError, Player, iso_time
from feeds.runtime.reading import read_settings
from feeds.settings.feed import FeedSettings, read_feed
from feeds.streams.registry import Streams, StreamTerms


class JournaledFeed:
    """A feed's streams, by the numbers that the journal has for them."""

    def __init__(self, state: records.FeedSnapshot, market: Market, now: Instant) -> None:
        self.streams = Streams(_settings(state), market)
        self.state = state.state
        self.last_prices: records.Prices | None = None
        self.routes: dict[int, Route] = {}
        for listing in state.listings:
            self.streams.learn_listing(_listing(listing))
        for stream in state.streams:
            self._restore(stream, now)

    def apply(self, event: records.AnyEvent, now: Instant) -> None:
        if isinstance(event, records.Opened):
            self._open(event)
        elif isinstance(event, records.LinkChanged):
            self.state = event.state
        elif isinstance(event, records.Closed):
            self.streams.close(self.routes.pop(event.stream))
        elif isinstance(event, records.Held):
            stream = self.routes[event.stream].stream
            stream.hold(event.holds)
            stream.hold(stream.holds & ~event.holds, False)
        elif isinstance(event, records.Learnt):
            self.streams.learn_listing(_listing(event.listing))
        elif isinstance(event, records.Forgot):
            self.streams.forget_listings()
        elif isinstance(event, records.Removed):
            keys = set(event.keys)
            self.streams.cancel(
                self.routes[event.stream], lambda entry: (entry.key, entry.key_number) in keys, now
            )

    def apply_prices(self, prices: records.Prices) -> int:
        """Return how many messages there were."""
        streams, count = self.streams, 0
        self.last_prices = prices
        streams.route_cache.some_streams_down = prices.some_down
        for message in split_messages(prices.messages):
            count += 1
            try:
                streams.decoder.apply(message, prices.wall_ns, prices.wall_ns)
            except PriceFault as fault:
                # The daemon met the same fault, and closed these streams in this same step.
                for route in streams.affected_by(FixMessage(message), fault):
                    route.stream.clear()
        return count

    def close(self) -> None:
        for route in list(self.streams):
            self.streams.close(route)

    def _open(self, event: records.Opened) -> Route:
        terms = StreamTerms(
            event.request, _listing(event), event.kind, event.lp, event.size, event.default_size
        )
        route = self.routes[event.stream] = self.streams.open(terms)
        return route

    def _restore(self, state: records.StreamSnapshot, now: Instant) -> None:
        route = self._open(state.opened)
        route.incremental = state.incremental
        route.skipped_ids = dict.fromkeys(state.skipped_ids)
        for entry in state.entries:
            lp = self.streams.lp_named(entry.lp)
            route.stream.put(DerivedEntry(*astuple(entry)), lp, now.wall)
        route.stream.commit(max(state.recv_ns, route.stream.book.recv_ns), now.mono)
        route.stream.hold(state.holds)
        route.halted, route.report_seq = state.halted, state.report_seq
        self.streams.decoder.fragments.restore(route, state.unfinished)
        for name, (age_ns, holds) in state.ages.items():
            restore_age(route.stream, name, state.recv_ns - age_ns, holds)


class JournalPlayer(Player):
    """With `strict`, a hole or a cut is fatal. `stopped_ns` is set if it ends at a clean stop."""

    def __init__(
        self,
        market: Market,
        sources: Sequence[Input],
        *,
        strict: bool = False,
        publish: Callable[[Instant], object] | None = None,
    ) -> None:
        super().__init__(market, publish)
        self.stopped_ns = 0
        self._strict = strict
        self._files: list[tuple[Header, Input]] = []
        self._feeds: dict[str, JournaledFeed] = {}
        self._awaited: set[str] = set()
        self._next_block = (0, 0)
        self._guarded = market.policy.enabled
        for source in sources:
            if header := read_header(source):
                self._files.append((header, source))
            else:
                self._fault("file cut short or damaged", f"{source.name}: cut short in its header")
        self._files = sorted(dict(self._files).items(), key=lambda file: file[0].started_ns)

    def lag_ns(self, feed: str) -> int | None:
        prices = self._feeds[feed].last_prices if feed in self._feeds else None
        if not (prices and prices.messages):
            return None
        first = FixMessage(next(split_messages(prices.messages)))
        sent_ns = parse_timestamp(first.get(tags.SENDING_TIME))
        return None if sent_ns is None else prices.wall_ns - sent_ns

    def is_closed(self, feed: str) -> bool:
        return feed not in self._feeds or self._feeds[feed].state == "closed"

    def skip_to(self, wall_ns: int) -> None:
        """Leave out the files that had ended by then."""
        while len(self._files) > 1 and self._files[1][0].started_ns <= wall_ns:
            del self._files[0]

    def play(self, until_ns: int = NEVER) -> Iterator[int]:
        for header, source in self._files:
            for block in self._blocks(source):
                if (header.run, block.number) != self._next_block:
                    yield from self._cross_hole(header, source, block, until_ns)
                self._next_block = header.run, block.number + 1
                for step in block.steps:
                    self._saw(step.wall_ns)
                    # Where the daemon's clock stepped back so must ours, or prices expire early.
                    self.wall_ns = min(self.wall_ns, step.wall_ns)
                    yield from self._move_to(min(step.wall_ns, until_ns))
                    if step.wall_ns > until_ns:
                        self._end()
                        return
                    self._play_step(step, source)
                    if self.stopped_ns and until_ns == NEVER and header == self._files[-1][0]:
                        self._end()
                        return
        self._end()

    def _blocks(self, source: Input) -> Iterator[records.Block]:
        try:
            yield from read_blocks(source)
        except DamagedJournal as error:
            self._fault("file cut short or damaged", f"{source.name}: {error}")

    def _cross_hole(
        self, header: Header, source: Input, block: records.Block, until_ns: int
    ) -> Iterator[int]:
        if not self.wall_ns or until_ns <= self.wall_ns:
            return
        if header.run == self._next_block[0] or not self.stopped_ns:
            span = f"{iso_time(self.wall_ns)} to {iso_time(header.started_ns)}"
            self._fault("hole, with no prices shown", f"{source.name}: nothing from {span}")
        self.stopped_ns = 0
        yield from self._move_to(self.wall_ns + 1)
        self._withdraw_all()

    def _end(self) -> None:
        if self._awaited:
            self.remark("ends inside a checkpoint, with no prices shown", iso_time(self.wall_ns))
            self._withdraw_all()

    def _withdraw_all(self) -> None:
        while self._feeds:
            name, feed = self._feeds.popitem()
            if not self._awaited:
                self._before_withdrawal(name, feed.streams.books())
            feed.close()
            self._after_session(name, had_prices=bool(feed.last_prices))
        self._awaited.clear()
        self.publish(self.now)

    def _move_to(self, wall_ns: int) -> Iterator[int]:
        if self._awaited:
            self.wall_ns = max(self.wall_ns, wall_ns)
        else:
            yield from super()._move_to(wall_ns)

    def _play_step(self, step: records.Step, source: Input) -> None:
        try:
            withdrawing: set[str] = set()
            for event in step.events:
                if type(event) is not records.Prices:
                    self._watch_for_ending(event, step, withdrawing)
                    self._apply(event)
                elif feed := self._feeds.get(event.feed):
                    self.messages += feed.apply_prices(event)
        except (PeerError, KeyError, ValueError, OverflowError) as error:
            problem = f"the step at {iso_time(step.wall_ns)} cannot be played: {error}"
            raise PlaybackError(f"{source.name}: {problem}") from None
        # Until every feed has been restated, the books lack some of their LPs.
        if not self._awaited:
            self.publish(Instant(step.wall_ns, self.wall_ns))

    def _watch_for_ending(
        self, event: records.AnyEvent, step: records.Step, withdrawing: set[str]
    ) -> None:
        """A feed closes its streams first, and says later in the step that its session ended."""
        name = getattr(event, "feed", "")
        if self._awaited or not (feed := self._feeds.get(name)):
            return
        if self.ending_watchers and name not in withdrawing:
            silent = isinstance(event, records.Held) and event.holds & Hold.SILENT
            closing = isinstance(event, records.Closed | records.FeedLeft)
            if silent or (closing and any(_ends_session(each, name) for each in step.events)):
                withdrawing.add(name)
                self._before_withdrawal(name, feed.streams.books())
        if _ends_session(event, name):
            self._after_session(name, had_prices=bool(feed.last_prices))

    def _apply(self, event: records.AnyEvent) -> None:
        if isinstance(event, records.Checkpoint):
            self._awaited = set(event.feeds) - self._feeds.keys()
        elif isinstance(event, records.FeedSnapshot):
            if event.feed not in self._feeds:
                self._feeds[event.feed] = JournaledFeed(event, self.market, self.now)
            else:
                self._feeds[event.feed].streams.reconfigure(_settings(event))
            self._awaited.discard(event.feed)
        elif isinstance(event, records.FeedLeft):
            if feed := self._feeds.pop(event.feed, None):
                feed.close()
            self._awaited.discard(event.feed)
        elif isinstance(event, records.Rules):
            self._follow(event)
        elif isinstance(event, records.Stopping):
            self.stopped_ns = self.wall_ns
        elif isinstance(event, records.Passed):
            self.messages += 1
        elif not isinstance(event, records.Switched) and event.feed in self._feeds:
            self._feeds[event.feed].apply(event, self.now)

    def _follow(self, rules: records.Rules) -> None:
        common = read_settings(rules.common, GuardSettings)
        feeds = {name: read_settings(each, GuardSettings) for name, each in rules.feeds.items()}
        self.market.set_policy(GuardPolicy(common, feeds, enabled=self._guarded))
        if self._guarded:
            self.market.set_disabled(Disabled(*each) for each in rules.disabled)

    def _fault(self, what: str, problem: str) -> None:
        if self._strict:
            raise PlaybackError(problem)
        self.remark(what, problem)


def _ends_session(event: records.AnyEvent, feed: str) -> bool:
    if isinstance(event, records.LinkChanged):
        return event.feed == feed and event.state in ("down", "closed")
    return isinstance(event, records.FeedLeft) and event.feed == feed


def _listing(stored: records.StoredListing | records.Opened) -> VenueListing:
    return VenueListing(
        Instrument(stored.symbol, stored.tenor), stored.venue_symbol, stored.multiplier
    )


def _settings(state: records.FeedSnapshot) -> FeedSettings:
    # The first release did not record whether it had asked for contracts, so it may have.
    table: dict[str, Any] = {"security_type": "FUT"} | state.settings | {"name": state.feed}
    return read_feed({key: value for key, value in table.items() if value is not None})
