"""Released members of `book` that have been replaced, over what replaced them."""

from collections.abc import Callable
from typing import Any


def hook(listeners: str) -> property:
    """Show a list of listeners as the one function that it used to be, and that could be set."""

    def read(owner: object) -> Callable[..., Any]:
        # A copy, so that a new hook can call the one that it replaced.
        before = list(getattr(owner, listeners))
        return lambda *arguments: any([each(*arguments) for each in before])  # noqa: C419

    def write(owner: object, function: Callable[..., Any]) -> None:
        getattr(owner, listeners)[:] = [function]

    return property(read, write)


on_due_sooner = hook("due_listeners")
