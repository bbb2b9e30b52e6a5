"""The daemon's log: text or JSON lines, rate-limited, and written by a thread of its own."""

import contextlib
import json
import logging
import os
import queue
import sys
import threading
import time
from collections import Counter
from collections.abc import Hashable, Iterator
from datetime import UTC, datetime

from aggregator.config.logs import LogSettings

WINDOW_S = 10
MAX_QUEUED = 10_000
MAX_MESSAGE_LENGTH = 4000
FLUSH_WAIT_S = 2
# What an operator did is never left out as a repeat.
_AUDIT_LOGGERS = ("fxagg.kill_switch", "fxagg.orders")
_DETAILS = ("feed", "lp", "symbol", "client", "reasons")
# The syslog priority of each level, which journald takes off the front of a line.
_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}
_DEBUG_PRIORITY = 7

# Lines that were never written. Like logging itself, this belongs to the process.
discards = dict.fromkeys(("rate_limit", "queue_full", "write_failed"), 0)


class RepeatLimit:
    """Lets through so many of each kind of line in a window, and counts the rest."""

    def __init__(self) -> None:
        self._seen: Counter[Hashable] = Counter()
        self._window_ends = 0.0

    def allows(self, kind: Hashable, most: int, now_s: float) -> bool:
        if now_s >= self._window_ends:
            self._seen.clear()
            self._window_ends = now_s + WINDOW_S
        self._seen[kind] += 1
        if 0 < most < self._seen[kind]:
            discards["rate_limit"] += 1
            return False
        return True


class BackgroundHandler(logging.Handler):
    """Never waits: when whatever reads the log stalls, lines are discarded and counted."""

    def __init__(self, descriptor: int, settings: LogSettings) -> None:
        super().__init__()
        self.settings = settings
        self._descriptor = descriptor
        self._to_journald = _is_journald(descriptor)
        self._repeats = RepeatLimit()
        self._queue: queue.SimpleQueue[logging.LogRecord | None] = queue.SimpleQueue()
        self._reported = discards.copy()
        self._writer = threading.Thread(target=self._write_all, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        kind = (record.pathname, record.lineno, getattr(record, "feed", None))
        most = 0 if record.name in _AUDIT_LOGGERS else self.settings.max_repeats
        if not self._repeats.allows(kind, most, time.monotonic()):
            return
        if self._queue.qsize() >= MAX_QUEUED:
            discards["queue_full"] += 1
            return
        # The arguments are live objects, so they are put into words now.
        try:
            message = record.getMessage()
        except (TypeError, ValueError):
            message = f"{record.msg} {record.args}"
        cut = "..." if len(message) > MAX_MESSAGE_LENGTH else ""
        record.msg, record.args = message[:MAX_MESSAGE_LENGTH] + cut, None
        self._queue.put(record)

    def close(self) -> None:
        if not self._writer.is_alive() or getattr(self, "_closed", False):
            return
        self._queue.put(None)
        self._writer.join(FLUSH_WAIT_S)
        super().close()

    def _write_all(self) -> None:
        report_at = time.monotonic() + WINDOW_S
        while True:
            with contextlib.suppress(queue.Empty):
                record = self._queue.get(timeout=max(report_at - time.monotonic(), 0))
                if record is None:
                    break
                self._write(record)
            if time.monotonic() >= report_at:
                report_at = time.monotonic() + WINDOW_S
                self._report_discards()
        self._report_discards()

    def _report_discards(self) -> None:
        before, self._reported = self._reported, discards.copy()
        lost = [f"{n - before[why]} {why}" for why, n in self._reported.items() if n > before[why]]
        if lost:
            message = f"log lines discarded: {', '.join(lost)}"
            self._write(logging.LogRecord("fxagg", logging.WARNING, "", 0, message, None, None))

    def _write(self, record: logging.LogRecord) -> None:
        lines = [_as_json(record)] if self.settings.format == "json" else _as_text(record)
        prefix = f"<{_priority(record)}>" if self._to_journald else ""
        data = "".join(f"{prefix}{line}\n" for line in lines).encode(errors="backslashreplace")
        try:
            # Not through sys.stderr: a thread stuck inside its lock would hang the exit.
            while data:
                data = data[os.write(self._descriptor, data) :]
        except OSError:
            discards["write_failed"] += 1


@contextlib.contextmanager
def logging_to_stderr(settings: LogSettings) -> Iterator[None]:
    root = logging.getLogger()
    handler, level = BackgroundHandler(sys.stderr.fileno(), settings), root.level
    root.addHandler(handler)
    follow(settings)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        root.removeHandler(handler)
        root.setLevel(level)
        handler.close()


def follow(settings: LogSettings) -> None:
    """Change the settings of the log that `logging_to_stderr` set up, if it did."""
    root = logging.getLogger()
    for handler in root.handlers:
        if isinstance(handler, BackgroundHandler):
            handler.settings = settings
            root.setLevel(settings.level.upper())


def _is_journald(descriptor: int) -> bool:
    """The variable alone is no proof: a process inherits it even when its log is redirected."""
    try:
        status = os.fstat(descriptor)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def _priority(record: logging.LogRecord) -> int:
    reached = (priority for level, priority in _PRIORITIES.items() if record.levelno >= level)
    return next(reached, _DEBUG_PRIORITY)


def _as_text(record: logging.LogRecord) -> list[str]:
    # A traceback is indented, so that nothing in it can pass for a line of the log.
    lines = [f"{_time(record)} {record.levelname} {record.msg}"]
    lines += [f"    {line}" for line in _traceback(record).splitlines()]
    return [_escaped(line) for line in lines]


def _as_json(record: logging.LogRecord) -> str:
    line = {
        "time": _time(record),
        "level": record.levelname.lower(),
        "logger": record.name,
        "message": record.msg,
    }
    line |= {key: getattr(record, key) for key in _DETAILS if hasattr(record, key)}
    if record.exc_info:
        line["exception"] = _traceback(record)
    return json.dumps(line, default=str)


def _time(record: logging.LogRecord) -> str:
    moment = datetime.fromtimestamp(record.created, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _traceback(record: logging.LogRecord) -> str:
    return logging.Formatter().formatException(record.exc_info) if record.exc_info else ""


def _escaped(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
