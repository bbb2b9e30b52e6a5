"""The table behind `field_walk.pxd`."""

cimport cython
from libc.string cimport memset

from feeds.fix import tags


@cython.final
cdef class TagKinds:
    def __cinit__(self, dict kinds not None):
        self.others, self.data_tags = {}, tags.DATA_FIELDS
        memset(self.table, PLAIN, TABLED_TAGS)
        framing = dict.fromkeys(self.data_tags, DATA_LENGTH) | {tags.CHECK_SUM: CHECK_SUM}
        for tag, kind in (kinds | framing).items():
            if 0 <= tag < TABLED_TAGS:
                self.table[tag] = kind
            else:
                self.others[tag] = kind
