"""Imports go one way: aggregator, then feeds, then book."""

import re

import pytest

from tests.support.needs import ROOT

FORBIDDEN = {
    "book": {"feeds", "aggregator", "asyncio", "socket", "time"},
    "feeds": {"aggregator"},
    "aggregator": set(),
}
# Python's `ast` cannot read Cython, and the formatter keeps each import to the start of a line.
IMPORT = re.compile(
    r"""^[ \t]*(?:from[ ]+(\S+)[ ]+c?import\b | c?import[ ]+([\w., ]+) |
        (?:cdef[ ]extern[ ]from|\#?include)[ ]+"(\w+)/)""",
    re.MULTILINE | re.VERBOSE,
)


def imported(source):
    """Return the top-level names that some source imports. A relative import gives ""."""
    names = (name for match in IMPORT.findall(source) for name in "".join(match).split(","))
    return {name.split()[0].partition(".")[0] for name in names}


def test_each_way_of_importing_is_seen():
    source = """
import a.x, b as c
def late():
    from d.x import y
from e.x cimport y
cimport f.x
cdef extern from "g/x.h":
#include "h/x.h"
from ..i import y
# import nothing
"""
    assert imported(source) == {*"abdefgh", ""}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_a_package_imports_nothing_above_it(package):
    suffixes = (".py", ".pyi", ".pyx", ".pxd", ".h")
    sources = [path for path in (ROOT / package).rglob("*") if path.suffix in suffixes]
    forbidden = FORBIDDEN[package] | {"tests", "benchmarks", ""}
    assert sources
    assert not {
        str(path.relative_to(ROOT)): wrong
        for path in sources
        if (wrong := imported(path.read_text()) & forbidden)
    }
