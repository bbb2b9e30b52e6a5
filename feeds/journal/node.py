"""What one run of a daemon had at the point that its journal has been played to."""

from collections.abc import Sequence

from book.guards.judge import Disabled
from book.guards.limits import GuardPolicy, GuardSettings
from book.instrument import BookKey
from feeds.journal import records
from feeds.journal.feed import JournaledFeed
from feeds.journal.runs import Run
from feeds.runtime.reading import read_settings


class JournaledNode:
    """`awaited` are the feeds that a checkpoint has yet to restate. `offers` has each feed's books.

    Adding `offset_ns` to its monotonic clock gives about the wall clock, without that one's steps.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        self.feeds: dict[str, JournaledFeed] = {}
        self.awaited: set[str] = set()
        self.offers: dict[str, set[BookKey]] = {}
        self.setup: records.Setup | None = None
        self.policy: GuardPolicy | None = None
        self.disabled: list[Disabled] = []
        self.stopped_ns = 0
        self.offset_ns = run.step.wall_ns - run.step.mono_ns if run.step else 0

    @property
    def name(self) -> str:
        return (self.setup and self.setup.node) or self.run.folder

    def take_rules(self, rules: records.Rules, *, guarded: bool) -> None:
        common = read_settings(rules.common, GuardSettings)
        feeds = {name: read_settings(each, GuardSettings) for name, each in rules.feeds.items()}
        self.policy = GuardPolicy(common, feeds, enabled=guarded)
        self.disabled = [Disabled(*each) for each in rules.disabled]

    def take_setup(self, setup: records.Setup) -> None:
        self.setup, self.offers = setup, {}
        for key, feeds in setup.books:
            for feed in feeds:
                self.offers.setdefault(feed, set()).add(BookKey(*key))

    def learn_offers(self, streams: Sequence[records.Opened]) -> bool:
        """Without a setup, a feed's books are those that it has asked for. Say if any is new."""
        is_new = False
        for each in () if self.setup else streams:
            books, key = self.offers.setdefault(each.feed, set()), each.key
            is_new |= key not in books
            books.add(key)
        return is_new
