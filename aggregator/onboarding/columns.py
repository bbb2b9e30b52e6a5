"""Plain tables whose rows never wrap, so that they can be searched and pasted."""

from collections.abc import Iterable, Sequence


def columns(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Line rows up under a heading. A column with nothing in it is left out."""
    body = list(rows)
    used = [index for index in range(len(heading)) if any(row[index] for row in body)]
    table = [heading, *body]
    widths = {index: max(len(row[index]) for row in table) for index in used}
    lines = ("  ".join(row[index].ljust(widths[index]) for index in used) for row in table)
    return "\n".join(line.rstrip() for line in lines)
