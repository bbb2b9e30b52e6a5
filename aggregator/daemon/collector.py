"""Keeps the pauses of Python's garbage collector short, however much the daemon holds.

A full collection takes about a millisecond for each 5,000 objects, and a desk with its subscribers
has hundreds of thousands. So those that outlive one are frozen, and no later one looks at them.
They are still freed when nothing refers to them. Only a cycle among them is not, so all are looked
at again if memory has grown a long way.
"""

import contextlib
import gc
import sys
from collections.abc import Iterator
from typing import Any

OLDEST = 2
# A steady daemon has fewer than this, and so freezes nothing more.
MAX_UNFROZEN = 10_000
MAX_GROWTH_BLOCKS = 2_000_000


@contextlib.contextmanager
def short_collections() -> Iterator[None]:
    thresholds = gc.get_threshold()
    thawed = False
    gc.collect()
    blocks = sys.getallocatedblocks()

    def on_collection(phase: str, details: dict[str, Any]) -> None:
        nonlocal blocks, thawed
        if details["generation"] != OLDEST:
            return
        if phase == "start":
            if thawed := sys.getallocatedblocks() > blocks + MAX_GROWTH_BLOCKS:
                gc.unfreeze()
        elif thawed or len(gc.get_objects(OLDEST)) > MAX_UNFROZEN:
            gc.freeze()
            blocks = sys.getallocatedblocks() if thawed else blocks

    gc.freeze()
    gc.set_threshold(thresholds[0], thresholds[1], 1)
    gc.callbacks.append(on_collection)
    try:
        yield
    finally:
        gc.callbacks.remove(on_collection)
        gc.set_threshold(*thresholds)
