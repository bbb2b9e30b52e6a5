"""`fxagg export`. `tests/simulation` rebuilds the live books from its quotes."""

import io
import sys
from datetime import date
from decimal import Decimal

import duckdb
import pandas
import polars
import pyarrow.parquet as pq
import pytest

from aggregator.cli import main
from aggregator.history import Replay
from aggregator.history.export import books, events, quotes
from book.guards.judge import Disabled
from book.records import Instant
from tests.support.history import exported
from tests.support.logs import fxagg, new_bid, snapshot
from tests.support.needs import ROOT
from tests.support.recorded import at, logged_on, rotate
from tests.support.rig import START_NS
from tests.support.wire import timestamp

INCIDENT = ROOT / "examples" / "incident"
TABLES = ("quotes", "books", "events")
MS = 1_000_000


def cells(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


@pytest.fixture
def rig(tmp_path):
    return logged_on(tmp_path / "journal", symbols=["EUR/USD", "USD/JPY"])


def table_of(rig, table, *options):
    rig.finish()
    return exported(rig.directory.parent, table, rig.directory, *options)


def test_an_entry_has_a_row_for_each_change_and_none_for_being_repeated(rig):
    expiry = timestamp(START_NS + 50 * MS)
    entry = "35=X|262={id}|268=1|279=%s|269=0|278=e|282=A|270=%s|271=2|110=1|64=20261229%s"
    for body in (
        entry % (0, "1.1", ""),
        entry % (0, "1.1", ""),
        entry % (1, "1.2", f"|126={expiry}"),
    ):
        rig.advance(10)
        rig.send(body, late_ms=3)
    for disabled in ([Disabled("lp")], []):
        rig.advance(1)
        rig.market.set_disabled(disabled)
        rig.publish()
    rig.clock.advance(18)
    rig.publish()
    rig.advance(10)
    rig.send("35=X|262={id}|268=1|279=2|278=e", late_ms=4)
    rows = table_of(rig, "quotes")
    assert [((row["time"] - START_NS) // MS, row["action"], row["holds"]) for row in rows] == [
        (10, "new", ""), (30, "change", ""), (31, "hold", "disabled"), (32, "release", ""),
        (50, "hold", "expired"), (60, "delete", ""),
    ]  # fmt: skip
    assert rows[1] == {
        "time": START_NS + 30 * MS, "step": 2, "recv_time": START_NS + 30 * MS,
        "lp_time": START_NS + 27 * MS, "symbol": "EUR/USD", "tenor": "SP", "book": "sweepable",
        "feed": "lp", "lp": "lp:A", "side": "bid", "price": Decimal("1.2"), "size": 2,
        "min_size": 1, "value_date": date(2026, 12, 29), "expire_time": START_NS + 50 * MS,
        "entry": 1, "entry_id": "e", "quote_id": None, "action": "change", "holds": "",
    }  # fmt: skip
    assert [row["lp_time"] for row in rows[2:]] == [None, None, None, START_NS + 56 * MS]


def test_a_price_that_was_replaced_before_it_could_be_published_says_so(rig):
    head = f"262={rig.request_id()}"
    rig.send_bytes(b"".join(rig.message(new_bid("e", price, head)) for price in "123"))
    assert cells(table_of(rig, "quotes"), "step", "price", "holds") == [
        (1, 1, "superseded"), (1, 2, "superseded"), (1, 3, ""),
    ]  # fmt: skip


def test_filters_keep_a_pair_and_a_span_that_starts_with_what_stood(rig):
    for number in range(1, 6):
        rig.advance(10)
        for index, pair in enumerate(("EUR/USD", "USD/JPY")):
            rig.send(new_bid(number, number, f"262={rig.request_id(index)}", pair))
    span = ("--symbol", "usdjpy", "--feed", "lp", "--from", at(rig, -25), "--at", at(rig, -10))
    rig.finish()
    for table, price, prices in (
        ("quotes", "price", [1, 2, 3, 4]),
        ("books", "bid_price_1", [2, 3, 4]),
    ):
        rows = exported(rig.directory.parent, table, rig.directory, *span)
        assert cells(rows, "symbol", price) == [("USD/JPY", each) for each in prices]
        assert rows[0]["time"] == START_NS + 25 * MS


@pytest.mark.parametrize("feeds", [None, ["ecn", "bank"]])
def test_books_has_the_top_of_each_book_that_a_subscriber_was_sent(tmp_path, feeds):
    rows = exported(
        tmp_path, "books", INCIDENT, "--depth", 2, *(["--feed", ",".join(feeds)] if feeds else [])
    )
    levels = [
        f"{side}_{part}_{n}"
        for side in ("bid", "offer")
        for n in (1, 2)
        for part in ("price", "size")
    ]
    sent = []
    for book in Replay(INCIDENT).books("EUR/USD", depth=2, lps=feeds):
        sides = [[*side, (None, None), (None, None)][:2] for side in (book.bids, book.offers)]
        top = (book.state, book.value_date, *(n for side in sides for row in side for n in row[:2]))
        if top[0] != "empty" or (sent and sent[-1][1] != "empty"):
            sent.append((book.time_ns, *top))
    assert cells(rows, "time", "state", "value_date", *levels) == sent
    assert len(sent) > 20


def test_a_sweepable_level_is_a_total_however_large_and_a_ticket_stands_alone(tmp_path):
    rig = logged_on(tmp_path / "journal", books=["sweepable", "single_ticket"])
    entries = "".join(f"|269=0|270=1.1|271=80000000000|282={lp}" for lp in "ABA")
    for index in (0, 1):
        rig.send(f"35=W|262={rig.request_id(index)}|268=3{entries}")
    rows = table_of(rig, "books", "--depth", 2)
    assert cells(rows, "bid_size_1", "bid_lps_1", "bid_size_2", "offer_price_1") == [
        (240_000_000_000, "lp:A;lp:B", None, None),
        (80_000_000_000, "lp:A", 80_000_000_000, None),
    ]


def test_an_interval_samples_the_book_as_it_stood_and_leaves_out_an_empty_spell(rig):
    for ms, body in ((50, 1), (50, 2), (10, 3), (250, None), (3_600_000, 4), (140, 5)):
        rig.advance(ms)
        rig.send(snapshot(body, 9, "262={id}") if body else "35=W|262={id}|268=0")
    rows = table_of(rig, "books", "--interval", "0.1s")
    assert [((row["time"] - START_NS) // MS, row["bid_price_1"]) for row in rows] == [
        (100, 2), (200, 3), (300, 3), (400, None), (3_600_400, 4), (3_600_500, 5),
    ]  # fmt: skip


def test_events_has_sessions_subscriptions_and_holds(rig):
    rig.advance(1)
    for body in (snapshot(2, 1, "262={id}"), snapshot(1, 2, "262={id}"), "35=f|55=EUR/USD|326=2"):
        rig.send(body)
    rig.send("35=5|58=bye")
    rows = table_of(rig, "events", "--symbol", "EUR/USD")
    assert cells(rows, "type", "state", "reason") == [
        ("daemon", "started", None),
        ("session", "logging_on", None),
        ("session", "up", None),
        ("subscription", "requested", None),
        ("hold", "held", "self_crossed"),
        ("hold", "released", None),
        ("hold", "held", "halted"),
        ("subscription", "closed", None),
        ("subscription", "waiting", "logged out by the peer: bye"),
        ("session", "down", "logged out by the peer: bye"),
        ("hold", "gone", None),
    ]


def test_events_has_both_ends_of_a_hole(tmp_path):
    rig = logged_on(tmp_path / "journal", {"rotate_minutes": 1})
    rotate(rig)
    rig.finish()[1].unlink()
    rows = exported(tmp_path, "events", rig.directory, "--type", "daemon")
    assert [row["state"] for row in rows] == ["started", "hole", "resumed"]


def test_events_has_who_worked_a_switch(tmp_path):
    rows = exported(tmp_path, "events", INCIDENT, "--type", "Switches", "--feed", "broker")
    assert cells(rows, "feed", "state", "operator") == [("broker", "disabled", "desk")]


def test_each_reader_gets_exact_numbers_nanoseconds_and_text(rig):
    rig.clock.now = Instant(START_NS + 123_456_789, rig.clock.now.mono + 123_456_789)
    rig.send("35=W|262={id}|268=1|269=0|270=8999999999.000000001|271=0.00000001|278=007|282==1+1")
    rig.finish()
    path, price = rig.directory.parent / "quotes.parquet", Decimal("8999999999.000000001")
    exported(path.parent, "quotes", rig.directory)
    expected = (START_NS + 123_456_789, price, Decimal("1e-8"), "007", "lp:=1+1")
    names = ["price", "size", "entry_id", "lp"]
    frame = pandas.read_parquet(path)
    assert (frame.time[0].value, *frame[names].iloc[0]) == expected
    assert str(frame.time.dt.tz) == "UTC"
    assert (
        polars.read_parquet(path).select(polars.col("time").dt.epoch("ns"), *names).row(0)
        == expected
    )
    query = f"select epoch_ns(time), {', '.join(names)} from '{path}'"
    assert duckdb.sql(query).fetchall() == [expected]


@pytest.mark.parametrize("table", TABLES)
def test_batches_add_up_to_the_same_table_and_no_column_needs_quoting(tmp_path, monkeypatch, table):
    whole, path = exported(tmp_path, table, INCIDENT), tmp_path / f"{table}.parquet"
    for module, name in ((quotes, "BATCH_ROWS"), (books, "BATCH_CELLS"), (events, "BATCH_ROWS")):
        monkeypatch.setattr(module, name, 3)
    monkeypatch.setattr("aggregator.history.export.table.GROUP_BYTES", 1)
    assert exported(tmp_path, table, INCIDENT) == whole
    assert pq.ParquetFile(path).num_row_groups > 3
    counts = ", ".join(f"count({name})" for name in whole[0])
    assert duckdb.sql(f"select {counts} from '{path}'").fetchall()[0][0] == len(whole)


def test_a_terminal_is_shown_progress(tmp_path, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    assert main(["export", str(INCIDENT), "--table", "quotes", "--to", str(tmp_path / "q")]) == 0
    assert "%" in terminal.getvalue() and "2026-12-22T14:30:00" in terminal.getvalue()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--symbol", "EUR/UDS"), "use one of EUR/USD"),
        (("--feed", "brokr"), 'did you mean "broker"'),
        (("--depth", "3"), "--depth is for --table books"),
        (("--interval", "100"), "write one like 100ms"),
        (("--from", "2027-01-01 00:00"), "after the recording ends"),
        (("--to", "quotes.csv"), "an export is a Parquet file"),
        (("--to", "no/such/folder.parquet"), "cannot write no/such/folder.parquet"),
        (("--to", "notes.txt"), "is not an earlier export"),
    ],
)
def test_a_mistake_is_named_and_costs_no_file(tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    exported(tmp_path, "quotes", INCIDENT)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = fxagg("export", INCIDENT, "--table", "quotes", "--to", "quotes.parquet", *options)
    assert (result.status, words in result.err) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_without_pyarrow_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    result = fxagg("export", INCIDENT, "--table", "quotes", "--to", tmp_path / "q.parquet")
    assert (result.status, "pip install 'fxagg[history]'" in result.err) == (2, True)
