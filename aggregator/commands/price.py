"""Price an amount on a running daemon: the sweep with its legs, and the best single ticket.

It exits 1 if the amount cannot be filled in any way on either side, or if no daemon answers. It
exits 2 if the request is refused. The first line names the book's state unless that is ok.
"""

import argparse
from datetime import date

import msgspec

from aggregator.client import Client, Fill, Leg, Price
from aggregator.terminal.errors import CommandError
from aggregator.terminal.ladder import plain, source_words
from aggregator.terminal.price_options import add_source_arguments, show_warning, source_options
from aggregator.terminal.remote import add_remote_arguments, run_with_client
from book.instrument import Instrument
from feeds.fix.errors import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pair", metavar="PAIR", help="such as EUR/USD, or EUR/USD@1M for a forward")
    parser.add_argument("amount", metavar="AMOUNT", help="such as 5m, 250k or 5000000")
    parser.add_argument("--currency", metavar="CODE", help="the amount's, if not the pair's base")
    add_source_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the price message")
    add_remote_arguments(parser, "tcp")


def run(arguments: argparse.Namespace) -> int:
    try:
        instrument = Instrument.parse(arguments.pair)
    except ValueError as error:
        raise CommandError(str(error)) from None

    async def ask(client: Client) -> Price:
        options = source_options(arguments, instrument)
        symbol, amount = instrument.symbol, arguments.amount
        return await client.price(symbol, amount, currency=arguments.currency, **options)

    price = run_with_client(arguments, ask)
    show_warning(price.warning)
    if arguments.json:
        print(msgspec.json.encode({"type": "price"} | plain(price)).decode())
    else:
        lines = [_heading(price)]
        lines += _side("bid", price.bid) + _side("offer", price.offer)
        print(*(printable(line.encode(), 1000) for line in lines), sep="\n")
    return 1 if price.bid == price.offer == Fill() else 0


def _heading(price: Price) -> str:
    pair = f"{Instrument(price.symbol, price.tenor)}{source_words(price.via, price.inverted)}"
    amount = " ".join(filter(None, (price.currency, f"{price.amount:,f}")))
    trouble = ": ".join(filter(None, (price.state, price.reason))) if price.state != "ok" else ""
    return f"{pair} {amount}  ({trouble})" if trouble else f"{pair} {amount}"


def _side(side: str, fill: Fill) -> list[str]:
    lines = [f"{side:<5} sweep   no price"]
    if sweep := fill.sweep:
        lines = [
            f"{side:<5} sweep   {sweep.vwap:f}  worst {sweep.worst:f}{_dated(sweep.value_date)}"
        ]
        lines += [f"{'':<16}{_leg(leg)}" for leg in sweep.legs]
    ticket = f"{_leg(fill.ticket)}{_dated(fill.ticket.value_date)}" if fill.ticket else "no price"
    legs = [f"{'':<16}{_leg(leg)}" for leg in fill.ticket.legs] if fill.ticket else []
    return [*lines, f"{side:<5} ticket  {ticket}", *legs]


def _leg(leg: Leg) -> str:
    where = f"{leg.symbol} {leg.side} " if leg.symbol else ""
    return f"{where}{leg.price:f} x {leg.size:,f}  {leg.lp}".rstrip()


def _dated(value_date: date | None) -> str:
    return f"  value {value_date}" if value_date else ""
