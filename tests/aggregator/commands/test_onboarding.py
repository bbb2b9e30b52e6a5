"""The venues, instruments and probe commands, run as a user runs them."""

import asyncio
import json
import signal
import sys
import tomllib

import pytest

from aggregator.cli import main
from feeds.settings.feed import read_feed
from feeds.settings.presets import built_in_presets
from tests.support import cued
from tests.support.daemon import DaemonProcess, config_tables, feed_table, subscriber, toml
from tests.support.lp import ScriptedLp
from tests.support.needs import ROOT
from tests.support.sola import Sola

PRICES = "268=2|269=0|270=1.085|271=1000000|269=1|270=1.0852|271=1000000"


@pytest.fixture
async def fxagg(tmp_path):
    """Starts a command on a config with one feed, and gives a task for its status and output.

    With `cue`, an event, the command listens until that is set.
    """
    processes = []

    async def finish(process, cue):
        if cue:
            await cue.wait()
        process.stdin.close()
        out, errors = await process.communicate()
        return process.returncode, out.decode(), errors.decode()

    async def start(command, address, *flags, cue=None, **settings):
        path = tmp_path / "fxagg.toml"
        path.write_text(toml({"feed": [feed_table(address, **settings)]}))
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.PIPE)
        program = cued.COMMAND if cue else (sys.executable, "-m", "aggregator")
        words = (*program, command, str(path), "lp", *flags)
        processes.append(await asyncio.create_subprocess_exec(*words, cwd=ROOT, **pipes))
        return asyncio.create_task(finish(processes[-1], cue))

    yield start
    for process in processes:
        if process.returncode is None:
            process.kill()
            await process.wait()


async def see_off(peer):
    """Answer the Logout, whatever comes before it."""
    while (await peer._inbox.get()).type != "5":
        pass
    peer.send("35=5")
    peer.writer.close()


async def probed(fxagg, *messages, **settings):
    """Answer a probe's first request with these messages, and return its status and report."""
    async with ScriptedLp() as lp:
        cue = asyncio.Event()
        result = await fxagg("probe", lp.address, f"--seconds={cued.SECONDS}", cue=cue, **settings)
        peer = await lp.log_on()
        request, *_ = [await peer.expect("V") for _ in settings.get("symbols", ["EUR/USD"])]
        for message in messages:
            peer.send(message.replace("{id}", request[262]))
        await peer.drained()
        cue.set()
        await see_off(peer)
        status, report, errors = await result
    assert not errors
    return status, report


def test_venues_lists_every_preset(capsys):
    assert main(["venues"]) == 0
    lines = capsys.readouterr().out.splitlines()[1:]
    assert [line.split()[0] for line in lines] == list(built_in_presets()) != []


@pytest.mark.parametrize("name", built_in_presets())
def test_a_shown_preset_can_be_pasted_into_a_config(name, capsys):
    assert main(["venues", name]) == 0
    pasted = tomllib.loads(capsys.readouterr().out)["preset"]
    feed = {"name": "lp", "venue": name, "fix_version": "4.2", "subscribe_lps": ["A"]}
    assert read_feed(feed, pasted) == read_feed(feed)


def test_venues_shows_a_configs_own_preset_and_suggests_a_name(tmp_path, capsys):
    path = tmp_path / "fxagg.toml"
    path.write_text('[preset.mine]\nvenue = "oanda"\ndefault_size = 0.5\n')
    assert main(["venues", "mine", "--config", str(path)]) == 0
    assert {'entry_key = "side"', "default_size = 0.5"} <= set(capsys.readouterr().out.splitlines())
    assert main(["venues", "onada"]) == 2
    assert 'did you mean "oanda"?' in capsys.readouterr().err


@pytest.mark.parametrize("command", ["probe", "instruments"])
def test_a_feed_that_is_unknown_or_cannot_run_is_bad_input(command, tmp_path, capsys):
    path = tmp_path / "fxagg.toml"
    path.write_text(toml({"feed": [feed_table("127.0.0.1:1", name="bank", venue="oanda")]}))
    for feed, words in (("bnak", 'did you mean "bank"?'), ("bank", "add password_env")):
        assert main([command, str(path), feed]) == 2
        assert words in capsys.readouterr().err


