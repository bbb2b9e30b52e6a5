"""Runs many seeds of the simulation, or one with a trace: `make soak ARGS=--help`."""

import argparse
import sys
import time
from collections import Counter

from tests.simulation.world import STEPS, Failure, run_seed

SLOWEST = "slowest recovery, ms"


def main():
    parser = argparse.ArgumentParser(prog="make soak", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=10_000, help="how many seeds")
    parser.add_argument("--steps", type=int, default=STEPS, help="steps before the faults stop")
    parser.add_argument("--trace", action="store_true", help="print every message and fault")
    options = parser.parse_args()

    totals, slowest, failed = Counter(), 0, 0
    for done, seed in enumerate(range(options.first, options.first + options.seeds), 1):
        try:
            counts = run_seed(seed, options.steps, print if options.trace else None)
        except Failure as failure:
            failed += 1
            print(failure, flush=True)
        else:
            slowest = max(slowest, counts.pop(SLOWEST))
            totals += counts
        if done % 1000 == 0:
            print(f"{done:,} seeds, {failed} failed", flush=True)

    faults = {key[1]: totals.pop(key) for key in list(totals) if isinstance(key, tuple)}
    for name, number in [*sorted(faults.items()), ("faults", sum(faults.values()))]:
        print(f"{number:>14,}  {name}")
    for name, number in [*sorted(totals.items()), (SLOWEST, slowest)]:
        print(f"{number:>14,}  {name}")
    print(f"{options.seeds:,} seeds, {failed} failed, {time.process_time():.0f} s of CPU")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
