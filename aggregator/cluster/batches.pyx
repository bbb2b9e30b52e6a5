"""A batch of records as NATS messages: usually one, and several if it is over the server's limit.

A change is applied on top of the ones before it, so damage would last. Each message therefore ends
with a checksum.
"""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, strncpy

from aggregator.cluster.wire cimport MAX_BATCH_BYTES, Cursor, set_word, take_word

from zlib import crc32

from aggregator.cluster.messages import BadClusterMessage

cdef enum:
    VERSION = 2
    PROCESS_BYTES = 16
    HEAD_BYTES = 1 + PROCESS_BYTES + 20
    CHECKSUM_BYTES = 4
    # The CRC-32 of any text that ends with its own.
    WHOLE = 0x2144DF1C


cdef int pack(
    list messages, str subject, bytes process, int64_t stamp, uint32_t number, const char* batch,
    Py_ssize_t size, Py_ssize_t max_payload,
) except -1:
    cdef Py_ssize_t offset = 0, length
    cdef char[HEAD_BYTES] head
    cdef char* words = head + 1 + PROCESS_BYTES
    cdef bytes message
    head[0] = VERSION
    strncpy(head + 1, process, PROCESS_BYTES)
    set_word(words, <uint32_t>stamp)
    set_word(words + 4, <uint32_t>(stamp >> 32))
    set_word(words + 8, number)
    set_word(words + 16, size)
    while offset < size:
        length = min(size - offset, max(max_payload - HEAD_BYTES - CHECKSUM_BYTES, 1))
        set_word(words + 12, offset)
        message = PyBytes_FromStringAndSize(NULL, HEAD_BYTES + length + CHECKSUM_BYTES)
        memcpy(<char*>message, head, HEAD_BYTES)
        memcpy(<char*>message + HEAD_BYTES, batch + offset, length)
        set_word(<char*>message + HEAD_BYTES + length, crc32(message[:HEAD_BYTES + length]))
        messages.append((subject, message))
        offset += length
    return 0


@cython.final
cdef class Part:
    """One message. Its `records` start at `offset` in batch `number`, which has `size` bytes."""

    cdef readonly str process
    cdef readonly int64_t stamp
    cdef uint32_t number
    cdef Py_ssize_t offset
    cdef Py_ssize_t size
    cdef bytes records

    def __cinit__(self, bytes payload not None):
        cdef const char* start = payload
        if len(payload) < HEAD_BYTES + CHECKSUM_BYTES or crc32(payload) != WHOLE:
            raise BadClusterMessage("it is cut short, or its checksum is wrong")
        if start[0] != VERSION:
            raise BadClusterMessage(f"it is not of version {VERSION}", "version")
        cdef Cursor words = Cursor(
            <const uint8_t*>start + 1 + PROCESS_BYTES, <const uint8_t*>start + HEAD_BYTES, False
        )
        cdef uint64_t stamp = take_word(&words)
        stamp |= <uint64_t>take_word(&words) << 32
        self.number = take_word(&words)
        self.offset = take_word(&words)
        self.size = take_word(&words)
        self.records = start[HEAD_BYTES:len(payload) - CHECKSUM_BYTES]
        if self.size > MAX_BATCH_BYTES:
            raise BadClusterMessage(f"a batch cannot be over {MAX_BATCH_BYTES} bytes", "limit")
        if self.offset + len(self.records) > self.size or stamp > <uint64_t>INT64_MAX:
            raise BadClusterMessage("it is longer than its batch, or its stamp is out of range")
        self.stamp = stamp
        self.process = start[1:1 + PROCESS_BYTES].decode("latin-1").rstrip("\0")


@cython.final
cdef class Assembly:
    """Puts one process's batches together. One that lacks a part is lost, and shows as a gap."""

    cdef uint32_t number
    cdef bytearray records

    def __cinit__(self):
        self.records = bytearray()

    def add(self, Part part not None):
        """Return the batch that this part completes, or nothing."""
        if len(part.records) == part.size:
            return part.records
        if not part.offset:
            self.number, self.records = part.number, bytearray()
        if part.number != self.number or part.offset != len(self.records):
            return b""
        self.records += part.records
        if len(self.records) < part.size:
            return b""
        batch, self.records = bytes(self.records), bytearray()
        return batch
