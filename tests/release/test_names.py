"""Every module, name, argument and flag of the release still works."""

import importlib
from itertools import groupby, takewhile
from pathlib import Path

import pytest

from tests.release.surface import arguments, command_arguments, members

HERE = Path(__file__).parent
NAMES = (HERE / "names.txt").read_text().splitlines()
BY_MODULE = {name: list(lines) for name, lines in groupby(NAMES, lambda n: n.partition(":")[0])}


def split(spelled):
    """Return the arguments that can go by position, and all of them."""
    every = [each for each in spelled[1 : spelled.rindex(")")].split(", ") if each]
    return list(takewhile(lambda each: each[0] != "*", every)), set(every) - {"*"}


def takes_every_call(old, new):
    if not new or old.endswith("async") != new.endswith("async"):
        return False
    (old_order, old_all), (new_order, new_all) = split(old), split(new)
    optional = all("=" in each or each[0] == "*" for each in new_all - old_all)
    return new_order[: len(old_order)] == old_order and old_all <= new_all and optional


def trouble(line):
    path, bracket, rest = line.partition("(")
    module, _, qualified = path.partition(":")
    name, _, member = qualified.partition(".")
    value = importlib.import_module(module)
    if name and not hasattr(value, name):
        return "is gone"
    value = getattr(value, name) if name else value
    if member and member not in members(value):
        return "is gone"
    value = getattr(value, member, None) if member else value
    if bracket and not takes_every_call(bracket + rest, now := arguments(value)):
        return f"now takes {now}"
    return ""


def test_the_list_is_whole():
    assert (len(BY_MODULE), len(NAMES)) == (219, 3328)


@pytest.mark.parametrize("module", BY_MODULE)
def test_a_released_module_has_all_its_names_and_arguments(module):
    assert {line: why for line in BY_MODULE[module] if (why := trouble(line))} == {}


@pytest.mark.parametrize(
    "line",
    [
        "book.market:Bazaar",
        "book.market:Market.bazaar",
        "book.market:Market(rules=None)",
        "book.market:Market.book(self)",
        "book.market:Market.book(self, key, kind)",
        "book.market:Market.book(self, key) async",
        "book.stream:Stream(book, max_entries=5)",
        "book.amounts:sweep(side, book, amount, lps=None)",
    ],
)
def test_a_broken_name_would_be_noticed(line):
    assert trouble(line)


def test_every_released_command_line_is_still_taken():
    released, now = set((HERE / "commands.txt").read_text().splitlines()), set(command_arguments())
    assert released - now == set()
    commands = {line.split()[1] for line in released}
    assert not [
        line for line in now - released if "required" in line and line.split()[1] in commands
    ]
