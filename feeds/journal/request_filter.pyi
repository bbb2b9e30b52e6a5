from collections.abc import Iterable

from feeds.journal.records import Step

class RequestFilter:
    has_skipped: bool
    def __init__(self, request_tags: Iterable[int]) -> None: ...
    @property
    def wanted(self) -> set[bytes]: ...
    def keep(self, messages: bytes) -> list[bytes] | None: ...

def first_wanted(
    steps: list[Step], index: int, filters: dict[str, RequestFilter], until_ns: int
) -> int: ...
