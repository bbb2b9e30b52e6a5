"""The rules of Quote, MassQuote and QuoteCancel at their plainest. It shares no product code.

A message, a quote set and a quote entry are each a dict of the fields that they state, by tag.
"""

from dataclasses import replace
from decimal import Decimal
from itertools import count

from tests.support.model import BID, OFFER, Entry

SYMBOL, UNDERLYING, SECURITY_TYPE, TENOR = 55, 311, 167, 6215
REQUEST, QUOTE_ID, SET_ID, ENTRY_ID = 131, 117, 302, 299
SETS, ENTRIES, CANCEL_TYPE = 296, 295, 298
ORIGINATOR, DATE, QUOTE_TYPE, VALID_UNTIL, SET_VALID_UNTIL = 282, 64, 537, 62, 367
ORDER_QTY, MIN_QTY = 38, 110
# These go by side.
PRICE, SPOT_RATE, SIZE = (132, 133), (188, 190), (134, 135)
MIN_SIZE, DEFAULT_SIZE = (647, 648), (293, 294)

FOR_SYMBOLS, FOR_SECURITY_TYPE, FOR_UNDERLYING, FOR_ALL, FOR_QUOTE_ID = range(1, 6)
_ZERO = Decimal(0)


class ModelFeed:
    """One feed's part in `books`, which maps a symbol, tenor and kind to a ModelBook.

    Each method takes `requests`, the current request id of each book that the feed has up.
    """

    def __init__(self, name, books, settings):
        self.name, self.books, self.settings = name, books, settings
        self._places = count()

    def quote(self, requests, quote):
        if not (key := _book_of(requests, quote.get(REQUEST), quote)):
            return
        book, lp, keyed_by = self.books[key], self._lp(quote), self.settings["quote_key"]
        name = {
            "lp": None,
            "id": quote.get(QUOTE_ID),
            "size": self._size_of(quote),
        }[keyed_by]
        if name is None:
            book.drop(self.name, lambda entry: entry.lp == lp)
        slot = keyed_by, name, None if keyed_by == "id" else lp
        for side in (BID, OFFER):
            book.delete(self.name, (slot, side))
        for entry in self._whole(quote):
            book.new(self.name, entry, (slot, entry.side))

    def mass_quote(self, requests, message):
        by_set = self.settings["quote_set_id"] == "request"
        quotes = []
        # A QuoteType that comes only once is the message's, wherever it stands.
        typed = [e[QUOTE_TYPE] for each in message[SETS] for e in each[ENTRIES] if QUOTE_TYPE in e]
        if len(typed) == 1:
            message = {QUOTE_TYPE: typed[0]} | message
        for quote_set in message[SETS]:
            request = quote_set[SET_ID] if by_set else message.get(REQUEST)
            for entry in quote_set[ENTRIES] or [{}]:
                quote = message | quote_set | entry
                if message.get(QUOTE_TYPE) == 0:
                    quote[QUOTE_TYPE] = 0
                if key := _book_of(requests, request, quote):
                    quotes.append((self.books[key], quote))

        if self.settings["mass_quote"] == "merge":
            for book, quote in quotes:
                if ENTRY_ID in quote:
                    self._merge(book, quote, (None if by_set else quote[SET_ID], quote[ENTRY_ID]))
            return
        scoped = self.settings["snapshot_scope"] == "originator"
        scoped = scoped and any(ORIGINATOR in quote for _, quote in quotes)
        for book, quote in quotes:
            lp = self._lp(quote)
            book.drop(self.name, lambda entry, lp=lp: entry.lp == lp or not scoped)
        for book, quote in quotes:
            for entry in self._whole(quote):
                book.new(self.name, entry, ("place", next(self._places)))

    def cancel(self, requests, cancel):
        """Where it leaves doubt about what it covers, it covers more."""
        request, cancel_type = cancel.get(REQUEST), cancel.get(CANCEL_TYPE)
        keys = [key for key in requests if request in (None, requests[key])]
        if cancel_type == FOR_QUOTE_ID and (cited := cancel[QUOTE_ID]) != "*":
            for key in keys:
                self.books[key].cancel(self.name, lambda e: cited in e.id.split("\x01"))
            return
        if cancel_type == FOR_ALL:
            keys = list(requests) if keys else []
        elif members := cancel.get(ENTRIES):
            named = [key for key in keys if any(_covers(cancel_type, m, key) for m in members)]
            keys = named or (keys if request else [])
        # A quote that came with no originator may be the named LP's too.
        lps = self._lp(cancel), self.name
        for key in keys:
            self.books[key].cancel(self.name, lambda e: ORIGINATOR not in cancel or e.lp in lps)

    def _whole(self, quote):
        """Return the sides of a quote that keeps nothing of an earlier one."""
        sides = (self._laid_over(None, quote, side) for side in (BID, OFFER))
        return [entry for entry in sides if entry and entry.price]

    def _size_of(self, quote):
        """Return OrderQty, or else the size of the first side that has one and is not deleted."""
        sides = filter(None, (self._laid_over(None, quote, side) for side in (BID, OFFER)))
        sizes = (entry.size for entry in sides if entry.price or SIZE[entry.side] in quote)
        return quote.get(ORDER_QTY) or next(filter(None, sizes), None)

    def _merge(self, book, quote, slot):
        """An entry is for the sides that it mentions, or else for those that the slot has."""
        stream = book.streams[self.name]
        sides = [s for s in (BID, OFFER) if quote.keys() & {PRICE[s], SPOT_RATE[s], SIZE[s]}]
        for side in sides or [s for s in (BID, OFFER) if (slot, s) in stream]:
            if entry := self._laid_over(book.delete(self.name, (slot, side)), quote, side):
                book.new(self.name, entry, (slot, side))
        # Its type and validity are also those of the side that it does not mention.
        terms = {"indicative": quote[QUOTE_TYPE] == 0} if QUOTE_TYPE in quote else {}
        if expiries := [quote[tag] for tag in (VALID_UNTIL, SET_VALID_UNTIL) if tag in quote]:
            terms["expires_ns"] = min(expiries)
        for side in {BID, OFFER}.difference(sides or (BID, OFFER)):
            if (old := stream.get((slot, side))) and replace(old, **terms) != old:
                book.new(self.name, replace(old, **terms), (slot, side))

    def _laid_over(self, old, quote, side):
        """Return one side with what a quote states of it, or None if the quote deletes it."""
        price = _first(quote, PRICE[side], SPOT_RATE[side])
        if (price is not None and price <= 0) or quote.get(SIZE[side], 0) < 0:
            return None
        if not old:
            size = _first(quote, DEFAULT_SIZE[side], ORDER_QTY) or self.settings.get("default_size")
            old = Entry(side, _ZERO, Decimal(size or 0), self.name)
        unsaid = 0 if self.settings["default_quote_type"] == "indicative" else None
        quote_type = quote.get(QUOTE_TYPE, unsaid)
        expiries = [quote[tag] for tag in (VALID_UNTIL, SET_VALID_UNTIL) if tag in quote]
        stated = {
            "price": price,
            "size": quote.get(SIZE[side]),
            "min_size": _first(quote, MIN_SIZE[side], MIN_QTY),
            "lp": self._lp(quote) if ORIGINATOR in quote else None,
            "date": quote.get(DATE),
            "expires_ns": min(expiries, default=None),
            "indicative": None if quote_type is None else quote_type == 0,
            "id": "\x01".join(quote[tag] for tag in (ENTRY_ID, QUOTE_ID) if tag in quote),
        }
        return replace(old, **{name: value for name, value in stated.items() if value is not None})

    def _lp(self, fields):
        return f"{self.name}:{fields[ORIGINATOR]}" if ORIGINATOR in fields else self.name


def _first(fields, *tags):
    return next((fields[tag] for tag in tags if tag in fields), None)


def _book_of(requests, request, quote):
    """Return the book that a quote is for, unless its request is over."""
    symbol = _first(quote, SYMBOL, UNDERLYING)
    found = [
        key
        for key, current in requests.items()
        if request in (None, current)
        if symbol in (None, key.symbol) and quote.get(TENOR) in (None, key.tenor)
    ]
    assert len(found) < 2, f"{quote} could be for any of {found}"
    return found[0] if found else None


def _covers(cancel_type, member, key):
    if cancel_type == FOR_SECURITY_TYPE:
        return member[SECURITY_TYPE] == ("FXSPOT" if key.tenor == "SP" else "FXFWD")
    if cancel_type == FOR_UNDERLYING:
        return member[UNDERLYING] == key.symbol
    return member[SYMBOL] == key.symbol and member.get(TENOR) in (None, key.tenor)
