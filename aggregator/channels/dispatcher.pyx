"""Decides when each client's work is done, so that nobody waits long for another's.

Theory of operation. Work for a client is done at once while the client is within its budget, and
all clients together have not had `TURN_NS` of this turn of the loop. Otherwise it becomes a job.
Each turn has a slice for withdrawals, and then one for other jobs that the clients share evenly.
Jobs are served for as long as there are any, so a budget costs a client its place, not the CPU.

A step is charged the time since the clock was last read. Queueing a message that is already made
is too quick to be worth a reading.
"""

cimport cython
from libc.stdint cimport int64_t

from aggregator.channels.budget cimport Budget
from feeds.runtime.kernel_clock cimport mono_ns
from feeds.runtime.turn cimport TurnMeter

import logging
from asyncio import get_running_loop
from collections import deque
from heapq import heappop, heappush

cdef enum:
    MILLISECOND = 1_000_000
    TURN_NS = 5 * MILLISECOND
    SLICE_NS = 400_000
    LONGER_NS = 1_200_000
    # How much of a slice goes on waking a task, whose own work can be timed only afterwards.
    WAKE_NS = 300_000

DEFAULT_PERCENT = 25

log = logging.getLogger("fxagg.channels")


cdef class Payer:
    """A subscriber whose writes are charged to its budget."""

    cpdef int flush(self) except -1:
        return 0


