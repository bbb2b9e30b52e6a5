"""A local stream that follows a remote one, so that books, views and guards see no difference."""

from aggregator.cluster.messages import ORIGIN_HOLDS, Image, ImageEntry
from book.lp import Lp
from book.merged import MergedBook
from book.records import NEVER, Instant, StreamEntry
from book.stream import Stream

MAX_LPS = 10_000
# The origin has its own limit, and the size of a message bounds this anyway.
_NO_LIMIT = 2**31 - 1


class StreamReplica:
    def __init__(self, book: MergedBook) -> None:
        self.stream = Stream(book, _NO_LIMIT, relayed=True)
        self._image: Image | None = None
        self._ahead_ns = 0
        self._entries: dict[tuple[bytes, int], ImageEntry] = {}
        self._lps: dict[str, Lp] = {}

    def follow(self, image: Image, ahead_ns: int, now: Instant) -> None:
        """Show an image from a node whose wall clock is `ahead_ns` ahead of ours."""
        if image is self._image and ahead_ns == self._ahead_ns:
            return
        if len(self._lps) > MAX_LPS:
            self._start_over()
        stream, old = self.stream, self._entries
        if ahead_ns != self._ahead_ns:
            for key in [key for key, entry in old.items() if entry.expires_ns]:
                stream.remove(*key)
                del old[key]
        new = {(entry.key, entry.key_number): entry for entry in image.entries}
        for key in old.keys() - new.keys():
            stream.remove(*key)
        for key, entry in new.items():
            # Writing an entry that did not change would make it the newer of a crossing pair.
            if old.get(key) != entry:
                stream.put(_record(entry, ahead_ns), self._lp(entry.lp), now.wall)
        self._image, self._ahead_ns, self._entries = image, ahead_ns, new
        stream.commit(now.wall, now.mono)
        if stream.holds != image.holds:
            stream.hold(image.holds)
            stream.hold(ORIGIN_HOLDS & ~image.holds, False)

    def _lp(self, name: str) -> Lp:
        if name not in self._lps:
            self._lps[name] = Lp(name)
        return self._lps[name]

    def _start_over(self) -> None:
        """A stream remembers every LP that it has carried, and only closing it forgets them."""
        self.stream.close()
        self.stream = Stream(self.stream.book, _NO_LIMIT, relayed=True)
        self._entries, self._lps = {}, {}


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
