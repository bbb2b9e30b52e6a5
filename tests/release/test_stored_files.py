"""The files in `stored/` were written by the release, and open whole."""

import csv
import shutil
from collections import Counter
from decimal import Decimal
from pathlib import Path

from aggregator.channels.hub import Hub
from aggregator.core.kill_switch import KillSwitch
from aggregator.history import Replay
from book.guards.judge import Disabled
from book.market import Market
from book.records import NEVER, SECOND
from feeds.journal.files import journals_in, read_blocks
from feeds.runtime.playback import Input, iso_time
from feeds.settings.schedule import Period
from feeds.transport.sequence_store import SequenceStore
from tests.support.history import exported
from tests.support.logs import fxagg, fxagg_replay
from tests.support.rig import START_NS

STORED = Path(__file__).with_name("stored")
MIDNIGHT_NS = START_NS - 10 * 3600 * SECOND


def test_the_journal_replays_as_the_release_replayed_it():
    result = fxagg_replay(STORED / "journal", "--strict", "--csv", "-")
    assert (result.status, result.out) == (0, (STORED / "journal.csv").read_text())


def test_the_journal_gives_up_every_event_of_every_kind():
    blocks = (b for file in journals_in(STORED / "journal") for b in read_blocks(Input(str(file))))
    events = (event for block in blocks for step in block.steps for event in step.events)
    assert Counter(event.__struct_config__.tag for event in events) == Counter(
        checkpoint=2, feed=2, rules=3, link=3, passed=5, learnt=2, opened=2, prices=3, held=2,
        switch=1, removed=1, stopping=1, closed=2, forgot=1, left=1,
    )  # fmt: skip


async def test_the_sequence_file_gives_both_numbers(tmp_path):
    store = SequenceStore(Path(shutil.copy(STORED / "sequence-bank.json", tmp_path)))
    try:
        assert await store.resume(Period(MIDNIGHT_NS, NEVER)) == (4321, 87)
    finally:
        store.close()


def test_the_kill_switch_file_gives_every_switch_and_turns_its_lps_off():
    market = Market()
    switches = KillSwitch(Hub(market), STORED / "kill-switch.json").switches()
    assert [(s.name, s.symbol, s.disabled, s.revision, s.by, s.wall_ns) for s in switches] == [
        ("bank", None, True, 1, "operator", START_NS),
        ("ebs:A", "EUR/USD", True, 2, "operator", START_NS + SECOND),
        ("ebs:B", None, False, 3, "pricer", START_NS + 2 * SECOND),
    ]
    assert market.disabled == {Disabled("bank"), Disabled("ebs:A", "EUR/USD")}


def test_every_command_for_history_opens_the_journal_whole_and_says_what_it_lacks(tmp_path):
    journal, lacks = STORED / "journal", "a journal of format 1 lacks"
    with (STORED / "journal.csv").open() as file:
        tops = [row for row in csv.DictReader(file) if row["symbol"] == "EUR/USD"]
    expected = [(row["time"], Decimal(row["bid"]) if row["bid"] else None) for row in tops]

    replay = Replay(journal, strict=True)
    books = [(iso_time(book.time_ns), book.best_bid) for book in replay.books("EUR/USD", depth=1)]
    assert books[1 : len(tops) + 1] == expected
    assert lacks in replay.remarks[0]

    rows = exported(tmp_path, "books", journal, "--strict", "--symbol", "EUR/USD", "--depth", 1)
    assert [(iso_time(row["time"]), row["bid_price_1"]) for row in rows[: len(tops)]] == expected
    for table in ("quotes", "events"):
        result = fxagg("export", journal, "--strict", "--table", table, "--to", tmp_path / table)
        assert (result.status, lacks in result.err, " 0 rows" in result.err) == (0, True, False)

    result = fxagg("messages", journal, "--feed", "lp")
    assert (len(result.out.splitlines()), f"{lacks} what fxagg sent" in result.err) == (8, True)

    result = fxagg("explain", journal, "EUR/USD", "--at", tops[0]["time"])
    assert f"270={tops[0]['bid']}" in result.out and lacks in result.err
