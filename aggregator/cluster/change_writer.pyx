"""Writes how this node's streams have changed since it last looked, as records.

However fast a stream changes, all that waits is a mark on each entry, and the key of each entry
that was sent and has gone. So a slow link conflates.
"""

cimport cython
from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint32_t, uint64_t, uintptr_t

from aggregator.cluster.batches cimport pack
from aggregator.cluster.wire cimport (
    CLOSES,
    IMAGE,
    LP,
    MAX_ENTRIES,
    NUMBER_BYTES,
    OPENS,
    ORIGIN_HOLDS,
    PUT,
    RECORD_HEAD_BYTES,
    REMOVE,
    TIMES,
    UPDATED_LP,
    WITH_DATE,
    WITH_EXPIRY,
    WITH_INDICATIVE,
    WITH_MIN_SIZE,
    WITH_REF,
    WITHDREW,
    Buffer,
    free_buffer,
    put_byte,
    put_bytes,
    put_number,
    put_text,
    reserve,
    set_word,
)
from book.entries cimport sort_by_age
from book.fixed cimport lowest_bit
from book.ladder cimport (
    AGE_HOLDS,
    CHANGED,
    HOLD_HALTED,
    HOLD_INCOMPLETE,
    HOLD_SILENT,
    SENT,
    Entry,
    Quote,
    Source,
)
from book.lp cimport Lp
from book.stream cimport Follower, Stream

cdef enum:
    BATCH_BYTES = 32 * 1024
    MAX_IDLE_BYTES = 4 * BATCH_BYTES
    # A message costs each end several times what a tick does, so a busy node gathers its ticks. It
    # is busy while its streams change more often than each BUSY_GAP_NS, beyond a burst.
    BUSY_GAP_NS = 250_000
    BURST_CHANGES = 200
    GATHER_NS = 2_000_000
    GATHER_CHANGES = 32

MAX_STREAM_ENTRIES = MAX_ENTRIES


cdef inline int room(Buffer* buffer, Py_ssize_t size) except -1:
    if not reserve(buffer, size):
        raise MemoryError
    return 0


cdef inline void empty(Buffer* buffer) noexcept:
    buffer.length = 0
    if buffer.capacity > MAX_IDLE_BYTES:
        free_buffer(buffer)


cdef inline bint put_removal(Buffer* out, Entry* entry) noexcept:
    if not reserve(out, 1 + 2 * NUMBER_BYTES + entry.node.key.length):
        return False
    put_byte(out, REMOVE)
    put_number(out, entry.node.key.number)
    put_text(out, entry.node.key.text, entry.node.key.length)
    return True


cdef inline int put_entry(Buffer* out, Entry* entry) except -1:
    cdef Quote* quote = &entry.quote
    room(out, 1 + 9 * NUMBER_BYTES + entry.node.key.length + entry.ref_length)
    put_byte(
        out,
        PUT | quote.side | (WITH_MIN_SIZE if quote.min_size else 0)
        | (WITH_DATE if quote.date else 0) | (WITH_EXPIRY if quote.expires_ns else 0)
        | (WITH_INDICATIVE if quote.indicative else 0) | (WITH_REF if entry.ref_length else 0),
    )
    put_number(out, entry.node.key.number)
    put_text(out, entry.node.key.text, entry.node.key.length)
    put_number(out, quote.price)
    put_number(out, quote.size)
    if quote.min_size:
        put_number(out, quote.min_size)
    if quote.date:
        put_number(out, quote.date)
    if quote.expires_ns:
        put_number(out, max(quote.expires_ns, 1))
    if quote.indicative:
        put_number(out, quote.indicative)
    if entry.ref_length:
        put_text(out, entry.ref, entry.ref_length)
    return 0


cdef inline int put_times(Buffer* out, Entry* entry) except -1:
    room(out, 1 + 2 * NUMBER_BYTES)
    put_byte(out, TIMES)
    put_number(out, entry.sent_ns)
    put_number(out, max(entry.recv_ns, 0))
    return 0


