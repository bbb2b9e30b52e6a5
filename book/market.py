"""All the merged books of one process, and the step between changing them and reading them."""

from collections.abc import Callable, Iterable

from sortedcontainers import SortedList

from book.guards.judge import Disabled, Judge
from book.guards.limits import GuardPolicy
from book.instrument import BookKey
from book.merged import MergedBook
from book.records import MILLISECOND, NEVER, Instant

HoldListener = Callable[[MergedBook, str, int, int], None]

MIN_CLOCK_STEP_NS = 100 * MILLISECOND


class Market:
    """Streams change books at any time; `take_changed` must run before anyone reads them.

    Each of `hold_listeners` hears of a book, an LP, and its holds before and after.
    Each of `rule_listeners` is called when `policy` or `disabled` has been set.
    Each of `due_listeners` is called when `due_wall_ns` moves closer. That is when `tick` next has
    work: an entry expires, an LP may be stale or frozen, or a value date may move again.

    A market that is `replayed` takes its ages from the wall clock, which is the recording's.
    """

    def __init__(self, policy: GuardPolicy | None = None, *, replayed: bool = False) -> None:
        self._replayed = replayed
        self.books: dict[BookKey, MergedBook] = {}
        self.policy = policy or GuardPolicy()
        self.disabled: frozenset[Disabled] = frozenset()
        self.hold_listeners: list[HoldListener] = []
        self.rule_listeners: list[Callable[[], None]] = []
        self.due_listeners: list[Callable[[], None]] = []
        self.due_wall_ns = NEVER
        self._wall_ahead_ns = 0
        self._changed: list[MergedBook] = []
        self._judges: dict[BookKey, Judge] = {}
        self._due: dict[BookKey, int] = {}
        self._agenda: SortedList[tuple[int, BookKey]] = SortedList()

    def book(self, key: BookKey) -> MergedBook:
        """Return a book, making it if need be."""
        book = self.books.get(key)
        if book is None:
            book = self.books[key] = MergedBook(key, self._changed)
            self._judges[key] = Judge(book)
        return book

    def forget(self, key: BookKey) -> None:
        """Drop a book that no stream writes to and nobody reads."""
        self._schedule(key, NEVER)
        del self.books[key], self._judges[key]

    def set_policy(self, policy: GuardPolicy) -> None:
        self.policy = policy
        self._on_new_rules()

    def set_disabled(self, disabled: Iterable[Disabled]) -> None:
        self.disabled = frozenset(disabled)
        self._on_new_rules()

    def take_changed(self, now: Instant) -> list[MergedBook]:
        """Let the guards judge what changed since the last call, and return those books."""
        if self._replayed:
            now = Instant(now.wall, now.wall)
        if self.due_wall_ns <= now.wall:
            self.tick(now)  # a timer can be late, and what has expired must not go out again
        changed = self._changed
        for book in changed:
            if book.needs_review or book.may_have_frozen(now.mono):
                self._review(book, now)
            book.queued = False
        books = changed.copy()
        changed.clear()
        return books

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

    def _on_new_rules(self) -> None:
        for key, book in self.books.items():
            self._judges[key].forget_rules()
            book.needs_review = True
            book.touch()
        for listener in self.rule_listeners:
            listener()

    def _review(self, book: MergedBook, now: Instant) -> None:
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
