"""A message goes to the same stream in a live feed as in that feed's log."""

import pytest

from tests.support.logs import Log, new_bid, replay, snapshot
from tests.support.rig import Rig

BOOKS = {
    "EUR/USD": ("EUR/USD", "SP"),
    "EUR/USD 1M": ("EUR/USD", "1M"),
    "USD/JPY": ("USD/JPY", "SP"),
}
SYMBOLS = ["EUR/USD", "EUR/USD@1M", "USD/JPY"]


def price(head):
    return snapshot("1.1", "1.2", head)


@pytest.mark.parametrize(
    ("message", "book"),
    [
        (price("262={spot}|55=EUR/USD"), "EUR/USD"),
        (price("262={spot}"), "EUR/USD"),
        (price("262={spot}|55=EURUSD"), "EUR/USD"),
        (price("262={month}|55=EUR/USD"), "EUR/USD 1M"),
        (price("262={month}|55=EUR/USD|63=M1"), "EUR/USD 1M"),
        (price("55=USD/JPY"), "USD/JPY"),
        (price("55=EUR/USD|63=M1"), "EUR/USD 1M"),
        (new_bid(1, "1.1", "262={yen}", symbol=""), "USD/JPY"),
        (price("262={spot}|55=USD/JPY"), None),
        (price("262={month}|55=EUR/USD|63=M3"), None),
        (price("262={spot}|55=EUR/USD|63=M1"), None),
    ],
)
def test_a_price_reaches_the_same_book_or_none(tmp_path, message, book):
    rig, log = Rig(symbols=SYMBOLS), Log()
    requests = rig.log_on()
    ids = dict(zip(("spot", "month", "yen"), (each[262] for each in requests), strict=True))
    for each in requests:
        tenor = "|63=M1" if each[262] == ids["month"] else "|63=0"
        log.me(f"35=V|262={each[262]}|263=1|264=0|146=1|55={each[55]}{tenor}")
    rig.send(message.format(**ids))
    log.lp(message.format(**ids))

    expected = {book: ["1.1"]} if book else {}
    live = {name: rig.shown(pair, "sweepable", tenor)[0] for name, (pair, tenor) in BOOKS.items()}
    assert {name: [row[0] for row in bids] for name, bids in live.items() if bids} == expected
    assert replay(tmp_path, log).bids == expected