cdef inline int put_lp(Buffer* out, Source* source, bint updated, int64_t now_ns) except -1:
    cdef bytes name = (<Lp>source.lp).utf8
    cdef Py_ssize_t feed_length = len((<Lp>source.lp).feed_utf8)
    room(out, 1 + 2 * NUMBER_BYTES + len(name))
    put_byte(out, UPDATED_LP if updated else LP)
    put_text(out, <char*>name + feed_length, len(name) - feed_length)
    put_number(out, max(now_ns - source.own_updated_ns, 0))
    source.unsent &= not updated
    return 0


@cython.final
cdef class Audience:
    """The nodes that take the same pairs, and so share a subject."""

    cdef str subject
    cdef Buffer records

    def __cinit__(self, str subject not None):
        self.subject = subject

    def __dealloc__(self):
        free_buffer(&self.records)

    cdef int cut(
        self, ChangeWriter writer, list messages, int64_t now_ns, Py_ssize_t max_payload
    ) except -1:
        cdef Buffer* batch = &self.records
        writer.add_batch(messages, self.subject, batch.start, batch.length, now_ns, max_payload)
        empty(batch)
        return 0


@cython.final
cdef class SentPair:
    """`seq` counts the pair's records, and `streams` those that readers have been told of."""

    cdef bytes token
    cdef readonly uint64_t seq
    cdef readonly Py_ssize_t streams
    cdef public list audiences

    def __cinit__(self, str token not None):
        self.token, self.audiences = token.encode(), []


@cython.final
cdef class ChangeWriter:
    """`wake` is given the writer when `due_ns` may have come closer.

    `on_too_big` hears of a feed's stream that has too many entries to send.
    """

    def __cinit__(self, str process not None, counts, int64_t interval_ns, wake, on_too_big):
        self.process, self.counts, self.interval_ns = process.encode(), counts, interval_ns
        self.wake, self.on_too_big = wake, on_too_big
        self.changed, self.audiences = {}, []

    def __dealloc__(self):
        free_buffer(&self.record)
        free_buffer(&self.chosen)

    cpdef int64_t due_ns(self) noexcept:
        """Return when `take` should next be called. A withdrawal does not wait."""
        if not self.changed:
            return INT64_MAX
        if self.urgent:
            return 0
        return max(self.earliest_ns, self.busy_until_ns * (len(self.changed) < GATHER_CHANGES))

    cpdef list take(self, int64_t now_ns, Py_ssize_t max_payload):
        """Return subjects and payloads that tell each audience of all changes to its pairs."""
        cdef list messages = []
        cdef SentStream sent
        cdef Audience audience
        cdef int64_t busy_ns = max(self.busy_until_ns, now_ns - BURST_CHANGES * BUSY_GAP_NS)
        if not self.changed:
            return messages
        self.busy_until_ns = min(busy_ns + len(self.changed) * BUSY_GAP_NS, now_ns + GATHER_NS)
        self.earliest_ns = now_ns + self.interval_ns
        changed, self.changed, self.urgent = self.changed, {}, False
        for sent in changed:
            sent.queued = False
        for sent in changed:
            if sent.write_changes(now_ns):
                for audience in sent.pair.audiences:
                    if audience.records.length + self.record.length > BATCH_BYTES:
                        audience.cut(self, messages, now_ns, max_payload)
                    room(&audience.records, self.record.length)
                    put_bytes(&audience.records, self.record.start, self.record.length)
            empty(&self.record)
        for audience in self.audiences:
            audience.cut(self, messages, now_ns, max_payload)
        return messages

    def messages(self, str subject not None, bytes batch not None, int64_t now_ns, max_payload):
        """Return the subjects and payloads for a batch of images."""
        cdef list messages = []
        self.add_batch(messages, subject, batch, len(batch), now_ns, max_payload)
        return messages

    cdef int add_batch(
        self, list messages, str subject, const char* batch, Py_ssize_t size, int64_t now_ns,
        Py_ssize_t max_payload,
    ) except -1:
        self.last_batch += size != 0
        return pack(
            messages, subject, self.process, now_ns, self.last_batch, batch, size, max_payload
        )


