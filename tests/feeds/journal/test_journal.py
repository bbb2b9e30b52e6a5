import errno
import gzip
import os
import random
import threading
from pathlib import Path

import msgspec
import pytest

from book.guards.judge import Disabled
from book.guards.limits import GuardPolicy, GuardSettings
from book.market import Market
from book.records import DerivedEntry
from feeds.feed import Feed
from feeds.journal import records, writer
from feeds.journal.files import Header, Packer, read_blocks
from feeds.journal.player import JournalPlayer
from feeds.runtime.playback import Input
from tests.support.logs import fxagg_replay, new_bid, snapshot
from tests.support.recorded import PATIENT, Recorded, books_of, logged_on, replayed
from tests.support.rig import START_NS, Rig
from tests.support.wire import timestamp

FIXTURE = Path(__file__).with_name("version-1.fxj")
MINUTE_MS = 60_000


def bid(entry_id, price):
    return new_bid(entry_id, price, "262={id}")


def bids(books):
    return [row[0] for *_, rows, _ in books.values() for row in rows]


def played_to(files, wall_ns):
    player = JournalPlayer(Market(), [Input(str(file)) for file in files])
    for _ in player.play(wall_ns):
        pass
    return books_of(player.market)


def stir(rig, generator):
    """Do one thing of the many that can happen to a feed."""
    index = generator.randrange(len(rig.feed.subscriptions.all))
    head, entry = f"262={rig.request_id(index)}", f"278={generator.randrange(6)}"
    side = generator.randrange(2)
    terms = (
        f"269={side}|270=1.{generator.randrange(20) + 18 * side + 10}|271={generator.randrange(4)}"
    )
    terms += f"|282={generator.choice('ABC')}"
    expiry = timestamp(rig.clock.now.wall + generator.randrange(9000) * 10**6)
    extra = generator.choice(["", "", "|64=20261229", "|276=I", f"|126={expiry}", "|110=1"])
    messages = {
        f"35=X|{head}|268=1|279=0|{entry}|{terms}{extra}": 60,
        f"35=W|{head}|268=1|{terms}|{entry}": 4,
        f"35=X|{head}|268=1|279=2|{entry}": 2,
        f"35=X|{head}|268=2|279=0|278=t|269=2|270=1|279=2|278=t": 3,
        f"35=X|43=Y|{head}|268=0": 1,
        f"35=Z|131={rig.request_id(index)}|298=1|282=A": 3,
        f"35=f|55=EUR/USD|326={generator.choice([2, 17, 17])}": 3,
        f"35=Y|{head}|281=2": 1,
        "35=5": 1,
        "kill switch": 2,
        "guards": 2,
    }
    [choice] = generator.choices(list(messages), list(messages.values()))
    if rig.closed:
        rig.log_on()
    elif choice == "kill switch":
        rig.market.set_disabled(generator.choice([[], [Disabled("lp:A")], [Disabled("lp", "A")]]))
    elif choice == "guards":
        common = GuardSettings(allow_crossed=generator.random() < 0.5)
        rig.market.set_policy(GuardPolicy(common, rig.market.policy.feeds))
    else:
        rig.send(choice, late_ms=generator.choice([0] * 20 + [900]))


@pytest.mark.parametrize("seed", range(2))
def test_every_moment_replays_as_it_was_and_each_file_does_so_alone(tmp_path, seed):
    generator = random.Random(seed)
    guards = {"max_lag_ms": 500, "max_age_ms": 20_000, "probe_after_ms": 3000, "heartbeat_s": 600}
    rig = logged_on(tmp_path, {"rotate_minutes": 1}, symbols=["EUR/USD", "GBP/USD"], **guards)
    for _ in range(300):
        rig.advance(generator.choice([1, 20, 300, 300, 3100]))
        stir(rig, generator)
        rig.publish()
    files = rig.finish()
    assert len(files) >= 3
    assert sum(map(bool, rig.history.values())) > 100

    for wall_ns, books in list(rig.history.items())[::3]:
        assert played_to(files, wall_ns) == books
    for file in files[:-1]:
        steps = [step for block in read_blocks(Input(str(file))) for step in block.steps]
        assert steps[4:-1]
        for step in steps[4:-1:5]:
            assert played_to([file], step.wall_ns) == rig.history[step.wall_ns]


