"""Applies another node's records to this node's copies of its streams."""

cimport cython
from libc.stdint cimport INT64_MAX, UINT16_MAX, int64_t, uint8_t, uint32_t, uint64_t

from aggregator.cluster.remote_stream cimport RemotePair, RemoteStream
from aggregator.cluster.wire cimport (
    CLOSES,
    IMAGE,
    LP,
    OPENS,
    ORIGIN_HOLDS,
    PUT,
    REMOVE,
    TIMES,
    UPDATED_LP,
    WITH_DATE,
    WITH_EXPIRY,
    WITH_INDICATIVE,
    WITH_MIN_SIZE,
    WITH_REF,
    WITHDREW,
    Cursor,
    take_byte,
    take_number,
    take_text,
    take_word,
)
from book.fixed cimport MAX_SCALED, int128
from book.ladder cimport Entry, Quote, Source
from book.lp cimport Lp
from book.merged cimport NO_UPDATE, note_update
from book.stream cimport Stream
from book.table cimport Key, Text, make_key, table_find

from aggregator.cluster.messages import BadClusterMessage
from book.records import StreamFull

cdef enum:
    MAX_DATE = 99_991_231


cdef inline int check_whole(Cursor* cursor) except -1:
    if cursor.overrun:
        raise BadClusterMessage("a record is cut short")
    return 0


cdef inline str take_name(Cursor* cursor):
    cdef Text text = take_text(cursor)
    return text.start[:text.length].decode()


cdef inline int take_key(Cursor* cursor, Key* key) except -1:
    cdef uint64_t number = take_number(cursor)
    cdef Text text = take_text(cursor)
    if text.length > UINT16_MAX:
        raise BadClusterMessage("an entry's key is too long")
    key[0] = make_key(number, text.start, text.length)
    return check_whole(cursor)


cdef inline int64_t take_up_to(Cursor* cursor, int64_t most) except -1:
    cdef uint64_t number = take_number(cursor)
    if number > <uint64_t>most:
        raise BadClusterMessage("a price, size, date or time is out of range")
    return number


