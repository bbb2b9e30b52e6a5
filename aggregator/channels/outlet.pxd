from aggregator.channels.dispatcher cimport Dispatcher, Payer

cdef enum Debt:
    NOTHING, AN_UPDATE, A_WITHDRAWAL


cdef class Reader


cdef class Outlet(Payer):
    cdef public bint behind
    cdef public int quiet
    cdef public object transport
    cdef readonly bint closed
    cdef readonly Dispatcher dispatcher
    cdef object write_to_transport
    cdef object is_closing
    cdef list outbox
    cdef Py_ssize_t outbox_bytes
    cdef bint listed  # among the unflushed
    cdef readonly Py_ssize_t debts
    cdef Py_ssize_t withdrawals_in_a_row
    cdef object owed
    cdef object withdrawals
    cdef bint serving_owed
    cdef bint serving_withdrawals

    cdef int put(self, bytes data) except -1
    cdef int write_outbox(self) except -1
    cpdef int owe(self, Reader reader, bint urgent=*) except -1
    cdef int schedule(self) except -1
    cdef int settle(self, Reader reader) except -1
    cdef int serve_next(self, object queue) except -1

    cdef inline bint must_wait(self) noexcept:
        """In lockstep it is the recording that waits."""
        return (self.behind or self.debts) and not self.dispatcher.lockstep


cdef class Reader:
    cdef readonly Outlet outlet
    cdef Debt debt
    cdef bint ended

    cdef int catch_up(self) except -1