def test_a_checkpoint_has_what_later_messages_depend_on(tmp_path):
    settings = {"default_size": "1k", "symbol_map": {"EUR/USD": 7}, "entry_key": "position"}
    rig = logged_on(tmp_path, {"rotate_minutes": 1}, **settings)
    rig.send("35=X|268=2|279=0|269=0|55=7|270=1.2|290=1|279=0|269=0|270=1.1|290=2")
    rig.advance(1)
    rig.advance(MINUTE_MS)
    rig.advance(0)
    rig.send("35=W|55=7|1187=N|268=0")
    rig.send("35=X|268=2|279=2|269=0|55=7|290=1|279=0|269=0|270=1.05|290=2")
    _, last = rig.finish()
    assert replayed(last) == books_of(rig.market)
    assert [row[:2] for row in replayed(last).popitem()[1][2]] == [
        ["1.1", "1000"],
        ["1.05", "1000"],
    ]


def listed(rig, spot, month):
    """Log on, and give the venue's names for spot and for one month."""
    request = f"320={rig.log_on()[0][320]}"
    rig.send(f"35=y|{request}|146=2|55=EUR/USD|48={spot}|55=EUR/USD|48={month}|63=M1")


@pytest.mark.parametrize("from_checkpoint", [False, True])
@pytest.mark.parametrize("name", ["48=m", "55=EUR/USD|48=m", "55=EUR/USD", "55=p"])
def test_a_price_with_no_request_id_replays_by_the_names_that_the_venue_listed(
    tmp_path, name, from_checkpoint
):
    settings = {"resolve_symbols": True, "symbol_tag": 48, "tenors": ["SP", "1M"]}
    rig = Recorded(tmp_path, {"rotate_minutes": 1}, **PATIENT | settings)
    listed(rig, spot="m", month="p")
    rig.disconnect()
    listed(rig, spot="p", month="m")
    if from_checkpoint:
        for ms in (1, MINUTE_MS, 0):
            rig.advance(ms)
    rig.send(f"35=W|{name}|268=1|269=0|270=1.2|271=1")
    live = books_of(rig.market)
    assert [tenor for _, tenor, _ in live] == ["1M" if "48=m" in name else "SP"]
    files = rig.finish()
    assert len(files) == 1 + from_checkpoint
    assert replayed(files[-1]) == live


@pytest.mark.parametrize(
    ("settings", "body", "size"),
    [
        ({"size_multiplier": {"EUR/USD": "10k"}}, snapshot(1.1, 1.2, "262={id}", 5), "50000"),
        ({"request": "quote", "sizes": ["2m"]}, "35=S|131={id}|117=q|132=1.1", "2000000"),
    ],
)
def test_a_feed_with_sizes_in_its_settings_is_recorded(tmp_path, settings, body, size):
    rig = logged_on(tmp_path, **settings)
    rig.send(body)
    assert replayed(*rig.finish()).popitem()[1][2] == [["1.1", size, "lp"]]


def test_a_file_cut_at_any_byte_gives_the_books_of_its_last_whole_block(tmp_path):
    rig = logged_on(tmp_path / "journal")
    ends = {0: {}}
    for number in range(1, 4):
        rig.send(bid(number, f"1.{number}"))
        rig.advance(100)
        ends[rig.journal.writer.file_bytes] = books_of(rig.market)
    content = rig.finish()[0].read_bytes()
    cut = tmp_path / "cut.fxj"
    for length in range(len(content) + 1):
        cut.write_bytes(content[:length])
        assert played_to([cut], 2**63 - 1) == ends[max(end for end in ends if end <= length)]
    cut.write_bytes(content[:-1])
    assert "cut short after byte" in fxagg_replay(cut).err
    assert fxagg_replay(cut, "--strict").status == 2


@pytest.mark.parametrize(
    "step",
    [
        [2**63 - 1, []],
        [-(2**63), []],
        [START_NS, [["prices", "lp", 2**64 - 1, b"", False]]],
        [START_NS, [["rules", {"max_spread_bps": "1e-999999999"}, {}, []]]],
    ],
)
def test_a_sound_block_with_an_impossible_number_in_it_is_refused(tmp_path, step):
    path = tmp_path / "odd.fxj"
    block = msgspec.msgpack.encode([0, [step]])
    path.write_bytes(Header(1, START_NS).encode() + Packer().pack(block))
    result = fxagg_replay(path, "--strict")
    assert (result.status, str(path) in result.err) == (2, True)


def test_a_changed_byte_is_never_played(tmp_path):
    rig = logged_on(tmp_path / "journal")
    rig.send(bid(1, "1.1"))
    rig.advance(100)
    sound = rig.journal.writer.file_bytes
    rig.send(bid(1, "1.2"))
    content = rig.finish()[0].read_bytes()
    damaged = tmp_path / "damaged.fxj"
    assert sound < len(content)
    for at in range(sound, len(content)):
        damaged.write_bytes(content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :])
        assert bids(played_to([damaged], 2**63 - 1)) == ["1.1"]


