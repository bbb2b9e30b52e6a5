"""Readers through a flood, a freeze, a death, a reload, and harm to the file."""

import asyncio
import contextlib
import json
import os
import random
import signal
import struct
import subprocess
import time
from decimal import Decimal

import pytest

from aggregator.client import SharedBooks
from aggregator.core.feed_set import FeedSet
from aggregator.endpoints.listeners import ListenError
from book.lp import Lp
from book.records import BID, OFFER, StreamEntry
from feeds.runtime import clock
from tests.support.api import Api
from tests.support.daemon import DaemonProcess, config_tables, feed_table
from tests.support.desk import open_desk
from tests.support.lp import PATIENCE_S, ScriptedLp, eventually
from tests.support.shm import PLAIN_ENVIRONMENT, readers_of

COPIES = 3_000_000


@contextlib.asynccontextmanager
async def daemon_process(path, **options):
    """Yield a daemon, and a function that sends it a snapshot of some entries."""
    async with ScriptedLp() as lp:
        feed = feed_table(lp.address)
        tables = config_tables(feed, shared_view=[{"path": str(path)} | options])
        async with DaemonProcess(path.with_suffix(".toml"), tables) as running:
            running.peer = await lp.log_on()
            request = (await running.peer.expect("V"))[262]

            def quote(*entries):
                body = f"35=W|262={request}|268={len(entries)}|{'|'.join(entries)}"
                running.peer.send(body)

            yield running, quote


def bid(price, size=1):
    return f"269=0|270={price}|271={size}"


def tick(n):
    """What `is_whole` in reader.c expects."""
    return [
        StreamEntry(b"%d %d" % (side, row), side, price * 10**5, n * 10**8, "lp")
        for row in range(1 + n % 23)
        for side, price in ((BID, 10000 - n % 7 - row), (OFFER, 10001 + n % 7 + row))
    ]


async def test_a_c_reader_that_spins_while_the_daemon_writes_flat_out_finds_no_book_torn(
    path, c_reader
):
    async with open_desk(shared_view=[{"path": str(path), "view": "by_lp"}]) as desk:
        stream, lp, ticks = desk.stream("lp"), Lp("lp"), [tick(n) for n in range(1, 162)]
        process = await asyncio.create_subprocess_exec(
            c_reader, "spin", path, str(COPIES), stdout=subprocess.PIPE, env=PLAIN_ENVIRONMENT
        )
        # Past FIX and the sockets, where a flood would be conflated into few writes.
        while process.returncode is None:
            for before, entries in zip([ticks[-1], *ticks], ticks, strict=False):
                for entry in before[len(entries) :]:
                    stream.remove(entry.key)
                for entry in entries:
                    stream.put(entry, lp)
                now = clock.now()
                stream.commit(now.wall, now.mono)
                desk.node.hub.publish(now)
                if len(entries) % 8 == 0:
                    await asyncio.sleep(0)
        counts = json.loads(await process.stdout.read())
    assert (counts["torn"], counts["backwards"], counts["copies"] >= COPIES) == (0, 0, True)


async def test_the_python_reader_is_never_torn_whichever_of_its_reads_the_writes_come_between(
    path, monkeypatch
):
    rng, real_pread, last_turn, turn_at = random.Random(2), os.pread, 0, {}
    async with open_desk(shared_view=[{"path": str(path), "symbols": ["EUR/USD"]}]) as desk:
        (channel,) = desk.node.hub.channels.values()

        def write():
            """On a slow machine the daemon conflates some, so a turn is not always a `seq`."""
            nonlocal last_turn
            last_turn += 1
            desk.quote("a", [(f"1.{n}", last_turn) for n in range(1, 2 + last_turn % 7)])
            turn_at.setdefault(channel.seq, last_turn)

        def pread(fd, length, offset):
            """Writes come before it, and half way through a long one."""
            half = length // 2 if length > 100 else 0
            start = real_pread(fd, half, offset)
            for _ in range(rng.choice((0, 0, 0, 1, 2, 3))):
                write()
            return start + real_pread(fd, length - half, offset + half)

        with SharedBooks(path) as books:
            write()
            assert books.latest("EUR/USD").bids
            monkeypatch.setattr(os, "pread", pread)
            for _ in range(200):
                turn_at.setdefault(channel.seq, last_turn)
                book = books.latest("EUR/USD")
                turn = turn_at[book.seq]
                assert [row.size for row in book.bids] == [turn] * (1 + turn % 7)
                await asyncio.sleep(0)


