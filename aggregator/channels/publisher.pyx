"""The part of the hub that runs on each tick."""

from libc.stdint cimport int64_t

from aggregator.channels.book_topic cimport BookTopic
from aggregator.channels.dispatcher cimport Dispatcher
from book.guards.triage cimport Triage
from book.ladder cimport BID, OFFER, ladder_sort
from book.merged cimport MergedBook
from feeds.runtime.kernel_clock cimport mono_ns
from feeds.runtime.turn cimport TurnMeter
from feeds.transport.intake cimport Downstream

from book.records import Instant

cdef enum:
    REVIEW_TURN_NS = 2_000_000
    LATENCY_BUCKETS = 11

LATENCY_BOUNDS_NS = [us * 1000 for us in (2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000, 20_000)]
cdef int64_t[LATENCY_BUCKETS] BOUNDS_NS = LATENCY_BOUNDS_NS


cdef class Pulse:
    cdef public int64_t overdue_ns


cdef class Publisher(Downstream):
    """Unless it is `sliced`, the guards' reviews are never left for a later turn."""

    cdef readonly Triage market
    cdef readonly Pulse pauses
    cdef bint plain_market
    cdef public list observers
    cdef int64_t[LATENCY_BUCKETS + 1] counts
    cdef public int64_t latency_sum_ns
    cdef readonly Dispatcher dispatcher
    cdef TurnMeter reviews
    cdef int64_t review_began_ns
    cdef object has_time

    def __init__(
        self, Triage market not None, Pulse pauses not None, Dispatcher dispatcher not None, sliced
    ):
        self.plain_market = type(market).take_changed is Triage.take_changed
        self.market, self.pauses, self.dispatcher = market, pauses, dispatcher
        self.observers = []
        self.reviews = TurnMeter(REVIEW_TURN_NS)
        self.has_time = self._has_time if sliced else None

    @property
    def latency_counts(self):
        return self.counts

    def publish(self, now):
        self.publish_at(now.wall, now.mono, now)

    cdef int publish_at(self, int64_t wall, int64_t mono, object now) except -1:
        cdef Dispatcher dispatcher = self.dispatcher
        cdef list books
        # Not the time that was given, which may be from before the pause.
        cdef int64_t began_ns = mono_ns()
        if began_ns >= self.pauses.overdue_ns:
            now = self.pauses.on_overdue()
            wall, mono = now.wall, now.mono
        self.review_began_ns, dispatcher.wall_ns, dispatcher.played_ns = 0, wall, mono
        if self.plain_market:
            books = self.market.take(wall, mono, self.has_time)
        else:
            books = self.market.take_changed(Instant(wall, mono), self.has_time)
        if self.review_began_ns:
            self._has_time()
            if self.market.queue:
                dispatcher.wake()
        if books:
            # No client pays for the guards, or for sorting what came in a flood.
            if self.review_began_ns or now is not None:
                sort_all(books)
                began_ns = mono_ns()
            dispatcher.mark_ns = dispatcher.started_ns = began_ns
            self.tell_channels(books, mono)
        elif dispatcher.unflushed and not dispatcher.serving:
            dispatcher.start_clock()
            dispatcher.flush()
        for observer in self.observers:
            observer(books, now or Instant(wall, mono))
        return 0

    cdef int tell_channels(self, list books, int64_t now_ns) except -1:
        cdef Dispatcher dispatcher = self.dispatcher
        cdef bint sent = False, withdrew = False
        cdef MergedBook book
        for book in books:
            if book.withdrew:
                sent |= tell_audience(book, now_ns)
                withdrew = True
        for book in books:
            if book.awake and not book.withdrew:
                sent |= tell_audience(book, now_ns)
            book.withdrew = False
        dispatcher.flush()
        if sent:
            self.note_latency(dispatcher.mark_ns - now_ns)
        if withdrew and not (dispatcher.turn.is_half_spent or dispatcher.serving):
            dispatcher.serve_withdrawals()
        return 0

    cdef int note_latency(self, int64_t took_ns) except -1:
        cdef int bucket = 0
        while bucket < LATENCY_BUCKETS and BOUNDS_NS[bucket] < took_ns:
            bucket += 1
        self.counts[bucket] += 1
        self.latency_sum_ns += took_ns
        return 0

    def _has_time(self):
        """Called before each review, so it also times the last."""
        cdef int64_t now_ns = mono_ns()
        if self.review_began_ns:
            self.reviews.charge(now_ns - self.review_began_ns)
        self.review_began_ns = now_ns
        return not self.reviews.is_spent


cdef int sort_all(list books) except -1:
    cdef MergedBook book
    for book in books:
        if book.awake:
            ladder_sort(&book.ladders[BID])
            ladder_sort(&book.ladders[OFFER])
    return 0


cdef bint tell_audience(MergedBook book, int64_t now_ns) except -1:
    """A withdrawal is news to the channels that sleep, too."""
    cdef bint sent = False
    cdef list sleepy = None
    cdef BookTopic channel
    cdef MergedBook each
    for channel in <dict?>(book.audience or {}) if book.withdrew else book.awake:
        sent |= channel.on_book_change(book.withdrew, now_ns)
        if channel.awake and not channel.is_heard():
            sleepy = sleepy or []
            sleepy.append(channel)
    for channel in sleepy or ():
        channel.awake = False
        for each in channel.books:
            each.awake.pop(channel, None)
    return sent
