"""Single key presses from a terminal, without waiting for them."""

import contextlib
import os
import re
import select
import termios
import tty
from collections.abc import Callable, Iterator

STDIN = 0

_KEY = re.compile(r"\x1b[\[O][0-9;]*.|.", re.DOTALL)
_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}


@contextlib.contextmanager
def keyboard() -> Iterator[Callable[[], list[str]]]:
    """Yield a function that returns the keys pressed since its last call."""
    try:
        ours = os.tcgetpgrp(STDIN) == os.getpgrp()
    except OSError:
        ours = False
    if not ours:
        yield list
        return
    saved = termios.tcgetattr(STDIN)
    tty.setcbreak(STDIN)
    try:
        yield _pressed
    finally:
        with contextlib.suppress(termios.error):
            termios.tcsetattr(STDIN, termios.TCSAFLUSH, saved)


def _pressed() -> list[str]:
    # Polled, because the event loop would make the terminal non-blocking for output as well.
    if not select.select([STDIN], [], [], 0)[0]:
        return []
    keys = _KEY.findall(os.read(STDIN, 1024).decode(errors="replace"))
    return [_ARROWS.get(key[-1], "") if len(key) > 1 else key for key in keys]