async def test_books_are_empty_while_the_daemon_is_frozen_or_dead_and_return_with_it(path, readers):
    async def a_second_after(number):
        running.process.send_signal(number)
        await asyncio.sleep(1)
        readers.see("disconnected", "no_heartbeat")

    readers.see("disconnected", "no_file")
    async with daemon_process(path) as (running, quote):
        quote(bid("1.1"))
        await readers.come_to_see("one_sided", bids=["1.1"])
        await asyncio.sleep(1)
        await readers.come_to_see("one_sided", bids=["1.1"])  # quiet is not dead

        await a_second_after(signal.SIGSTOP)
        quote(bid("1.2"))
        running.process.send_signal(signal.SIGCONT)
        seen = set()
        async with asyncio.timeout(PATIENCE_S):
            while Decimal("1.2") not in seen:
                seen |= {price for _, _, bids in readers.views() for price in bids}
                await asyncio.sleep(0)
        assert seen == {Decimal("1.2")}
        await a_second_after(signal.SIGKILL)

    async with daemon_process(path) as (running, quote):
        quote(bid("1.3"))
        await readers.come_to_see("one_sided", bids=["1.3"])
        running.process.terminate()
        await running.peer.hang_up_at_logout()
        assert await running.process.wait() == 0
        await readers.come_to_see("disconnected", "no_file")


async def test_readers_follow_a_reload_and_an_unchanged_view_keeps_its_file(path, readers):
    view = {"path": str(path), "depth": 1}
    async with open_desk() as desk:
        desk.quote("lp:a", [("1.3", 1), ("1.2", 1)])
        desk.quote("lp:b", [("1.1", 1)])
        await desk.reload(shared_view=[view])
        readers.see("one_sided", bids=["1.3"])
        before = path.stat().st_ino
        await desk.reload(shared_view=[view, {"path": f"{path}2"}])
        assert path.stat().st_ino == before
        pooled = [view | {"depth": 5, "pool": "p"}]
        await desk.reload(shared_view=pooled, pool={"p": {}})
        await readers.come_to_see("one_sided", bids=["1.3", "1.2", "1.1"])
        await desk.reload(shared_view=pooled, pool={"p": {"exclude": ["lp:a"]}})
        await readers.come_to_see("one_sided", bids=["1.1"])

        readers.see("empty", "not_in_view", name="GBP/USD")
        desk._feed["symbols"] = ["EUR/USD", "GBP/USD"]
        await desk.reload(shared_view=pooled, pool={"p": {"exclude": ["lp:a"]}})
        await readers.come_to_see("empty", "feed_down", name="GBP/USD")
        await desk.reload()
        assert (list(path.parent.iterdir()), desk.node.hub.channels) == ([], {})
        assert [state for state, _, _ in readers.views()] == ["disconnected"] * 2


async def test_a_list_of_new_names_never_meets_the_lps_old_ones(path, readers, monkeypatch):
    seen, reload_feeds = [], FeedSet.reload

    async def look_then_reload(feeds, old):
        seen.extend(bids for _, _, bids in readers.views())
        desk.quote("lp:Old")
        await reload_feeds(feeds, old)

    monkeypatch.setattr(FeedSet, "reload", look_then_reload)
    async with open_desk(shared_view=[{"path": str(path), "exclude_lps": ["lp:Old"]}]) as desk:
        desk.quote("lp:Old", [("1.2", 1)])
        desk.quote("lp:Good", [("1.1", 1)])
        desk._feed["lp_names"] = {"Old": "New"}
        await desk.reload(shared_view=[{"path": str(path), "exclude_lps": ["lp:New"]}])
        assert seen == [[], []]
        await readers.come_to_see("one_sided", bids=["1.1"])


