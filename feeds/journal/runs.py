"""Sorts journal files into runs of a daemon, and reads each run's steps in order."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from book.records import NEVER
from feeds.journal import records
from feeds.journal.files import DamagedJournal, Header, read_blocks, read_header, read_version
from feeds.journal.request_filter import RequestFilter, first_wanted
from feeds.runtime.playback import Input

OnDamage = Callable[[str], None]


class Run:
    """`step` is the next to play, or None at the end. `after_hole`, some before it are lost.

    Of two runs with the same feed, the one with the lower `rank` was named first. Steps that its
    feeds' `filters` have no use for are passed over.
    """

    def __init__(
        self, files: list[tuple[Header, Input]], rank: tuple[int, int], on_damage: OnDamage
    ) -> None:
        self.files = files
        self.rank = rank
        self.folder = _folder(files[0][1])
        self.version = read_version(files[0][1])
        self.filters: dict[str, RequestFilter] = {}
        self.step: records.Step | None = None
        self.after_hole = False
        self.file = self.last_ns = 0
        self._on_damage = on_damage
        self._blocks = self._read()
        self._block = records.Block(0, [])
        self._index = self._played = -1

    @property
    def started_ns(self) -> int:
        return self.files[self.file][0].started_ns

    @property
    def source(self) -> Input:
        return self.files[self.file][1]

    @property
    def next_ns(self) -> int:
        """When it next bears on the books, which for a hole or its end is straight away."""
        return self.last_ns + 1 if self.step is None or self.after_hole else self.step.wall_ns

    def advance(self, skip_until_ns: int = 0) -> None:
        """Go on from `step`, which has been played."""
        if self.step:
            self.last_ns = self.step.wall_ns
        self._played = self._index
        self._index += 1
        while self._index >= len(self._block.steps):
            if (block := next(self._blocks, None)) is None:
                self.step = None
                return
            self.after_hole |= bool(self.last_ns) and block.number != self._block.number + 1
            self._block, self._index, self._played = block, 0, -1
        steps = self._block.steps
        if self.filters and not self.after_hole:
            self._index = first_wanted(steps, self._index, self.filters, skip_until_ns)
        self.step = steps[self._index]

    def unskip(self, wall_ns: int) -> None:
        """Go back to the steps after a time that were passed over, as more is wanted now."""
        steps = self._block.steps
        while self.step and self._index > self._played + 1:
            if steps[self._index - 1].wall_ns <= wall_ns:
                break
            self._index -= 1
            self.step = steps[self._index]

    def events_again(self, first_file: int, into_step: int) -> Iterator[records.AnyEvent]:
        """Read once more from the start of a file, up to so many events of `step`."""
        for _, source in self.files[first_file : self.file + 1]:
            for block in _sound_blocks(source.again(), lambda _: None):
                is_last = block.number == self._block.number
                for step in block.steps[: self._index] if is_last else block.steps:
                    yield from step.events
                if is_last:
                    yield from self.step.events[:into_step] if self.step else ()
                    return

    def _read(self) -> Iterator[records.Block]:
        for number, (_, source) in enumerate(self.files):
            for block in _sound_blocks(source, self._on_damage):
                self.file = number
                yield block


def runs_of(sources: Sequence[Input], on_damage: OnDamage) -> list[Run]:
    """Return the runs, oldest first. A file that is named twice counts once."""
    files: dict[int, dict[Header, Input]] = {}
    folders = list(dict.fromkeys(map(_folder, sources)))
    for source in sources:
        if header := read_header(source):
            files.setdefault(header.run, {}).setdefault(header, source)
        else:
            on_damage(f"{source.name}: cut short in its header")
    runs = []
    for place, each in enumerate(files.values()):
        rank = folders.index(_folder(next(iter(each.values())))), place
        runs.append(Run(sorted(each.items(), key=lambda file: file[0].started_ns), rank, on_damage))
    return sorted(runs, key=lambda run: run.started_ns)


def from_time(runs: list[Run], wall_ns: int) -> list[Run]:
    """Leave out the files that had ended by a time."""
    # Two nodes' files can share a folder, so a later run there is not proof enough.
    latest = {run.folder: run for run in runs if run.started_ns <= wall_ns}
    for run in runs:
        while len(run.files) > 1 and run.files[1][0].started_ns <= wall_ns:
            del run.files[0]
    return [
        run
        for run in runs
        if latest.get(run.folder, run) is run
        or run.files[-1][0].started_ns > wall_ns
        or (run.source.modified_ns or NEVER) >= wall_ns
    ]


def _sound_blocks(source: Input, on_damage: OnDamage) -> Iterator[records.Block]:
    try:
        yield from read_blocks(source)
    except DamagedJournal as error:
        on_damage(f"{source.name}: {error}")


def _folder(source: Input) -> str:
    return str(Path(source.name).parent)
