"""Writes `bands` messages, and the sides of a `price`, straight from what a pricer found."""

from libc.stdint cimport int32_t, int64_t, uint64_t

from aggregator.channels.book_encoder cimport BookEncoder, date_text
from aggregator.channels.encoding cimport (
    VALUE_BYTES,
    Out,
    begin,
    close,
    finish,
    open_list,
    open_map,
    put_key,
    put_null,
    put_price,
    put_size,
    put_utf8,
    put_word,
    room,
)
from aggregator.channels.leg_encoder cimport put_leg_fields, put_legs
from book.legs cimport PricedLeg
from book.pricer cimport AmountPricer, PricedAmount
from book.view cimport View


cdef int put_sweep(Out* out, PricedAmount fill, bint with_legs, bytes date) except -1:
    open_map(out, 3 + with_legs)
    put_key(out, b"vwap")
    put_price(out, fill.vwap)
    put_key(out, b"worst")
    put_price(out, fill.worst)
    put_key(out, b"value_date")
    put_utf8(out, date)
    if with_legs:
        put_key(out, b"legs")
        put_legs(out, fill.legs, 0)
    close(out, c'}')
    return 0


cdef inline PricedAmount fill_of(AmountPricer pricer, int side, Py_ssize_t index):
    return None if pricer is None else <PricedAmount>(<list>pricer.fills[side])[index]


cdef class Fills:
    """The same amounts, priced on the sweepable book and the single-ticket one, if there is one."""

    cdef AmountPricer sweeps
    cdef AmountPricer tickets
    cdef int32_t[2] dates
    cdef bytes sweep_date
    cdef bytes ticket_date
    cdef tuple amounts

    def __cinit__(self, amounts, AmountPricer sweeps, AmountPricer tickets):
        self.amounts, self.sweeps, self.tickets = tuple(amounts), sweeps, tickets
        for pricer in (sweeps, tickets):
            if pricer is not None and pricer.amounts != self.amounts:
                raise ValueError("the pricers are for other amounts")
        if tickets is not None and not tickets.book.single_ticket:
            raise ValueError("tickets come from a single-ticket book")

    def encode_side(self, Py_ssize_t index, int side, int form):
        """Return the sweep and the ticket for one amount."""
        if not (0 <= index < len(self.amounts) and 0 <= side <= 1):
            raise IndexError("no such amount or side")
        self.spell_dates()
        cdef Out out = begin(form)
        self.put_side(&out, index, side)
        return finish(&out, form)

    cdef int spell_dates(self) except -1:
        if self.sweeps is not None and self.sweeps.date != self.dates[0]:
            self.sweep_date, self.dates[0] = date_text(self.sweeps.date), self.sweeps.date
        if self.tickets is not None and self.tickets.date != self.dates[1]:
            self.ticket_date, self.dates[1] = date_text(self.tickets.date), self.tickets.date
        return 0

    cdef int put_side(self, Out* out, Py_ssize_t index, int side) except -1:
        cdef PricedAmount fill = fill_of(self.sweeps, side, index)
        room(out, 6 * VALUE_BYTES)
        open_map(out, 2)
        put_key(out, b"sweep")
        if fill is None:
            put_null(out)
        else:
            put_sweep(out, fill, self.sweeps.with_legs, self.sweep_date)
        room(out, 6 * VALUE_BYTES)
        put_key(out, b"ticket")
        fill = fill_of(self.tickets, side, index)
        if fill is None:
            put_null(out)
        else:
            open_map(out, 7 + (len(fill.legs) > 1))
            put_leg_fields(out, &(<PricedLeg>fill.legs[0]).order)
            put_key(out, b"value_date")
            put_utf8(out, self.ticket_date)
            if len(fill.legs) > 1:
                put_key(out, b"legs")
                put_legs(out, fill.legs, 1)
            close(out, c'}')
        close(out, c'}')
        return room(out, 2 * VALUE_BYTES)


cdef class BandsEncoder(BookEncoder):
    """Its view is only there for the `state`."""

    cdef Fills fills
    cdef int state
    cdef int64_t recv_ns
    cdef bytes currency

    def __cinit__(
        self,
        View view not None,
        uint64_t channel,
        AmountPricer sweeps not None,
        AmountPricer tickets not None,
        str currency not None="",
    ):
        self.currency = currency.encode() or None
        self.fills, self.state = Fills(sweeps.amounts, sweeps, tickets), -1
        self.refresh()

    cdef bint refresh(self) except -1:
        cdef AmountPricer sweeps = self.fills.sweeps, tickets = self.fills.tickets
        self.view.refresh()
        cdef int state = self.view.state_of_rows()
        if not (sweeps.refresh() | tickets.refresh() or state != self.state):
            return False
        self.state, self.recv_ns = state, max(sweeps.recv_ns(), tickets.recv_ns()) or self.recv_ns
        return True

    cdef bytes write(self, uint64_t seq, int form, bint delta):
        cdef Py_ssize_t index
        self.fills.spell_dates()
        cdef Out out = begin(form)
        self.put_head(&out, b"bands", 10 + self.optional_keys(True) + bool(self.currency), seq)
        self.put_names(&out)
        put_key(&out, b"view")
        put_word(&out, b"bands")
        if self.currency is not None:
            put_key(&out, b"currency")
            put_utf8(&out, self.currency)
        self.put_state(&out)
        self.put_times(&out, self.recv_ns)
        put_key(&out, b"bands")
        open_list(&out, len(self.fills.amounts))
        for index in range(len(self.fills.amounts)):
            room(&out, 2 * VALUE_BYTES)
            open_map(&out, 3)
            put_key(&out, b"amount")
            put_size(&out, <int64_t>self.fills.amounts[index])
            put_key(&out, b"bid")
            self.fills.put_side(&out, index, 0)
            put_key(&out, b"offer")
            self.fills.put_side(&out, index, 1)
            close(&out, c'}')
        close(&out, c']')
        close(&out, c'}')
        return finish(&out, form)
