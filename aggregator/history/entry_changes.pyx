"""Turns what happens to streams into one row for each change of an entry.

Theory of operation. Each entry that is live has a Shadow of what its last row said. After each
message, `watch` compares the entries that the message wrote with their shadows. The rows
then wait with their book, since only the guards' next review decides their holds. At that
publication they get its time and are written, along with a row for each entry whose holds changed.
"""

cimport cython
from cpython cimport array
from libc.stdint cimport int32_t, int64_t, uintptr_t

from book.ladder cimport CHANGED, Entry, Quote
from book.lp cimport Lp
from book.merged cimport MergedBook, holds_on, ref_of
from book.stream cimport Follower, Stream
from feeds.fix.times cimport LastSecond, read_timestamp

import array

cdef enum:
    NEW = 0
    CHANGE = 1
    DELETE = 2
    HOLD = 3
    RELEASE = 4
    NOT_PUBLISHED = 1 << 16  # above every hold
    NUMBER_COUNT = 13

ACTIONS = ("new", "change", "delete", "hold", "release")
SUPERSEDED = NOT_PUBLISHED
NUMBERS = (
    "time", "step", "recv_time", "lp_time", "expire_time", "entry", "side", "price", "size",
    "min_size", "value_date", "action", "holds",
)


@cython.final
@cython.no_gc
cdef class Shadow:
    """An entry as of one row. `entry` is NULL once that has gone or has a later row."""

    cdef Entry* entry
    cdef object lp
    cdef bytes ref
    cdef str entry_id, quote_id
    cdef int64_t number, price, size, min_size, expires_ns, sent_ns, recv_ns
    cdef int32_t date
    cdef int side, action, holds
    cdef bint waiting


cdef inline Shadow copy_of(Shadow old, int action):
    cdef Shadow new = Shadow.__new__(Shadow)
    new.entry, new.lp, new.ref, new.number = old.entry, old.lp, old.ref, old.number
    new.price, new.size, new.min_size, new.side = old.price, old.size, old.min_size, old.side
    new.expires_ns, new.date, new.holds = old.expires_ns, old.date, old.holds
    new.entry_id, new.quote_id, new.action = old.entry_id, old.quote_id, action
    return new


cdef inline int read_ids(Shadow row, bytes ref) except -1:
    """As the client has them: Latin-1 is the one reading that loses no byte."""
    entry_id, _, quote_id = ref.decode("latin-1").partition("\x01")
    row.ref, row.entry_id, row.quote_id = ref, entry_id or None, quote_id or None
    return 0


@cython.final
cdef class FollowedBook:
    cdef int number
    cdef list waiting
    cdef dict streams


@cython.final
cdef class FollowedStream(Follower):
    cdef EntryChanges owner
    cdef FollowedBook book
    cdef Stream stream
    cdef dict shadows
    cdef bint changed

    cdef void on_discard(self, Entry* entry) noexcept:
        self.delete(self.shadows.pop(<uintptr_t>entry, None))

    cdef int on_change(self) except -1:
        if not self.changed:
            self.changed = True
            self.owner.changed.append(self)
        return 0

    cdef int delete(self, Shadow old) except -1:
        if old is not None:
            old.entry = NULL
            gone = copy_of(old, DELETE)
            gone.recv_ns, gone.sent_ns = self.owner.recv_ns, self.owner.sending_time()
            self.book.waiting.append(gone)
        return 0

    cdef int compare(self) except -1:
        """Deletes go first, since another entry may take over the id of one that has gone."""
        cdef Entry* entry
        cdef list written = []
        cdef Shadow row
        self.changed = False
        for entry in self.stream.entries[:self.stream.table.count]:
            if entry.marks & CHANGED:
                entry.marks &= ~CHANGED
                if (row := self.row_for(entry)) is not None:
                    written.append(row)
        self.book.waiting += written
        return 0

    cdef Shadow row_for(self, Entry* entry):
        cdef Quote* quote = &entry.quote
        cdef object address = <uintptr_t>entry
        cdef Shadow old = self.shadows.get(address)
        if not (quote.source and quote.price > 0 and quote.size > 0):
            self.delete(self.shadows.pop(address, None))
            return None
        cdef bytes ref = ref_of(entry)
        cdef str lp = (<Lp>quote.source.lp).name
        cdef bint is_same = old is not None and old.side == quote.side and old.lp == lp
        if is_same and (
            old.price == quote.price and old.size == quote.size and old.date == quote.date
            and old.min_size == quote.min_size and old.expires_ns == quote.expires_ns
            and old.ref == ref and (old.waiting or old.holds == holds_on(self.stream.book, entry))
        ):
            return None
        cdef Shadow new = Shadow.__new__(Shadow)
        if is_same and old.ref == ref:
            new.ref, new.entry_id, new.quote_id = ref, old.entry_id, old.quote_id
        else:
            read_ids(new, ref)
        # An entry stays the same one through the mass quotes that carry it.
        if not (is_same and old.entry_id == new.entry_id):
            self.delete(old)
            old = None
        if old is None:
            self.owner.entries += 1
            new.number, new.action = self.owner.entries, NEW
        else:
            new.number, new.action, old.entry = old.number, CHANGE, NULL
        new.entry, new.lp, new.side, new.waiting = entry, lp, quote.side, True
        new.price, new.size, new.min_size = quote.price, quote.size, quote.min_size
        new.expires_ns, new.date = quote.expires_ns, quote.date
        new.sent_ns, new.recv_ns = entry.sent_ns, entry.recv_ns
        self.shadows[address] = new
        return new

    cdef int compare_holds(self) except -1:
        cdef Shadow shadow
        cdef int holds
        for shadow in self.shadows.values():
            holds = holds_on(self.stream.book, shadow.entry)
            if holds != shadow.holds and not shadow.waiting:
                shadow.holds = holds
                self.book.waiting.append(copy_of(shadow, HOLD if holds else RELEASE))
        return 0


