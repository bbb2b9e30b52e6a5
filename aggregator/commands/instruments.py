"""List the instruments that a feed's venue offers, with its ids, tick sizes and multipliers."""

import argparse
import json
from collections.abc import Callable
from typing import Any

import msgspec
import uvloop

from aggregator.cli import CommandError
from aggregator.onboarding.columns import columns
from aggregator.onboarding.visit import Visit, add_feed_arguments, chosen_feed
from book.fixed import format_price, format_size
from feeds import clock
from feeds.definitions import Contract, Definition

_HEADING = ("INSTRUMENT", "SYMBOL", "ID", "TYPE", "TERMS", "TICK", "MULTIPLIER", "LEGS")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_feed_arguments(parser)
    parser.add_argument("--json", action="store_true", help="one JSON object a line")


def run(arguments: argparse.Namespace) -> int:
    config, feed = chosen_feed(arguments, subscribing=False)
    requests = msgspec.structs.replace(feed.requests, symbols=())
    visit = Visit(config, msgspec.structs.replace(feed, requests=requests))
    definitions, trouble = uvloop.run(_fetch(visit))
    definitions.sort(key=lambda each: (each.instrument, each.maturity))
    if arguments.json:
        for definition in definitions:
            print(json.dumps(_plain(definition)))
    elif definitions:
        print(columns(_HEADING, map(_row, definitions)))
    if trouble or not definitions:
        raise CommandError(f'feed "{feed.name}": {trouble or "the venue lists nothing"}', status=1)
    return 0


async def _fetch(visit: Visit) -> tuple[list[Definition], str]:
    directory = visit.feed.gate.directory
    async with visit.logged_on():
        directory.ask(clock.now())
        visit.connector.tick()
        await visit.until(lambda: directory.state != "asked" or directory.reason)
        trouble = directory.reason and f"{directory.reason}; see instrument_list"
        if directory.discarded:
            trouble = f"{directory.discarded} more instruments were left out"
        if visit.ending:
            trouble = f"the session ended: {visit.ending}"
        return list(directory.definitions), trouble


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
