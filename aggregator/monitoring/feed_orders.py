"""An operator's orders to one feed: request its prices again, or log it out and on again."""

import logging
from typing import Any

import msgspec

from aggregator.config.access import Entitlement
from aggregator.core.node import Node
from aggregator.monitoring.switching import SwitchError, check_order, hint
from book.instrument import symbol_name
from feeds.feed import Feed
from feeds.subscriptions.state import FeedSubscription
from feeds.transport.connector import Connector

log = logging.getLogger("fxagg.orders")


class Pair(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    symbol: str | None = None


class WholeFeed(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


def resubscribe(node: Node, caller: Entitlement, name: str, pair: Pair) -> dict[str, Any]:
    """Withdraw a feed's prices and request them again, or raise SwitchError."""
    symbol = None if pair.symbol is None else symbol_name(pair.symbol.strip())
    connector = _connector(node, caller, name, symbol)
    feed = connector.feed
    has = {each.symbol for each in feed.settings.requests.instruments() if caller.may_see(each)}
    if symbol and symbol not in has:
        problem = f'"{name}" does not ask for "{symbol}"; {hint(symbol, has)}'
        raise SwitchError(404, "unknown_symbol", problem)
    subscriptions = _renewable(feed, caller, symbol)
    details = {"feed": name, "symbol": symbol, "client": caller.name}
    text = '"%s" resubscribed for %s by "%s"'
    log.warning(text, name, symbol or "all pairs", caller.name, extra=details)
    feed.resubscribe(subscriptions, "an operator asked for it again", node.hub.now())
    connector.tick()
    return {"feed": name, "symbol": symbol, "subscriptions": len(subscriptions)}


def reconnect(node: Node, caller: Entitlement, name: str) -> dict[str, Any]:
    """Log a feed out and have it connect again, or raise SwitchError."""
    connector = _connector(node, caller, name, None)
    if connector.feed.state == "closed":
        raise SwitchError(409, "closed", f'"{name}" is closed by its schedule')
    details = {"feed": name, "client": caller.name}
    log.warning('"%s" reconnected by "%s"', name, caller.name, extra=details)
    connector.reconnect("an operator asked to reconnect")
    return {"feed": name, "state": connector.feed.state}


def _renewable(feed: Feed, caller: Entitlement, symbol: str | None) -> list[FeedSubscription]:
    """Return the subscriptions that an order means, less those that could not be requested now."""
    if feed.state != "up":
        problem = f'"{feed.name}" is {feed.state}, and requests its prices by itself once it is up'
        raise SwitchError(409, "not_up", problem)
    if feed.has_endless_streams:
        problem = f'"{feed.name}" has unsubscribe = false, and its prices may cite no request'
        raise SwitchError(409, "cannot_request", f"{problem}; reconnect it instead")
    meant = [
        each
        for each in feed.subscriptions.all
        if symbol is None or any(symbol == wanted.symbol for wanted in each.instruments)
    ]
    if not all(caller.may_see(wanted) for each in meant for wanted in each.instruments):
        problem = "that pair shares a request with one that this client may not see"
        raise SwitchError(403, "forbidden", problem)
    free = [each for each in meant if not feed.preconditions.obstacle(each)]
    if not free:
        why = f" ({feed.preconditions.obstacle(meant[0])})" if caller.unrestricted else ""
        problem = f"the venue is not taking that request now{why}; a reconnect starts afresh"
        raise SwitchError(409, "cannot_request", problem)
    return free


def _connector(node: Node, caller: Entitlement, name: str, symbol: str | None) -> Connector:
    check_order(caller, name, symbol)
    if name in node.connectors:
        return node.connectors[name]
    feed = name.partition(":")[0]
    if feed in node.connectors:
        problem = f'"{name}" is an LP, and shares a session with others; name its feed, "{feed}"'
    elif feed in node.hub.offers.feeds:
        problem = f'this node has no session for "{feed}"; ask the node that has it'
    else:
        known = filter(caller.may_see_feed, node.connectors)
        problem = f'no feed is named "{name}"; {hint(name, known)}'
    raise SwitchError(404, "unknown_feed", problem)
