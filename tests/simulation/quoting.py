"""A model LP that prices with Quote (S) or MassQuote (i), and withdraws with QuoteCancel (Z)."""

from dataclasses import dataclass
from itertools import count, product

from tests.simulation.quotes import SIZES
from tests.simulation.streams import Streams
from tests.simulation.two_way import Slot, Spelling, TwoWayQuotes, sides_of
from tests.simulation.venue import SYMBOLS, Venue

QUOTE_KEYS = ("lp", "size", "id")
MASS_QUOTES = ("replace", "merge")


@dataclass(frozen=True)
class Cancel:
    """A QuoteCancelType(298), the books that it is for, and perhaps one slot or one LP of them."""

    type: int
    keys: list
    slot: Slot | None = None
    lp: str | None = None


class QuotingVenue(Venue):
    """`style` is the `quote_key` of a venue that sends S, or the `mass_quote` of one that sends i.

    With `cancel_ends_stream`, a stream that a cancel leaves empty must be requested again.
    """

    styles = (*QUOTE_KEYS, *MASS_QUOTES, "merge")

    def choose_habits(self):
        rng = self.rng
        self.style = rng.choice(self.styles)
        self.asked_with = "V" if self.style in MASS_QUOTES and rng.random() < 0.4 else "R"
        self.set_is_request = (
            self.style in MASS_QUOTES and self.cites_requests and rng.random() < 0.5
        )
        self.opens_with_w = self.asked_with == "V" and self.set_is_request and rng.random() < 0.7
        self.cancel_ends_stream = rng.random() < 0.5
        self.ack = rng.choice(("never", "never", "when_asked", "always"))
        self.spelling = Spelling(
            price_tags=rng.choice(((132, 133), (188, 190))),
            lp_tag=rng.choice((282, 106)),
            zeros=rng.random() < 0.5,
            typed=self.style in MASS_QUOTES,
        )

    def new_quotes(self, key, dated):
        places = {
            "lp": [(lp, None) for lp in self.lps],
            "size": product(self.lps, SIZES[1:3]),
        }.get(self.style, [(None, None)] * 3)
        # A cancel may cite nothing but an id, so no two books share one.
        slots = [Slot(f"{key[0][:3]}-{key[1][:2]}{n}", *place) for n, place in enumerate(places)]
        merges = self.style == "merge"
        return TwoWayQuotes(key[0], self, dated, slots, merges)

    def new_session(self, protocol):
        return Quoting(self, protocol)

    def feed_table(self):
        return super().feed_table() | {
            "request": "quote" if self.asked_with == "R" else "market_data",
            "quote_key" if self.style in QUOTE_KEYS else "mass_quote": self.style,
            "quote_set_id": "request" if self.set_is_request else "label",
            "entry_key": "quote_entry_id",
            "negative_size": "delete",
            "tags": {"106": 282},
            "quote_ack": "always" if self.ack == "always" else "when_asked",
            "after_cancel": "request" if self.cancel_ends_stream else "wait",
        }

    def tick(self):
        # A stream that ends twice waits out a backoff, and a scene has no time for that.
        if self.rng.random() > 0.12 or (self.cancel_ends_stream and self._world.in_scene):
            super().tick()
            return
        cancel = self._any_cancel()
        for key in cancel.keys:
            self.quotes[key].withdraw(cancel.slot, cancel.lp)
        if self.session and self.session.logged_on:
            self.session.cancel(cancel)

    def _any_cancel(self):
        rng = self.rng
        cancel_type, key = rng.choice((1, 1, 1, 2, 3, 4, 5, 5)), rng.choice(list(self.quotes))
        if cancel_type == 5 and self.quotes[key].entries:
            return Cancel(5, [key], slot=rng.choice(list(self.quotes[key].entries))[0])
        lp = rng.choice(self.lps) if len(self.lps) > 1 and rng.random() < 0.5 else None
        if cancel_type in (2, 4):
            return Cancel(cancel_type, list(self.quotes), lp=lp)
        symbols = rng.sample(SYMBOLS, rng.choice((1, 1, 2)))
        return Cancel(3 if cancel_type == 3 else 1, list(product(symbols, key[1:])), lp=lp)


