"""Each fuzz target on its seeds and a few changes to them, with no fuzzer."""

import importlib
import random
from pathlib import Path

import pytest

from tests.fuzz.mutation import mutate

TARGETS = sorted(path.stem for path in Path(__file__).parent.glob("*_target.py"))


@pytest.mark.parametrize("name", TARGETS)
def test_seeds_reach_the_books_and_no_change_to_them_raises(name):
    target = importlib.import_module(f"tests.fuzz.{name}")
    seeds = list(target.seeds())
    with_prices = sum(target.run(seed) > 0 for seed in seeds)
    assert with_prices > len(seeds) / 3

    chance = random.Random(1)

    def one_byte(data):
        at = chance.randrange(len(data) + 1)
        return data[:at] + chance.randbytes(1) + data[at + chance.randrange(2) :]

    for _ in range(200):
        target.run(mutate(chance.choice(seeds), chance, one_byte, target.change_payload))


def test_make_fuzz_runs_every_target():
    makefile = (Path(__file__).parents[2] / "Makefile").read_text()
    named = makefile.partition("FUZZ_TARGETS ?=")[2].partition("\n")[0].split()
    assert sorted(f"{name}_target" for name in named) == TARGETS != []
