cimport cython
from libc.stdint cimport int64_t

from aggregator.channels.budget cimport Budget
from feeds.runtime.turn cimport TurnMeter


cdef class Payer:
    cdef public Budget budget

    cpdef int flush(self) except -1


@cython.final
cdef class Dispatcher:
    cdef public int percent
    cdef public bint lockstep
    cdef int64_t played_ns  # in lockstep, the monotonic clock of the recording
    cdef readonly list unflushed
    cdef object publish
    cdef object judge
    cdef object flush_others
    cdef TurnMeter turn
    cdef int64_t mark_ns  # up to which all time has been charged
    cdef int64_t started_ns
    cdef readonly int64_t wall_ns  # of the last publication
    cdef int64_t slice_ends_ns
    cdef object urgent
    cdef list waiting
    cdef int64_t served_ns  # of the client whose turn it last was
    cdef int64_t arrivals
    cdef dict alarms
    cdef bint awake
    cdef bint serving
    cdef bint closed

    cpdef int start_clock(self) except -1
    cpdef int charge(self, Budget budget, int64_t extra_ns=*) except -1
    cpdef int add(self, Budget budget, job, bint urgent=*) except -1
    cpdef int wake(self) except -1
    cpdef int flush(self) except -1
    cdef bint may_answer(self, Budget budget) except -1
    cdef int line_up(self, Budget budget) except -1
    cdef int serve_withdrawals(self) except -1
    cdef int serve_in_turn(self) except -1
    cdef bint has_time_for(self, Budget budget) noexcept
    cdef bint work(self, Budget budget, job) except -1

    cdef inline int64_t interval_clock(self, int64_t real_ns) noexcept:
        return self.played_ns if self.lockstep else real_ns

    cdef inline bint may_serve(self, Budget budget) noexcept:
        """Say whether a client's work may be done now, and not put off."""
        if self.lockstep:
            return True
        if budget.is_overdrawn(self.mark_ns):
            budget.note_put_off(self.mark_ns)
            return False
        # The second half of a turn is kept for those who ask for little.
        if budget.paid_ns > self.mark_ns:
            return not self.turn.is_half_spent
        return not self.turn.is_spent
