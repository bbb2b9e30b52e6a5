cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport uint64_t
from libc.string cimport memcmp


@cython.final
cdef class Lp:
    cdef readonly str name
    cdef readonly str feed
    cdef readonly uint64_t updates
    cdef tuple aliases
    cdef bint is_anyones
    cdef bytes utf8
    cdef bytes json
    cdef bytes feed_utf8


cdef inline int compare_bytes(bytes a, bytes b) noexcept:
    return memcmp(<char*>a, <char*>b, min(len(a), len(b))) or (len(a) > len(b)) - (len(a) < len(b))


cdef inline int compare_lps(PyObject* a, PyObject* b) noexcept:
    """Order LPs by name. Two objects can stand for one LP."""
    return 0 if a == b else compare_bytes((<Lp>a).utf8, (<Lp>b).utf8)