@cython.final
cdef class ChangeReader:
    """Does what is usual by itself, and asks its `peer` for the rest. `pairs` is the peer's."""

    cdef object peer
    cdef dict pairs
    cdef int64_t sent_ns
    cdef int64_t wall_ns
    cdef int64_t mono_ns
    cdef int64_t entry_sent_ns
    cdef int64_t entry_recv_ns

    def __cinit__(self, peer, dict pairs not None):
        self.peer, self.pairs = peer, pairs

    def read(self, bytes records not None, int64_t sent_ns, int64_t wall_ns, int64_t mono_ns):
        """Apply records that were written at `sent_ns` on our monotonic clock.

        A record that cannot be applied costs its pair, and its error is in the list that is
        returned. If the pair cannot be told either, BadClusterMessage is raised.
        """
        cdef const uint8_t* start = records
        cdef Cursor rest = Cursor(start, start + len(records), False), record
        cdef uint32_t size, count
        cdef uint8_t flags, holds
        cdef Text text
        cdef list errors = []
        self.sent_ns, self.wall_ns, self.mono_ns = min(max(sent_ns, 0), mono_ns), wall_ns, mono_ns
        while rest.at != rest.end:
            size = take_word(&rest)
            rest.overrun |= size > rest.end - rest.at
            check_whole(&rest)
            record = Cursor(rest.at, rest.at + size, False)
            rest.at += size
            flags = take_byte(&record)
            holds = take_byte(&record)
            count = take_word(&record)
            text = take_text(&record)
            check_whole(&record)
            token = text.start[:text.length].decode("latin-1")
            try:
                self.read_record(&record, token, flags, holds, count)
                continue
            except BadClusterMessage as error:
                errors.append(error)
            except StreamFull:
                errors.append(BadClusterMessage("a stream has too many entries", "limit"))
            except UnicodeDecodeError:
                errors.append(BadClusterMessage("a name is not UTF-8"))
            self.peer.withdraw(token)
        return errors

    cdef int read_record(
        self, Cursor* record, str token, uint8_t flags, uint8_t holds, uint32_t count
    ) except -1:
        cdef uint64_t seq = take_number(record)
        cdef uint64_t stream_id = take_number(record)
        check_whole(record)
        if holds & ~ORIGIN_HOLDS:
            raise BadClusterMessage("a stream has an unknown hold")
        cdef RemotePair pair = self.pairs.get(token)
        if pair is None or seq != pair.seq + (not flags & IMAGE):
            pair = self.peer.pair_at(token, seq, flags & IMAGE != 0)
            if pair is None:
                return 0
        pair.seq = seq
        cdef RemoteStream copy = pair.streams.get(stream_id)
        if flags & CLOSES:
            pair.expected -= 1
            self.peer.close_stream(pair, stream_id)
            return 0
        if flags & OPENS:
            if copy is not None and flags & IMAGE:
                return 0
            names = take_name(record), take_name(record), take_name(record), take_name(record)
            check_whole(record)
            pair.expected += not flags & IMAGE
            copy = self.peer.open_stream(token, stream_id, *names)
        if copy is None:  # its image is still to come
            return 0
        return self.apply(record, copy, flags, holds, count)

    cdef int apply(
        self, Cursor* record, RemoteStream copy, uint8_t flags, uint8_t holds, uint32_t count
    ) except -1:
        cdef Stream stream = copy.stream
        cdef Source* source = NULL
        cdef Entry* entry
        cdef Key key
        cdef uint8_t change
        cdef bint holds_changed = holds != stream.holds
        self.entry_sent_ns = self.entry_recv_ns = 0
        stream.book.touch()
        if holds_changed:
            stream.apply_holds(holds)
        while record.at != record.end:
            change = take_byte(record)
            if change & PUT and source:
                self.put(record, copy, change, source)
            elif change == REMOVE:
                take_key(record, &key)
                entry = <Entry*>table_find(&stream.table, &key)
                if entry:
                    stream.discard(entry)
            elif change == TIMES:
                self.take_times(record, copy.ahead_ns)
            elif change == LP or change == UPDATED_LP:
                source = self.take_lp(record, copy, change == UPDATED_LP)
            else:
                raise BadClusterMessage("a change is of an unknown kind, or names no LP")
        if stream.table.count != count:
            raise BadClusterMessage("a stream does not have as many entries as its origin's")
        stream.updates += 1
        stream.book.withdrew |= flags & WITHDREW != 0
        stream.book.settle(NO_UPDATE)
        if holds_changed or copy.found_stale:
            copy.found_stale = False
            self.peer.on_holds(copy)
        return 0

    cdef int take_times(self, Cursor* record, int64_t ahead_ns) except -1:
        """When the origin read a price is put on our clock. SendingTime stays the venue's."""
        self.entry_sent_ns = take_up_to(record, INT64_MAX)
        cdef int128 recv_ns = take_up_to(record, INT64_MAX)
        if recv_ns:
            recv_ns = max(min(recv_ns - ahead_ns, <int128>self.wall_ns), 0)
        self.entry_recv_ns = <int64_t>recv_ns
        return check_whole(record)

    cdef Source* take_lp(self, Cursor* record, RemoteStream copy, bint updated) except NULL:
        cdef Text originator = take_text(record)
        cdef int64_t updated_ns = max(self.sent_ns - take_up_to(record, INT64_MAX), 0)
        check_whole(record)
        cdef Source* source = copy.source_of(originator)
        cdef Stream stream = copy.stream
        source.updated_ns = max(source.updated_ns, updated_ns)
        stream.updated_ns = max(stream.updated_ns, updated_ns)
        stream.book.updated_ns = self.mono_ns
        stream.book.recv_ns = source.recv_ns = copy.recv_ns = self.wall_ns
        if updated:
            (<Lp>source.lp).updates += 1
            note_update(stream.book, source, False)
        else:
            stream.book.needs_review |= source.untimed
        return source

    cdef int put(self, Cursor* record, RemoteStream copy, uint8_t change, Source* source) except -1:
        cdef Stream stream = copy.stream
        cdef Quote quote
        cdef Key key
        cdef Text ref = Text(b"", 0)
        cdef int128 expires_ns
        take_key(record, &key)
        quote.source, quote.side, quote.expires_ns = source, change & 1, 0
        quote.price = take_up_to(record, MAX_SCALED)
        quote.size = take_up_to(record, MAX_SCALED)
        quote.min_size = take_up_to(record, MAX_SCALED) if change & WITH_MIN_SIZE else 0
        quote.date = take_up_to(record, MAX_DATE) if change & WITH_DATE else 0
        if change & WITH_EXPIRY:
            expires_ns = <int128>take_up_to(record, INT64_MAX) - copy.ahead_ns
            quote.expires_ns = <int64_t>min(max(expires_ns, 1), <int128>INT64_MAX)
            copy.may_expire = True
        quote.indicative = take_up_to(record, 255) if change & WITH_INDICATIVE else 0
        if change & WITH_REF:
            ref = take_text(record)
        check_whole(record)
        cdef Entry* entry = <Entry*>table_find(&stream.table, &key)
        if not entry:
            entry = stream.add(&key)
        entry.sent_ns, entry.recv_ns = self.entry_sent_ns, self.entry_recv_ns
        return stream.assign(entry, &quote, ref, self.wall_ns)
