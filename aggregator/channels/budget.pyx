"""A client's share of the daemon's time."""

cimport cython
from libc.stdint cimport int64_t

cdef int64_t SHOWN_AS_SLOWED_NS = 1_000_000_000


@cython.final
cdef class Usage:
    """The totals for one client's name: its time, and how often its work was put off."""


@cython.final
cdef class Budget:
    """Work that takes 1 ms, at a share of 25%, is paid for 4 ms later.

    A client is overdrawn while its work will not be paid for within a moment.
    """

    def __cinit__(self, Usage usage=None):
        self.usage = usage or Usage()

    cdef void note_put_off(self, int64_t now_ns) noexcept:
        self.usage.put_off += 1
        self.slowed_until_ns = now_ns + SHOWN_AS_SLOWED_NS

    def is_slowed(self, int64_t now_ns):
        """Say whether its work has had to wait on this budget within the last second."""
        return now_ns < self.slowed_until_ns
