"""List the instruments that a feed's venue offers, with its ids, tick sizes and multipliers."""

import argparse
import json
from collections.abc import Callable
from typing import Any

import msgspec
import uvloop

from aggregator.commands.onboarding.probe_session import (
    ProbeSession,
    add_feed_arguments,
    chosen_feed,
)
from aggregator.terminal.columns import columns
from aggregator.terminal.errors import CommandError
from book.fixed import format_price, format_size
from feeds.reference.definitions import Contract, Definition
from feeds.runtime import clock

_HEADING = ("INSTRUMENT", "SYMBOL", "ID", "TYPE", "TERMS", "TICK", "MULTIPLIER", "LEGS")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_feed_arguments(parser)
    parser.add_argument("--json", action="store_true", help="one JSON object a line")


def run(arguments: argparse.Namespace) -> int:
    config, feed = chosen_feed(arguments, subscribing=False)
    requests = msgspec.structs.replace(feed.requests, symbols=())
    session = ProbeSession(config, msgspec.structs.replace(feed, requests=requests))
    definitions, trouble = uvloop.run(_fetch(session))
    definitions.sort(key=lambda each: (each.instrument, each.maturity))
    if arguments.json:
        for definition in definitions:
            print(json.dumps(_plain(definition)))
    elif definitions:
        print(columns(_HEADING, map(_row, definitions)))
    if trouble or not definitions:
        raise CommandError(f'feed "{feed.name}": {trouble or "the venue lists nothing"}', status=1)
    return 0


async def _fetch(session: ProbeSession) -> tuple[list[Definition], str]:
    security_list = session.feed.preconditions.security_list
    async with session.logged_on():
        security_list.ask(clock.now())
        session.connector.tick()
        await session.until(lambda: security_list.state != "asked" or security_list.reason)
        trouble = security_list.reason and f"{security_list.reason}; see instrument_list"
        if security_list.discarded:
            trouble = f"{security_list.discarded} more instruments were left out"
        if session.ending:
            trouble = f"the session ended: {session.ending}"
        return list(security_list.definitions), trouble


def _row(definition: Definition) -> tuple[str, ...]:
    legs = (_words(leg.side, leg.ratio, leg.symbol, _terms(leg)) for leg in definition.legs)
    return (
        str(definition.instrument),
        definition.symbol,
        definition.security_id,
        definition.security_type,
        _terms(definition),
        _number(definition.tick_size, format_price) or "",
        _number(definition.multiplier, format_size) or "",
        ", ".join(legs),
    )


def _plain(definition: Definition) -> dict[str, Any]:
    plain: dict[str, Any] = msgspec.to_builtins(definition)
    return plain | {
        "instrument": str(definition.instrument),
        "tick_size": _number(definition.tick_size, format_price),
        "multiplier": _number(definition.multiplier, format_size),
    }


def _terms(contract: Contract) -> str:
    return _words(contract.maturity, contract.put_or_call, contract.strike)


def _words(*words: str) -> str:
    return " ".join(filter(None, words))


def _number(value: int | None, spell: Callable[[int], str]) -> str | None:
    return "unreadable" if value is None else spell(value) if value else None
