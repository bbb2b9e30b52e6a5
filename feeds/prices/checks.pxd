from feeds.prices.fields cimport Fields, Record
from feeds.prices.keys cimport EntryKeys
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport Writer

cdef bint is_only_statistics(Fields fields) noexcept
cdef int check_snapshot_seq(Fields fields, Route route, bint continues) except -1
cdef void restart_seq(Route route, Record* entry) noexcept
cdef bint is_addressed_again(Fields fields) noexcept
cdef int check_same_stream(Writer writer, object choice, Route route, Record* record) except -1
cdef int refuse_halted(Writer writer, Route route) except -1
cdef int check_updatable(Route route, Record* entry) except -1
cdef int check_dropped(EntryKeys keys, Record* head, int side) except -1