@cython.final
cdef class EntryChanges:
    """Each row has its `NUMBERS`, three `texts` for its LP and ids, and a place in `keys`."""

    cdef bytes message
    cdef int64_t recv_ns
    cdef LastSecond last_second
    cdef readonly list keys
    cdef array.array numbers, books
    cdef list texts, changed
    cdef dict followed
    cdef int64_t entries, steps

    def __cinit__(self):
        self.keys, self.changed, self.followed = [], [], {}
        self.take()

    def __len__(self):
        return len(self.books)

    def follow(self, Stream stream not None):
        """Each entry that the stream has now is `new`."""
        cdef Entry* entry
        cdef FollowedBook book = self.followed.get(stream.book.key)
        if stream.follower is not None or stream.closed:
            raise ValueError("the stream is closed, or is followed already")
        if book is None:
            book = self.followed[stream.book.key] = FollowedBook()
            book.number, book.waiting, book.streams = len(self.keys), [], {}
            self.keys.append(stream.book.key)
        cdef FollowedStream followed = FollowedStream()
        followed.owner, followed.book, followed.stream, followed.shadows = self, book, stream, {}
        stream.follower = book.streams[stream] = followed
        for entry in stream.entries[:stream.table.count]:
            entry.marks |= CHANGED
        followed.on_change()

    def unfollow(self, Stream stream not None):
        """Each entry that the stream still has is deleted."""
        cdef FollowedBook book = self.followed.get(stream.book.key)
        cdef FollowedStream followed = None if book is None else book.streams.pop(stream, None)
        if followed is not None:
            for shadow in followed.shadows.values():
                followed.delete(shadow)
            followed.shadows.clear()
            stream.follower, followed.changed = None, False

    def watch(self, feed, prices, messages):
        """Yield each message to be applied, and note what it did."""
        for message in messages:
            self.message, self.recv_ns = message, prices.wall_ns
            yield message
            self.note_message()

    cdef int64_t sending_time(self) except -1:
        cdef Py_ssize_t start = self.message.find(b"\x0152=") + 4 if self.message else 0
        cdef Py_ssize_t end = self.message.find(b"\x01", start) if start > 3 else -1
        if end < 0:
            return 0
        cdef const char* text = self.message
        return max(read_timestamp(text + start, end - start, &self.last_second), 0)

    cdef int note_message(self) except -1:
        cdef FollowedStream followed
        for followed in self.changed:
            if followed.changed:
                followed.compare()
        del self.changed[:]
        self.message, self.recv_ns = None, 0
        return 0

    def published(self, list books not None, set reviewed not None, int64_t wall_ns):
        """Holds change only in books that the guards have `reviewed`. This takes them out of it."""
        cdef MergedBook book
        cdef FollowedBook followed
        cdef FollowedStream stream
        cdef Py_ssize_t before = len(self.books)
        self.note_message()
        for book in books:
            if (followed := self.followed.get(book.key)) is None:
                continue
            if book in reviewed:
                reviewed.remove(book)
                for stream in followed.streams.values():
                    stream.compare_holds()
            for row in followed.waiting:
                self.write(<Shadow>row, book, followed.number, wall_ns)
            del followed.waiting[:]
        self.steps += len(self.books) != before

    def take(self):
        """Return the rows so far, as `numbers`, `texts` and `books`."""
        taken = self.numbers, self.texts, self.books
        self.numbers, self.texts, self.books = array.array("q"), [], array.array("i")
        return taken

    cdef int write(self, Shadow row, MergedBook book, int number, int64_t wall_ns) except -1:
        if row.waiting and row.entry:
            row.holds = holds_on(book, row.entry)
        elif row.waiting or row.action == DELETE:
            row.holds = NOT_PUBLISHED if row.waiting else 0
        row.waiting = False
        cdef int64_t[NUMBER_COUNT] numbers = [
            wall_ns, self.steps + 1, row.recv_ns, row.sent_ns, row.expires_ns, row.number, row.side,
            row.price, row.size, row.min_size, row.date, row.action, row.holds,
        ]
        array.extend_buffer(self.numbers, <char*>numbers, NUMBER_COUNT)
        array.extend_buffer(self.books, <char*>&number, 1)
        self.texts += (row.lp, row.entry_id, row.quote_id)
        return 0


def entries_of(Stream stream not None):
    """Return each live entry's age in its book, LP, side, price, size, ref, times and holds."""
    cdef Entry* entry
    cdef list entries = []
    for entry in stream.entries[:stream.table.count]:
        if entry.quote.source and entry.quote.price > 0 and entry.quote.size > 0:
            entries.append((
                entry.age, (<Lp>entry.quote.source.lp).name, entry.quote.side, entry.quote.price,
                entry.quote.size, ref_of(entry), entry.sent_ns, entry.recv_ns,
                holds_on(stream.book, entry),
            ))
    return entries
