"""Amounts, as a dealer writes them."""

import re

from book.fixed import parse_size

_AMOUNT = re.compile(r"([1-9]\d{0,2}(?:,\d{3})+|\d[\d_]*|(?=\.))(\.\d+)? ?(k|m|mm|mio|b|bn)?")
_EXPONENTS = {"": 0, "k": 3, "m": 6, "mm": 6, "mio": 6, "b": 9, "bn": 9}


def parse_amount(text: str) -> int:
    """Read a positive amount as a dealer writes it: `5000000`, `5,000,000`, `5m` or `250k`."""
    text = text.strip()
    match = _AMOUNT.fullmatch(text.lower())
    if match:
        whole = match[1].replace(",", "").replace("_", "")
        text = f"{whole}{match[2] or ''}e{_EXPONENTS[match[3] or '']}"
    amount = parse_size(text)
    if amount <= 0:
        raise ValueError("an amount must be above zero")
    return amount
