"""W and X from the kernel, read by a parser that is not the product's, against the model."""

from decimal import Decimal

import pytest

from aggregator.channels.channel import ChannelKey
from aggregator.channels.hub import Hub
from aggregator.endpoints.fix.dialect import STANDARD_DIALECTS
from aggregator.endpoints.fix.readers import BookBodies
from aggregator.endpoints.fix.refresh import EntryIds
from aggregator.endpoints.fix.standard_refresh import StandardEntryIds, StandardSnapshots
from book.instrument import BookKey
from book.spec import ViewSpec
from tests.support.churn import CHANGES, SEEDS, Churn, Listener
from tests.support.fix_desk import apply_incremental, entries
from tests.support.fix_standard import follow
from tests.support.model import BID, OFFER
from tests.support.wire import frame, take_messages


def parsed(msg_type, body):
    (message,) = take_messages(bytearray(frame(f"35={msg_type}|{body.decode()[:-1]}")))
    return message


def rows(found):
    return [
        (int(each[269]), Decimal(each[270]), Decimal(each[271]), each.get(282, ""))
        for each in found
        if each[269] != "J"
    ]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "spec", [ViewSpec(), ViewSpec(anonymous=True), ViewSpec(size=10**15, lps=frozenset({"ecn"}))]
)
def test_a_client_holds_the_models_book_however_many_changes_it_misses(spec, seed):
    churn = Churn(seed)
    hub = Hub(churn.market, timed=False)
    channel = hub.subscribe(ChannelKey(BookKey("EUR/USD"), spec), Listener())
    entry_ids, snapshots, last_w = EntryIds(channel), BookBodies(b"w", channel), []
    clients = [(chance, BookBodies(b"x", channel, entry_ids), {}) for chance in (1, 1, 0.6, 0.1)]
    owners = {}
    for _ in range(CHANGES):
        hub.publish(churn.change())
        shown, cut = churn.shown("sweepable"), Decimal(spec.size).scaleb(-8)
        expected = [
            (side, price, size, "" if spec.anonymous else lp)
            for side in (BID, OFFER)
            for price, size, lp in shown.rows(side, size=cut, lps=spec.lps)
        ]
        if body := snapshots.next():
            last_w = rows(entries(parsed("W", body)))
        assert last_w == expected
        for chance, bodies, book in clients:
            if churn.random.random() >= chance:
                continue
            if body := bodies.next():
                apply_incremental(book, parsed("X", body))
            assert sorted(rows(book.values())) == sorted(expected)
            assert {int(each.get(64, 0)) for each in book.values()} <= {shown.date}
            for id, each in book.items():
                owner = each[269], each.get(282)
                assert owners.setdefault(id, owner) == owner


@pytest.mark.parametrize(
    ("kind", "spec"),
    [
        ("sweepable", ViewSpec()),
        ("sweepable", ViewSpec(depth=2, anonymous=True)),
        ("sweepable", ViewSpec(aggregated=True)),
        ("sweepable", ViewSpec(aggregated=True, depth=1)),
        ("single_ticket", ViewSpec(depth=1)),
    ],
)
@pytest.mark.parametrize("seed", SEEDS[:2])
def test_a_standard_client_holds_the_models_book_and_shares_its_bytes(kind, spec, seed):
    churn, standard = Churn(seed), STANDARD_DIALECTS["5.0SP2"]
    hub = Hub(churn.market, timed=False)
    channel = hub.subscribe(ChannelKey(BookKey("EUR/USD", kind=kind), spec), Listener())
    entry_ids, last_w = StandardEntryIds(channel, standard), []
    snapshots = [
        BookBodies(b"w", channel, None, StandardSnapshots(channel, standard)) for _ in "ab"
    ]
    clients = [(chance, BookBodies(b"x", channel, entry_ids), {}) for chance in (1, 0.6, 0.1)]
    twin = BookBodies(b"twin", channel, entry_ids)
    for _ in range(CHANGES):
        hub.publish(churn.change())
        shown = churn.shown(kind)
        expected = [
            (side, price, size, "" if spec.anonymous or spec.aggregated else lp)
            for side in (BID, OFFER)
            for price, size, lp in shown.rows(side, aggregated=spec.aggregated, depth=spec.depth)
        ]
        body = snapshots[0].next()
        assert body is snapshots[1].next()
        if body:
            last_w = rows(entries(parsed("W", body))) if b"268=0" not in body else []
        assert last_w == expected
        for chance, bodies, book in clients:
            if churn.random.random() >= chance:
                continue
            if body := bodies.next():
                follow(book, parsed("X", body))
            assert chance < 1 or body is twin.next()
            assert sorted(rows(book.values())) == sorted(expected)
            assert {int(each.get(64, 0)) for each in book.values()} <= {shown.date}
