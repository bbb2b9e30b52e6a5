"""What a book subscription does on each tick: work out its next body, and send it."""

cimport cython

from aggregator.channels.book_topic cimport FIX_SNAPSHOT, BookTopic
from aggregator.channels.outlet cimport Outlet
from aggregator.channels.topic cimport Topic, TopicReader
from aggregator.endpoints.fix.refresh cimport EntryIds, KnownBook, write_snapshot
from aggregator.endpoints.fix.standard_refresh cimport StandardSnapshots
from feeds.fix.outbox cimport Outbox
from feeds.runtime.kernel_clock cimport wall_ns

from aggregator.endpoints.fix.book_fields import snapshot_head
from feeds.fix import msg_types, tags
from feeds.fix.message import encode_fields


@cython.final
cdef class BookBodies:
    """Remembers what a subscription was last told. With `entry_ids` it is told in X, else in W.

    The W is EBS Direct's, unless there are `standard` ones.
    """

    cdef readonly bytes id_field
    cdef bytes msg_type
    cdef BookTopic channel
    cdef EntryIds entry_ids
    cdef StandardSnapshots standard
    cdef KnownBook known
    cdef bytes told
    cdef bytes head
    cdef int head_date

    def __cinit__(
        self, request_id, BookTopic channel not None, EntryIds entry_ids=None,
        StandardSnapshots standard=None,
    ):
        self.id_field = encode_fields([(tags.MD_REQ_ID, request_id)])
        self.channel, self.entry_ids, self.standard = channel, entry_ids, standard
        self.msg_type = msg_types.SNAPSHOT if entry_ids is None else msg_types.INCREMENTAL

    cpdef bytes next(self):
        """Return what follows `id_field` in the message that is due, if one is."""
        cdef bytes body, told
        if self.entry_ids is not None:
            body = self.entry_ids.body_since(self.known)
            self.known = self.entry_ids.current
            return body
        # An aggregated view also changes with its counts of entries, which a W does not show.
        told = self.told
        if self.standard is None:
            body = self.told = self.snapshot()
        else:
            self.told, body = self.standard.current()
        return None if told == self.told else body

    cdef bytes snapshot(self):
        cdef BookTopic channel = self.channel
        if not channel.made >> FIX_SNAPSHOT & 1:
            if self.head is None or self.head_date != channel.view.date:
                self.head_date = channel.view.date
                self.head = snapshot_head(channel.key.book, self.head_date)
            channel.messages[FIX_SNAPSHOT] = write_snapshot(channel.view, self.head)
            channel.made |= 1 << FIX_SNAPSHOT
        return <bytes>channel.messages[FIX_SNAPSHOT]

    def forget(self):
        self.known = self.told = None


@cython.final
cdef class FixReader(TopicReader):
    """Calls `send_update` for each change, unless it is told that there is nothing to check."""

    cdef object send_update
    cdef BookBodies bodies
    cdef Outbox outbox

    def __init__(self, Outlet outlet not None, Topic topic not None, send_update):
        super().__init__(outlet, topic)
        self.send_update = send_update

    def send_directly(self, BookBodies bodies, Outbox outbox not None):
        """None for `bodies` goes back to `send_update`."""
        self.bodies, self.outbox = bodies, outbox

    def end(self):
        super().end()
        self.send_update = self.bodies = None  # a cycle would keep its channel until a collection

    cdef int tell(self, bint whole) except -1:
        cdef BookBodies bodies = self.bodies
        if bodies is None:
            self.send_update()
            return 0
        cdef bytes body = bodies.next()
        if body is None:
            return 0
        return self.outlet.put(self.outbox.seal(
            bodies.msg_type, bodies.id_field, body, wall_ns(), self.outlet.dispatcher.mark_ns
        ))
