"""Reads a replay that is in lockstep. A message is taken only when somebody is waiting for one.

So the recording moves on as the user iterates, no book is passed over, and no subscription's
`latest` is ahead of the book that was last given.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from math import inf
from time import monotonic
from typing import Any, Generic

from aggregator.client.errors import Refused, Unavailable
from aggregator.client.replicas import U

MAX_HELD_LINES = 1000
MAX_UNREAD = 10_000
# One task's reading waits for another that is this far behind, unless that has stopped reading.
FAR_BEHIND = 100
PATIENCE_S = 3.0

_BOOKS = (b'{"type":"book"', b'{"type":"delta"', b'{"type":"bands"')


class Unread(Generic[U]):
    """The books that were taken for a subscription while another was being read."""

    def __init__(self) -> None:
        self.is_over = False
        self.reader: asyncio.Task[Any] | None = None
        self._books: deque[U] = deque()
        self._last: U | None = None
        self._failure = ""
        self._read_at = -inf

    @property
    def is_waiting(self) -> bool:
        """Whether `take` has an answer, which may be that there will be no more."""
        return bool(self._books) or self.is_over or bool(self._failure)

    @property
    def is_catching_up(self) -> bool:
        """Whether another task is reading it, and is far behind."""
        if len(self._books) < FAR_BEHIND or not self.reader or self.reader.done():
            return False
        return (
            self.reader is not asyncio.current_task() and monotonic() - self._read_at < PATIENCE_S
        )

    def put(self, book: U) -> None:
        if len(self._books) >= MAX_UNREAD:
            self._books.clear()
            problem = f"this subscription went unread for over {MAX_UNREAD:,} books of the replay"
            self.fail(f"{problem}; read it together with the others, by changes()")
        # The book comes again when another subscription joins its channel.
        if not (self._failure or book == self._last):
            self._books.append(book)
            self._last = book

    def fail(self, reason: str) -> None:
        """A backtest that has missed books must not go on as if it had them all."""
        if not self.is_over:
            self._failure = self._failure or reason

    def take(self) -> U | None:
        self._read_at = monotonic()
        if self._books:
            return self._books.popleft()
        if self._failure:
            raise Unavailable(self._failure)
        return None


class Lockstep:
    """`take` is given lines. `is_asking` says that a reply is awaited, behind any books.

    It `is_playing` from the first change of a book until the end has been taken.
    """

    def __init__(
        self,
        transport: asyncio.Transport,
        take: Callable[[list[bytes]], None],
        is_asking: Callable[[], bool],
        on_more: Callable[[], None],
    ) -> None:
        self.is_playing = False
        self._transport = transport
        self._take, self._is_asking, self._on_more = take, is_asking, on_more
        self._lines: deque[bytes] = deque()
        self._paused = False
        self._slowest: Unread[Any] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._end: Callable[[], None] | None = None

    def hold(self, lines: list[bytes]) -> None:
        self._lines += lines
        if len(self._lines) > MAX_HELD_LINES and not (self._paused or self._transport.is_closing()):
            self._paused = True
            self._transport.pause_reading()
        self.answer()
        self.is_playing = self.is_playing or any(each.startswith(_BOOKS) for each in self._lines)
        self._on_more()

    def check_not_playing(self) -> None:
        """A reply would be of a later time than the books that are yet to be read."""
        if self.is_playing:
            fix = "make requests before it starts, and see its --subscriptions"
            raise Refused("bad_request", f"the replay is playing in lockstep; {fix}")

    def after_last(self, end: Callable[[], None]) -> None:
        """The connection is lost, but what it brought is still to be read."""
        self._end = end
        if not self._lines:
            end()

    def answer(self) -> None:
        while self._lines and self._is_asking():
            self._take_line()

    def step(self) -> bool:
        """Take one message. If that cannot be done yet, return False, and call `on_more` later."""
        if self._slowest and self._slowest.is_catching_up:
            if self._timer is None:
                self._timer = asyncio.get_running_loop().call_later(PATIENCE_S, self._look_again)
            return False
        if not self._lines:
            return False
        self._take_line()
        return True

    def deliver(self, unread: Unread[U], book: U) -> None:
        unread.put(book)
        if unread.is_catching_up:
            self._slowest = unread

    def close(self) -> None:
        self._lines.clear()
        if self._timer:
            self._timer.cancel()

    def _take_line(self) -> None:
        self._take([self._lines.popleft()])
        if self._lines:
            return
        if self._end:
            self._end()
        elif self._paused and not self._transport.is_closing():
            self._paused = False
            self._transport.resume_reading()

    def _look_again(self) -> None:
        self._timer = None
        self._on_more()
