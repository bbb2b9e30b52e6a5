"""The version, and the commit that the code was built from.

Asking the installed package for either would cost a daemon half a megabyte. setup.py runs this file
on its own, so it imports nothing of fxagg.
"""

import os
from functools import cache
from pathlib import Path

VERSION = "0.2.0"
UNKNOWN = "unknown"
# setup.py writes this file into every wheel and sdist. A checkout has none.
STAMP = "aggregator/commit.txt"

_ROOT = Path(__file__).resolve().parents[1]
_UNTRACKED_SOURCE = ("? aggregator/", "? book/", "? feeds/")


@cache
def commit() -> str:
    """Return the short commit, such as `70c6298`, `70c6298-dirty` after edits, or `unknown`.

    In a checkout the first call waits for git, so a daemon should make it as it starts.
    """
    try:
        return (_ROOT / STAMP).read_text().strip() or UNKNOWN
    except OSError:
        return _commit_of_checkout()


def _commit_of_checkout() -> str:
    if not ((_ROOT / ".git").exists() and (_ROOT / "setup.py").exists()):
        return UNKNOWN
    import subprocess

    # Neither a variable such as GIT_DIR nor a folder above may lead git to another repository.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    try:
        lines = subprocess.run(
            ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "-unormal"],
            cwd=_ROOT,
            env=environment | {"GIT_CEILING_DIRECTORIES": str(_ROOT.parent)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=10,
            check=True,
        ).stdout.splitlines()
    except (OSError, subprocess.SubprocessError):
        return UNKNOWN
    head = next((line.split()[-1] for line in lines if line.startswith("# branch.oid ")), "")
    if not head.isalnum():
        return UNKNOWN
    # A stray config beside the code changes nothing, but a new module would be built in.
    changed = any(line[0] not in "#?" or line.startswith(_UNTRACKED_SOURCE) for line in lines)
    return head[:7] + ("-dirty" if changed else "")
