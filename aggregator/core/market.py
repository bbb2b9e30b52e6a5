"""The market of a node in a cluster. A node on its own uses the plain one, and pays nothing."""

from collections.abc import Callable, Mapping

from book.guards.limits import ClusterPolicy, GuardPolicy
from book.market import Market
from book.merged import MergedBook
from book.records import Instant


class ClusterMarket(Market):
    """Each of `lapse_listeners` is called before any publication from `lapse_ns` on, when a lease
    on another node's prices may have ended. Each of `policy_listeners` is called when this node's
    own settings change.
    """

    def __init__(self, policy: GuardPolicy | None = None) -> None:
        super().__init__(policy)
        self.lapse_listeners: list[Callable[[Instant], None]] = []
        self.policy_listeners: list[Callable[[], None]] = []
        self._remote: Mapping[str, GuardPolicy] = {}

    def lapse(self, now: Instant) -> None:
        for listener in self.lapse_listeners:
            listener(now)

    def set_policy(self, policy: GuardPolicy) -> None:
        super().set_policy(ClusterPolicy(policy, self._remote))
        for listener in self.policy_listeners:
            listener()

    def set_remote_policies(self, by_feed: Mapping[str, GuardPolicy]) -> None:
        self._remote = by_feed
        super().set_policy(ClusterPolicy(self.policy, by_feed))

    def _review(self, book: MergedBook, now: Instant) -> None:
        """A verdict can bring in a standby, which must be judged before the book is read."""
        super()._review(book, now)
        while book.needs_review and self.books.get(book.key) is book:
            super()._review(book, now)
