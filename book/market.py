"""All the merged books of one process, and the step between changing them and reading them."""

from collections.abc import Callable, Iterable
from functools import cache

from sortedcontainers import SortedList

from book.guards.judge import Disabled, Judge
from book.guards.limits import GuardPolicy
from book.guards.triage import Triage
from book.instrument import BookKey
from book.merged import MergedBook
from book.records import MILLISECOND, NEVER, Instant

HoldListener = Callable[[MergedBook, str, int, int], None]

MIN_CLOCK_STEP_NS = 100 * MILLISECOND


class Market(Triage):
    """Streams change books at any time; `take_changed` must run before anyone reads them.

    Each of `hold_listeners` hears of a book, an LP, and its holds before and after.
    Each of `rule_listeners` is called when `policy` or `disabled` has been set.
    Each of `due_listeners` is called when `due_wall_ns` moves closer. That is when `tick` next has
    work: an entry expires, an LP may be stale or frozen, or a value date may move again.

    A market that is `replayed` takes its ages from the recording's wall clock, less `skew_ns`.
    """

    def __init__(self, policy: GuardPolicy | None = None, *, replayed: bool = False) -> None:
        super().__init__(replayed)
        self.books: dict[BookKey, MergedBook] = {}
        self.policy = policy or GuardPolicy()
        self.disabled: frozenset[Disabled] = frozenset()
        self.hold_listeners: list[HoldListener] = []
        self.rule_listeners: list[Callable[[], None]] = []
        self.due_listeners: list[Callable[[], None]] = []
        self._wall_ahead_ns = 0
        self._judges: dict[BookKey, Judge] = {}
        self._due: dict[BookKey, int] = {}
        self._agenda: SortedList[tuple[int, BookKey]] = SortedList()

    def book(self, key: BookKey) -> MergedBook:
        """Return a book, making it if need be."""
        book = self.books.get(key)
        if book is None:
            book = self.books[key] = MergedBook(key, self.queue)
            self._judges[key] = Judge(book)
        return book

    def forget(self, key: BookKey) -> None:
        """Drop a book that no stream writes to and nobody reads."""
        self._schedule(key, NEVER)
        del self.books[key], self._judges[key]

    def set_policy(self, policy: GuardPolicy) -> None:
        old, self.policy = self.policy, policy
        self._on_new_rules(lambda feed: old.settings_of(feed) != policy.settings_of(feed))

    def set_disabled(self, disabled: Iterable[Disabled]) -> None:
        old, self.disabled = self.disabled, frozenset(disabled)
        feeds = {each.name.partition(":")[0] for each in old ^ self.disabled}
        self._on_new_rules(lambda feed: feed in feeds)

    def tick(self, now: Instant) -> None:
        # Ages go by the monotonic clock, so a step back would put off their place in the agenda.
        stepped_back = self._wall_ahead_ns - (now.wall - now.mono) >= MIN_CLOCK_STEP_NS
        self._wall_ahead_ns = now.wall - now.mono
        while self._agenda and (stepped_back or self.due_wall_ns <= now.wall):
            book = self.books[self._agenda[0][1]]
            self._schedule(book.key, NEVER)
            if book.next_expiry_ns <= now.wall:
                book.expire(now.wall)
            book.needs_review = True
            book.touch()

    def _on_new_rules(self, of_feed: Callable[[str], bool]) -> None:
        of_feed = cache(of_feed)
        for key, book in self.books.items():
            self._judges[key].forget_rules(of_feed)
            if book.needs_review:
                book.touch()
        for listener in self.rule_listeners:
            listener()

    def _review(self, book: MergedBook, now: Instant) -> None:
        book.purge()
        if book.next_expiry_ns <= now.wall:  # it came and went while the book waited
            book.expire(now.wall)
        judge = self._judges.get(book.key)
        if judge is None or judge.book is not book:
            return
        changes = judge.review(self.policy, self.disabled, now.wall, now.mono)
        due = min(book.next_expiry_ns, judge.vote.held_until or NEVER)
        if judge.due_mono_ns != NEVER:
            self._wall_ahead_ns = max(self._wall_ahead_ns, now.wall - now.mono)
            due = min(due, now.wall + judge.due_mono_ns - now.mono)
        self._schedule(book.key, due)
        for change in changes:
            for listener in self.hold_listeners:
                listener(book, *change)

    def _schedule(self, key: BookKey, wall_ns: int) -> None:
        if self._due.get(key, NEVER) == wall_ns:
            return
        sooner = wall_ns < self.due_wall_ns
        if key in self._due:
            self._agenda.remove((self._due.pop(key), key))
        if wall_ns != NEVER:
            self._due[key] = wall_ns
            self._agenda.add((wall_ns, key))
        self.due_wall_ns = self._agenda[0][0] if self._agenda else NEVER
        if sooner:
            for listener in self.due_listeners:
                listener()
