"""The daemon: its parts, and the order in which they start, reload and stop."""

import asyncio
import logging
from typing import Self

from msgspec.structs import replace

from aggregator.cluster.service import Cluster
from aggregator.config.access import Access
from aggregator.config.config import Config, check_config
from aggregator.config.listeners import server_tls_context
from aggregator.config.warnings import config_warnings
from aggregator.core.channel_upkeep import ChannelUpkeep
from aggregator.core.feed_set import FeedSet
from aggregator.core.node import Node, Service
from aggregator.core.switch_saver import SwitchSaver
from aggregator.daemon.certificates import Certificates
from aggregator.daemon.recording import Recording
from aggregator.endpoints.fix.service import FixEndpoint
from aggregator.endpoints.http.service import HttpEndpoint
from aggregator.endpoints.shm.service import SharedMemory
from aggregator.endpoints.subscribe.service import TcpEndpoint
from aggregator.monitoring.metrics.service import Monitoring

_FIXED_AT_START = ("tcp", "http", "fix", "state_dir", "busy_poll", "cpu")

log = logging.getLogger("fxagg")


class Daemon:
    """Use with `async with`. It can fail to start with ListenError or StateError."""

    def __init__(self, config: Config) -> None:
        self.node = node = Node(config)
        self._feeds, self._upkeep = FeedSet(node), ChannelUpkeep(node)
        # Stopping runs backwards: the cluster hands over, then subscribers see the books empty
        # as the feeds log out, and the journal has all of that.
        self._services: list[Service] = [
            Recording(node),
            Monitoring(node),
            SwitchSaver(node),
            Certificates(node),
            TcpEndpoint(node),
            HttpEndpoint(node),
            FixEndpoint(node),
            SharedMemory(node),
            self._upkeep,
            self._feeds,
            Cluster(node),
        ]
        self._running: list[Service] = []
        self._changing = asyncio.Lock()

    async def __aenter__(self) -> Self:
        _warn(config_warnings(self.node.config))
        try:
            for service in self._services:
                await service.start()
                self._running.append(service)
        except BaseException:
            await self.stop()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    async def reload(self, config: Config) -> None:
        """Follow a checked config. If this raises SettingError or StateError, nothing changed."""
        async with self._changing:
            node, old = self.node, self.node.config
            access = Access(config.clients, config.pools)
            config = _keep_what_is_fixed(config, old)
            # The listeners stay where they are, so they must not be left without clients. In a
            # thread, since each feed's certificates take tens of milliseconds to load.
            await asyncio.to_thread(check_config, config)
            warnings = await asyncio.to_thread(config_warnings, config, old)
            tls = await asyncio.to_thread(server_tls_context, config.server)
            self._feeds.prepare(config)
            _warn(warnings)
            node.config, node.access, node.tls = config, access, tls
            renaming = _renames_lps(old, config)
            node.hub.sourcing.configure(config.pools, config.crosses, renaming=renaming)
            node.hub.dispatcher.percent = config.server.client_cpu_percent
            node.market.set_policy(config.guard_policy())
            node.hub.publish_now()
            for service in self._running:
                await service.reload(old)
            node.hub.sourcing.configure(config.pools, config.crosses)
            await self._upkeep.replan()
            node.hub.publish_now()

    async def stop(self) -> None:
        async with self._changing:
            for service in self._running:
                service.prepare_to_stop()
            while self._running:
                try:
                    await self._running.pop().stop()
                except Exception:
                    log.exception("internal error")
            self.node.hub.close()


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        log.warning("config: %s", warning)


def _renames_lps(old: Config, new: Config) -> bool:
    before = {feed.name: feed.dialect.lp_names for feed in old.feeds}
    return any(before.get(f.name, f.dialect.lp_names) != f.dialect.lp_names for f in new.feeds)


def _keep_what_is_fixed(new: Config, old: Config) -> Config:
    # A listener can take another certificate, but cannot turn TLS on or off.
    switches_tls = bool(new.server.tls_cert) != bool(old.server.tls_cert)
    keys = (*_FIXED_AT_START, "tls_cert", "tls_key") if switches_tls else _FIXED_AT_START
    fixed = {key: getattr(old.server, key) for key in keys}
    changed = [f"server.{key}" for key, value in fixed.items() if getattr(new.server, key) != value]
    changed += [key for key in ("journal", "cluster") if getattr(new, key) != getattr(old, key)]
    if changed:
        log.warning("a restart is needed to change %s", ", ".join(changed))
    return replace(
        new, server=replace(new.server, **fixed), journal=old.journal, cluster=old.cluster
    )
