"""Views that the config names: the options of a `[[cluster.view]]`, and `[[shared_view]]`."""

import contextlib
import os
import sys
from collections.abc import Sequence, Set
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from book.instrument import BookKey, BookKind, Instrument
from book.spec import ViewSpec
from feeds.runtime.reading import Count, FixText, Name, SettingError, Size

# These two are as in aggregator/client/fxagg_shm.h.
SHARED_MAGIC = b"FXAGGSHM"
MAX_SHARED_NAME_BYTES = 119


class ViewOptions(msgspec.Struct, frozen=True, kw_only=True):
    """Without `symbols`, a view is of every book of its kind that the node has."""

    symbols: tuple[FixText, ...] | None = None
    book: BookKind = "sweepable"
    view: Literal["aggregated", "by_lp", "entries"] | None = None
    depth: Count = 0
    size: Size = Size(0)
    lps: tuple[FixText, ...] | None = None
    exclude_lps: tuple[FixText, ...] = ()
    pool: FixText | None = None
    interval_ms: Annotated[int, msgspec.Meta(ge=0, le=1000)] = 0
    uncross: bool = False

    def spec(self) -> ViewSpec:
        aggregated = self.view == "aggregated" if self.view else self.book == "sweepable"
        return ViewSpec(
            aggregated=aggregated,
            depth=self.depth,
            size=self.size,
            lps=None if self.lps is None else frozenset(self.lps),
            uncross=self.uncross,
            exclude=frozenset(self.exclude_lps),
            entries=self.view == "entries",
        )

    def instruments(self) -> list[Instrument] | None:
        return None if self.symbols is None else [Instrument.parse(s) for s in self.symbols]

    def books(self, offered: Set[BookKey]) -> list[BookKey]:
        instruments = self.instruments()
        if instruments is None:
            return sorted(key for key in offered if key.kind == self.book)
        return [BookKey(each.symbol, each.tenor, self.book) for each in instruments]

    def check(self, key: str) -> None:
        try:
            self.spec().check(self.book)
            self.instruments()
        except ValueError as error:
            raise SettingError(key, str(error)) from None


class SharedViewSettings(ViewOptions, frozen=True, kw_only=True):
    """Its `name` is only for the log and the status."""

    path: FixText
    name: Name | None = None
    readable_by: Literal["owner", "group", "all"] = "group"

    @property
    def label(self) -> str:
        return f'shared_view "{self.name or self.path}"'


def check_shared_views(views: Sequence[SharedViewSettings]) -> None:
    """Raise SettingError unless each could be kept in a file of its own."""
    paths = [os.path.realpath(view.path) for view in views]
    for view, path in zip(views, paths, strict=True):
        view.check(view.label)
        if sys.platform != "linux":
            raise SettingError(view.label, "shared memory needs Linux; remove it")
        if view.symbols == ():
            raise SettingError(f"{view.label}.symbols", "is empty; name a pair, or remove the key")
        if view.lps == ():
            raise SettingError(f"{view.label}.lps", "is empty; name an LP, or remove the key")
        if paths.count(path) > 1:
            raise SettingError(f"{view.label}.path", "another view has it too; give each its own")
        if any(
            len(str(each).encode()) > MAX_SHARED_NAME_BYTES for each in view.instruments() or ()
        ):
            raise SettingError(
                f"{view.label}.symbols", f"one is over {MAX_SHARED_NAME_BYTES} bytes"
            )
        # The daemon's user may be able to read what this one cannot.
        with contextlib.suppress(OSError):
            if problem := why_not_replaceable(Path(view.path)):
                raise SettingError(f"{view.label}.path", problem)


def why_not_replaceable(path: Path) -> str | None:
    """A slip in a path must not cost anyone a file."""
    if not os.path.lexists(path):
        return None
    if path.is_symlink() or not path.is_file():
        return "something that is not a plain file is there; name a file"
    with path.open("rb") as file:
        if not SHARED_MAGIC.startswith(file.read(len(SHARED_MAGIC))):
            return "a file that is not a shared view is there; remove it, or name another"
    return None
