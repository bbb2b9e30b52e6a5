import asyncio
import json
import os
import pty
import re
import sys

import pytest

from tests.support import cued
from tests.support.api import Api, clients, fxagg
from tests.support.daemon import config_tables, feed_table, toml
from tests.support.desk import open_desk, tls_for
from tests.support.lp import PATIENCE_S
from tests.support.needs import ROOT

M = 1_000_000


def make_market(desk):
    desk.quote("ebs:A", [("1.08501", 3 * M)], [("1.08504", M)], date=20261229)
    desk.quote("bank", [("1.085", 4 * M)])
    desk.quote("bank", [("1.08499", 5 * M)], kind="single_ticket")


@pytest.mark.parametrize("page", ["docs/client.md", "README.md"])
async def test_the_first_python_example_prints_a_live_book(page):
    example = re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert "127.0.0.1:9870" in example[1]
    async with open_desk() as desk:
        code = example[1].replace("127.0.0.1:9870", desk.tcp)
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-uc", code, stdout=asyncio.subprocess.PIPE, cwd=ROOT
        )
        try:
            async with asyncio.timeout(2 * PATIENCE_S):
                await process.stdout.readline()
                make_market(desk)
                await process.stdout.readuntil(b"1.08501")
        finally:
            process.kill()
            await process.wait()


async def test_watch_prints_lines_or_json_when_there_is_no_terminal():
    async with open_desk() as desk:
        make_market(desk)
        line = "EUR/USD sweepable: ok, value 2026-12-29  "
        line += "bid 1.08501 x 3,000,000  offer 1.08504 x 1,000,000\n"
        assert await fxagg("watch", "eurusd", "--count", 1, FXAGG_TCP=desk.tcp) == (0, line, "")
        flags = ("--json", "--view", "by_lp", "--lp", "bank", "--seconds", str(cued.SECONDS))
        pipes = dict.fromkeys(("stdin", "stdout"), asyncio.subprocess.PIPE)
        process = await asyncio.create_subprocess_exec(
            *cued.COMMAND, "watch", "EUR/USD", "--tcp", desk.tcp, *flags, cwd=ROOT, **pipes
        )
        book = json.loads(await process.stdout.readline())
        assert book["bids"] == [["1.085", "4000000", "bank"]]
        process.stdin.close()
        assert (await process.stdout.read(), await process.wait()) == (b"", 0)
        assert (await fxagg("watch", "EUR/USD", "--tcp", desk.tcp, "--seconds", 0.01))[0] == 0


async def test_watch_draws_a_ladder_on_a_terminal():
    ours, theirs = pty.openpty()
    async with open_desk() as desk:
        make_market(desk)
        command = ("-m", "aggregator", "watch", "EURUSD", "--tcp", desk.tcp, "--count", "1")
        process = await asyncio.create_subprocess_exec(
            sys.executable, *command, stdout=theirs, cwd=ROOT
        )
        assert await process.wait() == 0
    screen = os.read(ours, 1 << 16).decode()
    os.close(ours)
    os.close(theirs)
    assert all(text in screen for text in ("entries", "1.08500", "4,000,000"))


async def test_price_shows_the_sweep_its_legs_and_the_ticket(tmp_path, monkeypatch):
    server, authority = tls_for(tmp_path)
    async with open_desk(server=server, client=clients(monkeypatch, a={})) as desk:
        make_market(desk)
        tables = config_tables(feed_table(desk.lp.address), server={"tcp": desk.tcp})
        (tmp_path / "fxagg.toml").write_text(toml(tables))
        (tmp_path / "token").write_text("a-token\n")
        flags = ("--config", tmp_path / "fxagg.toml", "--tls-ca", authority.path)
        token = ("--token-file", tmp_path / "token")
        status, output, _ = await fxagg("price", "EUR/USD", "5m", *flags, *token)
        assert (status, output.splitlines()) == (
            0,
            [
                "EUR/USD 5,000,000",
                "bid   sweep   1.085006  worst 1.085  value 2026-12-29",
                "                1.08501 x 3,000,000  ebs:A",
                "                1.085 x 2,000,000  bank",
                "bid   ticket  1.08499 x 5,000,000  bank",
                "offer sweep   no price",
                "offer ticket  no price",
            ],
        )
        status, output, _ = await fxagg("price", "EURUSD", "1b", "--json", *flags, *token)
        assert (status, json.loads(output)["bid"]) == (1, {"sweep": None, "ticket": None})
        status, _, errors = await fxagg("price", "EURUSD", "1m", *flags)
        assert (status, "FXAGG_TOKEN" in errors) == (2, True)


async def test_bad_input_exits_2_and_a_missing_daemon_exits_1(tmp_path):
    async with open_desk() as desk:
        for arguments, wanted, cause in (
            (("price", "EURUSD", "lots", "--tcp", desk.tcp), 2, "not a number"),
            (("watch", "GBPNOK", "--tcp", desk.tcp), 2, "no feed has GBP/NOK"),
            (("watch", "EURUSD", "--tcp", "nowhere"), 2, "host:port"),
            (("watch", "EURUSD", "--tcp", desk.http), 1, "not fxagg's subscription protocol"),
            (("watch", "EURUSD", "--tcp", f"unix:{tmp_path}/s"), 1, "nothing is listening"),
        ):
            status, output, errors = await fxagg(*arguments)
            assert (status, output, errors.count("\n")) == (wanted, "", 1), errors
            assert cause in errors


async def test_the_commands_take_crosses_pools_and_term_amounts():
    async with open_desk(pool={"p": {"exclude": ["lp:C"]}}) as desk:
        desk.quote("lp:A", [("1.1", M, 100_000), ("1.09", 2 * M)])
        desk.quote("lp:B", [("150", 550_000), ("149", 5 * M)], symbol="USD/JPY")
        desk.quote("lp:C", [("151", M)], symbol="USD/JPY")
        source = ("--via", "USD", "--pool", "p", "--exclude-lp", "lp:c", "--tcp", desk.tcp)
        price, watch = await asyncio.gather(
            fxagg("price", "EURJPY", "164.45m", "--currency", "JPY", "--uncross", *source),
            fxagg("watch", "EURJPY", "--view=entries", "--depth=1", "--json", "--count=1", *source),
        )
        warning = 'fxagg: warning: no feed, and no LP seen so far, is named "lp:c"\n'
        assert price[::2] == watch[::2] == (0, warning)
        assert price[1].splitlines()[:3] == [
            "EUR/JPY via USD JPY 164,450,000  (one_sided)",
            "bid   sweep   164.45  worst 163.9",
            "                EUR/USD bid 1.1 x 1,000,000  lp:A",
        ]
        path = "/api/book?symbol=EURJPY&via=USD&pool=p&view=entries&depth=1"
        assert json.loads(watch[1])["bids"] == (await Api(desk.http).get(path))["bids"]
