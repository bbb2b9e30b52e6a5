"""The operator's switches: which feeds, LPs and pairs are turned off."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from pathlib import Path

import msgspec
from msgspec.structs import replace

from aggregator.channels.hub import Hub
from aggregator.core.lp_renames import LpRename
from book.guards.judge import Disabled
from feeds.runtime.state_file import Versioned, read_state, write_state

FILE = "kill-switch.json"
VERSION = 1
MAX_SWITCHES = 10_000
BY_RENAME = "lp_names"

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
    """`lp_names` has, by feed, the names that the switches go by. The first release lacks it."""

    switches: list[Switch]
    lp_names: dict[str, dict[str, str]] = msgspec.field(default_factory=dict)


class KillSwitch:
    """A change takes effect and is published before it is saved. `listeners` hear of each.

    `names_unsaved` is set while the file has switches, and lacks a change to a feed's `lp_names`.
    `unsaved_since_ns` and `save_error` are set from a save that fails until one succeeds.
    """

    def __init__(self, hub: Hub, path: Path | None) -> None:
        self.listeners: list[Callable[[list[Switch]], None]] = []
        self.names_unsaved = False
        self.unsaved_since_ns = 0
        self.save_error = ""
        self._hub = hub
        self._path = path
        self._saving = asyncio.Lock()
        saved = read_state(path, SavedSwitches, VERSION) if path else None
        self._switches = {Disabled(s.name, s.symbol): s for s in (saved.switches if saved else ())}
        self._lp_names = saved.lp_names if saved else {}
        # By feed, the old and new name of each LP that another node may know by the old one.
        self._former_names: dict[str, list[tuple[str, str]]] = {}
        self._enforce()

    def switches(self) -> list[Switch]:
        """Return every switch, with those that were turned back on."""
        return list(self._switches.values())

    def turn(self, name: str, symbol: str | None, *, disabled: bool, by: str, wall_ns: int) -> None:
        """Turn an LP or feed off or on. Turning it on for no one pair does so for every pair."""
        revision = self._next_revision()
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
        news: dict[Disabled, Switch] = {}
        for switch in self._under_former_names_too(switches):
            key = Disabled(switch.name, switch.symbol)
            ours = news.get(key) or self._switches.get(key)
            if not ours or (switch.revision, switch.disabled) > (ours.revision, ours.disabled):
                news[key] = switch
        if not self._has_room_for(news):
            raise ValueError(f"there cannot be more than {MAX_SWITCHES} kill switches")
        self._take(news)
        return bool(news)

    def can_follow(self, feed: str, lp_names: Mapping[str, str]) -> bool:
        """Say whether there is room for the switches that `follow` would add."""
        return self._has_room_for(self._carried(self._rename(feed, lp_names)))

    def follow(
        self, feed: str, lp_names: Mapping[str, str], originators: Set[str], *, shared: bool
    ) -> None:
        """Move switches to a feed's new `lp_names`, once no stream has the old or the new ones.

        `originators` is those that the venue is known to send. Switches that are `shared` stay
        off under the old names too, since another node may go by those until it is reloaded.
        """
        if self._lp_names.get(feed) == lp_names:
            return
        rename = self._rename(feed, lp_names)
        self._lp_names[feed] = dict(lp_names)
        self.names_unsaved |= bool(self._switches)
        if shared:
            self._former_names[feed] = rename.former_names(self._former_names.get(feed, ()))
        if not (carried := self._carried(rename)):
            return
        off = {key: each for key, each in self._switches.items() if each.disabled}
        news = {key: each for key, each in carried.items() if key not in off}
        revision, wall_ns = self._next_revision(), self._hub.now().wall
        old_names = {old for old, _ in rename.moves}
        for key, switch in off.items():
            names = rename.successors(key.name) if key.name in old_names else []
            if key in carried or not names:
                continue
            if not shared and rename.is_vacated(key.name, originators):
                news[key] = replace(
                    switch, disabled=False, revision=revision, by=BY_RENAME, wall_ns=wall_ns
                )
            else:
                text = '"%s" is renamed "%s", and its old name stays disabled until it is enabled'
                log.warning(text, key.name, '", "'.join(names), extra={"lp": key.name})
        # Past MAX_SWITCHES if need be: no limit may turn an LP back on.
        self._take(news)

    async def save(self) -> None:
        """Make the switches outlast a restart, or raise OSError."""
        if self._path:
            async with self._saving:
                names = dict(self._lp_names)
                saved = SavedSwitches(version=VERSION, switches=self.switches(), lp_names=names)
                try:
                    await asyncio.to_thread(write_state, self._path, saved)
                except OSError as error:
                    self.unsaved_since_ns = self.unsaved_since_ns or self._hub.now().wall
                    self.save_error = str(error)
                    raise
                self.unsaved_since_ns, self.save_error = 0, ""
                self.names_unsaved = names != self._lp_names

    def _next_revision(self) -> int:
        return max((switch.revision for switch in self._switches.values()), default=0) + 1

    def _has_room_for(self, news: Mapping[Disabled, Switch]) -> bool:
        added = len(news.keys() - self._switches.keys())
        return not added or len(self._switches) + added <= MAX_SWITCHES

    def _rename(self, feed: str, lp_names: Mapping[str, str]) -> LpRename:
        return LpRename(feed, self._lp_names.get(feed, lp_names), lp_names)

    def _carried(self, rename: LpRename) -> dict[Disabled, Switch]:
        """Return the switches that keep disabled LPs off under their new names."""
        if not rename.moves:
            return {}
        revision = self._next_revision()
        return {
            Disabled(name, switch.symbol): replace(switch, name=name, revision=revision)
            for switch in self._switches.values()
            if switch.disabled
            for name in rename.successors(switch.name)
        }

    def _under_former_names_too(self, switches: Iterable[Switch]) -> Iterator[Switch]:
        """Turning an LP off must reach the nodes on both sides of a rename."""
        for switch in switches:
            yield switch
            feed = switch.name.partition(":")[0]
            for old, new in self._former_names.get(feed, ()) if switch.disabled else ():
                if switch.name in (old, new):
                    yield replace(switch, name=new if switch.name == old else old)

    def _take(self, news: dict[Disabled, Switch]) -> None:
        for switch in news.values():
            _log_change(switch)
        if news:
            self._switches |= news
            self._enforce()
            self._hub.publish_now()
            for listener in self.listeners:
                listener(list(news.values()))

    def _enforce(self) -> None:
        self._hub.market.set_disabled(key for key, each in self._switches.items() if each.disabled)


def _log_change(switch: Switch) -> None:
    verb, pairs = "disabled" if switch.disabled else "enabled", switch.symbol or "all pairs"
    details = {"lp": switch.name, "symbol": switch.symbol, "client": switch.by}
    log.warning('"%s" %s for %s by "%s"', switch.name, verb, pairs, switch.by, extra=details)
