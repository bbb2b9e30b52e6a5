"""Adds up the time that one kind of work takes in a turn of the loop, over all its callbacks."""

cimport cython
from libc.stdint cimport int64_t

from asyncio import get_running_loop


@cython.final
cdef class TurnMeter:
    """Once it `is_spent`, the rest of that work should wait for a later turn.

    Asking the loop where each turn ends would cost a lone tick too much. So up to a quarter of the
    limit is carried from turn to turn before the meter asks.
    """

    def __cinit__(self, int64_t limit_ns):
        self.limit_ns = limit_ns

    cpdef int charge(self, int64_t took_ns) except -1:
        self.spent_ns += took_ns
        self.is_spent = self.spent_ns >= self.limit_ns
        self.is_half_spent = self.spent_ns >= self.limit_ns // 2
        if self.spent_ns >= self.limit_ns // 4 and not self.ending:
            try:
                get_running_loop().call_soon(self._end_turn)
                self.ending = True
            except RuntimeError:
                self._end_turn()  # with no loop, nobody is kept waiting
        return 0

    def _end_turn(self):
        self.spent_ns = self.is_spent = self.is_half_spent = self.ending = 0
