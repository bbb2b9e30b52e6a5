"""This node's copy of another node's stream.

A copy that is not on show is kept up to date in a book that nobody reads, and is moved to the real
one when its turn comes. So it takes over whole, with the true ages of its LPs.
"""

cimport cython
from libc.stdint cimport INT64_MAX, int64_t, uint64_t, uintptr_t

from aggregator.cluster.wire cimport MAX_ENTRIES
from book.fixed cimport int128
from book.ladder cimport HOLD_EXPIRED, HOLD_FROZEN, HOLD_STALE, Entry, Source
from book.lp cimport Lp
from book.merged cimport NO_UPDATE, MergedBook, ask_review
from book.names cimport add_name, find_name
from book.stream cimport Stream
from book.table cimport Text
from book.transfer cimport move_stream

from aggregator.cluster.messages import BadClusterMessage

MAX_LPS = 10_000


def restore_own_ages(Stream stream not None):
    """Give a local stream's LPs their own ages again, after another node's copy stood in for it."""
    cdef Source* source
    for address in stream.sources.values():
        source = <Source*><uintptr_t>address
        source.updated_ns, source.relayed = source.own_updated_ns, False
        ask_review(stream.book, source)


@cython.final
cdef class LpNames:
    """One Lp for each name, as far as can be, since an Lp counts its updates for the scorecards."""

    def __cinit__(self):
        self.lps = {}

    cpdef Lp named(self, str name):
        if name not in self.lps:
            if len(self.lps) >= 10 * MAX_LPS:
                self.lps.clear()
            self.lps[name] = Lp(name)
        return self.lps[name]


cdef class RemoteStream:
    """Its expiry times are on our clock, as of an origin whose wall clock is `ahead_ns` ahead.

    One that is `retired` gets no more changes, and is closed before its book is next read.
    """

    def __init__(
        self, MergedBook book not None, str feed="", LpNames names=None, int64_t ahead_ns=0
    ):
        self.stream = Stream(book, MAX_ENTRIES, feed=feed)
        self.feed, self.names, self.ahead_ns = feed, names or LpNames(), ahead_ns

    @property
    def holds(self):
        return self.stream.holds

    @property
    def is_stale(self):
        """Whether it has entries, and this node has found every LP of them stale."""
        cdef Source* source
        for address in self.stream.sources.values():
            source = <Source*><uintptr_t>address
            if source.first and not source.holds & HOLD_STALE:
                return False
        self.found_stale = self.stream.table.count != 0
        return self.found_stale

    cdef Source* source_of(self, Text originator) except NULL:
        """An originator is empty, or is the rest of the LP's name from the colon on."""
        cdef Stream stream = self.stream
        cdef Source* source = stream.unnamed if not originator.length else <Source*>find_name(
            &stream.originators, originator.start, originator.length
        )
        if source:
            return source
        if originator.length and originator.start[0] != c':':
            raise BadClusterMessage("an entry's LP is not of its stream's feed")
        if len(stream.sources) >= MAX_LPS:
            raise BadClusterMessage(f"a stream cannot have more than {MAX_LPS} LPs", "limit")
        name = self.feed + originator.start[:originator.length].decode()
        source = stream.source_for(self.names.named(name))
        if originator.length:
            add_name(&stream.originators, originator.start, originator.length, source)
        else:
            stream.unnamed = source
        return source

    def hold_frozen(self, str lp not None):
        """Hold one of its LPs until that updates, if it has any entries."""
        cdef Source* source = <Source*><uintptr_t>self.stream.sources.get(lp, 0)
        if source and source.first:
            self.stream.book.set_source_holds(source, source.holds | HOLD_FROZEN)

    def note_image(self, int64_t wall_ns):
        """Its entries were written through `stream`, and not by a ChangeReader."""
        self.recv_ns, self.may_expire = wall_ns, True

    def follow_clock(self, int64_t ahead_ns):
        """Move the expiry times. The book's review holds those that have then passed."""
        cdef int128 later_ns = <int128>self.ahead_ns - ahead_ns, expires_ns
        cdef MergedBook book = self.stream.book
        cdef Entry* entry
        self.ahead_ns = ahead_ns
        if not (later_ns and self.may_expire):
            return
        for entry in self.stream.entries[:self.stream.table.count]:
            if entry.quote.expires_ns:
                expires_ns = entry.quote.expires_ns + later_ns
                entry.quote.expires_ns = <int64_t>min(max(expires_ns, 1), <int128>INT64_MAX)
                book.next_expiry_ns = min(book.next_expiry_ns, entry.quote.expires_ns)
                book.set_holds(entry, entry.holds & ~HOLD_EXPIRED)
                book.needs_review = True
        book.settle(NO_UPDATE)

    def move_to(self, MergedBook book not None, LpNames names not None):
        if book is not self.stream.book and not self.stream.closed:
            self.names = names
            move_stream(self.stream, book, names.named, self.recv_ns)


@cython.final
cdef class RemotePair:
    """The copies of one node's streams of one pair, by id, as of its record or update `seq`.

    That node has `expected` streams of the pair. `books` has the keys of the copies' books.
    """

    def __cinit__(self, uint64_t seq=0):
        self.seq, self.streams, self.books = seq, {}, set()

    @property
    def lacking(self):
        return max(self.expected - len(self.streams), 0)

    def retire(self):
        """Retire every copy, and return the keys of their books."""
        for each in self.streams.values():
            (<RemoteStream?>each).retired = True
        self.expected = max(self.expected, len(self.streams))
        books, self.books, self.streams = self.books, set(), {}
        return books
