"""Reads the files in protocol/recordings. docs/other-languages.md gives their format."""

import json

from tests.support.needs import ROOT

FOLDER = ROOT / "protocol" / "recordings"


def steps(text):
    """Return each line that is not a comment, as its word and the rest."""
    lines = (line for line in text.splitlines() if line and not line.startswith("#"))
    return [line.partition(" ")[::2] for line in lines]


def load(name):
    return steps((FOLDER / f"{name}.txt").read_text())


def messages(recording):
    """Yield each request or message: its direction, its encoding, itself, and what is then held."""
    for index, (word, rest) in enumerate(recording):
        if word.startswith(("send", "recv")):
            packed = word.endswith("_hex")
            message = json.loads(recording[index + 1][1] if packed else rest)
            held = json.loads(recording[index + 1 + packed][1]) if word[:4] == "recv" else None
            yield word[:4], "msgpack" if packed else "json", message, held
