"""The prices for amounts of a derived book, and for amounts of a pair's term currency.

An amount is dealt through one leg, and what that brings through the next, just as a trader would.
The part that an entry fills last need not be a whole number of fine units, so each leg's result is
a fraction of two Python integers. Only the final price is rounded.
"""

cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport int64_t

from book.derived cimport DerivedBook
from book.derived_rows cimport lp_of
from book.fixed cimport MAX_SCALED, int128
from book.ladder cimport BID, Entry, rank_at_price
from book.legs cimport PricedLeg, leg_of, owned
from book.lp cimport Lp
from book.merged cimport MergedBook
from book.paths cimport (
    FINE,
    MAX_FINE,
    Path,
    PathLeg,
    Slice,
    Total,
    is_in_range,
    size_for,
    worth,
)
from book.pricer cimport AmountPricer, PricedAmount, priced

cdef object ONE = 1_000_000_000


@cython.final
@cython.no_gc
@cython.freelist(8)
cdef class Deal:
    """An amount on its way along a path. It is now `above / below` fine units of some currency.

    `last` has the last entry that it took from each leg.
    """

    cdef object above
    cdef object below
    cdef Slice last
    cdef list legs


cdef bint deal_leg(
    Deal deal, PathLeg leg, bint in_base, Entry** last, DerivedPricer pricer
) except -1:
    """Change an amount of one of a leg's currencies into the other, and say if it was filled."""
    whole, fraction = divmod(deal.above, deal.below)
    if whole > MAX_FINE:
        return False
    cdef int128 amount = whole, left = amount, got = 0, most
    cdef bint has_fraction = fraction, takes_rest = False
    cdef Py_ssize_t index = 0
    cdef int64_t size
    cdef Entry* entry
    while not takes_rest:
        entry = leg.selection.entry_at(index)
        if not entry or got > MAX_FINE:
            return False
        index += 1
        most = worth(entry.quote.size, entry.quote.price, in_base)
        if min(left, most) < worth(entry.quote.min_size, entry.quote.price, in_base):
            pricer.passed_over = True
            continue
        takes_rest = left + has_fraction <= most
        if not takes_rest and pricer.book.single_ticket:
            continue
        if deal.legs is not None and left >= most:
            deal.legs.append(whole_leg(leg, index - 1, entry, pricer))
        elif deal.legs is not None:
            size = <int64_t>size_for(left, entry.quote.price, in_base)
            if size:
                deal.legs.append(new_leg(leg, entry, size, pricer))
        if not takes_rest:
            left -= most
            got += worth(entry.quote.size, entry.quote.price, not in_base)
    last[0] = entry
    rest = deal.above - deal.below * <object>(amount - left)
    price = entry.quote.price
    times, over = (price, ONE) if in_base else (ONE, price)
    deal.below = deal.below * over
    deal.above = deal.below * <object>got + rest * times
    return True


cdef inline PricedLeg new_leg(PathLeg leg, Entry* entry, int64_t size, DerivedPricer pricer):
    """Among the legs of a pair's own book, none needs its symbol."""
    cdef bint is_own = pricer.derived.cross is None and not leg.inverted
    return leg_of(entry, size, None if is_own else leg.symbol, pricer.anonymous)


cdef PricedLeg whole_leg(PathLeg leg, Py_ssize_t index, Entry* entry, DerivedPricer pricer):
    """The amounts that take an entry whole share one leg."""
    cdef list made = pricer.whole_legs_of.get(leg) or pricer.whole_legs_of.setdefault(leg, [])
    while len(made) <= index:
        made.append(None)
    if made[index] is None:
        made[index] = new_leg(leg, entry, entry.quote.size, pricer)
    return <PricedLeg>made[index]


