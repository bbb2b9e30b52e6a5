"""A channel that sends only the prices at which its view changed."""

from collections.abc import Callable

from aggregator.channels.channel import Channel, ChannelKey
from aggregator.channels.numbers import NumberFormat, ScaledRow, WireMessage
from book.merged import MergedBook
from book.records import BID, OFFER

Levels = dict[int, list[ScaledRow]]


class DeltaChannel(Channel):
    """A delta has all the rows now at each price that changed, or one of size 0 if it has none.

    By-LP rows have no key of their own, since an LP can show one price twice.
    """

    def __init__(
        self,
        number: int,
        key: ChannelKey,
        book: MergedBook,
        flush: Callable[[], None],
        settle: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(number, key, book, flush, settle)
        self._before = self._now = self._levels(BID), self._levels(OFFER)
        self._refresh = self._refresh_levels

    def change(self, numbers: NumberFormat) -> WireMessage:
        head = {"type": "delta", "channel": self.number, "seq": self.seq, "prev_seq": self.seq - 1}
        return head | self._body(self._changed_rows(BID), self._changed_rows(OFFER), numbers)

    def _refresh_levels(self) -> bool:
        if not self.view.refresh():
            return False
        self._before, self._now = self._now, (self._levels(BID), self._levels(OFFER))
        return True

    def _levels(self, side: int) -> Levels:
        levels: Levels = {}
        for row in self.view.rows(side):
            levels.setdefault(row[0], []).append(row)
        return levels

    def _changed_rows(self, side: int) -> list[ScaledRow]:
        before, now = self._before[side], self._now[side]
        nobody = 0 if self.key.spec.aggregated else ""
        rows: list[ScaledRow] = [(price, 0, nobody) for price in before if price not in now]
        for price, level in now.items():
            if level != before.get(price):
                rows += level
        return rows
