"""The operator's switches: which feeds, LPs and pairs are turned off."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from pathlib import Path

import msgspec

from aggregator.channels.hub import Hub
from book.guards.judge import Disabled
from feeds.runtime.state_file import Versioned, read_state, write_state

VERSION = 1
MAX_SWITCHES = 10_000

log = logging.getLogger("fxagg.kill_switch")


class Switch(msgspec.Struct, frozen=True, kw_only=True):
    """The last word on an LP or feed, for one pair or all. A higher `revision` is a later word."""

    name: str
    symbol: str | None = None
    disabled: bool
    revision: int
    by: str = ""
    wall_ns: int = 0


class SavedSwitches(Versioned, kw_only=True):
    switches: list[Switch]


class KillSwitch:
    """A change takes effect and is published before it is saved. `listeners` hear of each."""

    def __init__(self, hub: Hub, path: Path | None) -> None:
        self.listeners: list[Callable[[list[Switch]], None]] = []
        self._hub = hub
        self._path = path
        self._saving = asyncio.Lock()
        saved = read_state(path, SavedSwitches, VERSION) if path else None
        self._switches = {Disabled(s.name, s.symbol): s for s in (saved.switches if saved else ())}
        self._enforce()

    def switches(self) -> list[Switch]:
        """Return every switch, with those that were turned back on."""
        return list(self._switches.values())

    def turn(self, name: str, symbol: str | None, *, disabled: bool, by: str, wall_ns: int) -> None:
        """Turn an LP or feed off or on. Turning it on for no one pair does so for every pair."""
        revision = max((switch.revision for switch in self._switches.values()), default=0) + 1
        symbols = {symbol}
        if symbol is None and not disabled:
            symbols |= {each.symbol for each in self._switches if each.name == name}
        self.merge(
            Switch(
                name=name, symbol=s, disabled=disabled, revision=revision, by=by, wall_ns=wall_ns
            )
            for s in symbols
        )

    def merge(self, switches: Iterable[Switch]) -> bool:
        """Take those that are later than ours, off winning a tie; return whether any was."""
        news = {}
        for switch in switches:
            ours = self._switches.get(key := Disabled(switch.name, switch.symbol))
            if not ours or (switch.revision, switch.disabled) > (ours.revision, ours.disabled):
                news[key] = switch
        if len(self._switches.keys() | news.keys()) > MAX_SWITCHES:
            raise ValueError(f"there cannot be more than {MAX_SWITCHES} kill switches")
        for switch in news.values():
            _log_change(switch)
        if news:
            self._switches |= news
            self._enforce()
            self._hub.publish_now()
            for listener in self.listeners:
                listener(list(news.values()))
        return bool(news)

    async def save(self) -> None:
        """Make the switches outlast a restart, or raise OSError."""
        if self._path:
            async with self._saving:
                saved = SavedSwitches(version=VERSION, switches=self.switches())
                await asyncio.to_thread(write_state, self._path, saved)

    def _enforce(self) -> None:
        self._hub.market.set_disabled(key for key, each in self._switches.items() if each.disabled)


def _log_change(switch: Switch) -> None:
    verb, pairs = "disabled" if switch.disabled else "enabled", switch.symbol or "all pairs"
    details = {"lp": switch.name, "symbol": switch.symbol, "client": switch.by}
    log.warning('"%s" %s for %s by "%s"', switch.name, verb, pairs, switch.by, extra=details)
