"""Lays the top of a book out flat, for a row of a table."""

from book.fixed cimport int128
from book.lp cimport Lp
from book.rows cimport Rows
from book.view cimport View


cdef inline str name_of(Lp lp):
    """A semicolon parts one name from the next."""
    cdef str name = lp.name
    return name.replace(";", "\\x3b") if ";" in name else name


def top_levels(View view not None, Py_ssize_t depth):
    """Return the price, size and LPs of a by-LP view's best bids, and then of its best offers.

    A level that the book lacks has None for each. Single-ticket prices are never added up, so each
    of those is a level of its own.
    """
    cdef list cells = []
    cdef Rows* rows
    cdef Py_ssize_t first, end
    cdef int128 size
    cdef int side
    cdef str lps, name, last
    if view.aggregated:
        raise ValueError("an aggregated view names no LPs")
    for side in range(2):
        rows, end = &view.sides[side], 0
        for _ in range(depth):
            first = end
            if first >= rows.count or not rows.rows[first].lp:
                cells += (None, None, None)
                continue
            size, end = rows.rows[first].size, first + 1
            lps = last = name_of(<Lp>rows.rows[first].lp)
            while (
                end < rows.count and rows.rows[end].price == rows.rows[first].price
                and rows.rows[end].lp and not view.book.single_ticket
            ):
                name = name_of(<Lp>rows.rows[end].lp)
                if name != last and name not in lps.split(";"):
                    lps = f"{lps};{name}"
                size, last, end = size + rows.rows[end].size, name, end + 1
            cells.append(rows.rows[first].price)
            cells.append(size)
            cells.append(lps)
    return cells
