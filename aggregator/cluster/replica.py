"""A copy of a remote stream that is kept up to date by whole images, as version 1 sends them."""

from aggregator.cluster.messages import ORIGIN_HOLDS, Image, ImageEntry
from aggregator.cluster.remote_stream import MAX_LPS, LpNames, RemoteStream
from book.merged import MergedBook
from book.records import NEVER, Instant, StreamEntry
from book.stream import Stream

# The origin has its own limit, and the size of a message bounds this anyway.
_NO_LIMIT = 2**31 - 1


class StreamReplica(RemoteStream):
    def __init__(self, book: MergedBook, names: LpNames | None = None, feed: str = "") -> None:
        super().__init__(book, feed, names)
        self._feed = feed
        self._entries: dict[tuple[bytes, int], ImageEntry] = {}
        self._start_over()

    def follow(self, image: Image, ahead_ns: int, now: Instant) -> None:
        """Show an image from a node whose wall clock is `ahead_ns` ahead of ours."""
        if len(self.stream.lps()) > MAX_LPS:
            self._start_over()
        self.follow_clock(ahead_ns)
        stream, old = self.stream, self._entries
        new = {(entry.key, entry.key_number): entry for entry in image.entries}
        for key in old.keys() - new.keys():
            stream.remove(*key)
        for key, entry in new.items():
            # Writing an entry that did not change would make it the newer of a crossing pair.
            if old.get(key) != entry:
                lp = self.names.named(entry.lp)
                stream.put(_record(entry, ahead_ns), lp, now.wall, recv_ns=now.wall)
        self._entries = new
        self.note_image(now.wall)
        stream.commit(now.wall, now.mono)
        if stream.holds != image.holds:
            stream.hold(image.holds)
            stream.hold(ORIGIN_HOLDS & ~image.holds, False)

    def _start_over(self) -> None:
        """A stream remembers every LP that it has carried, and only closing it forgets them."""
        self.stream.close()
        self.stream = Stream(self.stream.book, _NO_LIMIT, relayed=True, feed=self._feed)
        self._entries = {}


def _record(entry: ImageEntry, ahead_ns: int) -> StreamEntry:
    expires_ns = entry.expires_ns and min(max(entry.expires_ns - ahead_ns, 1), NEVER)
    return StreamEntry(
        entry.key,
        entry.side,
        entry.price,
        entry.size,
        entry.lp,
        entry.min_size,
        entry.date,
        expires_ns,
        entry.indicative,
        entry.ref,
        entry.key_number,
    )
