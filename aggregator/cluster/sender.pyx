"""The way out for a round of ticks, which costs several times as much through Python."""

cimport cython
from libc.stdint cimport INT64_MAX, int64_t

from aggregator.cluster.change_writer cimport ChangeWriter
from feeds.runtime.kernel_clock cimport mono_ns

from asyncio import get_running_loop

cdef enum:
    MILLISECOND = 1_000_000


@cython.final
cdef class ChangeSender:
    """Sends a writer's changes over its `link`, if it has one, when they are due.

    If the link is full, or the daemon has been paused, it leaves them to `send_all`.
    """

    cdef public object link
    cdef ChangeWriter writer
    cdef object pauses
    cdef object send_all
    cdef object loop
    cdef bint soon
    cdef bint timed

    def __cinit__(self, pauses, send_all):
        self.pauses, self.send_all = pauses, send_all

    def wake(self, ChangeWriter writer not None):
        if self.link is None or self.soon:
            return
        self.writer, self.loop = writer, self.loop or get_running_loop()
        cdef int64_t wait_ns = writer.due_ns() - mono_ns()
        if wait_ns <= 0:
            self.soon = True
            self.loop.call_soon(self._on_turn)
        elif not self.timed:
            self.timed = True
            self.loop.call_later(max(wait_ns, MILLISECOND) / 1e9, self._on_timer)

    def _on_turn(self):
        self.soon = False
        self.send()

    def _on_timer(self):
        self.timed = False
        # The loop's timers can fire early, which matters only to an interval.
        if mono_ns() >= self.writer.earliest_ns:
            self.send()
        elif self.writer.changed:
            self.wake(self.writer)

    cdef int send(self) except -1:
        cdef int64_t now_ns = mono_ns()
        cdef Py_ssize_t size = 0
        link = self.link
        if link is None or self.writer.due_ns() == INT64_MAX:
            return 0
        if link.is_full or now_ns >= self.pauses.overdue_ns:
            self.send_all()
            return 0
        try:
            messages = self.writer.take(now_ns, link.max_payload)
            link.write(messages)
        except Exception:
            link.end("an internal error; see the log")  # no beat may vouch for what was lost
            raise
        for _subject, payload in messages:
            size += len(<bytes>payload)
        self.writer.counts["sent"] += len(messages)
        self.writer.counts["sent_bytes"] += size
        return 0
