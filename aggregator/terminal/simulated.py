"""The options that `fxagg sim` and `fxagg demo` share, and how both come to an end."""

import argparse
import asyncio
import math
import signal

from aggregator.terminal.errors import CommandError
from feeds.sim.faults import Fault, PlannedFault
from feeds.sim.lineup import SYMBOLS
from feeds.sim.server import Simulator
from feeds.sim.simulation import DEFAULT_RATE


def add_simulation_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds", type=_seconds, metavar="N", help="stop after this long, and exit 0"
    )
    parser.add_argument(
        "--seed", type=int, default=1, help="the same seed gives the same prices (default: 1)"
    )
    parser.add_argument(
        "--rate",
        type=float,
        default=DEFAULT_RATE,
        help="steps a second in each pair's price (default: %(default)s)",
    )
    parser.add_argument(
        "--symbols",
        default=",".join(SYMBOLS),
        metavar="PAIR,...",
        help="the pairs to subscribe to (default: %(default)s)",
    )
    parser.add_argument(
        "--fault",
        type=_fault,
        action="append",
        default=[],
        metavar="NAME:KIND@SECONDS[+DURATION]",
        help="make a feed, an LP or `all` go wrong, such as alpha:freeze@5+10; may be repeated. "
        f"Kinds: {', '.join(Fault)}",
    )


def make_simulator(arguments: argparse.Namespace, port: int = 0) -> Simulator:
    try:
        return Simulator(
            seed=arguments.seed,
            rate=arguments.rate,
            symbols=arguments.symbols.split(","),
            faults=arguments.fault,
            port=port,
        )
    except ValueError as error:
        raise CommandError(str(error)) from None


def stop_event(seconds: float | None) -> asyncio.Event:
    """Return an event that SIGINT, SIGTERM and the passing of `seconds` each set."""
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stopping.set)
    if seconds is not None:
        loop.call_later(seconds, stopping.set)
    return stopping


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise argparse.ArgumentTypeError(f'"{text}" is not a number of seconds')
    return seconds


def _fault(text: str) -> PlannedFault:
    try:
        return PlannedFault.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f'"{text}": {error}') from None
