"""What every kind of channel has: subscribers, a sequence, and one encoding of each message."""

from libc.stdint cimport uint64_t

from aggregator.channels.dispatcher cimport Dispatcher
from aggregator.channels.outlet cimport NOTHING, Outlet, Reader

import logging
from typing import TypeVar

import msgspec

from aggregator.channels.numbers import DECIMAL

T = TypeVar("T")

log = logging.getLogger("fxagg.channels")

cdef enum:
    # What `tell` returns if it only queued what was already made, which costs less than timing it.
    SHARED = 1


cdef class Topic:
    """`seq` counts the changes that were published.

    A connection among its `subscribers` has a reader, which is `listening` for each change, or
    `resting` until its turn comes and costs nothing meanwhile. Any other has `on_book` called.
    """

    def __init__(self, number):
        self.number = number

    def __cinit__(self):
        self.seq = self.told_seq = 1
        self.subscribers, self.others, self.encodings = {}, {}, {}
        self.listening, self.resting = {}, {}

    def add(self, subscriber):
        self.subscribers[subscriber] = self.others[subscriber] = None
        self.on_listener()

    def remove(self, subscriber):
        del self.subscribers[subscriber]
        self.others.pop(subscriber, None)

    def tell_through(self, subscriber, other=None):
        """Stop calling a subscriber's `on_book`: it has readers, or `other` stands in for it."""
        self.others.pop(subscriber, None)
        if other is not None:
            self.others[subscriber] = other

    def whole(self, numbers):
        """Return the message for a subscriber that knows nothing yet."""
        raise NotImplementedError

    def whole_to_encode(self, numbers):
        """Return the same in any form that msgspec encodes alike."""
        return self.whole(numbers)

    def change(self, numbers):
        """Return the message for one that has the last `seq`, or None if that too is `whole`."""
        return None

    def json_line(self):
        """Return `whole` as a line of JSON."""
        return self.encoded(_json_line)

    def encoded(self, encoder):
        """Return what a function makes of the current state, calling it once however many ask."""
        if encoder not in self.encodings:
            self.encodings[encoder] = encoder(self)
        return self.encodings[encoder]

    def announce(self, Dispatcher dispatcher not None):
        """Publish a change that the topic has made by itself."""
        dispatcher.start_clock()
        self.advance()
        self.tell_readers(False)
        dispatcher.flush()

    cdef bint update(self) except -1:
        """Read the source again, and `advance` if it changed."""
        self.due = False
        return False

    cpdef int freshen(self) except -1:
        """Catch up with what nobody was listening for. Call this before reading out of turn."""
        return 0

    cdef int on_listener(self) except -1:
        return 0

    cdef bytes message(self, int form, bint change):
        """Return a form of the message, or None if this topic has no encoder in the kernel."""
        return None

    cdef int advance(self) except -1:
        self.seq += 1
        if self.encodings:
            self.encodings.clear()
        for subscriber, stand_in in self.others.items():
            try:
                (subscriber if stand_in is None else stand_in).on_book(self)
            except Exception:
                # This runs inside a feed's read, which a subscriber must never break.
                log.exception("internal error")
        return 0

    cdef bint tell_readers(self, bint withdrew) except -1:
        """Return whether any was sent a message. The first that may be served pays for the read."""
        cdef list put_off = None
        cdef bint sent = False, costly
        cdef TopicReader reader
        cdef Outlet outlet
        if withdrew:
            for reader in self.resting:
                reader.outlet.owe(reader, True)
            for reader in self.listening:
                if reader.debt != NOTHING:
                    reader.outlet.owe(reader, True)
        for each in self.listening:
            reader = <TopicReader>each
            outlet = reader.outlet
            if outlet.closed or not outlet.dispatcher.may_serve(outlet.budget):
                put_off = put_off or []
                put_off.append(reader)
                continue
            costly = self.due
            if self.due:
                self.update()
            if reader.noted_seq != self.seq and outlet.must_wait():
                reader.note_changes()
                reader.needs_whole |= outlet.behind
                outlet.owe(reader, withdrew)
            elif reader.noted_seq != self.seq:
                costly |= reader.tell_news() != SHARED
                sent = True
            if costly:
                outlet.dispatcher.charge(outlet.budget)
            if self.seq == self.told_seq:
                break
        self.told_seq = self.seq
        for reader in put_off or ():
            del self.listening[reader]
            self.resting[reader], reader.listening = None, False
            reader.outlet.owe(reader, withdrew)
        return sent


cdef class TopicReader(Reader):
    """Keeps a connection up to date with a topic, from the `seq` that the topic has now."""

    def __init__(self, Outlet outlet not None, Topic topic not None):
        self.outlet, self.topic = outlet, topic
        self.seq = self.noted_seq = topic.seq
        self.listen()

    def end(self):
        super().end()
        self.topic.listening.pop(self, None)
        self.topic.resting.pop(self, None)

    def tell_again(self, bint now=False):
        """Have it told the whole, whether or not the topic changes."""
        self.needs_whole = True
        if now:
            self.tell_news()
        else:
            self.outlet.owe(self)

    cdef int tell_news(self) except -1:
        cdef bint whole = self.needs_whole or self.seq + 1 != self.topic.seq
        self.note_changes()
        self.seq, self.needs_whole = self.noted_seq, False
        return self.tell(whole)

    cdef int note_changes(self) except -1:
        """Count the books that it will now never be sent."""
        cdef uint64_t passed_over = self.topic.seq - max(self.noted_seq, self.seq + 1)
        if self.topic.seq > self.noted_seq and passed_over:
            self.outlet.count("conflated", passed_over)
        self.noted_seq = self.topic.seq
        return 0

    cdef int tell(self, bint whole) except -1:
        raise NotImplementedError

    cdef int listen(self) except -1:
        if not self.listening:
            self.topic.resting.pop(self, None)
            self.topic.listening[self], self.listening = None, True
            self.topic.on_listener()
        return 0

    cdef int catch_up(self) except -1:
        self.topic.freshen()
        self.listen()
        return self.tell_news() if self.needs_whole or self.seq != self.topic.seq else 0


cdef class WireReader(TopicReader):
    """A reader of fxagg's own protocol. A `wire` with no `form` is encoded in Python."""

    cdef object wire
    cdef int form

    def __init__(self, Outlet outlet not None, Topic topic not None, wire):
        super().__init__(outlet, topic)
        self.wire, self.form = wire, -1 if wire.form is None else wire.form

    cdef int tell(self, bint whole) except -1:
        cdef uint64_t made = self.topic.messages_made
        cdef bytes data = self.topic.message(self.form, not whole) if self.form >= 0 else None
        if data is None:
            data = self.topic.encoded(self.wire.whole if whole else self.wire.change)
            return self.outlet.put(data)
        self.outlet.put(data)
        return SHARED if made == self.topic.messages_made and self.outlet.outbox_bytes else 0


def _json_line(topic):
    return msgspec.json.encode(topic.whole_to_encode(DECIMAL)) + b"\n"
