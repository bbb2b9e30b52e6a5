"""What the journal gives back is what the daemon sent, through every fault of the simulation."""

import json
from decimal import Decimal

import msgspec
import pytest

from aggregator.history import Replay
from book.records import NEVER
from feeds.journal.files import Packer, journals_in, read_blocks, read_header
from feeds.journal.records import Step
from feeds.runtime.playback import Input, iso_time
from tests.simulation.recorded import VIEWS, record
from tests.support.history import (
    but_for_first_time,
    entries_sent,
    exported,
    of_book,
    of_message,
    rebuilt,
)
from tests.support.logs import fxagg
from tests.support.recorded import replayed as books_at


def replayed(folder, symbol, options):
    replay, options = Replay(folder, strict=True), dict(options)
    if options.get("view") == "bands":
        return replay.bands(symbol, options["amounts"])
    return replay.books(symbol, **options)


def check_replay(folder, sent):
    for place, messages in sent.items():
        books = list(map(of_book, replayed(folder, *VIEWS[place])))
        assert but_for_first_time(books) == but_for_first_time(list(map(of_message, messages)))


def entries_views(sent):
    views = {place: VIEWS[place] for place in sent if VIEWS[place][1].get("view") == "entries"}
    return {(symbol, options["book"]): sent[place] for place, (symbol, options) in views.items()}


def check_quotes(folder, sent):
    live = {key: entries_sent(messages) for key, messages in entries_views(sent).items()}
    expected = {key: changes for key, changes in live.items() if changes}
    assert rebuilt(exported(folder.parent, "quotes", folder)) == expected


def check_explain(folder, sent):
    for (symbol, kind), messages in entries_views(sent).items():
        last_of_each_time = {each["time_ns"]: each for each in messages[1:]}
        for time, live in list(last_of_each_time.items())[2 :: len(messages) // 2 + 1]:
            result = fxagg("explain", folder, symbol, "--at", iso_time(time), "--json")
            assert result.status == 0 or "no feed had" in result.err, result.err
            sources = json.loads(result.out)["sources"] if result.out else []
            shown = [
                (price, each["name"])
                for each in sources
                for price in each["prices"]
                if each["book"] == kind and not price["holds"]
            ]
            rows = live["bids"] + live["offers"]
            assert sorted((p["price"], p["size"], lp, time - p["age_ns"]) for p, lp in shown) == (
                sorted((*row[:3], row[7]) for row in rows)
            )
            for price, _ in shown:
                values = [field.partition("=")[2] for field in price["message"].split("|")]
                numbers = [Decimal(each) for each in values if each.replace(".", "").isdigit()]
                told = price["entry_id"] in values or Decimal(price["size"]) in numbers
                assert told or Decimal(price["price"]) in numbers


@pytest.mark.parametrize("seed", range(6))
def test_every_view_replays_exports_and_is_explained_as_it_was_sent(tmp_path, seed):
    sent = record(seed, tmp_path / "journal").keeper.messages
    assert sum(map(len, sent.values())) > 50
    for check in (check_replay, check_quotes, check_explain):
        check(tmp_path / "journal", sent)


@pytest.mark.parametrize("seed", [4, 9])
def test_a_book_that_waited_for_the_guards_is_as_late_in_replay(tmp_path, seed):
    sent = record(seed, tmp_path / "journal", slow_guards=True).keeper.messages
    blocks = (
        b for file in journals_in(tmp_path / "journal") for b in read_blocks(Input(str(file)))
    )
    assert any(step.late for block in blocks for step in block.steps)
    check_replay(tmp_path / "journal", sent)
    check_quotes(tmp_path / "journal", sent)


def copy_of(folder, name, run, until_ns=NEVER):
    """Return the same journal as another node of a cluster would have it, cut at a time."""
    (copy := folder.with_name(name)).mkdir()
    for file in journals_in(folder):
        packer, blocks = Packer(), list(read_blocks(Input(str(file))))
        for block in blocks:
            block.steps = [Step(s.wall_ns, s.events) for s in block.steps if s.wall_ns <= until_ns]
        packed = [packer.pack(msgspec.msgpack.encode(block)) for block in blocks if block.steps]
        header = read_header(Input(str(file)))._replace(run=run)
        (copy / file.name).write_bytes(header.encode() + b"".join(packed))
    return copy


@pytest.mark.parametrize("seed", range(100, 104))
def test_a_standby_that_was_sent_the_same_takes_over_unnoticed(tmp_path, seed):
    sent = record(seed, tmp_path / "journal").keeper.messages
    standby = copy_of(tmp_path / "journal", "standby", 2)
    times = sorted({each["time_ns"] for messages in sent.values() for each in messages[1:-1]})
    for cut_ns in times[2 :: len(times) // 4]:
        first = copy_of(tmp_path / "journal", str(cut_ns), 1, cut_ns)
        assert books_at(first, standby, at=cut_ns + 10) == books_at(standby, at=cut_ns + 10)
