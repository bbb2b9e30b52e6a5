"""Keeps trying to save kill switches that the disk has refused."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator

from aggregator.core.node import Fault, Service

RETRY_S = 1.0

log = logging.getLogger("fxagg.kill_switch")


class SwitchSaver(Service):
    async def start(self) -> None:
        self.node.fault_sources.append(self._faults)
        self._stopping = asyncio.Event()
        self._task = asyncio.create_task(self._keep_trying(), name="kill switch saver")

    async def stop(self) -> None:
        # Not cancelled, since the thread that writes would go on.
        self._stopping.set()
        await self._task
        if self.node.kill_switch.unsaved_since_ns:
            log.error("the kill switches are not saved, so the next start will have older ones")

    async def _keep_trying(self) -> None:
        while not self._stopping.is_set():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), RETRY_S)
            if self.node.kill_switch.unsaved_since_ns:
                with contextlib.suppress(OSError):
                    await self.node.kill_switch.save()
                    log.info("the kill switches are saved now")

    def _faults(self) -> Iterator[Fault]:
        switches = self.node.kill_switch
        if switches.unsaved_since_ns:
            detail = f"a restart would undo the last changes: {switches.save_error}"
            yield Fault("kill switch", "not_saved", detail, switches.unsaved_since_ns)
