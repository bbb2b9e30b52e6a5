"""Where entries live: in slabs, each on whole cache lines of its own."""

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
