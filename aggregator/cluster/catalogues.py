"""What the other nodes' configs mean here: which books exist, and how their feeds are guarded."""

from typing import Any

from aggregator.channels.hub import Hub
from aggregator.channels.offers import ANY_FEED
from aggregator.cluster.messages import Catalogue
from aggregator.core.market import ClusterMarket
from book.guards.limits import GuardPolicy, GuardSettings, Thresholds
from book.instrument import BookKey, Instrument

MAX_NODES = 256


class Catalogues:
    """A node's last catalogue outlasts it, so that its pairs can be subscribed to meanwhile."""

    def __init__(self, hub: Hub, market: ClusterMarket, shard: frozenset[str] | None) -> None:
        self._hub = hub
        self._market = market
        self._shard = shard
        self._by_node: dict[str, Catalogue] = {}
        market.policy_listeners.append(self._share_out_guards)

    def learn(self, node: str, catalogue: Catalogue) -> None:
        if self._by_node.get(node) == catalogue:
            return
        self._by_node.pop(node, None)
        self._by_node[node] = catalogue
        if len(self._by_node) > MAX_NODES:
            del self._by_node[next(iter(self._by_node))]
        self._hub.offers.replace("cluster", self._books())
        self._share_out_guards()

    def _books(self) -> dict[str, list[BookKey]]:
        by_feed: dict[str, list[BookKey]] = {}
        for catalogue in self._by_node.values():
            for feed in catalogue.feeds or [ANY_FEED]:
                books = catalogue.books_of(feed)
                if self._shard is not None:
                    books = [key for key in books if key.symbol in self._shard]
                by_feed.setdefault(feed, []).extend(books)
        return by_feed

    def _share_out_guards(self) -> None:
        """Where the nodes that hold a feed differ on it, the config that was heard last stands."""
        by_feed: dict[str, GuardPolicy] = {}
        for catalogue in self._by_node.values():
            common = _over(self._market.policy.common, catalogue.guards)
            by_feed |= dict.fromkeys(catalogue.feeds, GuardPolicy(common, catalogue.feeds))
        self._market.set_remote_policies(by_feed)


def _over(ours: GuardSettings, theirs: GuardSettings) -> GuardSettings:
    """Return our `[guards]`, with the origin's for whatever ours leave unsaid."""
    pairs = {str(Instrument.parse(name)): each for name, each in theirs.pair.items()}
    for name, each in ours.pair.items():
        pair = str(Instrument.parse(name))
        pairs[pair] = Thresholds(**_either(each, pairs.get(pair, Thresholds())))
    return GuardSettings(**_either(ours, theirs), pair=pairs)


def _either(first: Thresholds, second: Thresholds) -> dict[str, Any]:
    return {
        name: getattr(second if getattr(first, name) is None else first, name)
        for name in Thresholds.__struct_fields__
    }
