"""An LP, with its name spelled once for every message that will carry it."""

cimport cython

import msgspec


@cython.final
cdef class Lp:
    """A liquidity provider, named `feed` or `feed:originator`."""

    def __cinit__(self, str name not None):
        self.name = name
        self.feed, _, originator = name.partition(":")
        listed = [f"{self.feed}:{each.strip()}" for each in originator.split(",")]
        self.aliases = (name, self.feed, *(listed if listed != [name] else ()))
        self.is_anyones = originator in ("", "ALL")
        self.utf8 = name.encode()
        self.feed_utf8 = self.feed.encode()
        self.json = msgspec.json.encode(name)

    def might_be(self, names):
        """Say whether its entries could be from any of these LPs or feeds.

        Entries that name no one LP might be those of any that their feed or request carries.
        """
        if self.is_anyones:
            return any(name.partition(":")[0] == self.feed for name in names)
        return any(alias in names for alias in self.aliases)
