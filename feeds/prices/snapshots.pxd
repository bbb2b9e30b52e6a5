from feeds.prices.refresh cimport Refreshes


cdef int apply_snapshot(Refreshes refresh) except -1
