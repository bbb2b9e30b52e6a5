"""What a test needs from outside. Without it the test skips, except in CI, where it fails."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def lacking(what):
    if os.environ.get("CI"):
        pytest.fail(f"CI must have {what}")
    pytest.skip(f"needs {what}")


def program(name):
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin")
    return path or lacking(f"the program {name}")


def shared(relative):
    """Return a path in the folder of third-party samples and scripts beside the checkout."""
    path = ROOT.parent / "shared" / relative
    return path if path.exists() else lacking(f"../shared/{relative}")
