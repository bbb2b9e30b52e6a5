"""One subscription as its LP sees it: what the peer was last told, and the W or X that is next."""

from collections import Counter
from collections.abc import Iterable
from itertools import groupby

from book.fixed import format_price, format_size
from book.records import SIDES
from feeds.fix import msg_types, tags
from feeds.fix.message import TagValue
from feeds.sim.pricing import LpLadder, LpQuote, best_first
from feeds.sim.requests import BOOK_TYPES, SEGMENTS, SPOT_SECURITY_TYPE, MarketDataRequest

NEW, CHANGE, DELETE = 0, 1, 2
EMPTY_BOOK = "J"
NON_FIRM = "I"

EntryFields = list[TagValue]
Refresh = tuple[bytes, list[TagValue]]


class ServedStream:
    """Each message brings the peer up to date, so one that is slow misses steps and queues none."""

    def __init__(
        self, request: MarketDataRequest, symbol: str, ladders: list[LpLadder], *, ebs: bool
    ) -> None:
        self.request = request
        self.ladders = [each for each in ladders if request.originator in ("", each.originator)]
        self.not_before_ns = 0
        self._ebs = ebs
        self._told: dict[str, LpQuote] | None = None
        self._head: list[TagValue] = [(tags.MD_REQ_ID, request.id)]
        self._instrument: list[TagValue] = [(tags.SYMBOL, request.symbols[symbol])]
        if ebs:
            self._head.append((tags.MD_BOOK_TYPE, BOOK_TYPES[request.kind]))
            self._instrument += [(tags.SECURITY_TYPE, SPOT_SECURITY_TYPE), (tags.SETTL_TYPE, 0)]
        self._segment: list[TagValue] = [(tags.MARKET_SEGMENT_ID, SEGMENTS[request.kind])] * ebs

    def refresh(self) -> Refresh | None:
        """Return the next message's type and fields, or None if the peer is up to date."""
        quotes = [quote for ladder in self.ladders for quote in ladder.quotes]
        wanted = {
            f"{quote.originator or 'Q'}-{quote.id}": quote
            for side in SIDES
            for quote in _select(best_first(quotes, side), self.request)
        }
        told, self._told = self._told, wanted
        if wanted == told:
            return None
        # EBS sends no ids in W, so its incremental streams have to open with X.
        if self.request.incremental and (told is not None or self._ebs):
            return msg_types.INCREMENTAL, self._incremental(told or {}, wanted)
        return msg_types.SNAPSHOT, self._snapshot(wanted)

    def _snapshot(self, wanted: dict[str, LpQuote]) -> list[TagValue]:
        dates = Counter(quote.date for quote in wanted.values())
        date = max(dates, key=dates.__getitem__, default=0)
        entries: list[EntryFields] = [
            [
                (tags.MD_ENTRY_TYPE, quote.side),
                *[(tags.MD_ENTRY_ID, entry_id)] * self.request.incremental,
                *[(tags.SETTL_DATE, quote.date)] * (quote.date != date),
                *_terms(quote),
            ]
            for entry_id, quote in wanted.items()
        ]
        return [
            *self._head,
            *self._instrument[:1],
            *self._segment,
            *self._instrument[1:],
            *[(tags.SETTL_DATE, date)] * bool(date),
            *_group(entries or [[(tags.MD_ENTRY_TYPE, EMPTY_BOOK)]]),
        ]

    def _incremental(self, told: dict[str, LpQuote], wanted: dict[str, LpQuote]) -> list[TagValue]:
        entries = self._differences(told, wanted) if wanted else [self._empty_book()]
        return [*self._head, *self._segment, *_group(entries)]

    def _differences(
        self, told: dict[str, LpQuote], wanted: dict[str, LpQuote]
    ) -> list[EntryFields]:
        kept = {
            entry_id
            for entry_id, old in told.items()
            if (new := wanted.get(entry_id))
            and (new.date, new.indicative) == (old.date, old.indicative)
        }
        entries: list[EntryFields] = [
            [(tags.MD_UPDATE_ACTION, DELETE), (tags.MD_ENTRY_ID, entry_id)]
            for entry_id in told
            if entry_id not in kept
        ]
        for entry_id, quote in wanted.items():
            if entry_id not in kept:
                entries.append(self._new(entry_id, quote))
            elif quote != told[entry_id]:
                entries.append(_change(entry_id, quote))
        return entries

    def _new(self, entry_id: str, quote: LpQuote) -> EntryFields:
        return [
            (tags.MD_UPDATE_ACTION, NEW),
            (tags.MD_ENTRY_TYPE, quote.side),
            (tags.MD_ENTRY_ID, entry_id),
            *self._instrument,
            (tags.SETTL_DATE, quote.date),
            *_terms(quote),
        ]

    def _empty_book(self) -> EntryFields:
        return [
            (tags.MD_UPDATE_ACTION, NEW),
            (tags.MD_ENTRY_TYPE, EMPTY_BOOK),
            (tags.MD_ENTRY_ID, 0),
            *self._instrument[:2],
        ]


def _change(entry_id: str, quote: LpQuote) -> EntryFields:
    return [(tags.MD_UPDATE_ACTION, CHANGE), (tags.MD_ENTRY_ID, entry_id), *_amounts(quote)]


def _amounts(quote: LpQuote) -> EntryFields:
    return [
        (tags.MD_ENTRY_PX, format_price(quote.price)),
        (tags.MD_ENTRY_SIZE, format_size(quote.size)),
    ]


def _terms(quote: LpQuote) -> EntryFields:
    return [
        *_amounts(quote),
        *[(tags.QUOTE_CONDITION, NON_FIRM)] * quote.indicative,
        *[(tags.MD_ENTRY_ORIGINATOR, quote.originator)] * bool(quote.originator),
    ]


def _group(entries: list[EntryFields]) -> list[TagValue]:
    return [(tags.NO_MD_ENTRIES, len(entries)), *(field for entry in entries for field in entry)]


def _select(quotes: list[LpQuote], request: MarketDataRequest) -> Iterable[LpQuote]:
    """Cut one side, best first, down to the depth or size that was asked for."""
    if not (request.depth or request.size or request.aggregated):
        return quotes
    select = _tickets if request.kind == "single_ticket" else _levels
    return select(quotes, request)


def _tickets(quotes: list[LpQuote], request: MarketDataRequest) -> Iterable[LpQuote]:
    seen: Counter[int] = Counter()
    for quote in quotes:
        seen[quote.size] += 1
        if not (0 < request.depth < seen[quote.size] or 0 < request.size < quote.size):
            yield quote


def _levels(quotes: list[LpQuote], request: MarketDataRequest) -> Iterable[LpQuote]:
    total = 0
    for number, (_, group) in enumerate(groupby(quotes, lambda quote: quote.price), start=1):
        if 0 < request.depth < number or 0 < request.size <= total:
            return
        level = list(group)
        size = sum(quote.size for quote in level)
        total += size
        if request.aggregated:
            first = level[0]
            yield first._replace(id=2 * number + first.side, size=size, lp="", originator="")
        else:
            yield from level
