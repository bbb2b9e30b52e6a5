"""The same time as `clock` tells, with no call through Python unless that clock is set by hand."""

from libc.stdint cimport int64_t
from posix.time cimport CLOCK_MONOTONIC, CLOCK_REALTIME, clock_gettime, timespec

import sys
import time

from feeds.runtime import clock

cdef dict names = vars(clock)
# Elsewhere, Python's monotonic clock may not be this one.
cdef object real_mono = time.monotonic_ns if sys.platform == "linux" else None
cdef object real_wall = time.time_ns


cdef inline int64_t read(int which) noexcept:
    cdef timespec now
    clock_gettime(which, &now)
    return now.tv_sec * <int64_t>1_000_000_000 + now.tv_nsec


cdef int64_t mono_ns() except? -1:
    source = names["monotonic_ns"]
    if source is real_mono:
        return read(CLOCK_MONOTONIC)
    return source()


cdef int64_t wall_ns() except? -1:
    source = names["time_ns"]
    if source is real_wall:
        return read(CLOCK_REALTIME)
    return source()
