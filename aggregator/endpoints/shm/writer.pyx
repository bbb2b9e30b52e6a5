"""Writes books into a mapped file, each under a sequence lock. No offset is read back from it.

Each book is written twice: as rows, which a C reader uses as they are, and then as the protocol's
JSON, which has every field.
"""

cimport cython
from cpython.mem cimport PyMem_Realloc
from libc.errno cimport errno
from libc.stdint cimport INT64_MAX, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy
from posix.mman cimport MAP_FAILED, MAP_SHARED, PROT_READ, PROT_WRITE, mmap, munmap

from aggregator.channels.book_encoder cimport BookEncoder
from aggregator.channels.book_topic cimport BookTopic
from aggregator.channels.encoding cimport JSON_LINE
from aggregator.channels.outlet cimport Outlet
from aggregator.channels.topic cimport TopicReader
from book.lp cimport Lp
from book.rows cimport ViewRow
from book.view cimport View

import os


cdef extern from "aggregator/client/fxagg_shm.h":
    """
    #define publish(field, value) __atomic_store_n(field, value, __ATOMIC_RELEASE)
    #define fence_stores() __atomic_thread_fence(__ATOMIC_RELEASE)
    """
    const char* FXAGG_MAGIC
    const uint32_t FXAGG_VERSION
    const size_t FXAGG_MAX_FILE_BYTES
    const Py_ssize_t FXAGG_NAME_BYTES

    ctypedef struct fxagg_header:
        char[8] magic
        uint32_t version, first_slot
        int64_t heartbeat_ns, heartbeat_wall_ns
        char[16] book
        char[16] view

    ctypedef struct fxagg_copy:
        uint32_t offset, length
        uint64_t checksum

    ctypedef struct fxagg_lock:
        uint64_t sequence
        fxagg_copy[2] copies

    ctypedef struct fxagg_slot:
        fxagg_lock rows, json
        uint32_t next_slot
        char* name

    ctypedef struct fxagg_summary:
        uint64_t seq
        int64_t recv_ns, time_ns
        uint32_t state, value_date, bid_count, offer_count, reason, via, inverted, reserved

    ctypedef struct fxagg_row:
        int64_t price, size
        uint32_t entries, synthetic, lp, reserved

    ctypedef struct Mapping "fxagg_mapping_":
        char* base
        int was_cut

    void use "fxagg_use_" (Mapping* mapping) noexcept
    uint64_t checksum "fxagg_checksum_" (const char* data, uint32_t length) noexcept
    void publish_sequence "publish" (uint64_t* field, uint64_t value) noexcept
    void publish_time "publish" (int64_t* field, int64_t value) noexcept
    void publish_offset "publish" (uint32_t* field, uint32_t value) noexcept
    void fence_stores() noexcept

cdef enum:
    CACHE_LINE = 64
    GROWTH_BYTES = 64 * 1024

cdef struct Copies:
    # The writer's own record of what is under one lock.
    uint64_t sequence
    uint32_t[2] offsets
    uint32_t[2] capacities

cdef char* draft = NULL
cdef size_t draft_capacity = 0


