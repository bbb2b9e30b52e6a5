"""Opens the journals that a command is given, and says what is wrong with them or missing."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from book.guards.value_date import ROLL_HOLD_NS
from book.records import NEVER
from feeds.journal.files import is_journal, journals_in
from feeds.journal.player import JournalPlayer
from feeds.runtime.playback import STANDARD_INPUT, Input, PlaybackError, Player, iso_time

# A checkpoint does not say how recently a value date rolled.
LEAD_IN_NS = 2 * ROLL_HOLD_NS
# Unlike NEVER, this plays on past the mark of a stop, through the logouts that follow it.
VERY_END = NEVER - 1

LACKS_MOMENTS = "the moments at which guards acted, so those are worked out"


def recordings(names: Iterable[str]) -> list[Input]:
    """Open files, and the journal files in folders."""
    paths: list[str] = []
    for name in dict.fromkeys(names):
        if name == STANDARD_INPUT or not Path(name).is_dir():
            paths.append(name)
        elif journals := journals_in(Path(name)):
            paths += map(str, journals)
        else:
            raise PlaybackError(f"{name} is a folder with no journal in it; name the files to play")
    return [Input(path) for path in paths]


def journals(names: Iterable[str]) -> list[Input]:
    sources = recordings(names)
    for source in sources:
        if not is_journal(source):
            raise PlaybackError(f"{source.name} is not a journal; only `fxagg replay` reads logs")
    return sources


def check_overlap(first_ns: int, last_ns: int, from_ns: int, until_ns: int) -> None:
    """Refuse a span of time that has nothing of the recording in it."""
    if not last_ns:
        raise PlaybackError("the journal has nothing in it")
    if until_ns < first_ns:
        raise PlaybackError(f"that is before the recording starts, at {iso_time(first_ns)}")
    if from_ns > last_ns:
        raise PlaybackError(f"that is after the recording ends, at {iso_time(last_ns)}")


def faults(player: Player) -> Iterator[str]:
    for what, count in player.remarks.items():
        yield f"{what}: {count:,} ({'first: ' * (count > 1)}{player.examples[what]})"


def shortcomings(player: JournalPlayer, first_format_lacks: str) -> list[str]:
    """Return the faults that were met, and what the journals cannot tell."""
    found = list(faults(player))
    if 1 in player.versions:
        found.append(of_first_format(first_format_lacks))
    if len(player.cluster_nodes) == 1:
        [node] = player.cluster_nodes
        found.append(f'"{node}" was in a cluster; name the other nodes\' journals for their feeds')
    return found


def of_first_format(lacks: str) -> str:
    return f"a journal of format 1 lacks {lacks}"