@cython.final
cdef class SentStream(Follower):
    """One of this node's streams, and what its readers have of it. It must have no entries yet.

    `on_health`, if any, is called when it becomes fit to be shown in place of a standby, or unfit.
    """

    cdef ChangeWriter writer
    cdef SentPair pair
    cdef readonly Stream stream
    cdef readonly str feed
    cdef object on_health
    cdef uint64_t id
    cdef Buffer removals
    cdef Source* removed_from  # the LP of the entries that have gone
    cdef bint removed_from_several
    cdef uint32_t count
    cdef uint8_t holds
    cdef bint queued
    cdef bint opened
    cdef bint withdrew
    cdef bint healthy
    cdef bint too_big
    cdef bint look_at_all  # an entry with no mark may have to be sent, or taken back

    def __cinit__(
        self, ChangeWriter writer not None, SentPair pair not None, str feed not None,
        Stream stream not None, on_health=None,
    ):
        self.writer, self.pair, self.feed, self.stream = writer, pair, feed, stream
        self.on_health, self.look_at_all = on_health, True
        writer.last_id += 1
        self.id = writer.last_id
        stream.follower = self

    def __dealloc__(self):
        free_buffer(&self.removals)

    def on_ages(self):
        """An LP of the stream's feed has become stale or frozen, or is so no more."""
        self.look_at_all = True
        self.on_change()

    def image(self, int64_t now_ns):
        """Return a record of all that readers have, or nothing. No change may be waiting."""
        cdef Entry* entry
        cdef Buffer* out = &self.writer.record
        if self.queued:
            raise ValueError("the stream's changes must be written first")
        if not self.opened:
            return b""
        self.begin_record(self.pair.seq, True)
        for entry in self.stream.entries[:self.stream.table.count]:
            if entry.marks & SENT:
                self.choose(entry)
        self.put_chosen(now_ns, False)
        self.end_record(OPENS | IMAGE)
        return out.start[:out.length]

    cdef void on_discard(self, Entry* entry) noexcept:
        if self.stream.closed:
            return
        if entry.marks & SENT:
            # If there is no memory for it, readers notice that their count differs.
            put_removal(&self.removals, entry)
            self.count -= 1
        if not self.removed_from:
            self.removed_from = entry.quote.source
        self.removed_from_several |= entry.quote.source != self.removed_from

    cdef int on_change(self) except -1:
        cdef ChangeWriter writer = self.writer
        cdef Stream stream = self.stream
        cdef bint healthy = stream.updates and not stream.holds & ORIGIN_HOLDS & ~HOLD_HALTED
        cdef bint withdrew = stream.book.withdrew or stream.closed
        cdef bint wakes = not writer.changed or (withdrew and not writer.urgent)
        if healthy != self.healthy:
            self.healthy = healthy
            if self.on_health is not None:
                self.on_health()
        if not self.opened and (stream.closed or not stream.updates):
            writer.changed.pop(self, None)
            self.queued = False
            return 0
        if self.queued:
            del writer.changed[self]  # it goes last, since `uncross` goes by which is the newer
        writer.changed[self] = None
        wakes |= not self.queued and len(writer.changed) == GATHER_CHANGES
        self.queued = True
        self.withdrew |= withdrew
        writer.urgent |= withdrew
        if wakes:
            writer.wake(writer)
        return 0

    cdef bint write_changes(self, int64_t now_ns) except -1:
        """Leave a record with the writer, and say whether it has any news."""
        cdef Buffer* out = &self.writer.record
        cdef uint8_t flags = WITHDREW if self.withdrew else 0, holds = self.holds
        self.begin_record(self.pair.seq + 1, not self.opened)
        cdef Py_ssize_t head_length = out.length
        if self.stream.closed:
            flags |= CLOSES
            self.pair.streams -= 1
            self.opened, self.count = False, 0
        else:
            if not self.opened:
                flags |= OPENS
                self.pair.streams += 1
                self.opened = True
            self.put_changes(now_ns)
        free_buffer(&self.removals)
        self.removed_from, self.removed_from_several, self.withdrew = NULL, False, False
        if out.length == head_length and holds == self.holds and not flags & (OPENS | CLOSES):
            return False
        self.pair.seq += 1
        self.end_record(flags)
        return True

    cdef int put_changes(self, int64_t now_ns) except -1:
        cdef Stream stream = self.stream
        cdef Buffer* out = &self.writer.record
        cdef bint too_big = stream.table.count > <uint32_t>MAX_ENTRIES
        cdef bint withheld = too_big or stream.holds & HOLD_INCOMPLETE
        cdef uint64_t slots = ~0ULL if self.look_at_all or withheld else stream.changed_slots
        cdef size_t slot
        if too_big and not self.too_big:
            self.writer.on_too_big(self.feed, stream)
        # Empty and held, so that a standby which can send it takes over.
        self.holds = stream.holds & ORIGIN_HOLDS | (HOLD_SILENT if too_big else 0)
        self.too_big, self.look_at_all, stream.changed_slots = too_big, False, 0
        room(out, self.removals.length)
        put_bytes(out, self.removals.start, self.removals.length)
        if stream.table.count < 64:
            slots &= (1ULL << stream.table.count) - 1
        while slots:
            for slot in range(<size_t>lowest_bit(slots), stream.table.count, 64):
                self.look_at(stream.entries[slot], withheld)
            slots &= slots - 1
        self.put_chosen(now_ns, True)
        # A delete is an update too, and keeps its LP from going stale.
        if self.removed_from_several:
            for address in stream.sources.values():
                if (<Source*><uintptr_t>address).unsent:
                    put_lp(out, <Source*><uintptr_t>address, True, now_ns)
        elif self.removed_from and self.removed_from.unsent:
            put_lp(out, self.removed_from, True, now_ns)
        return 0

    cdef inline int look_at(self, Entry* entry, bint withheld) except -1:
        """What is held for a reason that a record cannot give is taken back from readers."""
        cdef Source* source = entry.quote.source
        if withheld or not source or source.holds & AGE_HOLDS & ~source.waived:
            if entry.marks & SENT:
                if not put_removal(&self.writer.record, entry):
                    raise MemoryError
                self.count -= 1
            entry.marks, self.look_at_all = CHANGED, True
        elif entry.marks != SENT:
            self.count += not entry.marks & SENT
            entry.marks = SENT
            self.choose(entry)
        return 0

    cdef inline int choose(self, Entry* entry) except -1:
        room(&self.writer.chosen, sizeof(Entry*))
        put_bytes(&self.writer.chosen, <char*>&entry, sizeof(Entry*))
        return 0

    cdef int put_chosen(self, int64_t now_ns, bint as_news) except -1:
        cdef Buffer* out = &self.writer.record
        cdef Entry** entries = <Entry**>self.writer.chosen.start
        cdef size_t index, count = self.writer.chosen.length // sizeof(Entry*)
        cdef Source* source = NULL
        cdef int64_t sent_ns = 0, recv_ns = 0
        sort_by_age(entries, count)
        for index in range(count):
            if entries[index].quote.source != source:
                source = entries[index].quote.source
                put_lp(out, source, as_news and source.unsent, now_ns)
            if entries[index].sent_ns != sent_ns or entries[index].recv_ns != recv_ns:
                sent_ns, recv_ns = entries[index].sent_ns, entries[index].recv_ns
                put_times(out, entries[index])
            put_entry(out, entries[index])
        return 0

    cdef int begin_record(self, uint64_t seq, bint opens) except -1:
        cdef Buffer* out = &self.writer.record
        cdef bytes name
        out.length = self.writer.chosen.length = 0
        room(out, RECORD_HEAD_BYTES + 3 * NUMBER_BYTES + len(self.pair.token))
        out.length = RECORD_HEAD_BYTES
        put_text(out, self.pair.token, len(self.pair.token))
        put_number(out, seq)
        put_number(out, self.id)
        if opens:
            key = self.stream.book.key
            for text in (key.symbol, key.tenor, key.kind, self.feed):
                name = text.encode()
                room(out, NUMBER_BYTES + len(name))
                put_text(out, name, len(name))
        return 0

    cdef void end_record(self, uint8_t flags) noexcept:
        cdef Buffer* out = &self.writer.record
        set_word(out.start, out.length - 4)
        out.start[4], out.start[5] = flags, <char>self.holds
        set_word(out.start + 6, self.count)
