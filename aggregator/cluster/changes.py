"""This node's streams for readers of version 2: changes for all, and images for those who ask.

A node sends nothing for a pair that no other node takes. A node that joins, or has lost a message,
asks for an image of each stream that it lacks, and asks again at the next beat if that is lost.
Images go to that node alone, behind the changes that the others are waiting for.

Format. `messages.py` has the subjects and the units. Payloads are binary and little-endian. A
`number` is an unsigned LEB128 varint, and a `text` is a number and then that many bytes.

    message = u8 version (2), 16 bytes process, u64 stamp, u32 batch number, u32 offset,
              u32 batch size, bytes of the batch, u32 CRC-32 of all that comes before it
    batch   = record, ...
    record  = u32 size of the rest, u8 flags, u8 holds, u32 entries after it, text PAIR,
              number seq, number stream id, [text symbol, text tenor, text book, text feed],
              change, ...

A batch is about 32 KB at most, unless one record is longer, and never over 64 MB. One that is over
the server's `max_payload` goes in several messages, each with its offset.

`flags` adds up 1 (opens the stream, and has the four names), 2 (closes it), 4 (a withdrawal, which
bypasses subscribers' intervals) and 8 (an image). `seq` counts a process's records of a pair from
1. An image is a whole stream as of the pair's last `seq`, and does not advance it. A reader checks
both `seq` and its own count of entries.

A change's first byte says what it is, and what follows:

    0           number key_number, text key
                Removes the entry.
    1           text LP, number age_ns
                Gives the LP of the entries that follow: empty for the feed itself, or
                `:originator`. The age is that of the LP's last update, at the message's stamp.
    2           The same as 1, and the LP has sent an update.
    3           number sent_ns, number recv_ns
                Gives the times of the entries that follow in this record, or 0 if they are not
                known. `recv_ns` is on the sender's wall clock.
    128 + side  number key_number, text key, number price, number size
                Adds or replaces the entry.

The last kind adds to its first byte for each field that follows, in this order: 2 for `min_size`, 4
for the value date, 8 for `expires_ns` and 16 for `indicative`, which are numbers, and 32 for the
text `ref`.

The sender takes back the entries of an LP that it holds as stale or frozen, and sends no part of an
unfinished snapshot. The ages let a receiver hold an LP on time even if nothing more arrives. For
`uncross`, streams that changed in one message count in the order of their last changes.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from aggregator.cluster.change_writer import (
    MAX_STREAM_ENTRIES,
    Audience,
    ChangeWriter,
    SentPair,
    SentStream,
)
from aggregator.config.subjects import Subjects, audience_token, pair_token
from book.merged import MergedBook
from book.stream import Stream

# About a third of a millisecond's work here, and two at the node that asked.
IMAGE_BYTES_A_TURN = 32 * 1024

Outgoing = list[tuple[str, bytes]]
Takes = frozenset[str] | None

log = logging.getLogger("fxagg.cluster")


@dataclass(slots=True, eq=False)
class _Pair:
    """`imaged_ns` has when each node was last sent the end of the pair's images."""

    sent: SentPair
    streams: dict[Stream, SentStream] = field(default_factory=dict)
    imaged_ns: dict[str, int] = field(default_factory=dict)


class Changes:
    def __init__(
        self,
        process: str,
        subjects: Subjects,
        counts: Counter[str],
        interval_ns: int,
        wake: Callable[[ChangeWriter], None],
    ) -> None:
        self._writer = ChangeWriter(process, counts, interval_ns, wake, self._on_too_big)
        self._subjects = subjects
        self._counts = counts
        self._pairs: dict[str, _Pair] = {}
        self._audiences: dict[Takes, Audience] = {}
        # For each node and pair that was asked for, the streams still to send once it has begun.
        self._asked: dict[tuple[str, _Pair], list[SentStream] | None] = {}

    @property
    def due_ns(self) -> int:
        return 0 if self._asked else self._writer.due_ns()

    def add(self, feed: str, stream: Stream, on_health: Callable[[], None] | None) -> None:
        token = pair_token(stream.book.key.symbol)
        if token not in self._pairs:
            self._pairs[token] = _Pair(SentPair(token))
            self._address(token)
        pair = self._pairs[token]
        pair.streams[stream] = SentStream(self._writer, pair.sent, feed, stream, on_health)

    def remove(self, stream: Stream) -> None:
        del self._pairs[pair_token(stream.book.key.symbol)].streams[stream]

    def on_ages(self, book: MergedBook, feed: str) -> None:
        if pair := self._pairs.get(pair_token(book.key.symbol)):
            for stream, sent in pair.streams.items():
                if sent.feed == feed and stream.book is book:
                    sent.on_ages()

    def set_readers(self, readers: Iterable[tuple[str, Takes]]) -> None:
        """Take the name of each node that reads this version, with the pairs that it takes."""
        readers = list(readers)
        nodes = {node for node, _ in readers}
        audiences = {takes for _, takes in readers if takes is None or takes}
        subjects = {takes: self._subjects.changes(audience_token(takes)) for takes in audiences}
        self._audiences = {takes: Audience(subject) for takes, subject in subjects.items()}
        self._writer.audiences = list(self._audiences.values())
        self._asked = {ask: rest for ask, rest in self._asked.items() if ask[0] in nodes}
        for token, pair in self._pairs.items():
            self._address(token)
            for node in pair.imaged_ns.keys() - nodes:
                del pair.imaged_ns[node]

    def ask(self, node: str, tokens: Iterable[str], heard_ns: int) -> None:
        """A node that had heard our beat of `heard_ns` lacks these. Later images are on the way."""
        for token in tokens:
            pair = self._pairs.get(token)
            if pair and pair.imaged_ns.get(node, 0) <= heard_ns:
                self._asked.setdefault((node, pair), None)

    def summary(self) -> dict[str, tuple[int, int]]:
        return {token: (pair.sent.seq, pair.sent.streams) for token, pair in self._pairs.items()}

    def take(self, now_ns: int, max_payload: int) -> Outgoing:
        """Return every change so far, and then a slice of the images that are owed."""
        outgoing = self._writer.take(now_ns, max_payload)
        if self._asked:
            node, _ = next(iter(self._asked))
            subject, batch = self._subjects.images(node), b"".join(self._images(node, now_ns))
            outgoing += self._writer.messages(subject, batch, now_ns, max_payload)
        return outgoing

    def _images(self, node: str, now_ns: int) -> Iterator[bytes]:
        room = IMAGE_BYTES_A_TURN
        for (asker, pair), rest in list(self._asked.items()):
            if asker != node:
                continue
            if rest is None:
                # The oldest is last, and so is sent first.
                rest = sorted(pair.streams.values(), key=lambda each: -each.stream.updated_ns)
                self._asked[node, pair] = rest
            while rest:
                if room <= 0:
                    return
                image = rest.pop().image(now_ns)
                room -= len(image)
                yield image
            del self._asked[node, pair]
            pair.imaged_ns[node] = now_ns

    def _address(self, token: str) -> None:
        self._pairs[token].sent.audiences = [
            each for takes, each in self._audiences.items() if takes is None or token in takes
        ]

    def _on_too_big(self, feed: str, stream: Stream) -> None:
        self._counts["too_big"] += 1
        log.error(
            'feed "%s": %s has over %d entries, so is withheld from the cluster',
            feed,
            stream.book.key,
            MAX_STREAM_ENTRIES,
        )