@cython.final
cdef class MappedFile:
    """Maps an empty file, and makes it longer as it needs, up to `max_bytes`.

    The whole of the largest file is mapped from the start, so nothing ever moves.
    """

    cdef Mapping mapping
    cdef int fd
    cdef size_t max_bytes
    cdef size_t used
    cdef size_t last_slot
    cdef int64_t beat_ns
    cdef readonly size_t size

    def __cinit__(self, int fd, bytes book not None, bytes view not None, max_bytes=None):
        cdef void* base
        cdef fxagg_header* header
        if max(len(book), len(view)) >= 16:
            raise ValueError("no such kind of book or view")
        self.fd, self.max_bytes = fd, min(max_bytes or FXAGG_MAX_FILE_BYTES, FXAGG_MAX_FILE_BYTES)
        os.posix_fallocate(fd, 0, GROWTH_BYTES)
        self.used, self.size = sizeof(fxagg_header), GROWTH_BYTES
        base = mmap(NULL, FXAGG_MAX_FILE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)
        if base == MAP_FAILED:
            raise OSError(errno, os.strerror(errno))
        self.mapping.base, header = <char*>base, <fxagg_header*>base
        use(&self.mapping)
        memcpy(header.magic, FXAGG_MAGIC, 8)
        header.version = FXAGG_VERSION
        memcpy(header.book, <char*>book, len(book))
        memcpy(header.view, <char*>view, len(view))
        use(NULL)

    def __dealloc__(self):
        self.unmap()

    @property
    def is_damaged(self):
        """Whether something else has cut it short, or written over it."""
        cdef fxagg_header* header = <fxagg_header*>self.mapping.base
        use(&self.mapping)
        cdef bint is_ours = header != NULL and header.heartbeat_ns == self.beat_ns
        use(NULL)
        return not is_ours or self.mapping.was_cut != 0 or os.fstat(self.fd).st_size < self.size

    def beat(self, int64_t mono_ns, int64_t wall_ns):
        """Vouch for every book as it stands. With 0, tell readers to look for another file."""
        cdef fxagg_header* header = <fxagg_header*>self.mapping.base
        if header:
            self.beat_ns = mono_ns
            use(&self.mapping)
            publish_time(&header.heartbeat_wall_ns, wall_ns)
            publish_time(&header.heartbeat_ns, mono_ns)
            use(NULL)

    def close(self):
        self.beat(0, 0)
        self.unmap()

    cdef void unmap(self) noexcept:
        if self.mapping.base:
            munmap(self.mapping.base, FXAGG_MAX_FILE_BYTES)
        self.mapping.base = NULL

    cdef Py_ssize_t allocate(self, size_t length) except -1:
        """Return the offset of fresh bytes, or 0 if there is no room."""
        cdef size_t start = self.used
        cdef size_t end = start + (length + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE
        cdef size_t size = min((end // GROWTH_BYTES + 1) * GROWTH_BYTES, self.max_bytes)
        if end > self.size:
            # Growing a file that was cut would hide the cut.
            if end > size or self.is_damaged:
                return 0
            try:
                # Not just truncated to length, or a full file system would show as a signal.
                os.posix_fallocate(self.fd, self.size, size - self.size)
            except OSError:
                return 0
            self.size = size
        self.used = end
        return start

    cdef bint write(self, size_t lock_at, Copies* own, const char* data, size_t length) except -1:
        """Return whether there was room. If not, readers are told that there is no book."""
        cdef int spare = (own.sequence // 2 + 1) % 2
        cdef size_t offset
        cdef fxagg_lock* lock = <fxagg_lock*>(self.mapping.base + lock_at)
        if length > own.capacities[spare]:
            offset = self.allocate(2 * length)
            if offset:
                own.offsets[spare], own.capacities[spare] = offset, 2 * length
            else:
                length = 0
        use(&self.mapping)
        publish_sequence(&lock.sequence, own.sequence + 1)
        fence_stores()
        memcpy(self.mapping.base + own.offsets[spare], data, length)
        lock.copies[spare] = fxagg_copy(own.offsets[spare], length, checksum(data, length))
        own.sequence += 2
        publish_sequence(&lock.sequence, own.sequence)
        use(NULL)
        return length != 0

    cdef void link(self, size_t offset, bytes name) noexcept:
        cdef char* base = self.mapping.base
        use(&self.mapping)
        memcpy((<fxagg_slot*>(base + offset)).name, <char*>name, len(name))
        if self.last_slot:
            publish_offset(&(<fxagg_slot*>(base + self.last_slot)).next_slot, offset)
        else:
            publish_offset(&(<fxagg_header*>base).first_slot, offset)
        use(NULL)
        self.last_slot = offset


@cython.final
cdef class SlotWriter(TopicReader):
    """Keeps one book's slot up to date. `fits` is False while the book has no room in the file."""

    cdef MappedFile file
    cdef size_t offset
    cdef Copies rows, json
    cdef readonly bint fits

    def __init__(
        self, Outlet outlet not None, BookTopic topic not None, MappedFile file not None, str name
    ):
        cdef bytes spelled = name.encode()
        if self.file is not None or not file.mapping.base or len(spelled) >= FXAGG_NAME_BYTES:
            raise ValueError("a slot needs an open file and a short name")
        self.offset = file.allocate(sizeof(fxagg_slot))
        if not self.offset:
            raise OSError(f"there is no room in it for {name}")
        self.file, self.fits = file, True
        super().__init__(outlet, topic)
        self.tell(True)
        file.link(self.offset, spelled)

    cdef int tell(self, bint whole) except -1:
        cdef BookTopic topic = <BookTopic?>self.topic
        if self.file is None or not self.file.mapping.base:
            return 0
        cdef size_t length = draft_rows(topic)
        cdef bint fits = self.file.write(self.offset, &self.rows, draft, length)
        cdef bytes line = topic.message(JSON_LINE, False)
        fits &= self.file.write(self.offset + sizeof(fxagg_lock), &self.json, line, len(line) - 1)
        if self.fits and not fits:
            self.outlet.count("too_large")
        self.fits = fits
        return 0


cdef inline uint32_t put_text(size_t* end, bytes text) noexcept:
    cdef size_t start = end[0]
    if text is None:
        return 0
    memcpy(draft + start, <char*>text, len(text) + 1)
    end[0] += len(text) + 1
    return start


cdef inline bytes lp_of(ViewRow* row):
    return (<Lp>row.lp).utf8 if row.lp else None


cdef inline size_t room_for(bytes text) noexcept:
    return 0 if text is None else len(text) + 1


cdef Py_ssize_t draft_rows(BookTopic topic) except -1:
    """Put a channel's book in `draft`, and return its length."""
    global draft, draft_capacity
    cdef View view = topic.view
    cdef BookEncoder encoder = topic.encoder
    cdef Py_ssize_t index, bids = view.sides[0].count, offers = view.sides[1].count
    cdef size_t end = sizeof(fxagg_summary) + (bids + offers) * sizeof(fxagg_row)
    cdef size_t length = end + room_for(encoder.reason) + room_for(encoder.via)
    cdef ViewRow* row
    cdef fxagg_row* out
    cdef char* grown
    cdef int side
    for side in range(0 if view.aggregated else 2):
        for index in range(view.sides[side].count):
            length += room_for(lp_of(&view.sides[side].rows[index]))
    if length > draft_capacity:
        grown = <char*>PyMem_Realloc(draft, 2 * length)
        if not grown:
            raise MemoryError
        draft, draft_capacity = grown, 2 * length
    cdef uint32_t reason = put_text(&end, encoder.reason), via = put_text(&end, encoder.via)
    (<fxagg_summary*>draft)[0] = fxagg_summary(
        topic.seq, max(view.recv_ns, 0), max(encoder.time_ns or view.recv_ns, 0),
        view.state_of_rows(), view.date, bids, offers, reason, via, encoder.inverted, 0,
    )
    out = <fxagg_row*>(draft + sizeof(fxagg_summary))
    for side in range(2):
        for index in range(view.sides[side].count):
            row = &view.sides[side].rows[index]
            out.price, out.size = row.price, INT64_MAX if row.size >> 63 else <int64_t>row.size
            out.entries = row.count if view.aggregated else 1
            out.synthetic, out.reserved = row.synthetic, 0
            out.lp = 0 if view.aggregated else put_text(&end, lp_of(row))
            out += 1
    return end
