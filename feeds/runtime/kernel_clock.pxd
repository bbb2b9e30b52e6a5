from libc.stdint cimport int64_t


cdef int64_t mono_ns() except? -1
cdef int64_t wall_ns() except? -1
