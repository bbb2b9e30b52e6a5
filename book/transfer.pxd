from libc.stdint cimport int64_t

from book.merged cimport MergedBook
from book.stream cimport Stream


cpdef int move_stream(Stream stream, MergedBook book, object lp_named, int64_t recv_ns) except -1
