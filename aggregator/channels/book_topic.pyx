"""The part of a channel that runs on each tick: when to read the book, and the encoded messages."""

from libc.stdint cimport int64_t

from aggregator.channels.book_encoder cimport BookEncoder
from aggregator.channels.dispatcher cimport Dispatcher
from aggregator.channels.encoding cimport FORMS, JSON_LINE
from aggregator.channels.topic cimport Topic
from book.merged cimport MergedBook
from book.view cimport EMPTY
from feeds.runtime.kernel_clock cimport mono_ns

import logging
from asyncio import get_running_loop

cdef enum:
    LONG_MESSAGE_BYTES = 128 * 1024

log = logging.getLogger("fxagg.channels")

# Deep views with legs can run to megabytes, so only one channel at a time keeps such messages.
cdef BookTopic keeps_long_messages = None


cdef int pass_on_keeping(BookTopic channel) except -1:
    global keeps_long_messages
    if keeps_long_messages is not None and keeps_long_messages is not channel:
        keeps_long_messages.messages = [None] * (FIX_SNAPSHOT + 1)
        keeps_long_messages.made = 0
    keeps_long_messages = channel
    return 0


cdef class BookTopic(Topic):
    """It is among its books' `awake` channels only while a tick can give it work.

    So it sleeps while it waits out its interval, and while all of its readers are resting. Only a
    withdrawal does not wait for the interval. `explain` says why its view is empty.
    """

    def __init__(
        self, number, key, tuple books, BookEncoder encoder, Dispatcher dispatcher, explain=None
    ):
        self.number, self.key = number, key
        self.books = tuple([<MergedBook?>book for book in books])
        self.encoder, self.view, self.dispatcher = encoder, encoder.view, dispatcher
        self.explain = explain
        self.date_state(True)
        self.interval_ns = key.interval_ms * 1_000_000
        self.messages = [None] * (FIX_SNAPSHOT + 1)

    def send_deltas(self):
        self.view.track_changes()
        self.deltas = True

    @property
    def reason(self):
        return "" if self.encoder.reason is None else self.encoder.reason.decode()

    def json_line(self):
        return self.message(JSON_LINE, False)

    def encode(self, int form, bint change=False):
        if not 0 <= form < FORMS:
            raise ValueError("no such form")
        return self.message(form, change)

    def on_change(self, withdrew, now, alone=False):
        """Publish the view if it changed, and return whether it did."""
        before = self.seq
        self.dispatcher.start_clock()
        self.on_book_change(withdrew, now.mono)
        self.freshen()
        return self.seq != before

    def join_books(self):
        """Be told of the books' changes from now on."""
        cdef MergedBook book
        for book in self.books:
            book.audience = book.audience or {}
            book.audience[self] = None

    def read_from(self, tuple books not None, BookEncoder encoder not None, explain):
        """Show other prices from the next update on, which `revise` then brings about."""
        cdef MergedBook book
        for book in self.books:
            book.awake.pop(self, None)
            del book.audience[self]
        self.books = tuple([<MergedBook?>book for book in books])
        self.encoder, self.view, self.explain = encoder, encoder.view, explain
        self.awake = False
        self.join_books()
        self.on_listener()

    def revise(self):
        """Publish the whole view afresh, as urgently as a withdrawal. The caller flushes."""
        self.restating = True
        self.dispatcher.start_clock()
        self.on_book_change(True, self.dispatcher.interval_clock(self.dispatcher.mark_ns))

    def close(self):
        cdef MergedBook book
        self.closed = True
        if keeps_long_messages is self:
            pass_on_keeping(None)
        for book in self.books:
            book.awake.pop(self, None)

    cdef bytes message(self, int form, bint change):
        cdef int slot = form * 2 + (change and self.deltas and not self.restated)
        if not self.made >> slot & 1:
            self.messages[slot] = self.encoder.write(self.seq, form, slot & 1)
            self.made |= 1 << slot
            self.messages_made += 1
            if len(<bytes>self.messages[slot]) > LONG_MESSAGE_BYTES:
                pass_on_keeping(self)
        return <bytes>self.messages[slot]

    cdef bint is_heard(self) noexcept:
        return (self.listening or self.others) and not self.timed

    cdef int on_listener(self) except -1:
        cdef MergedBook book
        if not (self.awake or self.timed or self.closed):
            self.awake = True
            for book in self.books:
                if book.audience and self in book.audience:
                    book.awake[self] = None
        return 0

    cdef bint on_book_change(self, bint withdrew, int64_t now_ns) except -1:
        """Return whether anyone was sent a message."""
        cdef bint sent = False
        if self.interval_ns and now_ns < self.next_turn_ns and not withdrew:
            if not self.timed:
                self.timed = True
                self.dispatcher.call_at(self.next_turn_ns, now_ns, self._on_turn)
            return False
        self.due, self.now_ns = True, now_ns
        try:
            if self.others:
                sent = self.update()
                self.dispatcher.charge(None)
            return self.tell_readers(withdrew) or sent
        except Exception:
            return self.fail()

    cpdef int freshen(self) except -1:
        cdef MergedBook book
        for book in self.books:
            if book.queued:
                self.dispatcher.judge(book)
                self.due |= book.withdrew or not self.interval_ns
        if self.due:
            self.now_ns = self.dispatcher.interval_clock(mono_ns())
            self.update()
            self.on_listener()  # or the next tick would not make it due again
        return 0

    cdef bint update(self) except -1:
        cdef MergedBook book
        self.due = False
        for book in self.books:
            if book.queued:
                self.dispatcher.judge(book)
        if not (self.encoder.refresh() or self.restating):
            return False
        self.date_state(self.restating)
        self.restated, self.restating = self.restating, False
        self.made, self.next_turn_ns = 0, self.now_ns + self.interval_ns
        self.advance()
        return True

    cdef int date_state(self, bint explain_again) except -1:
        cdef BookEncoder encoder = self.encoder
        encoder.time_ns = self.dispatcher.wall_ns
        if self.view.state_of_rows() != EMPTY:
            if encoder.reason is not None:
                encoder.reason = None
        elif self.explain is not None and (explain_again or encoder.reason is None):
            encoder.reason = self.explain().encode() or None
        return 0

    cdef int fail(self) except -1:
        """Its subscribers may hold a price that is gone, and none can overlook being closed."""
        log.exception("internal error")
        reason = "an internal error; see the daemon's log"
        for subscriber in self.subscribers:
            if hasattr(subscriber, "drop"):
                get_running_loop().call_soon(subscriber.drop, reason)
        return 0

    def _on_turn(self):
        self.timed = False
        if not self.closed:
            self.on_book_change(False, self.dispatcher.interval_clock(self.dispatcher.mark_ns))
            self.on_listener()
