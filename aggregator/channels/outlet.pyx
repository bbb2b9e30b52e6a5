"""What one connection is sent, at any endpoint. It never waits, and never queues old prices."""

from aggregator.channels.budget cimport Budget
from aggregator.channels.dispatcher cimport Dispatcher, Payer

from collections import OrderedDict

cdef enum:
    BATCH_SIZE = 16 * 1024
    # Withdrawals that never stop coming must not keep the other books stale for ever.
    MAX_WITHDRAWALS_IN_A_ROW = 20_000

BATCH_BYTES = BATCH_SIZE


cdef class Outlet(Payer):
    """Batches messages into writes. One that cannot be sent now is only noted as owed.

    That is so while the socket is `behind`, or the dispatcher says wait. What is owed is made when
    its turn comes, from the book as it is then: withdrawals first, and the rest oldest first.
    `quiet` is set to 0 at each write, which saves reading a clock for heartbeats.
    """

    def __cinit__(self):
        self.budget = Budget()
        self.outbox = []
        self.owed, self.withdrawals = OrderedDict(), OrderedDict()

    def __init__(self, Dispatcher dispatcher not None, transport):
        self.dispatcher = dispatcher
        self.transport, self.write_to_transport = transport, transport.write
        self.is_closing = transport.is_closing

    def queue(self, data):
        """Have bytes written with the others of this round."""
        self.put(bytes(data))

    cdef int put(self, bytes data) except -1:
        if not self.listed:
            self.listed = True
            self.dispatcher.unflushed.append(self)
        self.outbox.append(data)
        self.outbox_bytes += len(data)
        return self.write_outbox() if self.outbox_bytes >= BATCH_SIZE else 0

    cpdef int flush(self) except -1:
        self.listed = False
        return self.write_outbox()

    def send(self, data):
        """Write bytes now, after any that are queued."""
        self.outbox.append(data)
        self.write_outbox()

    cdef int write_outbox(self) except -1:
        if not self.outbox:
            return 0
        data = self.outbox[0] if len(self.outbox) == 1 else b"".join(self.outbox)
        del self.outbox[:]
        self.outbox_bytes = self.quiet = 0
        # A lost connection refuses writes before its protocol is told.
        if not self.is_closing():
            self.write_to_transport(data)
        return 0

    cpdef int owe(self, Reader reader, bint urgent=False) except -1:
        cdef Debt debt = A_WITHDRAWAL if urgent else AN_UPDATE
        if debt > reader.debt and not (self.closed or reader.ended):
            self.settle(reader)
            self.debts += 1
            reader.debt = debt
            (self.withdrawals if urgent else self.owed)[reader] = None
            self.schedule()
        return 0

    def resume(self):
        """The socket has room again. This can be called from inside a write."""
        self.behind = False
        self.schedule()

    def forgive(self):
        """Send no more books."""
        self.closed = True
        self.owed.clear()
        self.withdrawals.clear()

    def count(self, event, times=1):
        """Told of the books that are `conflated`."""

    def on_failure(self):
        """Something that was owed could not be made, so the peer may hold a price that is gone."""

    cdef int schedule(self) except -1:
        if self.withdrawals and not (self.behind or self.serving_withdrawals):
            self.serving_withdrawals = True
            self.dispatcher.add(self.budget, self._serve_withdrawal, True)
        if self.owed and not (self.behind or self.serving_owed):
            self.serving_owed = True
            self.dispatcher.add(self.budget, self._serve_owed)
        return 0

    cdef int settle(self, Reader reader) except -1:
        if reader.debt != NOTHING:
            (self.owed if reader.debt == AN_UPDATE else self.withdrawals).pop(reader, None)
            reader.debt = NOTHING
            self.debts -= 1
        return 0

    def _serve_withdrawal(self):
        self.serve_next(self.withdrawals)
        self.serving_withdrawals = len(self.withdrawals) and not self.behind
        return self.serving_withdrawals

    def _serve_owed(self):
        first = self.withdrawals and self.withdrawals_in_a_row < MAX_WITHDRAWALS_IN_A_ROW
        self.serve_next(self.withdrawals if first else self.owed)
        self.serving_owed = len(self.owed) and not self.behind
        return self.serving_owed

    cdef int serve_next(self, object queue) except -1:
        if self.behind or not queue:
            return 0
        cdef Reader reader = next(iter(queue))
        self.settle(reader)
        self.withdrawals_in_a_row = self.withdrawals_in_a_row + 1 if self.withdrawals else 0
        try:
            return reader.catch_up()
        except Exception:
            self.forgive()
            self.on_failure()
            raise


cdef class Reader:
    """Something that an outlet can owe its peer."""

    def __init__(self, Outlet outlet not None):
        self.outlet = outlet

    cdef int catch_up(self) except -1:
        raise NotImplementedError

    def end(self):
        self.ended = True
        self.outlet.settle(self)


cdef class CallbackReader(Reader):
    cdef object callback

    def __init__(self, Outlet outlet not None, callback):
        self.outlet, self.callback = outlet, callback

    cdef int catch_up(self) except -1:
        self.callback()
        return 0