@cython.final
cdef class Dispatcher:
    """A job does one short step, and returns whether it has more.

    `publish` is called before any job, as that may be the first thing to run after a pause. `judge`
    makes a book that still waits to be published fit to read. A subscriber with something to write
    adds itself to `unflushed`.

    In `lockstep` a recording waits for its subscribers. So no book is put off or conflated, and
    intervals go by the recording's clock, for which the owner calls `ring_until`.
    """

    def __cinit__(self, publish=None, judge=None, flush=None):
        self.publish = publish or (lambda: None)
        self.judge = judge or (lambda book: None)
        self.flush_others = flush
        self.percent = DEFAULT_PERCENT
        self.turn = TurnMeter(TURN_NS)
        self.unflushed = []
        self.urgent, self.waiting = deque(), []
        self.alarms = {}

    cpdef int start_clock(self) except -1:
        self.mark_ns = self.started_ns = mono_ns()
        return 0

    cpdef int charge(self, Budget budget, int64_t extra_ns=0) except -1:
        """Charge the time since the last charge, and any that will be spent unseen."""
        cdef int64_t from_ns = self.mark_ns
        self.mark_ns = mono_ns()
        if budget is not None:
            budget.pay(self.started_ns, from_ns, self.mark_ns - from_ns + extra_ns, self.percent)
        return 0 if self.serving else self.turn.charge(self.mark_ns - from_ns + extra_ns)

    def run(self, Budget budget not None, job):
        """Do a job's first step now if that may be, and the rest in its turn."""
        if not self.may_answer(budget) or self.work(budget, job):
            self.add(budget, job)

    def admit(self, Budget budget not None):
        """Return None if a task may work for a client now, or else a future that says when."""
        return None if self.may_answer(budget) else self.next_turn(budget)

    def next_turn(self, Budget budget not None):
        """Return a future for a task to wait on, behind the clients that are waiting now."""
        turn = get_running_loop().create_future()

        def let_in():
            self.slice_ends_ns -= WAKE_NS
            if not turn.done():
                turn.set_result(None)

        self.add(budget, let_in)
        return turn

    cpdef int add(self, Budget budget, job, bint urgent=False) except -1:
        if budget is None:
            raise TypeError("a job needs a budget")
        if urgent:
            self.urgent.append((budget, job))
        elif budget.jobs is None:
            budget.jobs = deque([job])
            self.line_up(budget)
        else:
            budget.jobs.append(job)
        return self.wake()

    cpdef int wake(self) except -1:
        """Have the books published, and the jobs served, in the next turn."""
        if not (self.awake or self.closed):
            get_running_loop().call_soon(self._serve)
            self.awake = True
        return 0

    def call_at(self, int64_t due_ns, int64_t now_ns, callback):
        """Thousands of channels can have the same interval, so they share a timer."""
        cdef int64_t slot = due_ns if self.lockstep else due_ns // MILLISECOND + 1
        if self.lockstep:
            self.alarms.setdefault(slot, [])
        elif slot not in self.alarms:
            # The loop's timers can fire a millisecond early.
            wait_s = ((slot + 1) * MILLISECOND - now_ns) / 1e9
            get_running_loop().call_later(wait_s, self._ring, slot)
            self.alarms[slot] = []
        self.alarms[slot].append(callback)

    def ring_until(self, int64_t wall_ns, int64_t skew_ns):
        """End the intervals that are over by a recording's time, each at its own moment."""
        while self.alarms and (due_ns := min(self.alarms)) <= wall_ns - skew_ns:
            self.played_ns, self.wall_ns = due_ns, due_ns + skew_ns
            self.start_clock()
            for callback in self.alarms.pop(due_ns):
                callback()
            self.flush()

    cpdef int flush(self) except -1:
        if len(self.unflushed) > 1:
            self.charge(None)  # what was queued untimed is not the first one's
        for subscriber in self.unflushed:
            try:
                if isinstance(subscriber, Payer):
                    (<Payer>subscriber).flush()
                    self.charge((<Payer>subscriber).budget)
                else:
                    subscriber.flush()
                    self.charge(None)
            except Exception:
                log.exception("internal error")
        del self.unflushed[:]
        if self.flush_others is not None:
            self.flush_others()
        return 0

    def close(self):
        self.closed = True

    cdef bint may_answer(self, Budget budget) except -1:
        """Requests on hundreds of connections can each be little, and must leave room for ticks."""
        self.start_clock()
        return self.may_serve(budget) and not self.turn.is_half_spent

    cdef int line_up(self, Budget budget) except -1:
        """Whoever has had least time from the slices goes first, so a newcomer does."""
        budget.served_ns = max(budget.served_ns, self.served_ns)
        self.arrivals += 1
        heappush(self.waiting, (budget.served_ns, self.arrivals, budget))
        return 0

    cdef int serve_withdrawals(self) except -1:
        self.slice_ends_ns = self.mark_ns + SLICE_NS
        while self.urgent and self.mark_ns < self.slice_ends_ns:
            turn = self.urgent.popleft()
            if self.work(turn[0], turn[1]):
                self.urgent.append(turn)
        return self.flush()

    cdef int serve_in_turn(self) except -1:
        """A client within its budget waits only because a turn was full, so it gets longer."""
        cdef Budget budget
        cdef int64_t left_ns
        self.slice_ends_ns = self.mark_ns + SLICE_NS
        while self.waiting and self.has_time_for(self.waiting[0][2]):
            self.served_ns, _, budget = heappop(self.waiting)
            left_ns = self.slice_ends_ns - self.mark_ns
            while budget.jobs:
                job = budget.jobs.popleft()
                if self.work(budget, job):
                    budget.jobs.append(job)
                if budget.is_overdrawn(self.mark_ns):
                    budget.note_put_off(self.mark_ns)
                    break
                if not self.has_time_for(budget):
                    break
            budget.served_ns += left_ns - (self.slice_ends_ns - self.mark_ns)
            if budget.jobs:
                self.line_up(budget)
            else:
                budget.jobs = None
        return 0

    cdef bint has_time_for(self, Budget budget) noexcept:
        if budget.is_overdrawn(self.mark_ns):
            return self.mark_ns < self.slice_ends_ns
        return self.mark_ns < self.slice_ends_ns + LONGER_NS

    cdef bint work(self, Budget budget, job) except -1:
        try:
            return job()
        except Exception:
            log.exception("internal error")
            return False
        finally:
            self.charge(budget)

    def _serve(self):
        self.awake = False
        if self.closed:
            return
        try:
            self.publish()
            self.serving = True
            self.start_clock()
            self.serve_withdrawals()
            self.serve_in_turn()
            self.flush()
        finally:
            self.serving = False
            if self.urgent or self.waiting:
                self.wake()

    def _ring(self, slot):
        callbacks = self.alarms.pop(slot)
        if self.closed:
            return
        self.publish()
        self.start_clock()
        for callback in callbacks:
            callback()
        self.flush()