@cython.final
cdef class DerivedPricer(AmountPricer):
    """`book` is only there for its name. With `in_term`, the amounts are of the term currency."""

    cdef DerivedBook derived
    cdef bint in_term
    # The walk that is under way.
    cdef int side
    cdef Path direct
    cdef Path cross
    cdef dict whole_legs_of
    cdef bint passed_over  # an entry, for its minimum size

    def __cinit__(
        self, MergedBook book not None, amounts, spec, DerivedBook derived not None, *, bint legs,
        bint in_term=False,
    ):
        self.derived, self.in_term = derived, in_term

    cpdef bint refresh(self) except -1:
        cdef int side, outdated = self.derived.outdated_sides()
        cdef bint changed = False
        cdef list fills
        for side in range(2):
            if outdated >> side & 1:
                self.side, self.whole_legs_of = side, {}
                self.direct = self.derived.begin_direct(side)
                self.cross = self.derived.begin_cross(side)
                if self.book.single_ticket:
                    fills = [self.best_ticket(amount) for amount in self.amounts]
                else:
                    fills = [self.best_sweep(amount) for amount in self.amounts]
                changed |= self.set_fills(side, fills)
        self.whole_legs_of = None
        return self.set_date(self.derived.date) or changed

    cdef int64_t recv_ns(self) except? -1:
        return self.derived.recv_ns()

    cdef PricedAmount best_sweep(self, int64_t amount):
        cdef int128 whole = amount * FINE
        if self.direct is None or self.cross is None:
            return self.sweep(whole, whole if self.direct is None else 0)
        cdef int128 share = self.share_of_cross(whole)
        self.passed_over = False
        cdef PricedAmount fill = self.sweep(whole, share)
        # A minimum size can leave a share with no fill, or with a worse one than its slices had.
        if fill is None or self.passed_over:
            fill = self.better(fill, self.sweep(whole, 0))
            fill = self.better(fill, self.sweep(whole, whole))
        return fill

    cdef PricedAmount better(self, PricedAmount one, PricedAmount other):
        if one is None or other is None:
            return other if one is None else one
        return other if rank_at_price(other.vwap - one.vwap, self.side) > 0 else one

    cdef int128 share_of_cross(self, int128 left) except -1:
        """Return what is left once each direct entry has had what the cross cannot better."""
        cdef PathLeg leg = self.direct.first
        cdef bint in_base = leg.inverted == self.in_term
        cdef Total better = Total(0, 0, 0)
        cdef Py_ssize_t at_real = 0, at_made = 0
        cdef Slice* real = self.direct.slice_at(0)
        cdef Slice* made = self.cross.slice_at(0)
        cdef int128 room, size
        while real:
            room = left - self.cross.sum_of(&better, self.in_term) * FINE
            if room <= 0:
                break
            if made and rank_at_price(made.price - real.price, self.side) > 0:
                self.cross.count_in(&better, made, self.in_term)
                at_made += 1
                made = self.cross.slice_at(at_made)
                continue
            size = min(room, worth(real.first.quote.size, real.first.quote.price, in_base))
            if size >= worth(real.first.quote.min_size, real.first.quote.price, in_base):
                left -= size
            at_real += 1
            real = self.direct.slice_at(at_real)
        return left

    cdef PricedAmount sweep(self, int128 amount, int128 share_of_cross):
        cdef Path path
        cdef Deal deal
        cdef int128 share, price
        cdef int64_t worst = 0
        cdef list legs = []
        above, below = 0, 1
        for path in (self.direct, self.cross):
            share = 0 if path is None else amount - share_of_cross
            if path is not None and path is self.cross:
                share = share_of_cross
            if not share:
                continue
            deal = self.deal(path, share, self.with_legs)
            if deal is None:
                return None
            price = path.price_of(deal.last.first, deal.last.second)
            if not is_in_range(price):
                return None
            if not worst or rank_at_price(<int64_t>price - worst, self.side) < 0:
                worst = <int64_t>price
            above, below = above * deal.below + deal.above * below, below * deal.below
            legs += deal.legs or ()
        if not worst:
            return None
        if self.in_term:
            above, below = below * <object>amount * ONE, above
        else:
            above, below = above * ONE, below * <object>amount
        # Against the taker: who sells at the bid gets less, who buys at the offer pays more.
        vwap = (above + (0 if self.side == BID else below - 1)) // below
        return priced(vwap, worst, tuple(legs)) if 0 < vwap <= MAX_SCALED else None

    cdef PricedAmount best_ticket(self, int64_t amount):
        return self.better(self.ticket(self.direct, amount), self.ticket(self.cross, amount))

    cdef PricedAmount ticket(self, Path path, int64_t amount):
        """One ticket in each leg takes the whole amount."""
        cdef Deal deal = None if path is None else self.deal(path, amount * FINE, True)
        if deal is None:
            return None
        cdef Slice* both = &deal.last
        cdef int128 price = path.price_of(both.first, both.second)
        if not is_in_range(price):
            return None
        cdef int128 through = worth(
            both.first.quote.size, both.first.quote.price, path.first.through_is_base
        )
        # A synthetic ticket has no ids of its own.
        cdef PricedLeg ticket = leg_of(both.first, 0, None, self.anonymous or both.second != NULL)
        cdef Lp lp = lp_of(both)
        if both.second:
            through = min(through, worth(
                both.second.quote.size, both.second.quote.price, path.second.through_is_base
            ))
            ticket.order.lp = NULL if self.anonymous else owned(<PyObject*>lp)
        ticket.order.price = <int64_t>price
        ticket.order.size = <int64_t>min(
            path.size_of(through, both.first.quote.price, False), <int128>MAX_SCALED
        )
        legs = deal.legs if deal.legs and (both.second or path.first.inverted) else ()
        return priced(<int64_t>price, <int64_t>price, (ticket, *legs))

    cdef Deal deal(self, Path path, int128 amount, bint with_legs):
        """Deal an amount along a path, from the end whose currency it is in, or return None."""
        cdef PathLeg first = path.first, second = path.second
        cdef Deal deal = Deal.__new__(Deal)
        cdef Py_ssize_t of_second = 0
        deal.above, deal.below, deal.last.second = amount, 1, NULL
        if with_legs and (second is None or self.derived.shows_legs):
            deal.legs = []
        if second is not None and self.in_term:
            if not deal_leg(deal, second, second.inverted, &deal.last.second, self):
                return None
            of_second = len(deal.legs or ())
        if not deal_leg(deal, first, first.inverted == self.in_term, &deal.last.first, self):
            return None
        if second is not None and not self.in_term:
            if not deal_leg(deal, second, not second.inverted, &deal.last.second, self):
                return None
        if of_second:
            deal.legs = deal.legs[of_second:] + deal.legs[:of_second]
        return deal