def assert_one_hole(rig, inside_ns):
    rig.send(bid(3, "1.3"))
    for _ in range(4):
        rig.advance(1000)
    assert (rig.journal.holes, rig.journal.healthy) == (1, True)
    assert rig.journal.lost_bytes
    rig.finish()
    assert replayed(rig.directory, at=inside_ns) == {}
    assert bids(replayed(rig.directory)) == bids(books_of(rig.market)) == ["1.3", "1.2"]
    assert "hole, with no prices shown: 1" in fxagg_replay(rig.directory).err
    assert fxagg_replay(rig.directory, "--strict").status == 2


def test_a_full_disk_leaves_a_hole_in_which_replay_shows_nothing(tmp_path, monkeypatch):
    def write_a_little(descriptor, data):
        real_write(descriptor, data[:5])
        raise OSError(errno.ENOSPC, "No space left on device")

    real_write = os.write
    rig = logged_on(tmp_path)
    rig.send(bid(1, "1.1"))
    rig.advance(100)
    with monkeypatch.context() as patch:
        patch.setattr(writer.os, "write", write_a_little)
        rig.send(bid(1, "1.2"))
        for _ in range(6):
            rig.advance(1000)
        assert rig.journal.reason == "No space left on device"
        assert len(list(tmp_path.iterdir())) == 1
    assert_one_hole(rig, START_NS + 10**9)


def test_a_hung_disk_costs_a_bounded_buffer_and_a_hole(tmp_path, monkeypatch):
    real_write, disk_is_back = os.write, threading.Event()
    rig = logged_on(tmp_path, {"buffer_mb": 1})
    rig.advance(1)
    monkeypatch.setattr(writer.os, "write", lambda *a: disk_is_back.wait() and real_write(*a))
    try:
        for price in ["1.1"] * 150 + ["1.2"]:
            rig.send(bid(1, price) + "|9999=" + "x" * 10_000)
            rig.advance(1, wait=False)
        assert rig.journal.writer.backlog_bytes < 1.1 * 2**20
        assert "buffer_mb" in rig.journal.reason
    finally:
        disk_is_back.set()
    assert_one_hole(rig, rig.clock.now.wall - 5 * 10**6)


def test_a_missing_file_is_a_hole(tmp_path):
    rig = logged_on(tmp_path, {"rotate_minutes": 1})
    for minute in range(3):
        rig.send(bid(1, f"1.{minute + 1}"))
        rig.advance(1)
        rig.advance(MINUTE_MS)
        rig.advance(0)
    first, _, *rest = rig.finish()
    assert replayed(*rest, first, at=START_NS + 90 * 10**9) == {}
    assert bids(replayed(*rest, first)) == ["1.3"]


def test_no_book_is_shown_from_half_of_a_checkpoint(tmp_path):
    rig = logged_on(tmp_path, {"rotate_minutes": 1})
    other = Feed(msgspec.structs.replace(rig.settings, name="other"), rig.market)
    rig.journal.forget(rig.feed)
    for feed in (other, rig.feed):
        rig.journal.watch(feed)
    rig.send(bid(1, "1.1"))
    rig.advance(1)
    rig.advance(MINUTE_MS)
    rig.advance(0)
    result = fxagg_replay(rig.finish()[-1], "--json")
    assert result.bids == {}
    assert "ends inside a checkpoint" in result.err


def test_files_rotate_by_size_and_the_oldest_go(tmp_path):
    stale, foreign = tmp_path / "fxagg-20000101T000000.000000000Z.fxj", tmp_path / "keep.fxj"
    for path in (stale, foreign):
        path.touch()
        os.utime(path, (0, 0))
    rig = logged_on(tmp_path, {"rotate_mb": 1, "keep_mb": 3})
    generator = random.Random(1)
    rig.advance(1)
    assert not stale.exists()
    for _ in range(50):
        rig.send(bid(1, "1.1") + "|9999=" + generator.randbytes(100_000).hex())
        rig.advance(1)
    files = rig.finish()
    assert rig.journal.writer.files >= 5
    assert 2**20 < sum(file.stat().st_size for file in files) < 3.3 * 2**20
    assert foreign.exists()
    assert bids(replayed(tmp_path)) == ["1.1"]


