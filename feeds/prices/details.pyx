"""What an entry says besides a plain price and size: its terms, its points and its currency."""

cimport cython
from libc.stdint cimport INT64_MAX, int64_t

from book.fixed cimport MAX_SCALED, PRICE_PLACES, TENS, int128
from book.ladder cimport (
    ALL_OR_NONE,
    FILL_OR_KILL,
    HAS_POINTS,
    HAS_SPOT,
    IN_OTHER_CURRENCY,
    IN_TERM_CURRENCY,
    SIZE_IN_TERM_CURRENCY,
    Basis,
    Quote,
)
from book.names cimport add_name, clear_names, find_name
from feeds.fix.times cimport read_date
from feeds.prices.fields cimport (
    CONDITION,
    EXPIRE_TIME,
    MD_QUOTE_TYPE,
    TERM,
    VALID_UNTIL,
    Field,
    Fields,
    Record,
    complaint,
    equals,
    has,
    letter_of,
    tag_of,
    tag_start,
)
from feeds.prices.routing cimport Route

from feeds.fix.errors import printable
from feeds.prices.terms import Finding, Unless, examine

cdef enum:
    MAX_RULINGS = 4096
    MAX_RULED_BYTES = 256
    MAX_SHARED_TERMS = 64
    MAX_NOTES = 100
    # An outright may be this far from its spot rate, besides the carry for its term and a week.
    SLACK_PERCENT = 2
    SLACK_DAYS = 7
    # Beside the flags of a Basis are this one, and above it one for each rare field that holds.
    UNKNOWN_PIP = 128
    RARE_FLAGS_FROM = 8

OVERFLOW_NOTE = "prices held for more reasons than can be listed"


cdef inline bint states(Record* record, int role) noexcept:
    return has(record, role) and record.at[role].length


cdef inline int64_t sooner(int64_t one, int64_t other) noexcept:
    """0 stands for never."""
    return min(one, other) if one and other else one | other


