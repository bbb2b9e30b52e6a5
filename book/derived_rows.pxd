from book.derived cimport DerivedBook
from book.lp cimport Lp
from book.paths cimport Slice
from book.rows cimport Rows


cdef int draft_side(Rows* rows, DerivedBook book, int side) except -1
cdef Lp lp_of(Slice* slice)
