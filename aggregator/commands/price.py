"""Price an amount on a running daemon: the sweep with its legs, and the best single ticket.

It exits 1 if the amount cannot be filled in any way on either side.
"""

import argparse
from datetime import date
from decimal import Decimal
from typing import Any

import msgspec

from aggregator.client import Client, Fill, Leg, Price
from aggregator.terminal.errors import CommandError
from aggregator.terminal.remote import add_remote_arguments, run_with_client
from book.instrument import Instrument
from feeds.fix.errors import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pair", metavar="PAIR", help="such as EUR/USD, or EUR/USD@1M for a forward")
    parser.add_argument("amount", metavar="AMOUNT", help="such as 5m, 250k or 5000000")
    parser.add_argument("--lp", action="append", metavar="NAME", help="only these LPs or feeds")
    parser.add_argument("--json", action="store_true", help="print the price message")
    add_remote_arguments(parser, "tcp")


def run(arguments: argparse.Namespace) -> int:
    try:
        instrument = Instrument.parse(arguments.pair)
    except ValueError as error:
        raise CommandError(str(error)) from None

    async def ask(client: Client) -> Price:
        symbol, tenor = instrument.symbol, instrument.tenor
        return await client.price(symbol, arguments.amount, tenor=tenor, lps=arguments.lp)

    price = run_with_client(arguments, ask)
    if arguments.json:
        print(msgspec.json.encode({"type": "price"} | _plain(price)).decode())
    else:
        lines = [f"{Instrument(price.symbol, price.tenor)} {price.amount:,f}"]
        lines += _side("bid", price.bid) + _side("offer", price.offer)
        print(*(printable(line.encode(), 1000) for line in lines), sep="\n")
    return 1 if price.bid == price.offer == Fill() else 0


def _side(side: str, fill: Fill) -> list[str]:
    lines = [f"{side:<5} sweep   no price"]
    if sweep := fill.sweep:
        lines = [
            f"{side:<5} sweep   {sweep.vwap:f}  worst {sweep.worst:f}{_dated(sweep.value_date)}"
        ]
        lines += [f"{'':<16}{_leg(leg)}" for leg in sweep.legs]
    ticket = f"{_leg(fill.ticket)}{_dated(fill.ticket.value_date)}" if fill.ticket else "no price"
    return [*lines, f"{side:<5} ticket  {ticket}"]


def _leg(leg: Leg) -> str:
    return f"{leg.price:f} x {leg.size:,f}  {leg.lp}".rstrip()


def _dated(value_date: date | None) -> str:
    return f"  value {value_date}" if value_date else ""


def _plain(value: Any) -> Any:
    """Spell numbers as the daemon does: left to itself, a small Decimal takes an exponent."""
    if isinstance(value, msgspec.Struct):
        return {key: _plain(item) for key, item in msgspec.structs.asdict(value).items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return f"{value:f}" if isinstance(value, Decimal) else value
