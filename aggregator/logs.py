"""The daemon's log."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Literal

import msgspec


class LogSettings(msgspec.Struct, frozen=True, kw_only=True):
    level: Literal["debug", "info", "warning", "error"] = "info"


@contextlib.contextmanager
def logging_to_stderr(settings: LogSettings) -> Iterator[None]:
    logging.basicConfig(
        level=settings.level.upper(), format="%(asctime)s %(levelname)s %(message)s"
    )
    yield
