"""A client's subscriptions. Each remembers what it last told, and can tell what is new."""

from collections.abc import Callable, Sequence

from aggregator.channels.channel import Channel
from aggregator.endpoints.fix.book_fields import empty_incremental, empty_snapshot
from aggregator.endpoints.fix.dialect import StandardDialect
from aggregator.endpoints.fix.readers import BookBodies
from aggregator.endpoints.fix.refresh import EntryIds
from aggregator.endpoints.fix.standard_refresh import StandardSnapshots
from aggregator.endpoints.fix.terms import broken_date
from feeds.fix import msg_types


class FixSubscription:
    """`key` is its request's type and id. One that is `once` ends with its first message.

    The further symbols of a request have their place in it after the type, as in `V1`.
    """

    msg_type = b""

    def __init__(self, key: tuple[bytes, bytes], channels: Sequence[Channel], once: bool) -> None:
        self.key = key
        self.channels = channels
        self.once = once
        self.ended = False

    def next_body(self) -> bytes | None:
        """Return the body of the message that brings the client up to date, if it needs one."""
        raise NotImplementedError

    @property
    def empty_type(self) -> bytes:
        """The type of the message that makes a client forget what it was told."""
        return self.msg_type

    def start_over(self) -> bytes | None:
        """Forget what was told, and return the body that makes the client forget it too."""
        return None


class BookSubscription(FixSubscription):
    """With a `date`, it is for that value date alone."""

    def __init__(
        self,
        request_id: bytes,
        channel: Channel,
        once: bool,
        date: int = 0,
        entry_ids: EntryIds | None = None,
        *,
        standard: StandardDialect | None = None,
        place: int = 0,
    ) -> None:
        request_type = msg_types.MARKET_DATA_REQUEST + (b"%d" % place if place else b"")
        super().__init__((request_type, request_id), [channel], once)
        self.date = date
        self.answered = False
        self._snapshots = StandardSnapshots(channel, standard) if standard else None
        self.bodies = BookBodies(request_id, channel, entry_ids, self._snapshots)
        self._channel = channel

    def next_body(self) -> bytes | None:
        body = self.bodies.next()
        return body and self.bodies.id_field + body

    def start_over(self) -> bytes | None:
        self.bodies.forget()
        return None

    @property
    def empty_type(self) -> bytes:
        # In the standard dialect only a W can empty a book of which it is not known what it has.
        return msg_types.SNAPSHOT if self._snapshots else self.msg_type

    def empty(self) -> bytes:
        if self._snapshots:
            return self.bodies.id_field + self._snapshots.empty()
        write = empty_snapshot if self.msg_type == msg_types.SNAPSHOT else empty_incremental
        return self.bodies.id_field + write(self._channel.key.book)

    def date_problem(self) -> str:
        """Say why the book is not for the date that was asked for; nothing if it is."""
        if not self.date:
            return ""
        view, book = self._channel.view, self._channel.key.book
        # An interval can leave the view behind its book, and an empty book keeps its last date.
        shown = view.book_date if view.state == "empty" else view.date
        for date in (view.book_date, shown):
            if (date := date or broken_date(book.tenor)) != self.date:
                known = f"is now for {date}" if date else "has no value date from an LP"
                field = "the value date asked for" if self._snapshots else "SettlDate(64)"
                return f"{field} is {self.date}, but {book} {known}"
        return ""


class Snapshots(BookSubscription):
    msg_type = msg_types.SNAPSHOT


class Incrementals(BookSubscription):
    msg_type = msg_types.INCREMENTAL

    def __init__(
        self,
        request_id: bytes,
        channel: Channel,
        ledger: EntryIds,
        date: int = 0,
        *,
        standard: StandardDialect | None = None,
        place: int = 0,
    ) -> None:
        super().__init__(request_id, channel, False, date, ledger, standard=standard, place=place)

    def start_over(self) -> bytes:
        super().start_over()
        self.answered = True
        return self.empty()


class StatusSubscription(FixSubscription):
    """Tells what `describe` returns, whenever that differs from the last time."""

    def __init__(
        self,
        key: tuple[bytes, bytes],
        channels: Sequence[Channel],
        once: bool,
        msg_type: bytes,
        describe: Callable[[], bytes],
    ) -> None:
        super().__init__(key, channels, once)
        self.msg_type = msg_type
        self._describe = describe
        self._told: bytes | None = None

    def next_body(self) -> bytes | None:
        told, self._told = self._told, self._describe()
        return None if told == self._told else self._told

    def start_over(self) -> None:
        self._told = None
