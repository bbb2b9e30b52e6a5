"""The paths and names that `book` was released with, and what each is now.

`book.compat.finder` says how to read a row. The project itself uses none of them.
"""

from book.compat.finder import AliasFinder

ALIASES = {
    "book.amounts:Leg": "book.compat.amounts:SweepLeg",
    "book.amounts:Sweep": "book.compat.amounts:SweepFill",
    "book.amounts:best_first": "book.compat.amounts:best_first",
    "book.amounts:sweep": "book.compat.amounts:sweep",
    "book.amounts:sweep_of": "book.compat.amounts:sweep_of",
    "book.amounts:ticket": "book.compat.amounts:ticket",
    "book.amounts:ticket_of": "book.compat.amounts:ticket_of",
    "book.fixed:LARGEST_VALUE": "MAX_VALUE",
    "book.guards.prices:FEWEST_FOR_A_MEDIAN": "MIN_LPS_FOR_MEDIAN",
    "book.guards.value_date:MOST_ABSENT_LPS": "MAX_ABSENT_LPS",
    "book.market:Market.on_due_sooner": "book.compat.adapters:on_due_sooner",
    "book.merged:Lp": "book.lp:Lp",
    "book.merged:Book": "MergedBook",
}
FINDER = AliasFinder(ALIASES)
