"""An intrusive hash table. Its owner starts each item with a TableNode, and owns the keys."""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport uint32_t, uint64_t, uintptr_t
from libc.string cimport memcpy

cdef extern from *:
    ctypedef unsigned long long uint128 "unsigned __int128"
    void prefetch_line "__builtin_prefetch" (const void* address) noexcept


cdef struct Text:
    const char* start
    Py_ssize_t length

cdef struct Key:
    uint64_t number
    const char* text
    uint32_t length
    uint32_t hash

cdef struct TableNode:
    TableNode* next
    Key key

cdef struct Table:
    TableNode** buckets
    uint32_t mask
    uint32_t count


cdef inline uint64_t mix(uint64_t state, uint64_t word) noexcept:
    """The two halves of a wide product together depend on every bit, at both ends."""
    cdef uint128 product = <uint128>(state ^ word) * 0x9E3779B97F4A7C15ULL
    return <uint64_t>product ^ <uint64_t>(product >> 64)


cdef inline uint64_t word_at(const char* text) noexcept:
    cdef uint64_t word = 0
    memcpy(&word, text, 8)
    return word


cdef inline uint64_t last_word(const char* text, Py_ssize_t length) noexcept:
    """Return the last eight bytes, or a word that has every byte of a shorter text."""
    cdef uint32_t first = 0, last = 0
    cdef const unsigned char* short_text = <const unsigned char*>text
    if length >= 8:
        return word_at(text + length - 8)
    if length >= 4:
        memcpy(&first, text, 4)
        memcpy(&last, text + length - 4, 4)
        return <uint64_t>first << 32 | last
    if length == 0:
        return 0
    return short_text[0] << 16 | short_text[length >> 1] << 8 | short_text[length - 1]


cdef inline bint same_text(const char* a, const char* b, Py_ssize_t length) noexcept:
    """Ids and names are so short that a call to memcmp would cost more than the comparison."""
    cdef Py_ssize_t offset = 0
    while offset + 8 < length:
        if word_at(a + offset) != word_at(b + offset):
            return False
        offset += 8
    return last_word(a, length) == last_word(b, length)


cdef inline Key make_key(uint64_t number, const char* text, Py_ssize_t length) noexcept:
    cdef Key key
    cdef uint64_t state = mix(length, number << 8 | number >> 56)
    cdef Py_ssize_t offset = 0
    while offset + 8 < length:
        state = mix(state, word_at(text + offset))
        offset += 8
    key.number = number
    key.text = text
    key.length = length
    key.hash = <uint32_t>mix(state, last_word(text, length))
    return key


cdef inline void prefetch(const void* start, size_t size) noexcept:
    """Start memory on its way to the cache. It is never read, so any address will do."""
    cdef size_t line
    for line in range((size + 62) // 64 + 1):
        prefetch_line(<void*>(<uintptr_t>start + min(line * 64, size - 1)))


cdef inline void prefetch_at(const void* start, size_t offset) noexcept:
    prefetch_line(<void*>(<uintptr_t>start + offset))


cdef inline TableNode** bucket_of(Table* table, uint32_t hash) noexcept:
    return &table.buckets[hash & table.mask]


cdef inline TableNode* table_find(Table* table, Key* key) noexcept:
    cdef TableNode* node = bucket_of(table, key.hash)[0] if table.count else NULL
    while node and not (
        node.key.hash == key.hash
        and node.key.number == key.number
        and node.key.length == key.length
        and same_text(node.key.text, key.text, key.length)
    ):
        node = node.next
    return node


cdef inline int table_reserve(Table* table) except -1:
    """Make room for one more node, so that `table_add` cannot fail."""
    cdef uint32_t index, mask = table.mask * 2 + 1 if table.buckets else 7
    cdef TableNode** buckets
    cdef TableNode* node
    if table.count * 2 < table.mask:
        return 0
    buckets = <TableNode**>PyMem_Calloc(mask + 1, sizeof(TableNode*))
    if not buckets:
        raise MemoryError
    for index in range(table.mask + 1 if table.buckets else 0):
        while table.buckets[index]:
            node = table.buckets[index]
            table.buckets[index] = node.next
            node.next = buckets[node.key.hash & mask]
            buckets[node.key.hash & mask] = node
    PyMem_Free(table.buckets)
    table.buckets = buckets
    table.mask = mask
    return 0


cdef inline void table_add(Table* table, TableNode* node) noexcept:
    cdef TableNode** bucket = bucket_of(table, node.key.hash)
    node.next = bucket[0]
    bucket[0] = node
    table.count += 1


cdef inline void table_remove(Table* table, TableNode* node) noexcept:
    cdef TableNode** link = bucket_of(table, node.key.hash)
    while link[0] != node:
        link = &link[0].next
    link[0] = node.next
    table.count -= 1
