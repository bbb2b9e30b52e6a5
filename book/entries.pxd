"""Where entries live: in slabs, each on whole cache lines of its own."""

from libc.stdint cimport uint64_t
from libc.stdlib cimport qsort

from book.ladder cimport LINKS, Entry, Level, Source
from book.table cimport prefetch, prefetch_at

cdef extern from "book/slab.h":
    ctypedef struct Slabs:
        pass
    void* slab_take(Slabs* slabs, size_t size) noexcept
    void slab_give_back(Slabs* slabs, void* block) noexcept


cdef inline void prefetch_entry(Entry* entry) noexcept:
    cdef size_t line
    for line in range(sizeof(Entry) // 64):
        prefetch_at(entry, line * 64)


cdef inline void prefetch_neighbours(Entry* entry) noexcept:
    """Fetch what moving or deleting the entry will touch."""
    prefetch(entry.level, sizeof(Level))
    prefetch_at(entry.level_next, LINKS)
    prefetch_at(entry.level_previous, LINKS)
    prefetch(entry.quote.source, sizeof(Source))
    prefetch_at(entry.source_next, LINKS)
    prefetch_at(entry.source_previous, LINKS)


cdef inline int by_age(const void* first, const void* second) noexcept nogil:
    cdef uint64_t one = (<Entry**>first)[0].age, other = (<Entry**>second)[0].age
    return (one > other) - (one < other)


cdef inline void sort_by_age(Entry** entries, size_t count) noexcept:
    """Put the oldest first. Entries are copied in that order, as `uncross` goes by it."""
    if count > 1:
        qsort(entries, count, sizeof(Entry*), by_age)