class Quoting(Streams):
    def __init__(self, venue, protocol):
        super().__init__(venue, protocol)
        self._ids = count(1)

    def publish(self, moves):
        by_request = [
            [(request, key, moves[key][0]) for key in keys if key in moves]
            for request, keys in self._streams()
        ]
        if self.venue.set_is_request:
            by_request = [[each for streams in by_request for each in streams]]
        for streams in filter(None, by_request):
            self._send_changes(streams)

    def send_opening(self, request, key):
        quotes = self.venue.quotes[key]
        if self.venue.opens_with_w:
            entries = [self.venue.spelling.in_snapshot(entry) for entry in quotes.entries.values()]
            group = "|".join([f"268={len(entries)}", *self._spoiled(entries)])
            priced = self._show(request, key, quotes.entries)
            self.send("W", f"262={request}|55={key[0]}|{group}", priced)
        elif quotes.entries or self.venue.style in MASS_QUOTES:
            self._send_changes([(request, key, {})])
        else:
            self._send_quote(request, key, quotes.slots[0], {}, {})

    def cancel(self, cancel):
        """One that is for every book cites no request, as it is for them all."""
        streams = [(request, key) for request, keys in self._streams() for key in keys]
        by_citation = {}
        for request, key in streams:
            if key in cancel.keys:
                cited = None if cancel.type in (2, 4) else request
                by_citation.setdefault(cited, []).append((request, key))
        for cited, covered in by_citation.items():
            priced = {}
            for request, key in covered:
                entries = self.venue.quotes[key].entries
                priced |= self._show(request, key, entries, stated=[])
                if self.venue.cancel_ends_stream and not entries:
                    self._end_stream(request or self._newest[key], key)
            self.send("Z", self._cancel_fields(cancel, cited, [key for _, key in covered]), priced)

    def _cancel_fields(self, cancel, request, keys):
        fields = [f"131={request}"] if request else []
        fields += [self._quote_id(cancel.slot), f"298={cancel.type}"]
        if cancel.lp:
            fields.append(f"{self.venue.spelling.lp_tag}={cancel.lp.partition(':')[2]}")
        members = {
            1: [f"55={symbol}" for symbol, _ in keys] * self._needs_symbol(request),
            2: ["55=[N/A]|167=FXSPOT"],
            3: [f"55=[N/A]|311={symbol}" for symbol, _ in keys],
        }.get(cancel.type)
        if members:
            fields += [f"295={len(members)}", *self._spoiled(members)]
        return "|".join(fields)

    def _send_changes(self, streams):
        """Take a request, a book and what it last showed, for each stream of one message or run."""
        if self.venue.style in MASS_QUOTES:
            self._send_mass_quote(streams)
            return
        for request, key, before in streams:
            quotes, shown = self.venue.quotes[key], before
            for slot in quotes.changed_slots(before):
                shown = {at: entry for at, entry in shown.items() if at[0] != slot}
                shown |= {at: entry for at, entry in quotes.entries.items() if at[0] == slot}
                self._send_quote(request, key, slot, before, shown)

    def _send_quote(self, request, key, slot, before, shown):
        head = [*self._citation(request), self._quote_id(slot)]
        head += [f"55={key[0]}"] * self._needs_symbol(request)
        quote = self._spoiled(
            [self.venue.spelling.whole(slot, sides_of(shown, slot))], counted=False
        )
        stated = sides_of(before, slot) + sides_of(shown, slot)
        self.send("S", "|".join(head + quote), self._show(request, key, shown, stated))

    def _send_mass_quote(self, streams):
        sets, priced = [], {}
        for request, key, before in streams:
            entries = self._quote_entries(self.venue.quotes[key], before)
            head = [f"302={request if self.venue.set_is_request else key[0][:3]}"]
            if self._needs_symbol(request):
                if entries and self.venue.rng.random() < 0.5:
                    entries = [entry.replace("|", f"|55={key[0]}|", 1) for entry in entries]
                else:
                    head.append(f"311={key[0]}")
            sets.append("|".join([*head, f"295={len(entries)}", *self._spoiled(entries)]))
            after = self.venue.quotes[key].entries
            changed = [entry for _, entry in before.items() ^ after.items()]
            priced |= self._show(
                request, key, after, changed if self.venue.style == "merge" else None
            )
        head = [] if self.venue.set_is_request else self._citation(streams[0][0])
        self.send("i", "|".join([*head, self._quote_id(), f"296={len(sets)}", *sets]), priced)

    def _quote_entries(self, quotes, before):
        spelling, entries = self.venue.spelling, quotes.entries
        if self.venue.style == "merge":
            return [
                each for slot in quotes.slots for each in spelling.merged(slot, before, entries)
            ]
        return [
            f"299={slot.id}|{spelling.whole(slot, sides)}"
            for slot in quotes.slots
            if (sides := sides_of(entries, slot))
        ]

    def _citation(self, request):
        tag = 131 if self.venue.asked_with == "R" else 262
        return [f"{tag}={request}"] * self.venue.cites_requests

    def _quote_id(self, slot=None):
        asks = "|301=2" * (self.venue.ack == "when_asked")
        return f"117={slot.id if slot else f'q{next(self._ids)}'}{asks}"
