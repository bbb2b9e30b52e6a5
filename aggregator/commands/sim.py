"""Run simulated LPs on loopback, with faults on request, and give the config that reaches them."""

import argparse
import sys
import time
from pathlib import Path

import uvloop

from aggregator.terminal.errors import CommandError
from aggregator.terminal.simulated import add_simulation_arguments, make_simulator, stop_event
from feeds.sim.faults import Fault
from feeds.sim.server import Simulator

DEFAULT_PORT = 9880
CONFIG_HEAD = "# Written by `fxagg sim`, which replaces a file that starts with this line.\n"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_simulation_arguments(parser)
    parser.add_argument(
        "--port",
        type=int,
        default=DEFAULT_PORT,
        help="the first of the feeds' four ports, or 0 for any free ones (default: %(default)s)",
    )
    parser.add_argument(
        "--write-config",
        type=Path,
        metavar="FILE",
        help="write the config for `fxagg run` here, and not to standard output",
    )


def run(arguments: argparse.Namespace) -> int:
    uvloop.run(_serve(arguments))
    return 0


async def _serve(arguments: argparse.Namespace) -> None:
    stopping = stop_event(arguments.seconds)
    simulator = make_simulator(arguments, arguments.port)
    simulator.simulation.fault_listeners.append(_report_fault)
    try:
        await simulator.start()
    except OSError as error:
        fix = "choose others with --port, or any free ones with --port 0"
        raise CommandError(f"{error.strerror or error}; {fix}", status=1) from None
    try:
        _give_config(simulator, arguments.write_config)
        addresses = simulator.addresses.items()
        _say("listening: " + " ".join(f"{name}={address}" for name, address in addresses))
        await stopping.wait()
    finally:
        await simulator.stop()
    counts = simulator.simulation.counts
    names = ("logons", "subscriptions", "refusals", "prices", "overflows")
    _say("stopped: " + " ".join(f"{name}={counts[name]}" for name in names))


def _give_config(simulator: Simulator, path: Path | None) -> None:
    text = CONFIG_HEAD + "\n" + simulator.config_text({"guards": simulator.guard_table()})
    if path is None:
        print(text, end="", flush=True)
        return
    try:
        old = path.read_bytes() if path.is_file() else b""
        if old and not old.startswith(CONFIG_HEAD.encode()):
            raise CommandError(f"{path} is not from `fxagg sim`; name another file, or remove it")
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror}") from None


def _report_fault(name: str, fault: Fault, began: bool) -> None:
    _say(f"{name}: {fault} {'applied' if began else 'lifted'}")


def _say(line: str) -> None:
    print(time.strftime("%H:%M:%S"), line, file=sys.stderr, flush=True)
