"""Tells the changed books that the guards must review from those that can be read as they are."""

from libc.stdint cimport INT64_MAX, int64_t

from book.guards.prices cimport judge_prices
from book.merged cimport MergedBook

from book.records import Instant


cdef inline bint wants_review(MergedBook book, int64_t mono_ns) except -1:
    return (
        book.needs_review
        or (book.judges_prices and judge_prices(book))
        or book.may_have_frozen(mono_ns)
    )


cdef class Triage:
    """The part of a market that runs on each tick. Its subclass has `tick` and `_review`.

    Each of `review_listeners` is shown the changed books while it can change them unseen. A
    subclass that sets `lapse_ns` has its `lapse` called first, from that monotonic time on.
    """

    def __init__(self, bint replayed):
        self.queue, self.due_wall_ns, self.replayed = [], INT64_MAX, replayed
        self.lapse_ns, self.review_listeners = INT64_MAX, []

    def take_changed(self, now, has_time=None):
        """Let the guards judge what changed since the last call, and return those books.

        Once `has_time` says no, those that need a review stay `queued` for the next call. Whoever
        reads such a book meanwhile must `judge` it first.
        """
        return self.take(now.wall, now.mono, has_time)

    cdef list take(self, int64_t wall_ns, int64_t mono_ns, object has_time):
        cdef list judged = [], waiting = None
        cdef MergedBook book
        if self.replayed:
            mono_ns = wall_ns - self.skew_ns
        if self.lapse_ns <= mono_ns:
            self.lapse(Instant(wall_ns, mono_ns))
        if self.review_listeners:
            for listener in self.review_listeners:
                listener(self.queue, Instant(wall_ns, mono_ns))
        if self.due_wall_ns <= wall_ns:
            # A timer can be late, and what has expired must not go out again.
            self.tick(Instant(wall_ns, mono_ns))
        # A backlog is reviewed by turns for withdrawals and in order, so that neither starves.
        cdef bint withdrawals_first = self.withdrawals_first, reviewed = False
        if withdrawals_first and has_time is not None:
            for book in self.queue:
                if book.withdrew and book.needs_review and has_time():
                    self._review(book, Instant(wall_ns, mono_ns))
                    reviewed = True
        for book in self.queue:
            if wants_review(book, mono_ns):
                if has_time is not None and not has_time():
                    waiting = waiting or []
                    waiting.append(book)
                    continue
                self._review(book, Instant(wall_ns, mono_ns))
                reviewed = True
            book.queued = False
            judged.append(book)
        del self.queue[:]
        if waiting is not None:
            self.queue += waiting
        self.withdrawals_first = waiting is not None and withdrawals_first != reviewed
        return judged

    def judge(self, MergedBook book not None, now):
        """Make a book that is still `queued` fit to read."""
        now = Instant(now.wall, now.wall - self.skew_ns) if self.replayed else now
        if wants_review(book, now.mono):
            self._review(book, now)