cdef inline int64_t in_base(int64_t size, int64_t price, bint round_up) noexcept:
    cdef int128 scaled = <int128>size * TENS[<int>PRICE_PLACES] + (price - 1 if round_up else 0)
    return <int64_t>min(scaled // price, <int128>MAX_SCALED)


@cython.final
cdef class Ruling:
    """A Finding, in the form that the kernel reads."""

    def __cinit__(self, finding):
        self.finding = finding
        self.clears, self.holds = finding.clears, finding.holds
        self.rare_flag = 1LL << <int>finding.place + RARE_FLAGS_FROM if finding.place else 0
        self.expires_ns = finding.expires_ns
        self.duration, self.duration_unit_ns = finding.duration, finding.duration_unit_ns
        flags = {ALL_OR_NONE: finding.all_or_none, FILL_OR_KILL: finding.fill_or_kill}
        for flag, said in flags.items():
            self.basis_clears |= flag if said is not None else 0
            self.basis_sets |= flag if said else 0


cdef Ruling NO_EFFECT = Ruling(Finding())


@cython.final
cdef class Details:
    """`notes` counts the sentences that tell a user why prices are held, or might be misread."""

    def __cinit__(self, dialect, Fields fields not None):
        self.fields = fields
        self.dialect = dialect
        self.points_in_pips = dialect.forward_points == "pips"
        self.converts_sizes = dialect.size_currency == "stated"
        self.warns_of_currency = dialect.size_currency is None
        self.notes = {}
        self.kept_rulings = []
        self.common = []

    def __dealloc__(self):
        clear_names(&self.rulings)

    cdef int note(self, str text) except -1:
        if text not in self.notes and len(self.notes) >= MAX_NOTES:
            text = OVERFLOW_NOTE
        self.notes[text] = self.notes.get(text, 0) + 1
        return 0

    cdef Ruling ruling(self, Field* field):
        cdef const char* start = tag_start(field)
        cdef Py_ssize_t length = field.start + field.length - start
        cdef void* found = find_name(&self.rulings, start, length)
        if found:
            return <Ruling>found
        if length > MAX_RULED_BYTES:
            raise complaint(field, "far too long")
        tag = tag_of(field)
        tag = self.dialect.tags.get(tag, tag)
        finding = examine(tag, field.start[:field.length], self.dialect.firm_values)
        cdef Ruling ruling = NO_EFFECT if finding is None else Ruling(finding)
        if len(self.kept_rulings) >= MAX_RULINGS:
            clear_names(&self.rulings)
            self.kept_rulings.clear()
        self.kept_rulings.append(ruling)
        add_name(&self.rulings, start, length, <void*>ruling)
        return ruling

    cdef int start_message(self, bint one_instrument) except -1:
        """Look at every term, so that one which fails the message does so wherever it stands."""
        cdef Field* field = self.fields.fields
        cdef Ruling ruling
        if self.has_common:
            self.common.clear()
        while has(&self.fields.whole, TERM) and field <= self.fields.whole.at[<int>TERM]:
            if field.role == TERM:
                ruling = self.ruling(field)
                if ruling.finding.of_message or (one_instrument and ruling.finding.of_instrument):
                    self.add_common(ruling, field)
            field += 1
        self.has_common = len(self.common) != 0
        return 0

    cdef int share(self, Record* record, Py_ssize_t keep) except -1:
        """Have a head's terms go for the entries under it, after the first `keep` that do."""
        cdef Field* field = record.first
        del self.common[keep:]
        while has(record, TERM) and field <= record.at[<int>TERM]:
            if field.role == TERM:
                self.add_common(self.ruling(field), field)
            field += 1
        self.has_common = len(self.common) != 0
        return 0

    cdef int share_hold(self, Field* field) except -1:
        """Have a field that holds do so for every entry, whatever each says of itself."""
        if self.ruling(field).holds:
            self.add_common(self.ruling(field), field)
            self.has_common = True
        return 0

    cdef int add_common(self, Ruling ruling, Field* field) except -1:
        if ruling is not NO_EFFECT and ruling not in self.common:
            if len(self.common) >= MAX_SHARED_TERMS:
                raise complaint(field, f"one of over {MAX_SHARED_TERMS} terms", "limit")
            self.common.append(ruling)
        return 0

    cdef bint is_halted(self) except -1:
        for ruling in self.common:
            if (<Ruling>ruling).finding.halts:
                return True
        return False

    cdef bint says_halted(self, Record* record) except -1:
        cdef Field* field = record.first
        while has(record, TERM) and field <= record.at[<int>TERM]:
            if field.role == TERM and self.ruling(field).finding.halts:
                return True
            field += 1
        return False

    cdef int read_terms(self, Route route, Record* record, Quote* quote) except -1:
        cdef Terms terms = Terms(0, 0, 0, 0, 0, 0, TENS[9])
        cdef Field* field = record.first
        cdef int64_t until_ns
        cdef Ruling ruling
        cdef char letter
        cdef int role
        for role in range(VALID_UNTIL, EXPIRE_TIME + 1):
            if states(record, role):
                until_ns = self.fields.timestamp(record.at[role])
                terms.expires_ns = sooner(terms.expires_ns, until_ns or 1)
        for role in range(CONDITION, MD_QUOTE_TYPE + 1):
            if not has(record, role):
                continue
            # Some LPs say "firm" in every entry, which must cost next to nothing.
            letter = letter_of(record, role)
            if letter == self.firm_letters[role - CONDITION] != 0:
                terms.clears |= 1 << role - CONDITION
                continue
            ruling = self.ruling(record.at[role])
            self.follow(ruling, route, &terms)
            if ruling.clears and not ruling.holds and letter != c'?':
                self.firm_letters[role - CONDITION] = letter
        if self.has_common:
            for ruling in self.common:
                self.follow(ruling, route, &terms)
        while has(record, TERM) and field <= record.at[<int>TERM]:
            if field.role == TERM:
                self.follow(self.ruling(field), route, &terms)
            field += 1

        quote.indicative = quote.indicative & ~terms.clears | terms.holds
        self.basis.flags = self.basis.flags & ~terms.rare_clears | terms.rare_holds
        if terms.expires_ns:
            terms.expires_ns = max(terms.expires_ns - self.clock_behind_ns, 1)
        if terms.duration:
            terms.expires_ns = sooner(terms.expires_ns, <int64_t>min(
                <int128>terms.duration * terms.duration_unit_ns + self.sent_ns, <int128>INT64_MAX
            ))
        if terms.expires_ns:
            quote.expires_ns = terms.expires_ns
        return 0

    cdef int follow(self, Ruling ruling, Route route, Terms* terms) except -1:
        terms.clears |= ruling.clears
        terms.rare_clears |= ruling.rare_flag
        terms.expires_ns = sooner(terms.expires_ns, ruling.expires_ns)
        terms.duration = ruling.duration or terms.duration
        terms.duration_unit_ns = ruling.duration_unit_ns or terms.duration_unit_ns
        self.basis.flags = self.basis.flags & ~ruling.basis_clears | ruling.basis_sets
        if ruling.holds and not self.is_excused(ruling.finding, route):
            terms.holds |= ruling.holds
            terms.rare_holds |= ruling.rare_flag
            if ruling.finding.why:
                self.hold(ruling.finding.why)
        return 0

    cdef int hold(self, str why) except -1:
        self.not_understood += 1
        return self.note(why)

    cdef bint is_excused(self, object finding, Route route) except -1:
        cdef bytes value = finding.value
        unless = finding.unless
        if unless == Unless.NEVER:
            return False
        if unless == Unless.IN_CONTRACTS:
            return route.multiplier or not route.term
        if unless == Unless.PRICED_IN:
            return not route.term or value.upper() == route.term
        if not route.cash or (unless != Unless.NOT_CASH and not route.spot):
            return True
        if unless != Unless.MATURES_AT_SPOT:
            return False
        book = route.stream.book
        book.follow_calendar(self.wall_ns)
        return book.earliest_date <= read_date(value, len(value)) <= book.latest_date

    cdef int read_outright(
        self, Route route, Record* record, int price, int spot, int points, Quote* quote
    ) except -1:
        """Lay a spot rate and points over a quote, which has any all-in price of the record."""
        cdef Basis* basis = &self.basis
        cdef bint all_in = has(record, price)
        cdef int128 outright
        if all_in:
            basis.flags &= ~(HAS_SPOT | HAS_POINTS | UNKNOWN_PIP)
            quote.indicative &= ~BY_UNIT
            if quote.price <= 0:
                return 0
        elif not (has(record, spot) or states(record, points)):
            return 0
        elif route.spot and not basis.flags & (HAS_SPOT | HAS_POINTS):
            basis.spot, basis.points = quote.price, 0
            basis.flags |= HAS_POINTS | (HAS_SPOT if quote.price > 0 else 0)

        if states(record, spot) if all_in else has(record, spot):
            self.fields.number(record.at[spot], PRICE_PLACES, &basis.spot)
            basis.flags = basis.flags | HAS_SPOT if basis.spot > 0 else basis.flags & ~HAS_SPOT
        if all_in and basis.flags & HAS_SPOT:
            basis.points = quote.price - basis.spot
            basis.flags |= HAS_POINTS
        elif states(record, points):
            self.read_points(route, record.at[points])
        if all_in and basis.flags & (HAS_SPOT | HAS_POINTS) == HAS_POINTS:
            # Nothing says yet what unit the points are in, so they are checked once they are used.
            outright = <int128>quote.price - basis.points
            if 0 < outright <= MAX_SCALED and not basis.flags & UNKNOWN_PIP:
                basis.spot = <int64_t>outright
                basis.flags |= HAS_SPOT
        elif basis.flags & HAS_SPOT and basis.flags & HAS_POINTS:
            outright = <int128>basis.spot + basis.points
            quote.indicative &= ~BY_UNIT
            if not self.is_plausible(route, outright):
                # It keeps a price, so that it is counted among those that are held.
                quote.indicative |= BY_UNIT
                outright = outright if 0 < outright <= MAX_SCALED else basis.spot
            quote.price = <int64_t>outright
        elif not all_in:
            quote.price = 0  # a spot rate alone is not a forward's price
        if not basis.flags & HAS_SPOT:
            basis.spot = 0
        if route.spot and basis.flags & HAS_SPOT and basis.flags & HAS_POINTS and not basis.points:
            basis.flags &= ~(HAS_SPOT | HAS_POINTS)
        return 0

    cdef int read_points(self, Route route, Field* field) except -1:
        cdef Basis* basis = &self.basis
        cdef int128 scaled
        self.fields.number(field, PRICE_PLACES, &basis.points)
        basis.flags = basis.flags & ~UNKNOWN_PIP | HAS_POINTS
        if self.points_in_pips and basis.points:
            basis.flags |= 0 if route.pip else UNKNOWN_PIP
            scaled = <int128>basis.points * route.pip // TENS[<int>PRICE_PLACES]
            if not -MAX_SCALED <= scaled <= MAX_SCALED:
                raise complaint(field, "too large")
            basis.points = <int64_t>scaled
        return 0

    cdef bint is_plausible(self, Route route, int128 outright) except -1:
        cdef int64_t spot = self.basis.spot, percent_days
        book = route.stream.book
        if self.basis.flags & UNKNOWN_PIP:
            self.hold(f"{book.key.symbol} held, as its pip is not known; give it in pip_size")
            return False
        if outright == spot:
            return True
        book.follow_calendar(self.wall_ns)
        percent_days = route.carry_percent * (book.term_days + SLACK_DAYS) + SLACK_PERCENT * 365
        if 0 < outright <= MAX_SCALED:
            if max(outright - spot, spot - outright) * 36500 <= <int128>spot * percent_days:
                return True
        self.hold(
            f"{book.key.instrument} held, as its outright is implausibly far from its spot rate; "
            "see forward_points"
        )
        return False

    cdef int read_currency(self, Route route, Field* field) except -1:
        if not (field.length and route.term and (self.converts_sizes or self.warns_of_currency)):
            return 0
        self.basis.flags &= ~(IN_TERM_CURRENCY | IN_OTHER_CURRENCY)
        if equals(field, route.base):
            return 0
        currency = field.start[:field.length].upper()
        if currency == route.base:
            return 0
        if self.converts_sizes:
            self.basis.flags |= IN_TERM_CURRENCY if currency == route.term else IN_OTHER_CURRENCY
        elif self.warns_of_currency:
            self.warns_of_currency = False
            self.note(
                f'Currency(15) is "{printable(currency, 20)}" for '
                f"{route.stream.book.key.symbol}, and sizes are taken to be in the base currency; "
                'set size_currency to "stated" or "base"'
            )
        return 0

    cdef int work_out_size(self, Route route, bint sized, Quote* quote) except -1:
        cdef Basis* basis = &self.basis
        if sized:
            basis.flags &= ~SIZE_IN_TERM_CURRENCY
            basis.flags |= SIZE_IN_TERM_CURRENCY if basis.flags & IN_TERM_CURRENCY else 0
        basis.size, basis.min_size = max(quote.size, 0), quote.min_size
        quote.indicative &= ~BY_RARE_FIELD
        if basis.flags >> RARE_FLAGS_FROM or basis.flags & IN_OTHER_CURRENCY:
            quote.indicative |= BY_RARE_FIELD
        if basis.flags & IN_OTHER_CURRENCY:
            self.hold(
                f"{route.stream.book.key.symbol} held, as Currency(15) is neither of its two; "
                "see size_currency"
            )
        if quote.price > 0 and quote.size > 0:
            if basis.flags & SIZE_IN_TERM_CURRENCY:
                quote.size = in_base(quote.size, quote.price, False)
            if basis.flags & IN_TERM_CURRENCY:
                # Rounding must not lift a minimum above the size that it was equal to.
                quote.min_size = min(
                    in_base(quote.min_size, quote.price, True),
                    quote.size if basis.min_size <= basis.size else INT64_MAX,
                )
        if basis.flags & (ALL_OR_NONE | FILL_OR_KILL):
            quote.min_size = max(quote.min_size, quote.size)
        return 0
