"""Does for a recording's hub what the rest of the daemon does for a live one."""

from collections.abc import Iterable

from aggregator.channels.channel import Channel
from aggregator.channels.hub import Hub
from aggregator.config.pricing import CrossSettings, PoolSettings
from aggregator.core.channel_upkeep import LOOK_EVERY_S
from aggregator.history.symbols import real_symbols
from book.instrument import BookKey
from book.merged import MergedBook
from book.records import SECOND, Instant
from feeds.journal import records
from feeds.journal.listener import JournalListener
from feeds.journal.node import JournaledNode
from feeds.journal.player import JournalPlayer
from feeds.runtime.playback import Player
from feeds.runtime.reading import read_settings

LOOK_EVERY_NS = int(LOOK_EVERY_S * SECOND)
# No interval is longer.
LAST_INTERVAL_NS = SECOND


class HubKeeper(JournalListener):
    """Call `before` with each time that the player yields, and `finish` at the end.

    Pools and crosses are the journal's, unless the hub already has some. `symbols` are those that
    were asked for, of a player that makes only some books.
    """

    def __init__(self, hub: Hub, player: Player, symbols: Iterable[str] = ()) -> None:
        self._hub = hub
        self._player = player
        self._journal = player if isinstance(player, JournalPlayer) else None
        self._symbols = list(symbols)
        self._is_configured = bool(hub.sourcing.pools or hub.sourcing.crosses)
        self._offered: dict[str, set[BookKey]] = {}
        self._has_new_offers = False
        self._revised: list[records.Revised | records.Upkeep] = []
        self._outdated: dict[Channel, int] = {}
        self._planned_at = self._looked_ns = 0
        if self._journal:
            self._journal.listeners.append(self)
        else:
            hub.observers.append(self._offer_new_books)

    def before(self, wall_ns: int) -> None:
        hub, player = self._hub, self._player
        if self._has_new_offers:
            self._offer()
        if self._journal and self._journal.is_exact:
            for event in self._revised:
                self._revise(event)
        elif hub.sourcing.version != self._planned_at:
            self._replan()
        elif not 0 <= player.wall_ns - self._looked_ns < LOOK_EVERY_NS:
            self._explain()
        self._revised.clear()
        if hub.dispatcher.lockstep:
            hub.dispatcher.ring_until(wall_ns, player.skew_ns)

    def finish(self, until_ns: int) -> None:
        """Send what waits for its interval, unless that is after the time at which to stop."""
        self._looked_ns = 0
        self.before(min(until_ns, self._player.wall_ns + LAST_INTERVAL_NS))

    def on_event(self, node: JournaledNode, event: records.AnyEvent) -> None:
        if isinstance(event, records.Revised | records.Upkeep):
            self._revised.append(event)

    def on_setup(self) -> None:
        assert self._journal
        setups = [node.setup for node in self._journal.nodes if node.setup]
        # A journal without a setup tells of its books one by one, which is too often for this.
        self._has_new_offers = True
        if setups:
            self._offer()
        if setups and not self._is_configured:
            pools = {
                name: PoolSettings(lps=None if lps is None else tuple(lps), exclude=tuple(exclude))
                for name, (lps, exclude) in setups[0].pools.items()
            }
            crosses = [read_settings(each, CrossSettings) for each in setups[0].crosses]
            self._hub.sourcing.configure(pools, crosses)
            self._journal.want(real_symbols(self._symbols, crosses))

    def on_break(self, node: JournaledNode) -> None:
        self._has_new_offers = True

    def _offer(self) -> None:
        """Between two runs, the books of the last stay on offer."""
        self._has_new_offers = False
        if self._journal and any(node.offers for node in self._journal.nodes):
            wants, self._offered = self._journal.placement.wants, {}
            for node in self._journal.nodes:
                for feed, keys in node.offers.items():
                    self._offered.setdefault(feed, set()).update(k for k in keys if wants(k.symbol))
        self._hub.offers.replace("replay", self._offered)

    def _offer_new_books(self, books: list[MergedBook], now: Instant) -> None:
        offered, known = self._offered, self._hub.market.books.keys()
        streams = ((stream.feed, book.key) for book in books for stream in book.open_streams())
        for feed, key in [(feed, key) for feed, key in streams if key not in offered.get(feed, ())]:
            offered[feed] = {key, *(offered.get(feed, set()) & known)}
            self._has_new_offers = True

    def _revise(self, event: records.Revised | records.Upkeep) -> None:
        """Change a view when the daemon did, or if it had no such view, when it would have."""
        hub = self._hub
        if isinstance(event, records.Revised):
            for channel in [c for c in hub.channels.values() if c.key.digest() == event.view]:
                hub.replan(channel)
                hub.explain_again(channel)
        elif event.of == "plans":
            self._replan()
        else:
            # A reason that changed while the daemon was looking waits for its next look.
            before, self._outdated = self._outdated, {}
            for channel in list(hub.channels.values()):
                if before.get(channel) == channel.seq:
                    hub.explain_again(channel)
                elif channel.reason and channel.explainer()() != channel.reason:
                    self._outdated[channel] = channel.seq

    def _replan(self) -> None:
        self._planned_at = self._hub.sourcing.version
        for channel in list(self._hub.channels.values()):
            self._hub.replan(channel)

    def _explain(self) -> None:
        self._looked_ns = self._player.wall_ns
        for channel in list(self._hub.channels.values()):
            self._hub.explain_again(channel)
