"""Messages from real venues, which are kept beside the checkout."""

import json

from tests.support.logs import fxagg_replay
from tests.support.needs import shared


def test_each_sample_replays_to_its_books():
    folder = shared("samples")
    cases = json.loads((folder / "expected.json").read_text())
    assert cases
    for name, case in cases.items():
        books = fxagg_replay(folder / name, "--json", "--no-guards", *case["args"]).books
        got = {
            symbol: {side: [row[:2] for row in book[side]] for side in ("bids", "offers")}
            for symbol, book in books.items()
        }
        assert got == case["books"], name


def test_a_swap_quote_enters_no_book():
    result = fxagg_replay(shared("samples/smarttrade_swap_quote.fix"), "--json", "--no-guards")
    assert result.messages == []
    assert "swap, left out: 1" in result.err
