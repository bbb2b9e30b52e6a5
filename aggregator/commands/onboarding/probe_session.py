"""One short session with one of a config's feeds, outside the daemon."""

import argparse
import asyncio
import contextlib
import logging
from collections import Counter
from collections.abc import AsyncIterator, Callable

from aggregator.config.config import Config, ConfigError, load_config
from aggregator.terminal.errors import CommandError
from book.market import Market
from book.records import Instant
from feeds.feed import Feed
from feeds.runtime.reading import SettingError, suggestion
from feeds.runtime.state_file import StateError
from feeds.settings.feed import FeedSettings, check_runnable
from feeds.transport.connector import Connector
from feeds.transport.read_scheduler import ReadScheduler
from feeds.transport.sequence_store import SequenceStore

POLL_S = 0.01
MAX_WARNINGS = 100

_LOGON_FIXES = {
    "cannot connect": "see connect and the tls keys",
    "outside its schedule": "see schedule and timezone",
    "logon refused": "see username, the password, credentials and the CompIDs",
    "user logon": "see username and the password",
    "CompID": "see sender_comp_id, target_comp_id and ignore_comp_id_case",
}
# A venue that dislikes a Logon may just hang up, or say nothing.
_SILENT_FIX = "see the CompIDs, target_sub_id, fix_version and tls"


def add_feed_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG")
    parser.add_argument("feed", metavar="FEED", help="the name of a [[feed]] that is not running")


def chosen_feed(
    arguments: argparse.Namespace, *, subscribing: bool = True
) -> tuple[Config, FeedSettings]:
    """Only the chosen feed must be runnable: the others' secrets need not be at hand."""
    try:
        config = load_config(arguments.config, runnable=False)
        feeds = {feed.name: feed for feed in config.feeds}
        if arguments.feed not in feeds:
            fix = suggestion(arguments.feed, feeds) if 0 < len(feeds) <= 20 else "see its [[feed]]s"
            raise SettingError("", f'there is no feed "{arguments.feed}"; {fix}')
        check_runnable(feeds[arguments.feed], f'feed "{arguments.feed}"', subscribing=subscribing)
    except ConfigError as error:
        raise CommandError(str(error)) from None
    except SettingError as error:
        raise CommandError(f"{arguments.config}: {error}") from None
    return config, feeds[arguments.feed]


class ProbeSession(logging.Handler):
    """Tries each host once. `warnings` has what the feed logged, and `ending` why it went down."""

    def __init__(self, config: Config, settings: FeedSettings) -> None:
        super().__init__(logging.WARNING)
        self.market = Market(config.guard_policy())
        self.feed = Feed(settings, self.market)
        self.warnings: Counter[str] = Counter()
        self.ending = ""
        self._failures = 0
        self._store = _sequence_store(config, settings)
        self.connector = Connector(self.feed, ReadScheduler(self._publish), self._store)
        self.feed.listeners.append(self._on_state)

    @contextlib.asynccontextmanager
    async def logged_on(self) -> AsyncIterator[None]:
        """Raise CommandError, with what might help, if the logon fails."""
        logger = self.feed.log.logger
        logger.addHandler(self)
        self.connector.start()
        try:
            if not await self.until(lambda: self.feed.state == "up"):
                raise CommandError(self._logon_failure(), status=1)
            self.warnings.clear()
            yield
        finally:
            await self.connector.stop("done")
            logger.removeHandler(self)
            if self._store:
                await asyncio.to_thread(self._store.close)

    async def until(self, condition: Callable[[], object], seconds: float | None = None) -> bool:
        """Wait for a condition, and return False if the time or the session ends first."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition() and not self.ending:
                    await asyncio.sleep(POLL_S)
        return bool(condition())

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage().removeprefix(f'feed "{self.feed.name}": ')
        if len(self.warnings) < MAX_WARNINGS or text in self.warnings:
            self.warnings[text] += 1

    def _publish(self, now: Instant) -> None:
        self.market.tick(now)
        self.market.take_changed(now)

    def _on_state(self, feed: Feed) -> None:
        self._failures += feed.state == "down"
        hopeless = self._failures >= len(feed.settings.link.connect) or feed.password_refused
        if feed.state == "closed" or (feed.state == "down" and (hopeless or feed.counts["logons"])):
            self.ending = self.ending or feed.reason

    def _logon_failure(self) -> str:
        fixes = (fix for words, fix in _LOGON_FIXES.items() if words in self.ending)
        fix = "" if "; see " in self.ending else f"; {next(fixes, _SILENT_FIX)}"
        return f'feed "{self.feed.name}" did not log on: {self.ending}{fix}'


def _sequence_store(config: Config, settings: FeedSettings) -> SequenceStore | None:
    """The daemon's own, so that it carries on from the numbers that the session has used."""
    path = config.state_path(f"sequence-{settings.name}.json")
    try:
        return SequenceStore(path) if path and not settings.link.reset_on_logon else None
    except StateError as error:
        raise CommandError(str(error)) from None