def test_no_password_is_stored_and_prices_that_look_like_one_are_kept(tmp_path):
    rig = Recorded(tmp_path, **PATIENT)
    rig.connect(password=b"1.08501")
    rig.send("35=A|98=0|108=0|141=Y|554=echoed|95=4|96=r|aw|925=renewed")
    rig.send("35=B|58=you sent 554=mistyped|9000=1.08501")
    rig.send("35=X|262={id}|90=6|91=sealed|268=1|279=0|269=0|278=1|270=1.08501|271=1|58=1.08501")
    rig.advance(1)
    rig.advance(1)
    rig.send("35=5|58=bad password 1.08501|354=9|355=<1.08501>")
    [file] = rig.finish()
    stored = b"".join(map(msgspec.msgpack.encode, read_blocks(Input(str(file)))))
    assert stored.count(b"1.08501") == stored.count(b"270=1.08501") == 1
    assert b"bad password ***" in stored
    for secret in (b"echoed", b"r\x01aw", b"renewed", b"mistyped", b"sealed"):
        assert secret not in stored
    assert bids(replayed(file, at=START_NS + 10**6)) == ["1.08501"]


def test_a_feed_that_a_reload_replaced_is_read_by_its_new_settings(tmp_path):
    rig = logged_on(tmp_path, default_size=1)
    rig.send("35=W|262={id}|268=1|269=0|270=1.1")
    rig.advance(1)
    rig.disconnect()
    rig.journal.forget(rig.feed)
    rig.feed = Feed(Rig(default_size=2, **PATIENT).settings, rig.market)
    rig.journal.watch(rig.feed)
    rig.log_on()
    rig.send("35=W|262={id}|268=1|269=0|270=1.1")
    rig.finish()
    sizes = [replayed(tmp_path, at=at).popitem()[1][2][0][1] for at in (START_NS, None)]
    assert sizes == ["1", "2"]


def test_no_guards_shows_what_was_held(tmp_path):
    rig = logged_on(tmp_path)
    rig.send(snapshot("1.2", "1.1", "262={id}"))
    rig.finish()
    assert replayed(tmp_path) == {}
    assert bids(replayed(tmp_path, "--no-guards")) == ["1.2"]


def test_a_scorecard_has_the_lag_that_the_daemon_saw(tmp_path):
    rig = logged_on(tmp_path)
    rig.send(snapshot("1.1", "1.2", "262={id}"), late_ms=40)
    rig.advance(2000)
    rig.finish()
    card = fxagg_replay(tmp_path, "--json", "--scorecard").messages[-1]
    assert (card["lp"], card["lag_ms"], card["uptime"]) == ("lp", 40, 1)


def test_stored_entries_are_laid_out_as_a_streams_are():
    stored = records.StoredEntry.__struct_fields__
    assert DerivedEntry.__struct_fields__ == stored


def test_a_version_1_journal_still_reads(tmp_path):
    packed = tmp_path / "journal.gz"
    packed.write_bytes(gzip.compress(FIXTURE.read_bytes()))
    for file in (FIXTURE, packed):
        assert replayed(file, "--strict") == {
            ("EUR/USD", "SP", "sweepable"): (
                "ok",
                "2026-12-29",
                [["1.08502", "2000000", "lp:A"], ["1.085", "1000000", "lp:A"]],
                [["1.08505", "3000000", "lp:A"]],
            )
        }
    events = (e for b in read_blocks(Input(str(FIXTURE))) for s in b.steps for e in s.events)
    assert len(set(map(type, events))) == 13


def test_the_events_of_format_2_keep_their_layout():
    switch = records.Switched("lp", None, True, "desk", 5)
    key = ("EUR/USD", "SP", "sweepable")
    events = [
        records.Prices("lp", 1, b"", False, 2),
        records.Sent("lp", 1, b""),
        records.Condemned("lp"),
        records.Waiting("lp", [key], "lp:A", True, "why"),
        records.LinkChanged("lp", "up", "", 3),
        records.Setup("a", [(key, ["lp"])], {"p": (None, ["x"])}, [], [switch]),
        records.Revised(7),
        records.Upkeep("plans"),
    ]
    key = list(key)
    assert msgspec.msgpack.decode(
        msgspec.msgpack.encode(records.Step(1, events, 2, False, (key,)))
    ) == [
        1,
        [
            ["prices", "lp", 1, b"", False, 2],
            ["sent", "lp", 1, b""],
            ["condemned", "lp"],
            ["waiting", "lp", [key], "lp:A", True, "why"],
            ["link", "lp", "up", "", 3],
            [
                "setup",
                "a",
                [[key, ["lp"]]],
                {"p": [None, ["x"]]},
                [],
                [["switch", "lp", None, True, "desk", 5]],
            ],
            ["revised", 7],
            ["upkeep", "plans"],
        ],
        2,
        False,
        [key],
    ]


def test_a_later_format_is_refused_by_name(tmp_path):
    content = FIXTURE.read_bytes()
    (tmp_path / "later").write_bytes(content[:8] + b"\x63\x00" + content[10:])
    result = fxagg_replay(tmp_path / "later")
    assert result.status == 2
    assert "format 99" in result.err
