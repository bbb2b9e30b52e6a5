"""Keeps each `[[shared_view]]` in a sound file, through reloads and whatever befalls the file."""

import asyncio
import logging
from itertools import count
from typing import Any

from aggregator.config.config import Config
from aggregator.config.views import SharedViewSettings
from aggregator.core.node import Fault, Node, Service
from aggregator.endpoints.listeners import ListenError
from aggregator.endpoints.shm.shared_view import BEAT_S, SharedView

LOOKS_TO_A_RETRY = 10

log = logging.getLogger("fxagg.shm")


class SharedMemory(Service):
    """A file that cannot be made stops a start. After that it is logged, and tried again."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._views: dict[str, SharedView] = {}
        self._problems: dict[str, str] = {}
        self._changing = asyncio.Lock()
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        for settings in self.node.config.shared_views:
            try:
                await self._replace(settings)
            except OSError as error:
                await self.stop()
                raise ListenError(_problem(settings, error)) from None
        self._watch_if_needed()

    async def reload(self, old: Config) -> None:
        await self._follow_config()
        self._watch_if_needed()

    async def stop(self) -> None:
        async with self._changing:
            if self._task:
                self._task.cancel()
            while self._views:
                await self._views.popitem()[1].close()

    def _watch_if_needed(self) -> None:
        if self.node.config.shared_views and not self._task:
            self.node.status_sections["shared_views"] = self._status
            self.node.fault_sources.append(self._faults)
            self._task = asyncio.create_task(self._watch(), name="shared views")

    async def _watch(self) -> None:
        for look in count():
            await asyncio.sleep(BEAT_S)
            try:
                await self._follow_config(retrying=look % LOOKS_TO_A_RETRY == 0)
            except Exception:
                log.exception("internal error")

    async def _follow_config(self, *, retrying: bool = True) -> None:
        async with self._changing:
            wanted = {each.path: each for each in self.node.config.shared_views}
            for path in self._views.keys() - wanted.keys():
                await self._views.pop(path).close()
            self._problems = {path: text for path, text in self._problems.items() if path in wanted}
            for settings in wanted.values():
                if settings.path in self._problems and not retrying:
                    continue
                try:
                    await self._keep(settings)
                except OSError as error:
                    await self._give_up_for_now(settings, _problem(settings, error))

    async def _keep(self, settings: SharedViewSettings) -> None:
        view = self._views.get(settings.path)
        if view and (trouble := view.trouble):
            view.on_failure()
            view.count("replaced")
            log.warning("%s: %s; making a new one", settings.label, trouble)
        if view and not view.closed and view.settings == settings:
            await view.follow_offers()
            view.retry_too_large()
        elif self.node.hub.sourcing.renaming:
            # Neither its old lists of LPs nor its new ones fit while the feeds change their names.
            if view:
                await self._views.pop(settings.path).close()
        else:
            await self._replace(settings)
            if self._problems.pop(settings.path, None):
                log.info("%s is being written again", settings.label)

    async def _replace(self, settings: SharedViewSettings) -> None:
        before, view = self._views.get(settings.path), SharedView(self.node, settings)
        try:
            await view.open(before)
        except BaseException:
            await view.close()
            raise
        self._views[settings.path] = view
        if before:
            await before.close()

    async def _give_up_for_now(self, settings: SharedViewSettings, problem: str) -> None:
        if view := self._views.pop(settings.path, None):
            await view.close()
        self.node.counts["shm", "failed"] += 1
        if self._problems.get(settings.path) != problem:
            log.error("%s; its readers have no prices", problem)
        self._problems[settings.path] = problem

    def _faults(self) -> list[Fault]:
        views = ((each, self._problems.get(each.path)) for each in self.node.config.shared_views)
        return [Fault(each.label, "down", problem) for each, problem in views if problem]

    def _status(self) -> list[dict[str, Any]]:
        views = ((each, self._views.get(each.path)) for each in self.node.config.shared_views)
        return [
            {
                "name": settings.name,
                "path": settings.path,
                "books": view.book_count if view else 0,
                "bytes": view.file.mapped.size if view else 0,
                "problem": self._problems.get(settings.path),
            }
            for settings, view in views
        ]


def _problem(settings: SharedViewSettings, error: OSError) -> str:
    return f"{settings.label}: cannot write {settings.path}: {error.strerror or error}"
