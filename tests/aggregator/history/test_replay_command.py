import bz2
import codecs
import csv
import gzip
import lzma
import os
import pty
import subprocess
import sys
from contextlib import suppress
from functools import partial

import pytest

from aggregator.history.options import read_time
from tests.support import logs
from tests.support.daemon import toml
from tests.support.logs import Log, fxagg_replay, new_bid, snapshot
from tests.support.needs import ROOT
from tests.support.rig import START_NS

COMMAND = (sys.executable, "-m", "aggregator", "replay")
LOG = Log().me("35=V|262=a|263=1|146=1|55=EUR/USD")
LOG.lp(snapshot("1.1", "1.3"), ms=1000).lp(snapshot("1.20", "1.3"), ms=2000)
TEXT = bytes(LOG).decode().replace("\x01", "|").replace("8=FIX", "réception 8=FIX")


@pytest.fixture
def replay(tmp_path):
    return partial(logs.replay, tmp_path)


def test_json_is_one_book_message_a_line(replay):
    assert replay(LOG).messages == [
        {
            "type": "book",
            "channel": 1,
            "seq": 1,
            "symbol": "EUR/USD",
            "tenor": "SP",
            "book": "sweepable",
            "view": "by_lp",
            "state": "ok",
            "value_date": None,
            "recv_ns": START_NS + 2 * 10**9,
            "time_ns": START_NS + 2 * 10**9,
            "bids": [["1.2", "1", "LP"]],
            "offers": [["1.3", "1", "LP"]],
        }
    ]


def test_the_ladder_is_never_cut_to_fit_and_shows_names_as_text(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    path = tmp_path / "log"
    path.write_bytes(bytes(Log().lp(snapshot("1.08501", "1.08504", size=5000000), "[b]\x1bLP")))
    lines = [" ".join(line.split()) for line in fxagg_replay(path).out.splitlines()]
    assert lines[0] == "EUR/USD sweepable: ok"
    assert r"[b]\x1bLP 5,000,000 1.08501 1.08504 5,000,000 [b]\x1bLP" in lines


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode("cp1252"),
        *(TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        *(pack(TEXT.encode()) for pack in (gzip.compress, bz2.compress, lzma.compress)),
        gzip.compress(TEXT.encode("utf-16")),
        gzip.compress(TEXT[:99].encode()) + gzip.compress(TEXT[99:].encode()),
        gzip.compress(TEXT.encode())[:-8],
        TEXT.encode() + Log().lp(snapshot("1.25", "1.3")).messages[0][:-25],
        TEXT.rstrip("|\n").encode(),
    ],
    ids=lambda content: content[:6].hex(),
)
def test_a_log_as_people_have_it_replays_like_a_clean_one(replay, content):
    assert replay(content).messages == replay(LOG).messages


def test_standard_input_is_read_for_a_dash(replay):
    piped = subprocess.run(
        [*COMMAND, "-", "--json"], input=gzip.compress(bytes(LOG)), capture_output=True, cwd=ROOT
    )
    assert (piped.returncode, piped.stdout.decode()) == (0, replay(LOG).out)


def test_a_terminal_gets_a_progress_bar(tmp_path):
    (tmp_path / "log").write_bytes(bytes(LOG))
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        [*COMMAND, tmp_path / "log"], stdout=terminal, stderr=terminal, cwd=ROOT, env=environment
    ):
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while data := os.read(screen, 4096):
                shown += data
    os.close(screen)
    assert b"2026-12-25T10:00:00" in shown
    assert b"100%" in shown