@pytest.mark.parametrize("harm", [0, 7, 40, 100, 700, 4096, 9000, "remove", "overwrite", "restore"])
async def test_the_daemon_and_its_readers_survive_harm_to_the_file(path, readers, harm):
    async with open_desk(shared_view=[{"path": str(path)}]) as desk:
        desk.deep_quote(1)
        whole, earlier = [f"1.{9999 - n}" for n in range(100)], path.read_bytes()
        await eventually(lambda: path.read_bytes() != earlier, "a heartbeat")
        readers.see("one_sided", bids=whole)
        desk.deep_quote(2)
        if harm == "remove":
            path.unlink()
        elif isinstance(harm, str):
            path.write_bytes(random.Random(1).randbytes(65536) if harm == "overwrite" else earlier)
        else:
            os.truncate(path, harm)
        for turn in range(3, 6):
            for _, _, bids in readers.views():
                assert bids in ([], list(map(Decimal, whole)))
            desk.deep_quote(turn)
        desk.deep_quote(6, levels=1000)  # it must grow as well
        desk.quote("deep", [("1.5", 1)])
        await eventually(lambda: desk.node.counts["shm", "replaced"] == 1)
        await readers.come_to_see("one_sided", bids=["1.5"])


async def test_a_copy_cut_at_any_length_gives_its_whole_book_or_none(path, c_reader, tmp_path):
    async with open_desk(["EUR/USD"], ["sweepable"], shared_view=[{"path": str(path)}]) as desk:
        desk.quote("a", [("1.2", 1), ("1.1", 1)])
        whole = path.read_bytes().rstrip(b"\0")
    seen = set()
    for length in range(0, len(whole) + 24, 24):
        beats = struct.pack("=qq", time.monotonic_ns(), time.time_ns())
        (copy := tmp_path / "copy").write_bytes((whole[:16] + beats + whole[32:])[:length])
        with readers_of(copy, c_reader) as both:
            seen |= {tuple(map(str, bids)) for _, _, bids in both.views()}
    assert {tuple(map(Decimal, each)) for each in seen} == {(), (Decimal("1.2"), Decimal("1.1"))}


@pytest.mark.parametrize(
    ("version", "mono_age_s", "wall_age_s", "state", "reason"),
    [
        (1, -5, 0, "disconnected", "no_heartbeat"),
        (1, 0, 3600, "disconnected", "no_heartbeat"),  # from before the host was started
        (2, 0, 0, "disconnected", "unknown_version"),
    ],
)
def test_a_file_of_another_version_or_time_is_not_believed(
    path, readers, version, mono_age_s, wall_age_s, state, reason
):
    beats = time.monotonic_ns() - mono_age_s * 10**9, time.time_ns() - wall_age_s * 10**9
    path.write_bytes(struct.pack("=8sIIqq32x", b"FXAGGSHM", version, 0, *beats))
    readers.see(state, reason)


def test_a_sigbus_that_is_not_the_views_still_ends_a_c_program(path, c_reader):
    ended = subprocess.run([c_reader, "fault", path], env=PLAIN_ENVIRONMENT, cwd=path.parent)
    assert ended.returncode == -signal.SIGBUS


async def test_a_start_is_refused_where_another_daemon_writes_or_nothing_can_be(path, readers):
    async def refusal(where):
        with pytest.raises(ListenError) as error:
            async with open_desk(shared_view=[{"path": f"{path}2"}, {"path": str(where)}]):
                pass
        return str(error.value)

    async with open_desk(shared_view=[{"path": str(path)}]) as desk:
        desk.quote("a", [("1.1", 1)])
        assert "another daemon is writing it" in await refusal(path)
        assert "No such file or directory" in await refusal(path.parent / "nowhere" / "books")
        await readers.come_to_see("one_sided", bids=["1.1"])
        assert list(path.parent.iterdir()) == [path]
    path.write_text("somebody's notes")
    assert "not a shared view" in await refusal(path)
    assert path.read_text() == "somebody's notes"


async def test_a_file_that_a_reload_cannot_make_is_shown_and_tried_again(path, c_reader, caplog):
    async with open_desk() as desk:
        await desk.reload(shared_view=[{"path": str(path / "books")}])
        whole = await Api(desk.http).status()
        (status,) = whole["shared_views"]
        assert status["problem"] in [each["detail"] for each in whole["troubles"]]
        assert "No such file or directory" in status["problem"]
        assert status["problem"] in caplog.text
        path.mkdir()
        await Api(desk.http).status(lambda status: not status["shared_views"][0]["problem"])
        with readers_of(path / "books", c_reader) as both:
            await both.come_to_see("empty", "feed_down")
