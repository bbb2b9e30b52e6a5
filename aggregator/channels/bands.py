"""Prices for amounts, as messages: once for a `price` request, and as the `bands` channel."""

from collections.abc import Callable, Container, Iterable, Sequence
from itertools import tee

from aggregator.channels.channel import Channel, ChannelKey
from aggregator.channels.numbers import NumberFormat, WireMessage
from aggregator.channels.topic import Topic
from book.amounts import best_first, sweep_of, ticket_of
from book.instrument import iso_date
from book.merged import MergedBook
from book.records import BID, OFFER, SIDES, Instant, Liquidity
from book.spec import ViewSpec


class Pricer:
    """Prices amounts for one audience, in scaled integers, walking each side of a book once."""

    def __init__(self, amounts: Sequence[int], spec: ViewSpec, *, legs: bool) -> None:
        self._amounts = amounts
        self._spec = spec
        self._legs = legs
        self._sweeps: list[list[WireMessage | None]] = [[None] * len(amounts) for _ in SIDES]
        self._tickets = self._sweeps

    def read(self, book: MergedBook) -> bool:
        """Price the amounts on a book of either kind, and return whether anything changed."""
        fill = self._ticket if book.single_ticket else self._sweep
        date = iso_date(book.shown_date)
        fills = []
        for side in SIDES:
            walks = tee(best_first(book, side, self._spec.lps), len(self._amounts))
            pairs = zip(walks, self._amounts, strict=True)
            fills.append([fill(entries, side, amount, date) for entries, amount in pairs])
        if book.single_ticket:
            before, self._tickets = self._tickets, fills
        else:
            before, self._sweeps = self._sweeps, fills
        return fills != before

    def bands(self, numbers: NumberFormat) -> list[WireMessage]:
        return [
            {"amount": numbers.size(amount)}
            | {
                name: {
                    "sweep": _spelled(self._sweeps[side][index], numbers),
                    "ticket": _spelled(self._tickets[side][index], numbers),
                }
                for name, side in (("bid", BID), ("offer", OFFER))
            }
            for index, amount in enumerate(self._amounts)
        ]

    def _sweep(
        self, entries: Iterable[Liquidity], side: int, amount: int, date: str | None
    ) -> WireMessage | None:
        fill = sweep_of(entries, side, amount)
        if fill is None:
            return None
        message: WireMessage = {"vwap": fill.vwap, "worst": fill.worst, "value_date": date}
        if self._legs:
            message["legs"] = [self._leg(leg.entry, leg.size) for leg in fill.legs]
        return message

    def _ticket(
        self, entries: Iterable[Liquidity], side: int, amount: int, date: str | None
    ) -> WireMessage | None:
        entry = ticket_of(entries, amount)
        return None if entry is None else self._leg(entry, entry.size) | {"value_date": date}

    def _leg(self, entry: Liquidity, size: int) -> WireMessage:
        # A venue's ids go with the names: their form alone can give the LP away.
        hidden = self._spec.anonymous
        # Ids are opaque bytes, and Latin-1 is the one reading that loses none.
        entry_id, _, quote_id = ("" if hidden else entry.ref.decode("latin-1")).partition("\x01")
        return {
            "price": entry.price,
            "size": size,
            "lp": "" if hidden else entry.lp.name,
            "feed": "" if hidden else entry.lp.feed,
            "entry_id": entry_id or None,
            "quote_id": quote_id or None,
        }


class BandsChannel(Channel):
    """Its books are the sweepable and the single-ticket. Its `view` is only there for `state`.

    Pricing is slow beside a depth view, so a change only puts the channel on `late`, and the hub
    calls `publish` once everyone else has been written to.
    """

    def __init__(
        self,
        number: int,
        key: ChannelKey,
        books: tuple[MergedBook, MergedBook],
        flush: Callable[[], None],
        late: dict["BandsChannel", bool],
        settle: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(number, key, books[0], flush, settle)
        self.books = books
        self._late = late
        self._pricer = Pricer(key.amounts, key.spec, legs=key.legs)
        self._unread = set(books)
        self._state = ""
        self._recv_ns = 0
        self._refresh = self._reprice
        self._reprice()

    def on_change(self, withdrew: bool, now: Instant, alone: bool = False) -> bool:
        self._late[self] = withdrew or self._late.get(self, False)
        return False

    def publish(self, changed: Container[MergedBook], withdrew: bool, now: Instant) -> None:
        self._unread.update(book for book in self.books if book in changed)
        super().on_change(withdrew, now)

    def json_line(self) -> bytes:
        return Topic.json_line(self)

    def whole(self, numbers: NumberFormat) -> WireMessage:
        return {
            "type": "bands",
            "channel": self.number,
            "seq": self.seq,
            "symbol": self.key.book.symbol,
            "tenor": self.key.book.tenor,
            "view": "bands",
            "state": self._state,
            "recv_ns": self._recv_ns,
            "bands": self._pricer.bands(numbers),
        }

    def _reprice(self) -> bool:
        self.view.refresh()
        changes = [self._pricer.read(book) for book in self._unread]
        self._unread.clear()
        if not any(changes) and self.view.state == self._state:
            return False
        self._state = self.view.state
        self._recv_ns = max(0, *(book.recv_ns for book in self.books))
        return True


def _spelled(fill: WireMessage | None, numbers: NumberFormat) -> WireMessage | None:
    """Return a sweep, ticket or leg with its prices and sizes spelled for the wire."""
    if fill is None:
        return None
    if "vwap" not in fill:
        return fill | {"price": numbers.price(fill["price"]), "size": numbers.size(fill["size"])}
    fill = fill | {"vwap": numbers.price(fill["vwap"]), "worst": numbers.price(fill["worst"])}
    if "legs" in fill:
        fill["legs"] = [_spelled(leg, numbers) for leg in fill["legs"]]
    return fill
