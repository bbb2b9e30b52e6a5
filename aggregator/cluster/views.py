"""Publishes the views named in the config as ordinary `book` messages, for any NATS client."""

from collections.abc import Callable, Iterable

import msgspec

from aggregator.channels.channel import Channel, ChannelKey
from aggregator.channels.hub import Hub
from aggregator.config.cluster import ViewSettings
from aggregator.config.subjects import Subjects
from book.instrument import BookKey
from book.records import MILLISECOND, NEVER, Instant

# A NATS client has no connection to this node to watch, so it goes by these repeats.
REPEAT_NS = 250 * MILLISECOND


class Views:
    """A subscriber to the hub that only notes which of its channels changed."""

    def __init__(
        self, views: Iterable[ViewSettings], hub: Hub, subjects: Subjects, wake: Callable[[], None]
    ) -> None:
        self._views = list(views)
        self._hub = hub
        self._subjects = subjects
        self._wake = wake
        self._channels: dict[Channel, list[str]] = {}
        self._offered: set[BookKey] | None = None
        self._changed: dict[Channel, None] = {}
        self._sent_lately: set[Channel] = set()
        self.next_repeat_ns = 0 if self._views else NEVER

    @property
    def next_send_ns(self) -> int:
        return 0 if self._changed else self.next_repeat_ns

    def on_book(self, channel: Channel) -> None:
        self._changed[channel] = None
        self._wake()

    def flush(self) -> None:
        """Nothing waits for this: the link takes the books when it has room."""

    def outgoing(self, now: Instant) -> list[tuple[str, bytes]]:
        if now.mono >= self.next_repeat_ns:
            self.next_repeat_ns = now.mono + REPEAT_NS
            self._follow_offers()
            self._changed |= dict.fromkeys(self._channels.keys() - self._sent_lately)
            self._sent_lately.clear()
        elif self._changed:
            self._sent_lately.update(self._changed)
        for channel in list(self._changed):
            channel.freshen()
        changed, self._changed = self._changed, {}
        return [
            (subject, channel.json_line().rstrip())
            for channel in changed
            for subject in self._channels.get(channel, ())
        ]

    def leaving_messages(self) -> list[tuple[str, bytes]]:
        """Return an empty book for every view."""
        last = []
        for channel, subjects in self._channels.items():
            book = msgspec.json.decode(channel.json_line())
            book.update(seq=book["seq"] + 1, state="empty", value_date=None, bids=[], offers=[])
            book.update(reason="shutdown", time_ns=self._hub.now().wall)
            last += [(subject, msgspec.json.encode(book)) for subject in subjects]
        return last

    def close(self) -> None:
        for channel in self._channels:
            self._hub.unsubscribe(channel, self)
        self._channels.clear()

    def _follow_offers(self) -> None:
        """Add the books that have appeared. One that has gone stays, empty."""
        offered = self._hub.offered()
        if offered == self._offered:
            return
        self._offered = offered
        for view in self._views:
            for key in view.books(offered):
                wanted = ChannelKey(key, view.spec(), view.interval_ms, pool=view.pool or "")
                channel = self._hub.subscribe(wanted, self)
                subjects = self._channels.setdefault(channel, [])
                if (subject := self._subjects.view(view.name, key)) not in subjects:
                    subjects.append(subject)
