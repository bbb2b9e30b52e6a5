"""Works out which kill switches a change of one feed's `lp_names` bears on."""

from collections.abc import Iterable, Mapping, Set

from book.guards.judge import Disabled, is_disabled
from book.lp import Lp
from feeds.reference.lp_names import lp_name, renamed_originators

# What entries have that name no one LP. Any switch on an LP of their feed holds them.
_ANY_LP = ("", "ALL")


class LpRename:
    """`moves` has the old and the new name of each LP that has another name now."""

    def __init__(self, feed: str, old: Mapping[str, str], new: Mapping[str, str]) -> None:
        self._feed, self._old, self._new = feed, old, new
        self._renamed = renamed_originators(old, new)
        self.moves = sorted(set(map(self._names, self._renamed)))

    def successors(self, name: str) -> list[str]:
        """Return the new names of the LPs that a switch on this name holds, and would let go."""
        if not name.startswith(f"{self._feed}:"):
            return []
        return [new for old, new in self.moves if _holds(name, old) and not _holds(name, new)]

    def is_vacated(self, name: str, originators: Set[str]) -> bool:
        """Say whether no LP that a switch on this name holds still goes by it.

        `lp_names` may have merged an LP into an originator that it does not list. Only what the
        venue has sent, `originators`, tells of that; with none, there may be one.
        """
        listed = self._old.keys() | self._new.keys()
        if not originators and name.partition(":")[2] not in listed:
            return False
        known = {each for each in listed | originators if each not in _ANY_LP} | self._renamed
        return not any(
            _holds(name, old) and _holds(name, new) for old, new in map(self._names, known)
        )

    def former_names(self, earlier: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
        """Return these moves and earlier ones, less those from a name that an LP has now."""
        in_use = {self._names(each)[1] for each in self._old.keys() | self._new.keys()}
        carried = [
            (first, new) for first, then in earlier for new in self.successors(then) or [then]
        ]
        moves = dict.fromkeys([*carried, *self.moves])
        return [move for move in moves if move[0] not in in_use and self._feed not in move]

    def _names(self, originator: str) -> tuple[str, str]:
        feed = self._feed
        return lp_name(feed, self._old, originator), lp_name(feed, self._new, originator)


def _holds(switch: str, lp: str) -> bool:
    return is_disabled({Disabled(switch)}, Lp(lp), "")
