from collections.abc import Callable, Collection, Iterable

class PriceCleaner:
    def __init__(
        self,
        secret_tags: Iterable[int],
        text_tags: Iterable[int],
        mask: bytes,
        clean_text: Callable[[bytes, Collection[bytes]], bytes],
    ) -> None: ...
    def clean(self, messages: bytes, passwords: Collection[bytes]) -> bytes: ...
