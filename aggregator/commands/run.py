"""Run the daemon in the foreground. SIGHUP reloads the config; SIGTERM logs out and exits."""

import argparse
import asyncio
import importlib
import logging
import signal
import time

import uvloop

from aggregator.config.config import Config, ConfigError, load_config
from aggregator.core.node import Fault
from aggregator.daemon.collector import short_collections
from aggregator.daemon.daemon import Daemon
from aggregator.daemon.systemd import feed_watchdog, notify
from aggregator.daemon.tuning import tune_process
from aggregator.endpoints.descriptors import allow_descriptors
from aggregator.endpoints.listeners import ListenError
from aggregator.monitoring.logs import logging_to_stderr
from aggregator.terminal.errors import CommandError
from feeds.runtime import clock
from feeds.runtime.reading import SettingError
from feeds.runtime.state_file import StateError

log = logging.getLogger("fxagg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG")


def run(arguments: argparse.Namespace) -> int:
    try:
        config = load_config(arguments.config)
        if config.cluster:
            # Loaded only by a node that is in one, and here so that it takes no turn of the loop.
            importlib.import_module("aggregator.cluster.supervisor")
        with logging_to_stderr(config.log), short_collections():
            uvloop.run(_serve(arguments.config, config))
    except (ConfigError, StateError) as error:
        raise CommandError(str(error)) from None
    except ListenError as error:
        raise CommandError(str(error), status=1) from None
    return 0


async def _serve(path: str, config: Config) -> None:
    woken, stopping = asyncio.Event(), asyncio.Event()

    def on_signal(number: signal.Signals) -> None:
        if number != signal.SIGHUP:
            stopping.set()
        woken.set()

    for number in (signal.SIGHUP, signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, on_signal, number)
    watchdog = asyncio.create_task(feed_watchdog())
    async with Daemon(config) as daemon:
        with tune_process(config.server):
            log.info("listening: %s", daemon.node.describe_addresses())
            while not stopping.is_set():
                # Ready means listening. Waiting for LPs would time out a start at the weekend.
                notify("READY=1")
                await woken.wait()
                woken.clear()
                if not stopping.is_set():
                    await _reload(daemon, path)
        notify("STOPPING=1")
        log.info("stopping")
    watchdog.cancel()


async def _reload(daemon: Daemon, path: str) -> None:
    node = daemon.node
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
    try:
        await daemon.reload(await asyncio.to_thread(load_config, path))
    except (ConfigError, SettingError, StateError) as error:
        node.counts["config", "reload_refused"] += 1
        since_ns = node.refused_reload.since_ns if node.refused_reload else clock.now().wall
        node.refused_reload = Fault("config", "reload_refused", str(error), since_ns)
        log.error("reload refused, the old config stays: %s", error)
    else:
        allow_descriptors(node.config.server)
        node.counts["config", "reloaded"] += 1
        node.refused_reload = None
        log.info("reloaded %s", path)
