"""The market of a node in a cluster. A node on its own uses the plain one, and pays nothing."""

from collections.abc import Callable, Mapping

from book.guards.limits import GuardPolicy, Limits
from book.instrument import Instrument
from book.market import Market
from book.merged import MergedBook
from book.records import Instant


class ClusterPolicy(GuardPolicy):
    """This node's guard settings, and for each feed that it lacks, those that came with it."""

    def __init__(self, own: GuardPolicy, remote: Mapping[str, GuardPolicy]) -> None:
        super().__init__(own.common, own.feeds, enabled=own.enabled)
        self._remote = {feed: policy for feed, policy in remote.items() if feed not in own.feeds}

    def limits(self, feed: str, instrument: Instrument | None = None) -> Limits:
        if feed in self._remote:
            return self._remote[feed].limits(feed, instrument)
        return super().limits(feed, instrument)

    def settings_of(self, feed: str) -> object:
        if feed in self._remote:
            return self._remote[feed].settings_of(feed)
        return super().settings_of(feed)


class ClusterMarket(Market):
    """Each of `review_listeners` is shown the changed books while it can change them unseen.

    That is what lets one copy of a feed take over from another with no subscriber seeing both, or
    neither. Each of `policy_listeners` is called when this node's own settings change.
    """

    def __init__(self, policy: GuardPolicy | None = None) -> None:
        super().__init__(policy)
        self.review_listeners: list[Callable[[list[MergedBook], Instant], None]] = []
        self.policy_listeners: list[Callable[[], None]] = []
        self._remote: Mapping[str, GuardPolicy] = {}

    def take_changed(
        self, now: Instant, has_time: Callable[[], bool] | None = None
    ) -> list[MergedBook]:
        for listener in self.review_listeners:
            listener(self.queue, now)
        return super().take_changed(now, has_time)

    def set_policy(self, policy: GuardPolicy) -> None:
        super().set_policy(ClusterPolicy(policy, self._remote))
        for listener in self.policy_listeners:
            listener()

    def set_remote_policies(self, by_feed: Mapping[str, GuardPolicy]) -> None:
        self._remote = by_feed
        super().set_policy(ClusterPolicy(self.policy, by_feed))
