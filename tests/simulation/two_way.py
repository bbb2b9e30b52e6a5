"""A model LP's two-way quotes in one book: how they move, and how S and i spell them."""

from dataclasses import dataclass, replace
from decimal import Decimal

from tests.simulation.quotes import SIZES, Prices
from tests.support.model import BID, OFFER, Entry
from tests.support.wire import timestamp

SIDES = (BID, OFFER)


@dataclass(frozen=True)
class Slot:
    """A place for one quote. Its `lp` and `size` are None where each quote chooses its own."""

    id: str
    lp: str | None = None
    size: Decimal | None = None


class TwoWayQuotes(Prices):
    """`entries` goes by slot and side. A move returns the entries as they were before it.

    With `merges`, a side changes by itself and a field at a time; otherwise a quote changes whole.
    """

    def __init__(self, symbol, venue, dated, slots, merges):
        super().__init__(symbol, venue, dated)
        self.slots = slots
        self._merges = merges
        for slot in self._rng.sample(slots, self._rng.randint(0, len(slots))):
            self._requote(slot)

    def move(self):
        rng, before = self._rng, self.entries
        self.entries = dict(before)
        for slot in rng.sample(self.slots, min(rng.choice((1, 1, 2, 3)), len(self.slots))):
            if self._merges:
                for side in rng.choice(((BID,), (OFFER,), SIDES)):
                    self._amend(slot, side)
            else:
                self._requote(slot)
        return (before,)

    def roll(self):
        self.date += 1
        before = self.entries
        self.entries = {at: replace(entry, date=self.date) for at, entry in before.items()}
        return (before,)

    def withdraw(self, slot=None, lp=None):
        self.entries = {
            at: entry
            for at, entry in self.entries.items()
            if not (slot in (None, at[0]) and lp in (None, entry.lp))
        }

    def changed_slots(self, before):
        return [
            slot for slot in self.slots if sides_of(before, slot) != sides_of(self.entries, slot)
        ]

    def _requote(self, slot):
        terms = self._terms(slot)
        quoted = self._rng.choices((SIDES, (BID,), (OFFER,), ()), (7, 1, 1, 1))[0]
        for side in SIDES:
            self.entries.pop((slot, side), None)
            if side in quoted:
                self.entries[slot, side] = self._entry(slot, side, terms)

    def _amend(self, slot, side):
        rng, luck = self._rng, self._rng.random()
        old = self.entries.pop((slot, side), None)
        if not old:
            self.entries[slot, side] = self._entry(slot, side, self._terms(slot))
        elif luck > 0.2:
            changes = [
                {"price": self._price(side)},
                {"size": rng.choice([*SIZES, Decimal(0)])},
                {
                    "price": self._price(side),
                    "size": rng.choice(SIZES),
                    "lp": rng.choice(self._lps),
                },
                {"indicative": not old.indicative},
                {"expires_ns": self._expiry()},
            ]
            self.entries[slot, side] = replace(old, **rng.choices(changes, (8, 5, 3, 2, 2))[0])
        # A slot is one quote, so its two sides are firm alike, and for as long.
        new, other = (self.entries.get((slot, each)) for each in (side, 1 - side))
        if new and other:
            lead, led = (new, other) if old else (other, new)
            terms = {"indicative": lead.indicative, "expires_ns": lead.expires_ns}
            self.entries[slot, led.side] = replace(led, **terms)

    def _terms(self, slot):
        rng = self._rng
        return {
            "lp": slot.lp or rng.choice(self._lps),
            "date": self.date,
            "expires_ns": self._expiry() if rng.random() < 0.12 else 0,
            "indicative": rng.random() < 0.06,
        }

    def _entry(self, slot, side, terms):
        size = slot.size or self._rng.choice(SIZES)
        return Entry(side, self._price(side), size, id=slot.id, **terms)


def sides_of(entries, slot):
    return [entries[slot, side] for side in SIDES if (slot, side) in entries]


@dataclass(frozen=True)
class Spelling:
    """`zeros` writes a side that is not quoted as a price and size of 0, and does not omit it.

    `typed` states QuoteType(537) every time. Once in a mass quote, it would be for all of it.
    """

    price_tags: tuple
    lp_tag: int
    zeros: bool
    typed: bool

    def whole(self, slot, sides):
        """Return the fields of a quote that keeps nothing of the last."""
        fields = [f"38={slot.size}"] if slot.size else []
        for entry in sides:
            fields += self._values(entry, None, sized=not slot.size)
        if self.zeros or not sides:
            for side in sorted({*SIDES} - {entry.side for entry in sides}):
                fields += [f"{self.price_tags[side]}=0", f"{134 + side}=0"]
        return "|".join(fields + (self._terms(sides[0], None) if sides else self._lp(slot.lp)))

    def merged(self, slot, before, after):
        """Return the quote entries that turn a slot from one state to another."""
        by_terms = {}
        for side in SIDES:
            old, new = before.get((slot, side)), after.get((slot, side))
            if new and new != old:
                # An entry's LP and date are for the sides that it mentions.
                values = self._values(new, old) or [f"{134 + side}={new.size}"]
                by_terms.setdefault(tuple(self._terms(new, old)), []).extend(values)
            elif old and not new:
                gone = f"{self.price_tags[side]}=0" if self.zeros else f"{134 + side}=-1"
                left = sides_of(after, slot) * self.typed
                terms = tuple(f"537={int(not each.indicative)}" for each in left)
                by_terms.setdefault(terms, []).append(gone)
        return ["|".join([f"299={slot.id}", *values, *terms]) for terms, values in by_terms.items()]

    def in_snapshot(self, entry):
        fields = [f"269={entry.side}", f"270={entry.price}", f"271={entry.size}", f"299={entry.id}"]
        return "|".join(fields + self._terms(entry, None))

    def _values(self, new, old, sized=True):
        fields = [f"{self.price_tags[new.side]}={new.price}"] * (not old or old.price != new.price)
        return fields + [f"{134 + new.side}={new.size}"] * (
            sized and (not old or old.size != new.size)
        )

    def _terms(self, new, old):
        old = old or Entry(new.side, new.price, new.size, lp="")
        fields = self._lp(new.lp) if new.lp != old.lp else []
        if new.date != old.date:
            fields.append(f"64={new.date}")
        if new.expires_ns != old.expires_ns:
            fields.append(f"62={timestamp(new.expires_ns)}")
        if self.typed or new.indicative != old.indicative:
            fields.append(f"537={int(not new.indicative)}")
        return fields

    def _lp(self, lp):
        originator = (lp or "").partition(":")[2]
        return [f"{self.lp_tag}={originator}"] if originator else []
