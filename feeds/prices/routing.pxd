cimport cython
from libc.stdint cimport int64_t, uint64_t

from book.ladder cimport Source
from book.names cimport find_name
from book.stream cimport Stream
from book.table cimport Table, Text
from feeds.prices.fields cimport Record


@cython.final
cdef class Route:
    cdef readonly Stream stream
    cdef readonly bytes request
    cdef readonly bytes symbol
    cdef readonly object owner
    cdef public bint incremental
    cdef public bint halted  # by the word of its last snapshot
    cdef public int64_t report_seq
    cdef bint spot
    cdef bint cash
    cdef bytes base
    cdef bytes term  # empty unless the instrument is a pair
    cdef int64_t pip
    cdef int64_t carry_percent
    cdef int64_t multiplier
    cdef int64_t requested_size  # or failing that, its pair's default_size
    cdef bint has_default_size
    cdef uint64_t message
    cdef public dict skipped_ids


@cython.final
cdef class RouteCache:
    cdef public bint some_streams_down
    cdef object resolver
    cdef bint any_request
    cdef dict routes
    cdef dict by_request
    cdef Table requests
    cdef Table addresses

    cdef object for_request(self, Text request)
    cdef Route for_address(self, Text request, Record* entry, Record* head)
    cdef Source* learn_originator(self, Route route, Text originator) except NULL
    cdef list naming(self, Text request, Record* entry, Record* head)
    cdef int index(self, bytes request) except -1

    cdef inline Source* source_of(self, Route route, Text originator) except NULL:
        """Return the LP that an originator, or the lack of one, stands for on a stream."""
        cdef void* source
        if originator.length:
            source = find_name(&route.stream.originators, originator.start, originator.length)
            return <Source*>source if source else self.learn_originator(route, originator)
        if not route.stream.unnamed:
            route.stream.unnamed = self.learn_originator(route, Text(b"", 0))
        return route.stream.unnamed
