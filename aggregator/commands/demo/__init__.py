"""Show live merged books from simulated LPs, with no config.

Everything runs in this process and on loopback. With no terminal it prints lines.
"""

import argparse
import asyncio
import contextlib
import logging
from itertools import product

import uvloop
from rich.console import Console
from rich.live import Live

from aggregator.commands.demo.books import VIA, VIEWS, LatestBooks, crosses_for
from aggregator.commands.demo.keyboard import keyboard
from aggregator.commands.demo.screen import Screen, addresses
from aggregator.config.config import read_config
from aggregator.config.listeners import is_local
from aggregator.config.settings import ServerSettings
from aggregator.core.node import Node
from aggregator.daemon.daemon import Daemon
from aggregator.endpoints.listeners import ListenError
from aggregator.terminal.errors import CommandError
from aggregator.terminal.ladder import top_line
from aggregator.terminal.simulated import add_simulation_arguments, make_simulator, stop_event
from feeds.sim.server import HOST, Simulator

FRAME_S = 0.1
LINES_EVERY_S = 0.5
ANY_PORT = f"{HOST}:0"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_simulation_arguments(parser)
    for key, what in (("tcp", "subscribers"), ("http", "the console")):
        usual = getattr(ServerSettings(), key)
        about = f"a loopback host:port or unix:/path for {what} (default: {usual}, or a free port)"
        parser.add_argument(f"--{key}", type=_local_address, metavar="ADDRESS", help=about)


def _local_address(text: str) -> str:
    try:
        local = text.isprintable() and is_local(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f'{error}, such as "{HOST}:8080"') from None
    if not local:
        why = "anyone who can reach the demo is its operator"
        raise argparse.ArgumentTypeError(f"{text!r} is not on loopback, and {why}; use {HOST}:PORT")
    return text


def run(arguments: argparse.Namespace) -> int:
    uvloop.run(_demonstrate(arguments))
    return 0


async def _demonstrate(arguments: argparse.Namespace) -> None:
    stopping = stop_event(arguments.seconds)
    async with contextlib.AsyncExitStack() as stack:
        simulator = await stack.enter_async_context(make_simulator(arguments))
        symbols = simulator.simulation.symbols
        crosses = crosses_for(symbols)
        node = await _start_daemon(simulator, crosses, arguments, stack)
        # At a high rate, prices would keep the loop from getting on with the logouts.
        stack.callback(simulator.pause)
        books = LatestBooks([*symbols[:2], *crosses, *symbols[2:]])  # among the first tabs
        following = asyncio.create_task(books.follow(node.addresses["tcp"]))
        stack.callback(following.cancel)
        following.add_done_callback(lambda _: stopping.set())
        print(f"fxagg demo: {addresses(node)}", flush=True)
        console = Console()
        if console.is_terminal and not console.is_dumb_terminal:
            await _draw(console, Screen(simulator, node, books), stopping)
        else:
            await _print_lines(books, stopping)
        if following.done():
            why = following.exception() or "the connection closed"
            raise CommandError(f"the demo lost its daemon: {why}", status=1)


async def _start_daemon(
    simulator: Simulator,
    crosses: list[str],
    arguments: argparse.Namespace,
    stack: contextlib.AsyncExitStack,
) -> Node:
    """Only an address that was not asked for may move. With no `state_dir` it writes no files."""
    usual = ServerSettings()
    tables = {"guards": simulator.guard_table(), "feed": simulator.feed_tables()}
    tables["cross"] = [{"symbol": symbol, "via": VIA} for symbol in crosses]
    for tcp, http in product(
        [arguments.tcp] if arguments.tcp else [usual.tcp, ANY_PORT],
        [arguments.http] if arguments.http else [usual.http, ANY_PORT],
    ):
        daemon = Daemon(read_config({"server": {"tcp": tcp, "http": http}, **tables}))
        try:
            return (await stack.enter_async_context(daemon)).node
        except ListenError as error:
            problem = str(error)
    option = problem.replace("server.", "--", 1)
    raise CommandError(f"{option}; name another address, or port 0 for any free one", status=1)


async def _draw(console: Console, screen: Screen, stopping: asyncio.Event) -> None:
    # The screen says how each LP stands, and warnings would scribble over it.
    logging.getLogger("fxagg").setLevel(logging.ERROR)
    with keyboard() as pressed, Live(console=console, screen=True, auto_refresh=False) as live:
        while not stopping.is_set():
            for key in pressed():
                if key == "q":
                    return
                screen.press(key)
            await asyncio.to_thread(live.update, screen.draw(console.height), refresh=True)
            await _pause(stopping, FRAME_S)


async def _print_lines(books: LatestBooks, stopping: asyncio.Event) -> None:
    aggregated = next(view for view in VIEWS if view.view == "aggregated")
    while not stopping.is_set():
        await _pause(stopping, LINES_EVERY_S)
        latest = (books.get(symbol, aggregated) for symbol in books.symbols)
        lines = "".join(f"{top_line(book)}\n" for book in latest if book)
        await asyncio.to_thread(print, lines, end="", flush=True)


async def _pause(stopping: asyncio.Event, seconds: float) -> None:
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(stopping.wait(), seconds)
