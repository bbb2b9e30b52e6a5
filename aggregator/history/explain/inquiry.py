"""Plays a journal up to an instant, and says why each LP and feed is or is not in a book then."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from operator import or_

import msgspec

from aggregator.channels.channel import Channel, ChannelKey
from aggregator.config.config import Config
from aggregator.history import journals
from aggregator.history.conversation import with_bars
from aggregator.history.explain.answer import ExplainedPrice, ExplainedSource, Explanation
from aggregator.history.explain.origins import LiveEntry, Origins, Received, live_entries
from aggregator.history.explain.witness import FeedRecord, Since, Witness
from aggregator.history.observers import progress_bar
from aggregator.history.replay import replayed_hub
from book.derivation import inverse_of
from book.fixed import format_price, format_size
from book.holds import Hold, reasons
from book.instrument import BOOK_KINDS, BookKey, Instrument
from book.lp import Lp
from book.records import BID, SECOND
from book.stream import Stream
from feeds.journal.feed import JournaledFeed
from feeds.journal.node import JournaledNode
from feeds.journal.records import Switched
from feeds.runtime.playback import PlaybackError, iso_time
from feeds.runtime.reading import suggestion

HOUR_NS = 3600 * SECOND
MAX_LOOK_BACK_NS = 24 * HOUR_NS
LACKS = (
    "the reasons for which subscriptions were down, the pairs of a feed that never asked for them, "
    f"crosses, and {journals.LACKS_MOMENTS}"
)

_FEED_STATES = {"closed": "feed_closed", "recovering": "recovering", "up": ""}
_NewSource = Callable[..., ExplainedSource]


def explain(
    paths: Sequence[str], instrument: Instrument, at_ns: int, from_ns: int | None, config: Config
) -> Explanation:
    """Without `from_ns`, earlier files are read only if the answer began in one of them."""
    inquiry = _Inquiry(paths, instrument, at_ns, at_ns if from_ns is None else from_ns, config)
    found = inquiry.answer()
    may_look_back = inquiry.has_skipped and all(each.can_reread for each in inquiry.sources)
    if from_ns is None and may_look_back and (began_ns := _unread_beginning(found)):
        longer = _Inquiry(paths, instrument, at_ns, began_ns, config)
        if len(longer.player.sources) > len(inquiry.sources):
            inquiry, found = longer, longer.answer()
    if _unread_beginning(found):
        more = "--from reads further back" if inquiry.has_skipped else "name the earlier files too"
        found.notes.append(f"some of this began before the first file that was read; {more}")
    return found


def _unread_beginning(found: Explanation) -> int:
    """Return how far back it may be worth reading, or 0."""
    an_hour_ago = found.time_ns - HOUR_NS
    times = [an_hour_ago for each in found.sources if each.or_earlier and not each.shown]
    prices = (price for each in found.sources for price in each.prices)
    times += [price.recv_ns or an_hour_ago for price in prices if price.message is None]
    return max(min(times), found.time_ns - MAX_LOOK_BACK_NS, 1) if times else 0


class _Inquiry:
    def __init__(
        self, paths: Sequence[str], instrument: Instrument, at_ns: int, from_ns: int, config: Config
    ) -> None:
        self._instrument, self._at_ns = instrument, at_ns
        self._keys = [
            ChannelKey(BookKey(instrument.symbol, instrument.tenor, k)) for k in BOOK_KINDS
        ]
        self._origins = Origins(lambda symbol: self.player.placement.wants(symbol))
        self._hub, self.player, self._keeper = replayed_hub(
            paths, self._keys, config, watch_messages=self._origins.watch
        )
        self._witness = Witness(self.player, self._origins)
        self._hub.observers.append(self._witness.published)
        every_file = self.player.sources
        self.player.skip_to(from_ns - journals.LEAD_IN_NS)
        self.sources = self.player.sources
        self.has_skipped = len(self.sources) < len(every_file)

    def answer(self) -> Explanation:
        player, at_ns = self.player, self._at_ns
        with progress_bar(self.sources) as show:
            for wall_ns in player.play(at_ns):
                self._keeper.before(wall_ns)
                show(wall_ns)
        journals.check_overlap(player.first_ns, player.last_ns, at_ns, at_ns)
        self._keeper.finish(at_ns)
        books, sources = [], []
        for key in self._keys:
            channel = Channel(1, key, None, lambda: None, source=self._hub.source_for(key))
            theirs = [each for book in channel.books for each in self._sources_in(book.key)]
            if theirs:
                message = msgspec.json.decode(channel.json_line()) | {"time_ns": at_ns}
                books.append({k: v for k, v in message.items() if k not in ("channel", "seq")})
                sources += theirs
        if not books:
            raise PlaybackError(self._unknown())
        notes = [*self._switched_off_derived(), *journals.shortcomings(player, LACKS)]
        symbol, tenor = self._instrument.symbol, self._instrument.tenor
        return Explanation(
            symbol=symbol, tenor=tenor, time_ns=at_ns, books=books, sources=sources, notes=notes
        )

    def _unknown(self) -> str:
        known = {str(key.instrument) for key in self.player.books_offered()}
        hint = f"; {suggestion(str(self._instrument), known)}" if known else ""
        lacks = f" ({journals.of_first_format(LACKS)})" * (1 in self.player.versions)
        return f"no feed had {self._instrument} at {iso_time(self._at_ns)}{hint}{lacks}"

    def _switched_off_derived(self) -> Iterator[str]:
        """Such an LP is on show in the real books, and left out of this one."""
        symbol = self._instrument.symbol
        if any(self._hub.sourcing.plan(key).if_enabled for key in self._keys):
            for each in sorted(self._hub.market.disabled, key=str):
                if each.symbol in (symbol, inverse_of(symbol)):
                    yield f"{each.name} is disabled for {each.symbol}, and left out of it"

    def _sources_in(self, key: BookKey) -> Iterator[ExplainedSource]:
        nodes, unrecorded = self.player.nodes, self._witness.unrecorded
        feeds = {feed for node in nodes for feed, keys in node.offers.items() if key in keys}
        feeds |= {stream.feed for stream in self._witness.opened if stream.book.key == key}
        feeds |= {feed for feed, lost in unrecorded.items() if key in lost.keys}
        for feed in sorted(feeds):
            if chosen := self._copy_of(feed, key):
                node, copy = chosen
                new = partial(self._source, key, node.name if len(nodes) > 1 else None)
                yield from self._of_feed(new, key, copy, self._witness.feeds[node, feed])
            elif lost := unrecorded.get(feed):
                yield self._source(
                    key, None, feed, "not_recorded", Since(lost.wall_ns), lost.reason
                )

    def _copy_of(self, feed: str, key: BookKey) -> tuple[JournaledNode, JournaledFeed] | None:
        """Return the copy that is on show, or else the first that is up, or else the first."""
        shown = self.player.placement.shown_copy(feed, key)
        copies = [(node, node.feeds[feed]) for node in self.player.nodes if feed in node.feeds]
        return min(copies, key=lambda c: (c[1] is not shown, c[1].state != "up"), default=None)

    def _of_feed(
        self, new: _NewSource, key: BookKey, copy: JournaledFeed, record: FeedRecord
    ) -> Iterator[ExplainedSource]:
        feed = copy.streams.settings.name
        streams = [route.stream for route in copy.streams if route.stream.book.key == key]
        if not streams and (state := _FEED_STATES.get(copy.state, "feed_down")):
            links = record.links
            since = Since(links[0].wall_ns) if links[0].wall_ns else record.joined
            why = "; then ".join(dict.fromkeys(filter(None, (each.reason for each in links))))
            yield new(feed, state, since, why or copy.state.replace("_", " "))
            return
        asked = {each.lp for each in streams} | {lp for book, lp in record.waiting if book == key}
        known = self._witness.lps.get(key, {})
        lps = {lp for lp in known if lp.partition(":")[0] == feed}
        for lp in sorted(asked or [""]):
            own, name = [each for each in streams if each.lp == lp], lp or feed
            if not any(each.updates for each in own):
                # It speaks for the LPs that are gone until it is answered.
                lps = {
                    each for each in lps if known[each].holds is not None or lp not in ("", each)
                }
                yield self._unpriced(new, key, lp, feed, own, record)
            elif not (lp in lps if lp else lps):
                source = new(name, "no_prices", self._witness.opened[own[0]])
                yield self._with_holds(source, own, self._origins.last.get((feed, key, lp)))
        for lp in sorted(lps):
            yield self._of_lp(new, key, lp, streams)

    def _unpriced(
        self,
        new: _NewSource,
        key: BookKey,
        lp: str,
        feed: str,
        streams: list[Stream],
        record: FeedRecord,
    ) -> ExplainedSource:
        waiting = record.waiting.get((key, lp))
        if streams:
            why = f"before that, {waiting.reason}" if waiting else ""
            source = new(lp or feed, "requested", self._witness.opened[streams[0]], why)
        else:
            state = "parked" if waiting and waiting.parked else "not_subscribed"
            since = record.down.get((key, lp), record.joined)
            source = new(lp or feed, state, since, waiting.reason if waiting else "")
        return self._with_holds(source, streams)

    def _of_lp(
        self, new: _NewSource, key: BookKey, lp: str, streams: list[Stream]
    ) -> ExplainedSource:
        record = self._witness.lps[key][lp]
        if record.holds is None:
            own = [each for each in streams if each.lp in ("", lp)]
            return self._with_holds(new(lp, "no_prices", record.since), own, record.emptied_by)
        source = new(lp, "held" if record.holds else "shown", record.since)
        source.reason = ", ".join(reasons(record.holds))
        if record.holds & Hold.DISABLED and (switch := self._switch_on(source)):
            if record.holds == Hold.DISABLED and switch.wall_ns <= source.since_ns:
                source.since_ns, source.or_earlier = switch.wall_ns, False
            source.reason += f' (switched off by "{switch.by}")'
        entries = [(s, each) for s in streams for each in live_entries(s) if each.lp == lp]
        entries.sort(key=lambda e: (e[1].side, -e[1].price if e[1].side == BID else e[1].price))
        source.prices = [self._price(stream, entry) for stream, entry in entries]
        return source

    def _with_holds(
        self, source: ExplainedSource, streams: list[Stream], last: Received | None = None
    ) -> ExplainedSource:
        """Add what would hold its prices if it had any, and the message that left it with none."""
        held = reasons(reduce(or_, (each.holds for each in streams), 0))
        if switch := self._switch_on(source):
            held.append(f'disabled (switched off by "{switch.by}")')
        source.reason = "; ".join(filter(None, (", ".join(held), source.reason)))
        if last and last[1]:
            source.message_ns, source.message = last[0], with_bars(last[1])
        return source

    def _switch_on(self, source: ExplainedSource) -> Switched | None:
        switches = [
            each
            for each in self._witness.switches.values()
            if each.disabled and each.symbol in (None, source.symbol)
            if Lp(source.name).might_be({each.name})
        ]
        return min(switches, key=lambda each: each.wall_ns, default=None)

    def _price(self, stream: Stream, entry: LiveEntry) -> ExplainedPrice:
        entry_id, _, quote_id = entry.ref.decode("latin-1").partition("\x01")
        message = self._origins.message_of(stream, entry)
        return ExplainedPrice(
            side="bid" if entry.side == BID else "offer",
            price=format_price(entry.price),
            size=format_size(entry.size),
            entry_id=entry_id or None,
            quote_id=quote_id or None,
            holds=reasons(entry.holds),
            age_ns=self._at_ns - entry.recv_ns if entry.recv_ns else None,
            recv_ns=entry.recv_ns or None,
            sent_ns=entry.sent_ns or None,
            message=with_bars(message) if message else None,
        )

    def _source(
        self, key: BookKey, node: str | None, name: str, state: str, since: Since, reason: str = ""
    ) -> ExplainedSource:
        known = self._witness.lps.get(key, {})
        own = [known[name]] if state in ("held", "no_prices") and name in known else []
        its = own or [each for lp, each in known.items() if name in (lp, lp.partition(":")[0])]
        last_shown_ns = max((each.last_shown_ns or 0 for each in its), default=0)
        return ExplainedSource(
            name=name,
            symbol=key.symbol,
            tenor=key.tenor,
            book=key.kind,
            shown=state == "shown",
            state=state,
            reason=reason,
            since_ns=since.wall_ns,
            or_earlier=since.or_earlier,
            last_shown_ns=None if state == "shown" else last_shown_ns or None,
            node=node,
        )
