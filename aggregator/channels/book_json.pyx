"""Writes a `book` message as a line of JSON, straight from a view's rows."""

cimport cython
from cpython.mem cimport PyMem_Realloc
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy

from book.fixed cimport MAX_DECIMAL_BYTES, PRICE_PLACES, SIZE_PLACES, write_decimal, write_integer
from book.lp cimport Lp
from book.view cimport ViewRow, Rows, View

import msgspec

from book.instrument import iso_date

cdef enum:
    MAX_ROW_BYTES = 2 * MAX_DECIMAL_BYTES + 32  # besides the LP's name
    MAX_FRAME_BYTES = 160  # besides the fields that never change

# One scratch buffer serves every encoder, as nothing can run while one is writing.
cdef char* scratch = NULL
cdef Py_ssize_t scratch_size = 0


cdef char* reserve(Py_ssize_t size) except NULL:
    global scratch, scratch_size
    cdef char* grown
    if size > scratch_size:
        grown = <char*>PyMem_Realloc(scratch, size * 2)
        if not grown:
            raise MemoryError
        scratch, scratch_size = grown, size * 2
    return scratch


cdef inline char* put(char* out, bytes text) noexcept:
    memcpy(out, <char*>text, len(text))
    return out + len(text)


cdef Py_ssize_t room_for(Rows* rows) except -1:
    cdef Py_ssize_t index, size = rows.count * MAX_ROW_BYTES
    for index in range(rows.count):
        if rows.rows[index].lp:
            size += len((<Lp>rows.rows[index].lp).json)
    return size


cdef char* put_rows(char* out, Rows* rows, bint anonymous) noexcept:
    cdef Py_ssize_t index
    cdef ViewRow* row
    for index in range(rows.count):
        row = &rows.rows[index]
        memcpy(out, b'["', 2)
        out = write_decimal(out + 2, row.price, PRICE_PLACES)
        memcpy(out, b'","', 3)
        out = write_decimal(out + 3, row.size, SIZE_PLACES)
        memcpy(out, b'",', 2)
        if row.lp:
            out = put(out + 2, b'""' if anonymous else (<Lp>row.lp).json)
        else:
            out = write_integer(out + 2, row.count)
        memcpy(out, b"],", 2)
        out += 2
    return out - (rows.count != 0)


@cython.final
cdef class BookJson:
    cdef View view
    cdef bytes head
    cdef bytes names
    cdef bytes date_text
    cdef int32_t date

    def __cinit__(self, View view not None, uint64_t channel):
        key = view.book.key
        self.view = view
        self.head = b'{"type":"book","channel":%d,"seq":' % channel
        self.names = b',"symbol":%b,"tenor":%b,"book":"%b","view":"%b","state":"' % (
            msgspec.json.encode(key.symbol), msgspec.json.encode(key.tenor), key.kind.encode(),
            b"aggregated" if view.aggregated else b"by_lp",
        )
        self.date = -1

    def encode(self, uint64_t seq):
        """Return the view as it stood at its last refresh, with the newline."""
        cdef View view = self.view
        if view.date != self.date:
            self.date_text = b'","value_date":%b,"recv_ns":' % msgspec.json.encode(
                iso_date(view.date)
            )
            self.date = view.date
        cdef bytes state = view.state_name().encode()
        cdef char* out = reserve(
            MAX_FRAME_BYTES + len(self.head) + len(self.names) + len(self.date_text)
            + room_for(&view.sides[0]) + room_for(&view.sides[1])
        )
        out = write_integer(put(out, self.head), seq)
        out = put(put(put(out, self.names), state), self.date_text)
        out = write_integer(out, max(view.recv_ns, 0))
        out = put_rows(put(out, b',"bids":['), &view.sides[0], view.anonymous)
        out = put_rows(put(out, b'],"offers":['), &view.sides[1], view.anonymous)
        out = put(out, b"]}\n")
        return scratch[:out - scratch]
