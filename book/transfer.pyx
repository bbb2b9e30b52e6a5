"""Moves a stream from one book to another, whole, and with the true ages of its LPs.

A standby's copy of a stream is kept in a book that nobody reads, until its turn comes.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int64_t, uintptr_t

from book.entries cimport prefetch_entry, sort_by_age
from book.ladder cimport AGE_HOLDS, Entry, Quote, Source
from book.lp cimport Lp
from book.merged cimport NO_UPDATE, MergedBook, ask_review
from book.names cimport clear_names
from book.stream cimport Stream


def unread_book(key):
    """Return a book that no guard judges and nobody is shown."""
    cdef MergedBook book = MergedBook(key, [])
    book.queued = True  # for good, since nobody takes it from its queue
    return book


cpdef int move_stream(Stream stream, MergedBook book, object lp_named, int64_t recv_ns) except -1:
    """`lp_named` gives the Lp for a name, and `recv_ns` is when the stream last had a message."""
    if stream is None or book is None:
        raise TypeError("a stream and a book are needed")
    cdef MergedBook old_book = stream.book
    cdef dict old_sources = stream.sources
    cdef Source* old
    cdef Source* new
    if book is old_book or stream.closed:
        return 0
    cdef list lps = [<Lp?>lp_named(name) for name in old_sources]
    cdef Entry** entries = <Entry**>PyMem_Malloc(stream.table.count * sizeof(Entry*))
    if not entries:
        raise MemoryError
    stream.book, stream.sources, stream.unnamed = book, {}, NULL
    clear_names(&stream.originators)
    book.streams.add(stream)
    old_book.streams.discard(stream)
    try:
        for lp, address in zip(lps, old_sources.values()):
            old, new = <Source*><uintptr_t>address, stream.source_for(<Lp>lp)
            new.updated_ns, new.relayed = old.updated_ns, old.relayed
            new.recv_ns = max(new.recv_ns, old.recv_ns)
            book.set_source_holds(new, new.holds & ~AGE_HOLDS | old.holds & AGE_HOLDS)
            book.updated_ns = max(book.updated_ns, new.updated_ns)
            ask_review(book, new)
        move_entries(stream, old_book, entries)
    finally:
        PyMem_Free(entries)
    book.recv_ns = max(book.recv_ns, recv_ns)
    book.settle(NO_UPDATE)
    old_book.withdrew |= stream.table.count != 0
    old_book.settle(NO_UPDATE)
    for address in old_sources.values():
        old_book.leave(<Source*><uintptr_t>address)
    return 0


cdef int move_entries(Stream stream, MergedBook old_book, Entry** entries) except -1:
    cdef size_t index, count = stream.table.count
    cdef Source* old = NULL
    cdef Source* new = NULL
    cdef Quote quote
    for index in range(count):
        entries[index] = stream.entries[index]
        prefetch_entry(entries[index])
    sort_by_age(entries, count)
    for index in range(count):
        quote = entries[index].quote
        if quote.source != old:
            old = quote.source
            new = <Source*><uintptr_t>stream.sources[(<Lp>old.lp).name]
        old_book.drop(entries[index])
        entries[index].quote.source, quote.source = NULL, new
        stream.book.set_quote(entries[index], &quote, entries[index].holds)
    return 0


def entry_times(Stream stream not None):
    """Return when each entry was sent and then when it was received, in the order of `dump`."""
    cdef size_t index, count = stream.table.count
    cdef list times = []
    cdef Entry** entries = <Entry**>PyMem_Malloc(count * sizeof(Entry*))
    if not entries:
        raise MemoryError
    try:
        for index in range(count):
            entries[index] = stream.entries[index]
        sort_by_age(entries, count)
        for index in range(count):
            times.append(entries[index].sent_ns)
            times.append(entries[index].recv_ns)
    finally:
        PyMem_Free(entries)
    return times
