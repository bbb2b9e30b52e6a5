from aggregator.channels.encoding cimport Out
from book.legs cimport Order


cdef int put_ids(Out* out, bytes ref, bint with_keys) except -1
cdef int put_leg_fields(Out* out, Order* leg) except -1
cdef int put_leg(Out* out, Order* leg) except -1
cdef int put_legs(Out* out, tuple legs, Py_ssize_t first) except -1
