"""Runs `fxagg replay`, or a command for journals, on bytes, for the two targets that read files."""

import contextlib
import io
import json
import tempfile
from functools import cache
from pathlib import Path

from aggregator.cli import build_parser
from aggregator.terminal.errors import CommandError
from tests.fuzz import inputs

# Tables are slow to draw, so only this setup has them.
TABLES = 255


@cache
def _folder():
    return tempfile.TemporaryDirectory(prefix="fxagg-fuzz-")


@cache
def _arguments(files, options):
    paths = [f"{_folder().name}/{number}" for number in range(files)]
    words = options.format(folder=_folder().name).split()
    command = "replay" if words[0].startswith("-") else words.pop(0)
    return paths, build_parser(command).parse_args([command, *paths, *words])


def replay(contents, choices, setup):
    """Return how many prices were printed as JSON. Only the command's own refusal is caught."""
    options = "--scorecard" if setup == TABLES else inputs.pick(choices, setup)
    paths, arguments = _arguments(len(contents), options)
    for path, content in zip(paths, contents, strict=True):
        Path(path).write_bytes(content)
    out = io.TextIOWrapper(io.BytesIO(), encoding="utf-8")
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        try:
            assert arguments.run(arguments) == 0
        except CommandError as refusal:
            assert refusal.status == 2
            return 0
    lines = out.buffer.getvalue().splitlines() if "--json" in options else []
    books = [message for message in map(json.loads, lines) if message["type"] == "book"]
    return sum(len(book["bids"]) + len(book["offers"]) for book in books)
