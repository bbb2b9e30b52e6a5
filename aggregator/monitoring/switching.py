"""An operator's order to the kill switch: who may give it, and whether it names anything real."""

import difflib
import logging
from collections.abc import Iterable
from typing import Any

import msgspec

from aggregator.config.access import ANY_TENOR, Entitlement
from aggregator.core.node import Node
from aggregator.core.pacing import paced
from aggregator.monitoring.status import switch_record
from book.instrument import Instrument, symbol_name
from feeds.reference.lp_names import lp_name
from feeds.runtime import clock
from feeds.settings.feed import FeedSettings

MAX_NAME_LENGTH = 2048
MAX_COMPARED = 200

log = logging.getLogger("fxagg.kill_switch")


class SwitchError(Exception):
    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.status = status
        self.code = code


class Scope(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """`force` takes a name or pair that has not been seen, so that it starts off disabled."""

    symbol: str | None = None
    force: bool = False


def configured_lps(settings: FeedSettings) -> set[str]:
    """Return the names that the config, and not the venue, gives to a feed and its LPs."""
    renamed = settings.dialect.lp_names
    originators = (*renamed, *settings.requests.subscribe_lps)
    return {settings.name, *(lp_name(settings.name, renamed, each) for each in originators)}


async def switch(
    node: Node, caller: Entitlement, name: str, scope: Scope, *, disabled: bool, seen: Iterable[str]
) -> dict[str, Any]:
    """Turn a switch and save it, or raise SwitchError. `seen` is the LPs that have quoted."""
    symbol = None if scope.symbol is None else symbol_name(scope.symbol.strip())
    check_order(caller, name, symbol)
    if not scope.force:
        _check_name(node, caller, name, seen)
        _check_symbol(node, caller, symbol)
    try:
        node.kill_switch.turn(
            name, symbol, disabled=disabled, by=caller.name, wall_ns=clock.now().wall
        )
    except ValueError as error:
        raise SwitchError(409, "limit", str(error)) from None
    async for channel in paced(list(node.hub.channels.values())):
        node.hub.replan(channel)
    wider = [
        switch_record(each)
        for each in node.kill_switch.switches()
        if each.disabled
        and each.name in (name, name.partition(":")[0])
        and (symbol is None or each.symbol in (None, symbol))
    ]
    try:
        await node.kill_switch.save()
    except OSError as error:
        problem = f"the switch is in effect, but a restart would undo it: {error}; will retry"
        log.error("%s", problem)
        raise SwitchError(500, "not_saved", problem) from None
    answer = {"name": name, "symbol": symbol, "disabled": disabled}
    return answer if disabled else answer | {"still_disabled_by": wider}


def check_order(caller: Entitlement, name: str, symbol: str | None) -> None:
    """Raise SwitchError unless an order is well formed, and about what its caller sees."""
    _check_right(caller, name, symbol)
    _check_form(name, symbol)


def _check_right(caller: Entitlement, name: str, symbol: str | None) -> None:
    if not caller.operator:
        raise SwitchError(403, "forbidden", "only a client with operator = true can do this")
    if not caller.may_switch(name):
        raise SwitchError(403, "forbidden", "this client can act only on the LPs in its lps")
    if not caller.may_see(Instrument(symbol or "", ANY_TENOR)):
        problem = "this client must give a symbol of which it may see every tenor"
        raise SwitchError(403, "forbidden", problem)


def _check_form(name: str, symbol: str | None) -> None:
    for what, text in (("name", name), ("symbol", symbol)):
        if text is not None and not (0 < len(text) <= MAX_NAME_LENGTH and text.isprintable()):
            problem = f"the {what} must be 1 to {MAX_NAME_LENGTH} printable characters"
            raise SwitchError(400, "bad_request", problem)
    if symbol and "@" in symbol:
        raise SwitchError(400, "bad_request", "an order takes in every tenor; give just the pair")


def _check_name(node: Node, caller: Entitlement, name: str, seen: Iterable[str]) -> None:
    known = {*seen, *(each.name for each in node.kill_switch.switches())}
    known.update(*map(configured_lps, node.config.feeds))
    if name not in known:
        # An LP's first price may have come since the last sample.
        known.update(s.lp.name for book in node.market.books.values() for s in book.standings())
        known |= {lp.partition(":")[0] for lp in known}
    if name not in known:
        advice = hint(name, [lp for lp in known if caller.may_see_lp(lp)])
        raise SwitchError(404, "unknown_lp", f'no feed or LP is named "{name}"; {advice}')


def _check_symbol(node: Node, caller: Entitlement, symbol: str | None) -> None:
    known = {key.symbol for key in node.hub.sourcing.real_books(caller)}
    known |= {key.symbol for key in node.hub.sourcing.listed_books(caller)}
    switched = (s.symbol for s in node.kill_switch.switches() if caller.may_switch(s.name))
    if symbol and symbol not in {*known, *switched}:
        raise SwitchError(404, "unknown_symbol", f'no feed has "{symbol}"; {hint(symbol, known)}')


def hint(word: str, known: Iterable[str]) -> str:
    # Comparing is slow, and a venue can have a thousand originators.
    by_lower = {each.lower(): each for each in sorted(known)[:MAX_COMPARED]}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f'did you mean "{by_lower[close[0]]}"?' if close else "`fxagg status` lists them"
