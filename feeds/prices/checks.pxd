from feeds.prices.fields cimport Fields, Record
from feeds.prices.keys cimport EntryKeys
from feeds.prices.routing cimport Route

cdef bint is_only_statistics(Fields fields) noexcept
cdef int check_snapshot_seq(Fields fields, Route route) except -1
cdef int check_updatable(Route route, Record* entry) except -1
cdef int check_dropped(EntryKeys keys, Record* head, int side) except -1
