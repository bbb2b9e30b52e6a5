"""All the simulated feeds and the market behind them, with no I/O and no clock."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from operator import itemgetter

from book.fixed import format_price, format_size
from book.instrument import BookKind, pair_name
from book.records import BID, NEVER, OFFER, SECOND, Instant
from book.spec import covers
from feeds.fix.rejects import MarketDataReject, MdReqRejReason
from feeds.fix.session import SessionTransport
from feeds.sim.acceptor import Acceptor
from feeds.sim.faults import EVERY_FEED, MOMENTARY, OF_A_SESSION, Fault, PlannedFault
from feeds.sim.lineup import FEEDS, SYMBOLS, FeedSpec
from feeds.sim.pairs import usual
from feeds.sim.pricing import LpLadder, LpQuote, Walk, best_first

DEFAULT_RATE = 10
MIN_RATE, FASTEST_RATE = 0.01, 10_000
MAX_PAIRS = 500
MAX_CONNECTIONS = 100
MAX_STEPS_AT_ONCE = 10

TextRows = list[list[str]]
FaultListener = Callable[[str, Fault, bool], None]


class PairMarket:
    """A pair's walk, and each feed's ladders for each kind of book."""

    def __init__(self, walk: Walk, due_ns: int) -> None:
        self.walk = walk
        self.due_ns = due_ns
        self.books: dict[tuple[str, BookKind], list[LpLadder]] = {}

    def ladders(self) -> Iterable[LpLadder]:
        return (ladder for ladders in self.books.values() for ladder in ladders)


class Simulation:
    """Each pair takes `rate` steps a second, and an LP reprices on a little over half of them.

    Call `tick` at the time that it last returned, and after anything else. While `paused`, prices
    stand still and all else goes on. Each of `fault_listeners` hears a name, a fault, and whether
    it began or ended. `counts` has logons, subscriptions, refusals, prices and overflows.
    """

    def __init__(
        self,
        now: Instant,
        *,
        seed: int = 1,
        rate: float = DEFAULT_RATE,
        symbols: Iterable[str] = SYMBOLS,
        feeds: Sequence[FeedSpec] = FEEDS,
        faults: Iterable[PlannedFault] = (),
    ) -> None:
        if not MIN_RATE <= rate <= FASTEST_RATE:
            raise ValueError(f"the rate must be from {MIN_RATE} to {FASTEST_RATE}")
        self.feeds = {feed.name: feed for feed in feeds}
        self.symbols = list(dict.fromkeys(map(_pair, symbols)))
        if len(self.symbols) > MAX_PAIRS:
            raise ValueError(f"at most {MAX_PAIRS} pairs are priced")
        self.step_ns = int(SECOND / rate)
        self.paused = False
        self.acceptors: list[Acceptor] = []
        self.counts: Counter[str] = Counter()
        self.fault_listeners: list[FaultListener] = []
        self.faults: dict[str, set[Fault]] = {
            name: set() for feed in feeds for name in (feed.name, *feed.lps)
        }
        self._seed = seed
        self._markets: dict[str, PairMarket] = {}
        self._agenda = self._plan(faults, now)
        for symbol in self.symbols:
            self._market(symbol, now)

    def connect(self, feed: str, link: SessionTransport, now: Instant) -> Acceptor:
        """Take a new connection to a feed, or close it if the feed is down or full."""
        find_ladders = partial(self._ladders, feed)
        faults = self.faults[feed]
        acceptor = Acceptor(self.feeds[feed], link, find_ladders, faults, self.counts, now)
        if len(self.acceptors) >= MAX_CONNECTIONS:
            self.counts["overflows"] += 1
            acceptor.end(now)
        elif Fault.DISCONNECT in faults:
            acceptor.end(now)
        else:
            self.acceptors.append(acceptor)
        return acceptor

    def tick(self, now: Instant) -> int:
        """Do what is due, and return the monotonic time at which to call again."""
        while self._agenda and self._agenda[0][0] <= now.mono:
            self._agenda.pop(0)[1](now)
        due = self._agenda[0][0] if self._agenda else NEVER
        for market in self._markets.values():
            self._catch_up(market, now)
            due = min(due, market.due_ns)
        due = min([due, *(acceptor.tick(now) for acceptor in self.acceptors)])
        self.acceptors = [acceptor for acceptor in self.acceptors if not acceptor.closed]
        return due

    def apply(self, name: str, fault: Fault | str, now: Instant) -> None:
        """Start a fault on a feed, on one LP of a feed, or on `all`."""
        self._switch(name, Fault.named(fault), True, now)

    def lift(self, name: str, fault: Fault | str, now: Instant) -> None:
        self._switch(name, Fault.named(fault), False, now)

    def quotes(self, symbol: str, kind: BookKind = "sweepable") -> list[LpQuote]:
        """Return what every LP is showing now, faults and all."""
        market = self._markets.get(_pair(symbol))
        books = market.books if market else {}
        ladders = (ladder for feed in self.feeds for ladder in books.get((feed, kind), ()))
        return [quote for ladder in ladders for quote in ladder.quotes]

    def showing(
        self, symbol: str, kind: BookKind = "sweepable", without: Collection[str] = ()
    ) -> tuple[TextRows, TextRows]:
        """Return the bids and offers of a full `by_lp` view, less some LPs or whole feeds."""
        left_out = frozenset(without)
        quotes = [each for each in self.quotes(symbol, kind) if not covers(left_out, each.lp)]
        bids, offers = (
            [[format_price(q.price), format_size(q.size), q.lp] for q in best_first(quotes, side)]
            for side in (BID, OFFER)
        )
        return bids, offers

    def _plan(
        self, faults: Iterable[PlannedFault], now: Instant
    ) -> list[tuple[int, Callable[[Instant], None]]]:
        starts: list[tuple[int, Callable[[Instant], None]]] = []
        ends = starts.copy()
        for each in faults:
            self._names(each.name, each.fault)
            at_ns = now.mono + each.at_ns
            starts.append((at_ns, partial(self.apply, each.name, each.fault)))
            if each.lasts_ns is not None:
                # An end goes before a start at the same moment, unless the start is its own.
                end = (at_ns + each.lasts_ns, partial(self.lift, each.name, each.fault))
                (ends if each.lasts_ns else starts).append(end)
        return sorted(ends + starts, key=itemgetter(0))

    def _names(self, name: str, fault: Fault) -> list[str]:
        """Return the feeds and LPs that a name stands for."""
        if name == EVERY_FEED:
            return list(self.faults)
        if name not in self.faults:
            known = ", ".join([*self.faults, EVERY_FEED])
            raise ValueError(f'there is no feed or LP "{name}"; use one of {known}')
        if name in self.feeds:
            return [name, *self.feeds[name].lps]
        if fault in OF_A_SESSION:
            feed = name.partition(":")[0]
            raise ValueError(f'{fault} befalls a whole session; name the feed, "{feed}"')
        return [name]

    def _switch(self, name: str, fault: Fault, on: bool, now: Instant) -> None:
        names = self._names(name, fault)
        if fault not in MOMENTARY:
            for each in names:
                (self.faults[each].add if on else self.faults[each].discard)(fault)
        if not on and name not in self.feeds:
            # A feed has a fault of its own only while all of its LPs have it.
            self.faults.get(name.partition(":")[0], set()).discard(fault)
        for acceptor in self.acceptors:
            if on and acceptor.feed.name in names:
                if fault in MOMENTARY:
                    acceptor.lose_a_message(now, garbled=fault is Fault.GARBLE)
                elif fault is Fault.DISCONNECT:
                    acceptor.end(now)
        for market in self._markets.values():
            self._announce([each for each in market.ladders() if each.show(now.wall)])
        for listener in self.fault_listeners:
            listener(name, fault, on)

    def _catch_up(self, market: PairMarket, now: Instant) -> None:
        # After a stall, or at a rate beyond this machine, the walk slows rather than floods.
        market.due_ns = max(market.due_ns, now.mono - (MAX_STEPS_AT_ONCE - 1) * self.step_ns)
        while market.due_ns <= now.mono:
            market.due_ns += self.step_ns
            if not self.paused:
                market.walk.step()
                self._announce([each for each in market.ladders() if each.step(now.wall)])
                for acceptor in self.acceptors:
                    acceptor.publish(now)

    def _announce(self, changed: list[LpLadder]) -> None:
        for acceptor in self.acceptors:
            for ladder in changed:
                acceptor.note_change(ladder)

    def _ladders(self, feed: str, symbol: str, kind: BookKind, now: Instant) -> list[LpLadder]:
        if symbol not in self._markets and len(self._markets) >= MAX_PAIRS:
            raise MarketDataReject(
                MdReqRejReason.BANDWIDTH, f"at most {MAX_PAIRS} pairs are priced"
            )
        return self._market(symbol, now).books[feed, kind]

    def _market(self, symbol: str, now: Instant) -> PairMarket:
        if symbol not in self._markets:
            walk = Walk(usual(symbol), self._seed)
            # Pairs take their steps at different moments.
            phase_ns = self.step_ns * (len(self._markets) * 3 % 8 + 1) // 8
            market = self._markets[symbol] = PairMarket(walk, now.mono + phase_ns)
            for feed in self.feeds.values():
                for kind in feed.books:
                    market.books[feed.name, kind] = [
                        LpLadder(walk, kind, lp, originator, self.faults[lp], self._seed)
                        for lp, originator in feed.lps.items()
                    ]
            for ladder in market.ladders():
                ladder.show(now.wall)
        return self._markets[symbol]


def _pair(text: str) -> str:
    symbol = pair_name(text)
    if not symbol or symbol[:3] == symbol[4:]:
        raise ValueError(f'"{text}" is not a currency pair; write it like EUR/USD')
    return symbol