def test_files_are_interleaved_by_time(tmp_path):
    (tmp_path / "new").write_bytes(LOG.messages[2])
    (tmp_path / "old").write_bytes(LOG.messages[1])
    result = fxagg_replay(tmp_path / "new", tmp_path / "old", "--json", "--strict")
    assert result.bids == {"EUR/USD": ["1.2"]}


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (b"", [], "fix.log: no FIX message"),
        (b"a,b\n8=1,9=2\n", [], "fix.log: no FIX message"),
        (b"PK\x03\x04....", [], "zip archive"),
        (b"8=FIX.4.4|9=5|35=W|", [], "no whole FIX message"),
        (LOG, ["nowhere.log"], ""),
        (LOG, ["--venue", "fxmc"], 'did you mean "fxcm"'),
        (LOG, ["--set", "defualt_size=1"], 'did you mean "default_size"'),
        (LOG, ["--set", "default_size"], "KEY=VALUE"),
        (LOG, ["--set", "default_size=lots"], "default_size"),
        (LOG, ["--config", "nowhere.toml"], "nowhere.toml: cannot read"),
        (LOG, ["--at", "noon"], "not a date and time"),
        (LOG, ["--at", "2026-12-25T09:00Z"], "starts, at 2026-12-25T10:00:00.0"),
        (LOG, ["--at", "2026-12-25T11:00Z"], "ends, at 2026-12-25T10:00:02.0"),
        (LOG, ["--speed", "2"], "add --serve"),
        (LOG, ["--serve", "--speed", "nan"], "not a speed"),
        (LOG, ["--serve", "--tcp", "nonsense"], "not an address"),
        (LOG, ["--csv", "-"], "give --csv a file"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(replay, content, options, cause):
    result = replay(content, *options)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err


def test_a_log_with_fix_but_no_prices_says_so(replay):
    result = replay(Log().lp("35=0"))
    assert (result.status, result.out) == (0, "")
    assert "no books" in result.err


def test_a_missing_file_or_a_folder_exits_2(tmp_path):
    missing, folder = fxagg_replay(tmp_path / "nowhere"), fxagg_replay(tmp_path)
    assert (missing.status, folder.status) == (2, 2)
    assert "nowhere: No such file" in missing.err
    assert "no journal in it" in folder.err


def test_set_takes_values_as_a_shell_leaves_them(replay):
    log = Log().lp("35=W|48=4001|268=1|269=0|270=1.1|271=2|106=X")
    settings = ["symbol_map.EUR/USD=4001", 'size_multiplier={"EURUSD"="10k"}', "tags.106=282"]
    settings += ["books=single_ticket", "lp_names.X=bank", "name=mine"]
    books = replay(log, *(f"--set={each}" for each in settings)).books
    assert books["EUR/USD single_ticket"]["bids"] == [["1.1", "20000", "mine:bank"]]


def test_a_config_gives_feeds_by_comp_id_and_needs_no_secrets(replay, tmp_path):
    feed = {"name": "bank", "target_comp_id": "LP", "password_env": "NOT_SET", "default_size": "2m"}
    feed |= {"symbol_map": {"EUR/USD": 7}, "max_spread_bps": 5000}
    config = tmp_path / "fxagg.toml"
    config.write_text(toml({"feed": [feed], "guards": {"max_spread_bps": 1}}))
    log = Log().lp("35=W|55=7|268=2|269=0|270=1.1|269=1|270=1.2").lp(snapshot(1, 2), "OTHER")
    result = replay(log, "--config", config)
    assert result.books["EUR/USD"]["bids"] == [["1.1", "2000000", "bank"]]
    assert "no feed in the config: 1 (OTHER)" in result.err
    result = replay(log, "--config", config, "--set", "default_size=3")
    assert result.books["EUR/USD"]["bids"] == [["1.1", "3", "bank"]]


@pytest.mark.parametrize(
    "text",
    [
        "2026-12-25T10:00:00.000000007Z",
        "2026-12-25 11:00:00,000000007+01:00",
        "20261225-10:00:00.0000000079",
    ],
)
def test_times_are_read_to_the_nanosecond(text):
    assert read_time(text) == START_NS + 7


def test_at_gives_the_books_of_that_instant_even_from_joined_logs(replay):
    joined = bytes(LOG) + bytes(Log().lp(new_bid(1, "1"), "B").lp(new_bid(1, "1.01"), "B", ms=2000))
    assert replay(joined, "--at", "20261225-10:00:01.999").bids == {"EUR/USD": ["1.1", "1"]}
    assert replay(joined, "--at", "20261225-10:00:02").bids == {"EUR/USD": ["1.2", "1.01"]}


def test_csv_has_a_row_for_each_change_at_the_top(replay, tmp_path):
    log = Log().lp(snapshot("1.1", "1.3"), "=A").lp(snapshot("1.1", "1.4", size=2), "B", ms=1000)
    log.lp(snapshot("1.1", "1.5", size=2), "B", ms=2000).lp("35=5", "B", ms=7000)
    path = tmp_path / "top.csv"
    assert replay(log, "--csv", path).status == 0
    assert path.read_text().replace("2026-12-25T10:00:", "").splitlines() == [
        "time,symbol,tenor,book,state,value_date,bid,bid_size,bid_lps,offer,offer_size,offer_lps",
        "00.000000000Z,EUR/USD,SP,sweepable,ok,,1.1,1,'=A,1.3,1,'=A",
        "01.000000000Z,EUR/USD,SP,sweepable,ok,,1.1,3,B;=A,1.3,1,'=A",
        "06.000000000Z,EUR/USD,SP,sweepable,ok,,1.1,2,B,1.5,2,B",
        "07.000000000Z,EUR/USD,SP,sweepable,empty,,,,,,,",
    ]
    replay(log, "--csv", path, "--from", "20261225-10:00:03", "--at", "20261225-10:00:06.5")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [(row["time"][17:19], row["bid_size"]) for row in rows] == [("03", "3"), ("06", "2")]


def test_csv_never_adds_up_single_tickets(replay, tmp_path):
    log = Log().lp(snapshot(1, 2, size=5), "A").lp(snapshot(1, 2, size=3), "B")
    replay(log, "--csv", tmp_path / "top.csv", "--set", "books=single_ticket")
    assert (tmp_path / "top.csv").read_text().endswith("single_ticket,ok,,1,5,A,2,5,A\n")


def test_csv_does_not_overwrite_a_log(replay, tmp_path):
    assert replay(LOG, "--csv", tmp_path / "fix.log").status == 2
    assert (tmp_path / "fix.log").read_bytes() == bytes(LOG)


def test_scorecards_weigh_by_the_logs_time(replay):
    log = Log().lp(snapshot("0.9999", "1.0001"), "A").lp(snapshot("0.9998", "1.0002"), "B")
    log.lp("35=5", "A", ms=1000).lp("35=0", "B", ms=4000)
    cards = {m["lp"]: m for m in replay(log, "--scorecard").messages if m["type"] == "scorecard"}
    figures = {lp: (c["uptime"], c["at_best"], c["spread_bps"]) for lp, c in cards.items()}
    assert figures == {"A": (0.25, 0.25, 2), "B": (1, 0.75, 4)}
