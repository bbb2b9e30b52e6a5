"""Whether a name in a request is that of a feed or an LP, as far as its client may know."""

from collections.abc import Set
from itertools import islice

from aggregator.config.access import Entitlement
from aggregator.core.node import Node
from aggregator.monitoring.metrics.service import Monitoring
from aggregator.monitoring.switching import configured_lps
from feeds.fix.errors import printable

MAX_NAMED = 5


def lp_warning(node: Node, client: Entitlement, names: Set[str]) -> str:
    """Say which names are unknown, if any. One that the client may not see is unknown to it."""
    if not names:
        return ""
    plainly_known = {feed for feed in names & node.hub.offers.feeds if client.may_see_feed(feed)}
    for each in node.collectors:
        if isinstance(each, Monitoring):
            plainly_known.update(filter(client.may_see_lp, each.scorecards.cards.keys() & names))

    def is_known(name: str) -> bool:
        """An LP's first price may have come since the scorecards' last sample."""
        feed = node.feeds.get(name.partition(":")[0])
        return client.may_see_lp(name) and (
            (feed is not None and name in configured_lps(feed.settings))
            or any(book.has_lp(name) for book in node.market.books.values())
        )

    doubtful = names - plainly_known
    unknown = [name for name in sorted(islice(doubtful, MAX_NAMED)) if not is_known(name)]
    if not unknown:
        return ""
    listed = ", ".join(f'"{printable(name.encode(errors="replace"), 80)}"' for name in unknown)
    more = " and maybe others" if len(doubtful) > MAX_NAMED else ""
    return f"no feed, and no LP seen so far, is named {listed}{more}"
