"""`aggregator.history.Replay`. `tests/simulation` holds it to what a live subscriber was sent."""

import socket
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import pytest

from aggregator.client import Book, Refused
from aggregator.history import PlaybackError, Replay
from book.records import Instant
from tests.support.logs import snapshot
from tests.support.needs import ROOT
from tests.support.recorded import logged_on, rotate
from tests.support.rig import START_NS

INCIDENT = ROOT / "examples" / "incident"
MS = 1_000_000


def quote(rig, bid, index=0):
    rig.send(snapshot(bid, "900", f"262={rig.request_id(index)}"))


@pytest.fixture
def ticks(tmp_path):
    """The bid is 1 at 10 ms, 2 at 20 ms and so on to 9. It is withdrawn at 95 ms."""
    rig = logged_on(tmp_path)
    for bid in range(1, 10):
        rig.advance(10)
        quote(rig, bid)
    rig.advance(5)
    rig.send("35=W|262={id}|268=0")
    rig.finish()
    return Replay(tmp_path)


def test_it_gives_the_clients_books_with_no_socket_and_the_same_on_each_run(monkeypatch):
    monkeypatch.delattr(socket, "socket")
    replay = Replay(INCIDENT)
    books = list(replay.books("eurusd", view="entries"))
    assert {type(book) for book in books} == {Book}
    assert [book.seq for book in books] == list(range(1, len(books) + 1))
    assert (books[0].reason, books[-1].reason, len(books) > 40) == ("feed_down", "feed_down", True)
    assert books == list(replay.books("EUR/USD", view="entries", updates="delta", max_age_ms=10))
    assert replay.remarks == []
    assert 0 < books[1].time_ns - books[0].time_ns < 100 * MS


@pytest.mark.parametrize(
    "start",
    [
        "2026-12-25T10:00:00.025Z",
        "20261225-10:00:00.025",
        START_NS + 25 * MS,
        datetime(2026, 12, 25, 10, 0, 0, 25_000),
        datetime(2026, 12, 25, 11, 0, 0, 25_000, timezone(timedelta(hours=1))),
    ],
)
def test_it_starts_with_the_book_that_stood_and_includes_the_end(ticks, start):
    end = datetime(2026, 12, 25, 10, 0, 0, 40_000, UTC)
    assert [book.best_bid for book in ticks.books("EUR/USD", start=start, end=end)] == [2, 3, 4]


