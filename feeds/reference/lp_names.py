"""Our names for the originators of a feed's prices."""

from collections.abc import Mapping


def lp_name(feed: str, lp_names: Mapping[str, str], originator: str) -> str:
    """Return `feed:originator`, with our name for it; or the feed's name, if there is none."""
    ours = lp_names.get(originator, originator)
    return f"{feed}:{ours}" if ours else feed


def renamed_originators(old: Mapping[str, str], new: Mapping[str, str]) -> set[str]:
    return {each for each in old.keys() | new.keys() if old.get(each, each) != new.get(each, each)}
