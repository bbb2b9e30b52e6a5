cimport cython
from libc.stdint cimport int64_t, uint64_t

cdef enum:
    # At the default share of a quarter, a client can take about 1 ms at a stretch.
    GRACE_NS = 4_000_000
    # So much of each round keeps nobody waiting, however many rounds there are.
    FREE_NS = 50_000


@cython.final
cdef class Usage:
    cdef readonly int64_t used_ns
    cdef readonly uint64_t put_off


@cython.final
cdef class Budget:
    cdef readonly Usage usage
    cdef int64_t paid_ns
    cdef int64_t round_ns
    cdef int64_t free_ns
    cdef int64_t slowed_until_ns
    cdef int64_t served_ns  # its place in the dispatcher's line
    cdef object jobs

    cdef inline bint is_overdrawn(self, int64_t now_ns) noexcept:
        return self.paid_ns - now_ns > GRACE_NS

    cdef inline void pay(
        self, int64_t round_ns, int64_t from_ns, int64_t cost_ns, int percent
    ) noexcept:
        """The debt has a ceiling, so a client that stops asking for too much is soon forgiven."""
        self.usage.used_ns += cost_ns
        if round_ns != self.round_ns:
            self.round_ns, self.free_ns = round_ns, FREE_NS
        cost_ns, self.free_ns = cost_ns - self.free_ns, max(self.free_ns - cost_ns, 0)
        if cost_ns > 0 and percent < 100:
            self.paid_ns = min(
                max(self.paid_ns, from_ns) + cost_ns * 100 // percent,
                from_ns + cost_ns + 2 * GRACE_NS,
            )

    cdef void note_put_off(self, int64_t now_ns) noexcept
