"""Plain tables whose rows never wrap, so that they can be searched and pasted."""

import io
import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text


def columns(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Line rows up under a heading. A column with nothing in it is left out."""
    body = list(rows)
    used = [cells for cells in zip(heading, *body, strict=False) if any(cells[1:])]
    table = Table.grid(padding=(0, 2))
    # One cell for each column: rich is slow to lay out a row, and a venue can list thousands.
    table.add_row(*(Text("\n".join(cells)) for cells in used))
    drawn = io.StringIO()
    Console(file=drawn, width=sys.maxsize, color_system=None).print(table)
    return "\n".join(line.rstrip() for line in drawn.getvalue().splitlines())
