from libc.stdint cimport int64_t, uint32_t


cdef int pack(
    list messages, str subject, bytes process, int64_t stamp, uint32_t number, const char* batch,
    Py_ssize_t size, Py_ssize_t max_payload,
) except -1
