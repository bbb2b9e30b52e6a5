"""The daemon's journal."""

import msgspec

from aggregator.node import Service


class JournalSettings(msgspec.Struct, frozen=True, kw_only=True):
    def __post_init__(self) -> None:
        raise ValueError("this version keeps no journal; remove the table")


class Recording(Service):
    pass
