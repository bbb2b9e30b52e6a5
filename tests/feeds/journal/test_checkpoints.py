"""A file that starts in the middle of things plays as the daemon did, with no earlier file."""

import pytest

from tests.support.prices import PATIENT, bid, incremental, snapshot
from tests.support.recorded import Recorded, books_of, replayed

MINUTE_MS = 60_000
SET = "35=i|131={id}|296=1|302=1|304=3|295=1|299=N|132=N|134=1"


def part(last, price):
    return snapshot(f"269=0|270={price}|271=1", head=f"262={{id}}|893={last}")


@pytest.mark.parametrize(
    ("settings", "before", "after", "bids"),
    [
        ({}, [part("N", 3)], [part("N", 2), part("Y", 1)], ["3", "2", "1"]),
        ({}, [SET.replace("N", "3")], [SET.replace("N", n) for n in "21"], ["3", "2", "1"]),
        (
            {},
            [incremental(bid(1, "1.1", 1, "1026=1.09"))],
            [incremental("279=1|278=1|1026=2")],
            ["2.01"],
        ),
        (
            {
                "size_currency": "stated",
                "firm_values": {"276": ["L"]},
                "pip_size": {"EURUSD": "0.1"},
            },
            [incremental(bid(1, 2, 8, "15=USD|276=L"))],
            [incremental("279=1|278=1|270=4|276=L")],
            ["4"],
        ),
        (
            {"max_age_ms": 30_000},
            [incremental(bid(1, 2, 1, "282=A"), bid(2, 1, 1, "282=B"))],
            [incremental("279=1|278=2|271=2")],
            ["1"],
        ),
    ],
    ids=["snapshot in parts", "set in parts", "points", "currency", "stale LP"],
)
def test_what_a_stream_remembers_is_in_its_checkpoint(tmp_path, settings, before, after, bids):
    rig = Recorded(tmp_path, {"rotate_minutes": 1}, **PATIENT, stale_resubscribe_ms=0, **settings)
    rig.log_on()
    for message in before:
        rig.send(message)
    for _ in range(5):
        rig.advance(MINUTE_MS / 4)
    for message in after:
        rig.send(message)
    files = rig.finish()
    (live,) = books_of(rig.market).values()
    assert (len(files), [row[0] for row in live[2]]) == (2, bids)
    assert replayed(files[-1]) == replayed(*files) == books_of(rig.market)
