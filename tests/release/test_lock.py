"""requirements.lock, against pyproject.toml. After a change to that, run `make lock`."""

import re
import tomllib
from itertools import chain

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.release.lock import pins
from tests.support.needs import ROOT

LOCK = (ROOT / "requirements.lock").read_text()
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
WANTED = [
    *PYPROJECT["build-system"]["requires"],
    *PYPROJECT["project"]["dependencies"],
    *chain(*PYPROJECT["project"]["optional-dependencies"].values()),
]


def disagreements(wanted, python="3.11"):
    locked = pins(LOCK, python)
    named = [(canonicalize_name(each.name), each) for each in map(Requirement, wanted)]
    unmet = {
        name for name, each in named if name not in locked or locked[name] not in each.specifier
    }
    # Under each pin, uv says who asked for it.
    ours = re.findall(r"^(\S+)==.*\n(?: +#.*\n)*? +#.* fxagg \(pyproject.toml\)", LOCK, re.M)
    return unmet | (set(ours) - {name for name, _ in named})


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
def test_the_lock_has_what_the_project_asks_for_and_nothing_that_it_has_dropped(python):
    assert disagreements(WANTED, python) == set(), "run make lock"


def test_a_new_a_raised_and_a_dropped_requirement_would_be_noticed():
    wanted = [each for each in WANTED if not each.startswith("rich")]
    assert disagreements([*wanted, "httpx", "uvloop>=999"]) == {"httpx", "uvloop", "rich"}


def test_the_lock_has_only_exact_versions_so_that_pip_takes_it_as_constraints_from_any_index():
    lines = [line for line in LOCK.splitlines() if not line.lstrip().startswith("#")]
    assert [line for line in lines if not re.fullmatch(r"[\w-]+==[\w.]+( ; .+)?", line)] == []
    assert "://" not in LOCK
    assert "--hash" not in LOCK


def test_make_installs_everything_for_the_project_by_the_lock():
    installs = re.findall(r".*\$\(BIN\)/pip install.*", (ROOT / "Makefile").read_text())
    assert installs
    assert [line for line in installs if "-c requirements.lock" not in line] == []
