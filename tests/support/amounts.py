"""One amount priced on one side of a book."""

from book.pricer import AmountPricer
from book.spec import ViewSpec


def priced(book, side, amount):
    """Return the sweep or the ticket, as the book's kind has it, or None."""
    pricer = AmountPricer(book, [amount], ViewSpec(), legs=True)
    pricer.refresh()
    return pricer.fills[side][0]
