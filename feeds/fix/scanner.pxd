cimport cython
from libc.stdint cimport int64_t, uint64_t


cdef class Scanner


cdef class FastPath:
    cdef bint take(
        self, Scanner scanner, const char* frame, Py_ssize_t length, int64_t wall, int64_t mono
    ) except -1


@cython.final
cdef class Scanner:
    cdef public FastPath fast_path
    cdef public int64_t next_seq
    cdef public bint in_step
    cdef readonly uint64_t frames
    cdef readonly int64_t last_frame_ns
    cdef Py_ssize_t max_message_bytes
    cdef char* buffer
    cdef Py_ssize_t capacity
    cdef Py_ssize_t filled
    cdef Py_ssize_t position
    cdef Py_ssize_t taken_from
    cdef Py_ssize_t taken_to
    cdef bint lost
    cdef bint busy
    cdef object held_back  # what `next` gave or raised once, and is to give or raise again

    cdef int append(self, const char* data, Py_ssize_t length) except -1
    cpdef object next(self, int64_t wall_ns=*, int64_t mono_ns=*)
    cdef Py_ssize_t measure(self) except -1
    cdef Py_ssize_t garbled(self, Py_ssize_t skip, str why) except -1
    cdef bint find_start(self) noexcept