async def test_a_clean_probe_shows_what_came(fxagg):
    status, report = await probed(fxagg, f"35=W|262={{id}}|55=EUR/USD|{PRICES}")
    assert "Received 1 of 35=W." in report
    assert "EUR/USD live 1 2 1.085 1.0852 lp" in " ".join(report.split())
    assert status == 0


async def test_a_probe_says_what_was_refused_and_what_never_answered(fxagg):
    refusal = "35=Y|262={id}|281=5|58=depth \x1b[2J1 only"
    status, report = await probed(fxagg, refusal, symbols=["EUR/USD", "USD/JPY"])
    assert "EUR/USD: refused: unsupported MarketDepth: depth \\x1b[2J1 only; see depth\n" in report
    assert "USD/JPY: no price came and no refusal" in report
    assert (status, "\x1b" in report) == (1, False)


@pytest.mark.parametrize(
    ("messages", "remedy"),
    [
        (
            [
                "35=X|262={id}|268=1|279=0|269=0|280=r|278=a|270=1.085|271=1",
                "35=X|262={id}|268=1|279=2|269=0|280=r",
            ],
            'entry_key = "ref_id"',
        ),
        (["35=W|262={id}|55=EUR/USD|268=1|269=0|270=1.085"], "a default_size"),
        (
            [
                "35=i|296=1|302={id}|295=1|299=0|188=1.085|134=5",
                "35=i|296=1|302={id}|295=1|299=0|134=-1",
            ],
            'venue = "primexm"',
        ),
    ],
)
async def test_a_probe_finds_the_setting_under_which_prices_apply(fxagg, messages, remedy):
    status, report = await probed(fxagg, *messages, symbols=["EUR/USD", "USD/JPY"])
    assert status == 1
    assert f"\n  {remedy}\n" in report.partition("do apply with")[2]


def update(*entries):
    """Entries are like `1 0 1.1`: an action, a side, a price, and any other fields."""
    fields = ("279={}|269={}|55=EUR/USD|270={}|271=1".format(*e.split()) for e in entries)
    rest = ("".join(f"|{field}" for field in entry.split()[3:]) for entry in entries)
    return f"35=X|262={{id}}|268={len(entries)}|" + "|".join(map(str.__add__, fields, rest))


RISING = [update(f"1 0 1.{n}0", f"1 1 1.{n}5") for n in range(1, 7)]
WIDENING = [update(f"0 0 1.{9 - n}", f"0 1 2.{n}") for n in range(1, 7)]
LADDER = [
    update("0 0 1.3", "0 0 1.2", "0 1 1.4", "0 1 1.5"),
    update("2 0 1.2", "0 0 1.1"),
    update("2 1 1.5", "0 1 1.6"),
]
ROWS = [
    *(update(f"0 0 1.{5 - n} 290={n}", f"0 1 1.{5 + n} 290={n}") for n in (1, 2)),
    *(update(f"1 0 1.2{n} 290=2") for n in range(4)),
]
TWO_LPS = [
    update(f"1 0 1.1{n} 282={lp}", f"1 1 1.2{n} 282={lp}") for n in range(3) for lp in ("A", "B")
]


@pytest.mark.parametrize(
    ("messages", "best", "worse"),
    [
        (RISING, "side", '"price", but the book is crossed and keeps growing'),
        (WIDENING, "side", '"price", but the book keeps growing'),
        (LADDER, "price", '"side", but the book loses entries'),
        (ROWS, "position", '"price", but the book keeps growing'),
        (TWO_LPS, "originator", '"side", but the book loses entries'),
    ],
)
async def test_a_probe_puts_first_the_key_that_makes_a_sound_book(fxagg, messages, best, worse):
    status, report = await probed(fxagg, *messages, symbols=["EUR/USD", "USD/JPY"])
    first, *others = report.partition("do apply with")[2].splitlines()[1:]
    assert (status, first) == (1, f'  entry_key = "{best}"')
    assert f"  entry_key = {worse}" in others