def test_an_interval_goes_by_the_recordings_clock_and_a_withdrawal_does_not_wait(ticks):
    books = list(ticks.books("EUR/USD", interval_ms=25))[1:]
    assert [((book.time_ns - START_NS) // MS, book.best_bid) for book in books] == [
        (10, 1), (35, 3), (60, 5), (85, 8), (95, None),
    ]  # fmt: skip


def test_several_pairs_come_in_the_order_of_time_and_can_be_crossed_or_priced(tmp_path):
    rig = logged_on(tmp_path, symbols=["EUR/USD", "USD/JPY"])
    for bid, index in (("1.1", 0), ("150", 1), ("1.2", 0)):
        rig.advance(1)
        quote(rig, bid, index)
    rig.finish()
    replay = Replay(tmp_path)
    both = [str(book.best_bid) for book in replay.books(["USD/JPY", "EUR/USD"]) if book.bids]
    assert both == ["1.1", "150", "1.2"]
    assert [book.best_bid for book in replay.books("EUR/JPY", via="USD") if book.bids] == [165, 180]
    *_, last = replay.bands("EUR/USD", [1])
    assert last.bands[0].bid.sweep.vwap == Decimal("1.2")


def test_a_lost_feed_that_had_to_wait_its_turn_is_withdrawn_when_it_was_live(tmp_path):
    rig = logged_on(tmp_path)
    quote(rig, "1.1")
    rig.advance(1)
    rig.feed.streams.condemn()
    rig.publish()
    rig.advance(3)
    rig.disconnect()
    rig.finish()
    *_, last = Replay(tmp_path).books("EUR/USD")
    assert (last.reason, last.time_ns) == ("feed_down", START_NS + MS)


@pytest.mark.parametrize("step_ms", [-5000, 5000])
def test_ages_go_by_the_monotonic_clock_through_a_step_of_the_wall_clock(tmp_path, step_ms):
    rig = logged_on(tmp_path, max_age_ms=1000, stale_resubscribe_ms=0)
    quote(rig, "1.1")
    rig.advance(1)
    rig.clock.now = Instant(rig.clock.now.wall + step_ms * MS, rig.clock.now.mono)
    for ms in (500, 400, 200):
        rig.clock.advance(ms)
        rig.market.tick(rig.clock.now)
        rig.publish()
    rig.finish()
    *_, last = Replay(tmp_path).books("EUR/USD")
    assert (last.reason, last.time_ns) == ("stale", rig.clock.now.wall)


def test_a_halt_that_ends_lets_the_venue_count_its_reports_afresh(tmp_path):
    rig = logged_on(tmp_path)
    rig.send("35=f|55=EUR/USD|326=2")
    rig.send("35=W|262={id}|83=90|268=1|269=0|270=1.1|271=1")
    rig.send("35=f|55=EUR/USD|326=17")
    rig.send("35=W|262={id}|83=1|268=1|269=0|270=1.2|271=1")
    rig.finish()
    assert rig.shown()[0] == [("1.2", "1", "lp")]
    assert list(Replay(tmp_path).books("EUR/USD"))[-1].best_bid == Decimal("1.2")


def test_an_entry_from_a_checkpoint_keeps_its_times(tmp_path):
    rig = logged_on(tmp_path, {"rotate_minutes": 1})
    rig.send(snapshot("1.1", "1.2", "262={id}"), late_ms=7)
    rotate(rig)
    [book] = Replay(rig.finish()[-1]).books("EUR/USD", view="entries")
    assert (book.bids[0].sent_ns, book.bids[0].recv_ns) == (START_NS - 7 * MS, START_NS)


def test_a_hole_empties_the_book_and_is_told_of_or_with_strict_raised(tmp_path, caplog):
    rig = logged_on(tmp_path, {"rotate_minutes": 1})
    quote(rig, "1.1")
    rotate(rig)
    first, _, last = rig.finish()
    replay = Replay(first, last)
    assert [book.state for book in replay.books("EUR/USD")][-3:] == ["ok", "empty", "ok"]
    assert "hole" in replay.remarks[0] and "hole" in caplog.text
    with pytest.raises(PlaybackError, match="nothing from"):
        list(Replay(first, last, strict=True).books("EUR/USD"))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"dept": 5}, Refused, "unknown field `dept`"),
        ({"book": "single_ticket", "view": "aggregated"}, Refused, "never added up"),
        ({"view": "bands"}, Refused, "call bands"),
        ({"pool": "banks"}, Refused, 'no pool named "banks"'),
        ({"tenor": "1M"}, Refused, "no feed in the journal has EUR/USD@1M"),
        ({"start": "noon"}, ValueError, "not a date and time"),
        ({"start": 1_798_192_800}, ValueError, "nanoseconds"),
        ({"start": START_NS + 1, "end": START_NS}, ValueError, "later than end"),
        ({"start": "2027-01-01 00:00"}, PlaybackError, "after the recording ends"),
        ({"end": "2026-01-01 00:00"}, PlaybackError, "before the recording starts"),
    ],
)
def test_a_mistake_is_named(ticks, options, error, words):
    with pytest.raises(error, match=words):
        list(ticks.books("EUR/USD", **options))


def test_what_is_no_journal_is_refused_at_once(tmp_path):
    for path, words in ((tmp_path, "no journal in it"), (ROOT / "README.md", "is not a journal")):
        with pytest.raises(PlaybackError, match=words):
            Replay(path)
