"""The journal as the event loop sees it: events gathered into blocks, new files, and holes."""

import logging
import secrets
from collections.abc import Callable

from book.market import Market
from book.merged import MergedBook
from book.records import MILLISECOND, SECOND, Instant
from feeds.feed import Feed
from feeds.journal import records
from feeds.journal.files import Header
from feeds.journal.recorder import EVENT_BYTES, FeedRecorder
from feeds.journal.settings import MEGABYTE, JournalSettings
from feeds.journal.writer import Job, JournalWriter
from feeds.runtime.reading import plain_settings

# The writer holds the interpreter while it encodes a block, so blocks are kept small.
BLOCK_BYTES = 32 * 1024
RETRY_NS = SECOND
# A value in `logon_fields` that is this long may be a key, and is treated as a password.
MIN_KEY_BYTES = 8
ALIVE_EVERY_NS = SECOND

log = logging.getLogger("fxagg.journal")


class Journal:
    """Call `published` each time that the books are, and `tick` at the time that it last returned.

    While it is not `recording`, events are thrown away. `reason` says why, until a new file has
    reached the disk and so ended the hole. Each of `checkpoint_listeners` may add to a new file.

    A node that is not `lone` also publishes other nodes' prices, so its steps do not claim to be
    all of its publications.
    """

    def __init__(
        self, settings: JournalSettings, market: Market, now: Instant, *, lone: bool = True
    ) -> None:
        self.writer = JournalWriter(settings)
        self.recording = True
        self.reason = ""
        self.holes = 0
        self.events: list[records.AnyEvent] = []
        self.weight = 0
        self.checkpoint_listeners: list[Callable[[], None]] = []
        self._lone = lone
        self._settings = settings
        self._market = market
        self._run = secrets.randbits(64)
        self._recorders: dict[str, FeedRecorder] = {}
        self._passwords: frozenset[bytes] = frozenset()
        self._steps: list[records.Step] = []
        self._blocks = 0
        self._dropped_bytes = 0
        self._known_failures = 0
        self._to_restate: list[str] = []
        self._header: Header | None = None
        self._file_since_ns = self._last_block_ns = self._files_before = self._started_ns = 0
        self._start_file(now)

    @property
    def lost_bytes(self) -> int:
        return self._dropped_bytes + self.writer.lost_bytes

    @property
    def healthy(self) -> bool:
        return not self.reason

    def watch(self, feed: Feed) -> None:
        """Record a feed from now on. It must not be connected yet."""
        recorder = self._recorders[feed.name] = FeedRecorder(self, feed)
        feed.streams.recorders.append(recorder)
        feed.streams.condemn_listeners.append(recorder.condemned)
        feed.subscriptions.listeners.append(recorder.waits)
        feed.wiretap = recorder
        own_fields = (str(each).encode() for each in feed.settings.link.logon_fields.values())
        self._passwords |= {each for each in own_fields if len(each) >= MIN_KEY_BYTES}
        feed.listeners += [self._learn_password, recorder.state_changed]
        feed.name_listeners.append(recorder.restate)
        recorder.restate()

    def forget(self, feed: Feed) -> None:
        feed.streams.recorders.remove(self._recorders.pop(feed.name))
        self.add(records.FeedLeft(feed.name))

    def add(self, event: records.AnyEvent, weight: int = 0) -> None:
        self.events.append(event)
        self.weight += weight + EVENT_BYTES

    def note_rules(self) -> None:
        policy = self._market.policy
        feeds = {name: plain_settings(guards) for name, guards in policy.feeds.items()}
        disabled = [(each.name, each.symbol) for each in self._market.disabled]
        self.add(records.Rules(plain_settings(policy.common), feeds, disabled))

    def published(self, books: list[MergedBook], now: Instant) -> None:
        """End a step. A block ends only here, so that no file ends with half of a change."""
        if self.events or (books and self._lone):
            step = records.Step(now.wall, self.events, now.mono if self._lone else 0)
            if self._market.queue and self._lone:
                step.late = tuple(
                    (b.key.symbol, b.key.tenor, b.key.kind) for b in self._market.queue
                )
            self._end_step(step, now)

    def end_step(self, now: Instant) -> None:
        """End a step though the books were not published."""
        self._end_step(records.Step(now.wall, self.events, now.mono * self._lone, False), now)

    def tick(self, now: Instant) -> int:
        if self.writer.failures != self._known_failures:
            self._known_failures = self.writer.failures
            self._open_hole(self.writer.error or "a write failed", now)
        if self._to_restate:
            # One feed a turn, so that prices wait for no more than that.
            if recorder := self._recorders.get(self._to_restate.pop()):
                recorder.restate()
        elif self._needs_new_file(now):
            self.flush(now)
            self._start_file(now)
        if now.mono - self._last_block_ns >= ALIVE_EVERY_NS:
            self.end_step(now)
        self.flush(now)
        return now.mono + (0 if self._to_restate else self._settings.flush_ms * MILLISECOND)

    def flush(self, now: Instant) -> None:
        if self.events:
            self.end_step(now)
        if self._steps:
            self._hand_over(now)

    def _end_step(self, step: records.Step, now: Instant) -> None:
        if step.late or not self.events:
            self.weight += (1 + len(step.late)) * EVENT_BYTES // 2
        self._steps.append(step)
        self.events = []
        if self.weight >= BLOCK_BYTES:
            self._hand_over(now)

    def _needs_new_file(self, now: Instant) -> bool:
        writer, age = self.writer, now.mono - self._file_since_ns
        if not self.recording:
            return age >= RETRY_NS and not writer.backlog_bytes
        if writer.files + writer.failures <= self._files_before:
            return False
        if self.reason and not writer.error:
            self.reason = ""
            log.warning("journal: recording again, in %s", writer.path)
        too_old = age >= self._settings.rotate_minutes * 60 * SECOND
        return too_old or writer.file_bytes >= self._settings.rotate_mb * MEGABYTE

    def _start_file(self, now: Instant) -> None:
        # Files are played and pruned in this order, which a step of the clock must not upset.
        self._started_ns = max(now.wall, self._started_ns + 1)
        self._header = Header(self._run, self._started_ns)
        self._file_since_ns = now.mono
        self._files_before = self.writer.files + self.writer.failures
        self._to_restate = list(self._recorders)
        self.recording = True
        self.add(records.Checkpoint(list(self._recorders), bool(self.reason)))
        self.note_rules()
        for listener in self.checkpoint_listeners:
            listener()

    def _hand_over(self, now: Instant) -> None:
        self._blocks += 1
        block, weight = records.Block(self._blocks, self._steps), self.weight + EVENT_BYTES
        header, self._header = self._header, None
        self._steps, self.weight, self._last_block_ns = [], 0, now.mono
        if self.writer.backlog_bytes >= self._settings.buffer_mb * MEGABYTE:
            self._open_hole(f"the disk is over buffer_mb ({self._settings.buffer_mb}) behind", now)
        if self.recording:
            self.writer.submit(Job(block, weight, header, self._passwords))
        else:
            self._dropped_bytes += weight

    def _open_hole(self, reason: str, now: Instant) -> None:
        if self.recording:
            self.recording = False
            self._file_since_ns = now.mono
            self._to_restate = []
        if not self.reason:
            self.reason = reason
            self.holes += 1
            directory = self._settings.directory
            log.error("journal: not recording to %s: %s; prices go on", directory, reason)

    def _learn_password(self, feed: Feed) -> None:
        """A password is read afresh for each connection, before anything can quote it."""
        if feed.password and feed.password not in self._passwords:
            self._passwords |= {feed.password}