async def test_a_probe_finds_the_key_for_a_book_that_dead_prices_cross(fxagg):
    status, report = await probed(fxagg, *RISING, entry_key="price")
    assert "held as self_crossed" in report
    assert report.partition("do apply with")[2].splitlines()[1] == '  entry_key = "side"'
    assert status == 1


async def test_a_probe_says_why_prices_are_held(fxagg):
    status, report = await probed(fxagg, "35=W|262={id}|268=1|269=0|270=1.085|271=1|276=I")
    assert (status, "EUR/USD: prices are held as indicative" in report) == (1, True)


async def test_a_refused_logon_is_tried_once_and_the_password_is_not_shown(fxagg, monkeypatch):
    monkeypatch.setenv("LP_PASSWORD", "s3cret")
    async with ScriptedLp() as lp:
        result = await fxagg("probe", lp.address, password_env="LP_PASSWORD")
        peer = await lp.accept()
        await peer.expect("A")
        peer.send("35=5|58=s3cret is not the password")
        status, report, errors = await result
        assert len(lp._peers) == 1
    assert (status, report) == (1, "")
    assert "did not log on: logon refused: *** is not the password; see username" in errors


async def test_instruments_lists_a_security_list_and_subscribes_to_nothing(fxagg):
    async with ScriptedLp() as lp:
        result = await fxagg("instruments", lp.address, "--json", symbols=[])
        peer = await lp.log_on()
        head = f"35=y|320={(await peer.expect('x'))[320]}|393=2|146=1"
        peer.send(f"{head}|55=USDJPY|48=4|969=0.001|231=10000")
        peer.send(f"{head}|55=EUR/USD|48=1|167=FXFWD|63=M1")
        await peer.expect("5")
        peer.send("35=5")
        status, out, _ = await result
    wanted = ("instrument", "security_id", "tick_size", "multiplier")
    assert [[json.loads(line)[key] for key in wanted] for line in out.splitlines()] == [
        ["EUR/USD@1M", "1", None, None],
        ["USD/JPY", "4", "0.001", "10000"],
    ]
    assert status == 0


@pytest.mark.parametrize("available", [True, False])
async def test_instruments_shows_definitions_with_legs_or_the_refusal(fxagg, available):
    async with Sola(available) as sola:
        settings = {"venue": "lseg-sola", "target_comp_id": "SOLA"}
        status, out, errors = await (await fxagg("instruments", sola.address, **settings))
    assert (status, sola.rejected) == (int(not available), [])
    if available:
        assert "buy 1 EURUSD 20270319, sell 2 EURUSD 20270618" in out
    else:
        assert "refused: unknown security: no such group; see instrument_list" in errors


async def test_a_daemon_runs_a_users_preset_and_resolves_a_symbol_added_by_reload(tmp_path):
    bank = {"request": "quote", "resolve_symbols": True, "symbol_tag": 48}
    async with ScriptedLp() as lp:
        tables = config_tables(feed_table(lp.address, venue="bank"), preset={"bank": bank})
        async with DaemonProcess(tmp_path / "fxagg.toml", tables) as daemon:
            peer = await lp.log_on()
            asked = await peer.expect("x")
            peer.send(f"35=y|320={asked[320]}|146=2|55=EUR/USD|48=1|55=USD/JPY|48=4|231=1000")
            assert (await peer.expect("R"))[48] == "1"
            tables["feed"][0]["symbols"].append("USD/JPY")
            daemon.path.write_text(toml(tables))
            daemon.process.send_signal(signal.SIGHUP)
            request = await peer.expect("R")
            peer.send(f"35=S|131={request[131]}|117=q|48=4|132=150.25|134=5")
            async with subscriber(daemon.addresses["tcp"]) as client:
                client.send(op="subscribe", id="a", symbol="USD/JPY")
                await client.until(lambda book: book["bids"] == [["150.25", "5000", 1]])
                peer.send("35=f|48=4|326=2")
                await client.until(lambda book: book["state"] == "empty")
                peer.send("35=f|48=4|326=3")
                assert (await peer.expect("Z"))[131] == request[131]
                request = await peer.expect("R")
                peer.send(f"35=S|131={request[131]}|117=q|48=4|132=150.26|134=5")
                assert (await client.until(lambda book: book["bids"]))["state"] == "one_sided"
