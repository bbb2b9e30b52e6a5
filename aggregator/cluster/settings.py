"""The `[cluster]` table."""

import msgspec

from feeds.settings.reading import SettingError


class ClusterSettings(msgspec.Struct, frozen=True, kw_only=True):
    def check(self) -> None:
        raise SettingError("cluster", "this version runs on one host; remove the table")
