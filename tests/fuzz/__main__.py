"""Fuzzes one target: `python -m tests.fuzz TARGET [libFuzzer's options]`. See `make fuzz`.

The corpus is kept in build/fuzz/corpus, and an input that fails in build/fuzz. To run that input
alone: `make fuzz FUZZ_TARGETS=fix ARGS=build/fuzz/fix-crash-...`.

atheris drives the target, over a kernel that is built with AddressSanitizer and UBSan. An input is
a whole conversation or file, and must parse or give the peer error. An exception, an internal error
in the log or a sanitizer's report fails the run. Few inputs run each second, so the seeds are valid
conversations and the mutations keep a field's form.
"""

import gc
import importlib
import logging
import random
import sys

import atheris

from tests.support.kernel import FOLDER

LONGEST_INPUT = 8192
PATIENCE_S = 25


class InternalErrors(logging.Handler):
    """The product catches its own mistakes to keep running, and only logs them."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def emit(self, record):
        record.getMessage()
        if record.exc_info:
            self.seen.append(record.exc_info[1])


def main(name, *options):
    with atheris.instrument_imports(include=["aggregator", "book", "feeds"]):
        target = importlib.import_module(f"tests.fuzz.{name}_target")
        mutation = importlib.import_module("tests.fuzz.mutation")
    errors = InternalErrors()
    logging.basicConfig(level=logging.INFO, handlers=[errors])

    def run(data):
        target.run(data)
        if errors.seen:
            raise errors.seen.pop()

    def mutate_bytes(data):
        return atheris.Mutate(data or b"0", len(data) + 16)

    def mutate(data, longest, seed):
        chance = random.Random(seed)
        if chance.random() < 0.25:
            return atheris.Mutate(data, longest)
        return mutation.mutate(data, chance, mutate_bytes, target.change_payload)[:longest]

    corpus = FOLDER / "corpus" / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    usual = [f"-artifact_prefix={FOLDER}/{name}-", f"-max_len={LONGEST_INPUT}"]
    usual += [f"-timeout={PATIENCE_S}", "-print_final_stats=1"]
    if all(option.startswith("-") for option in options):
        usual.append(str(corpus))
    atheris.Setup([sys.argv[0], *usual, *options], run, custom_mutator=mutate)
    gc.freeze()
    atheris.Fuzz()


main(*sys.argv[1:])
