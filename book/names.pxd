"""A map from a peer's bytes to a pointer, looked up without making a Python object."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.string cimport memcpy, memset

from book.table cimport (
    Key,
    TableNode,
    Table,
    make_key,
    table_add,
    table_find,
    table_remove,
    table_reserve,
)


cdef struct NameNode:
    TableNode node
    void* target


cdef inline void* find_name(Table* names, const char* text, Py_ssize_t length) noexcept:
    cdef Key key = make_key(0, text, length)
    cdef NameNode* name = <NameNode*>table_find(names, &key)
    return name.target if name else NULL


cdef inline int add_name(Table* names, const char* text, Py_ssize_t length, void* target) except -1:
    table_reserve(names)
    cdef NameNode* name = <NameNode*>PyMem_Malloc(sizeof(NameNode) + length)
    if not name:
        raise MemoryError
    memcpy(name + 1, text, length)
    name.node.key = make_key(0, <char*>(name + 1), length)
    name.target = target
    table_add(names, &name.node)
    return 0


cdef inline void clear_names(Table* names) noexcept:
    cdef TableNode* node
    cdef Py_ssize_t index
    for index in range(names.mask + 1 if names.buckets else 0):
        while names.buckets[index]:
            node = names.buckets[index]
            names.buckets[index] = node.next
            PyMem_Free(node)
    PyMem_Free(names.buckets)
    memset(names, 0, sizeof(Table))


cdef inline void drop_name(Table* names, const char* text, Py_ssize_t length) noexcept:
    cdef Key key = make_key(0, text, length)
    cdef TableNode* node = table_find(names, &key)
    if node:
        table_remove(names, node)
        PyMem_Free(node)
