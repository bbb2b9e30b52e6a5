"""Shows when each certificate expires."""

import asyncio
from collections.abc import Iterator
from datetime import UTC, datetime

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from aggregator.config.certificates import Expiry, certificate_expiries
from aggregator.config.config import Config
from aggregator.core.node import Fault, Node, Service
from book.records import SECOND
from feeds.runtime import clock

WARN_BEFORE_S = 14 * 86_400


class Certificates(Service, Collector):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._expiries: list[Expiry] = []

    async def start(self) -> None:
        self.node.collectors.append(self)
        self.node.fault_sources.append(self._faults)
        await self.reload(self.node.config)

    async def reload(self, old: Config) -> None:
        self._expiries = await asyncio.to_thread(certificate_expiries, self.node.config)

    def collect(self) -> Iterator[Metric]:
        name = "fxagg_certificate_expiry_timestamp_seconds"
        text = "When a certificate expires, as its file was at the last start or reload."
        family = GaugeMetricFamily(name, text, labels=["key", "feed"])
        for key, feed, unix_s in self._expiries:
            family.add_metric([key, feed], unix_s)
        yield family

    def _faults(self) -> Iterator[Fault]:
        now_s = clock.now().wall // SECOND
        for key, feed, unix_s in self._expiries:
            if now_s >= unix_s - WARN_BEFORE_S:
                when = f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %H:%M} UTC"
                detail = f"it {'expired' if now_s >= unix_s else 'expires'} at {when}"
                yield Fault(f"{feed} {key}".strip(), "expiring", detail)
