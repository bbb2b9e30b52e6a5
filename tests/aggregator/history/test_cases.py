"""Made-up inputs that are easy to misread, with model-labelled books."""

import json

from tests.support.logs import fxagg_replay
from tests.support.needs import shared


def misreading(folder, case):
    result = fxagg_replay(folder / case["file"], "--json", *case["args"])
    books = {
        name.replace(" ", "@"): {
            side: [row[:2] for row in book[side]] for side in ("bids", "offers")
        }
        for name, book in result.books.items()
    }
    if books != case["books"] and (books or not case.get("or_empty")):
        return books, result.err
    return None if case.get("says", "") in result.err else result.err


def test_each_case_replays_to_its_books_with_the_guards_on():
    folder = shared("cases")
    cases = json.loads((folder / "expected.json").read_text())
    assert cases
    wrong = {name: got for name, case in cases.items() if (got := misreading(folder, case))}
    assert wrong == {}
