"""An LP, with its name spelled once for every message that will carry it."""

cimport cython

import msgspec


@cython.final
cdef class Lp:
    """A liquidity provider, named `feed` or `feed:originator`."""

    def __cinit__(self, str name not None):
        self.name = name
        self.feed = name.partition(":")[0]
        self.utf8 = name.encode()
        self.feed_utf8 = self.feed.encode()
        self.json = msgspec.json.encode(name)
