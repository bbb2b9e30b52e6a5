import asyncio
import signal
import socket
import ssl
import threading

import pytest

from aggregator.config.config import read_config
from feeds.runtime.reading import SettingError
from tests.support.daemon import DaemonProcess, config_tables, daemon, feed_table, subscriber, toml
from tests.support.lp import ScriptedLp


async def quote(peer, offer="1.1002"):
    request = await peer.expect("V")
    assert request[263] == "1"
    entries = f"269=0|270=1.1|271=1000000|269=1|270={offer}|271=1000000"
    peer.send(f"35=W|262={request[262]}|55={request[55]}|268=2|{entries}")
    return request


def lps(book):
    return [row[2] for row in book["offers"]]


async def test_a_reload_adds_and_removes_feeds_and_leaves_the_rest_alone():
    async with ScriptedLp() as a, ScriptedLp() as b, ScriptedLp() as c:
        tables = [feed_table(lp.address, name) for lp, name in ((a, "a"), (b, "b"), (c, "c"))]
        async with (
            daemon(*tables[:2]) as running,
            subscriber(running.node.addresses["tcp"]) as client,
        ):
            await client.subscribe(view="by_lp")
            stays, leaves = await a.log_on(), await b.log_on()
            await quote(stays)
            await quote(leaves)
            await client.until(lambda book: lps(book) == ["a", "b"])

            await running.reload(read_config(config_tables(tables[0], tables[2])))
            await leaves.expect("5")
            assert lps(await client.next()) == ["a"]
            await quote(await c.log_on())
            assert lps(await client.next()) == ["a", "c"]
            assert running.node.feeds["a"].counts["logons"] == 1


async def test_a_change_of_pairs_keeps_the_session_and_the_other_streams():
    async with (
        ScriptedLp() as lp,
        daemon(feed_table(lp.address, symbols=["EUR/USD", "GBP/USD"])) as running,
        subscriber(running.node.addresses["tcp"]) as client,
    ):
        peer = await lp.log_on()
        await quote(peer)
        dropped = await quote(peer)
        if (await client.subscribe("GBP/USD"))["state"] == "empty":
            await client.until(lambda book: book["state"] == "ok")

        changed = feed_table(lp.address, symbols=["EUR/USD", "AUD/USD"])
        await running.reload(read_config(config_tables(changed)))
        assert (await client.next())["state"] == "empty"
        leaving_messages = await peer.expect("V")
        assert (leaving_messages[262], leaving_messages[263]) == (dropped[262], "2")
        assert (await quote(peer))[55] == "AUD/USD"
        assert (await client.subscribe("EUR/USD", id="b"))["state"] == "ok"
        assert (await client.subscribe("AUD/USD", id="c"))["symbol"] == "AUD/USD"
        peer.close()


async def test_a_change_of_guards_takes_effect_with_no_new_price_or_logon():
    async with (
        ScriptedLp() as lp,
        daemon(table := feed_table(lp.address)) as running,
        subscriber(running.node.addresses["tcp"]) as client,
    ):
        await client.subscribe()
        peer = await lp.log_on()
        await quote(peer, offer="1.2")
        await client.until(lambda book: book["state"] == "ok")

        await running.reload(read_config(config_tables(table, guards={"max_spread_bps": 5})))
        assert (await client.next())["state"] == "empty"
        loosened = config_tables(table | {"max_spread_bps": 0}, guards={"max_spread_bps": 5})
        await running.reload(read_config(loosened))
        assert (await client.next())["state"] == "ok"
        assert running.node.feeds["lp"].counts["logons"] == 1
        peer.close()


async def test_a_change_of_session_settings_logs_on_again():
    async with ScriptedLp() as lp, daemon(feed_table(lp.address)) as running:
        first = await lp.log_on()
        await quote(first)
        await running.reload(read_config(config_tables(feed_table(lp.address, heartbeat_s=7))))
        await first.expect("5")
        second = await lp.log_on()
        assert second.logon[108] == "7"
        second.close()


async def test_a_reload_cannot_leave_a_public_listener_without_clients(monkeypatch):
    monkeypatch.setenv("SECRET", "s3cret")
    async with ScriptedLp() as lp:
        table, clients = feed_table(lp.address), [{"name": "a", "secret_env": "SECRET"}]
        # Never started, so nothing is bound.
        unstarted = daemon(table, server={"tcp": "0.0.0.0:0"}, client=clients)
        with pytest.raises(SettingError, match="open to the network"):
            await unstarted.reload(read_config(config_tables(table)))
        assert unstarted.node.access.by_token(None) is None


async def test_sighup_refuses_a_bad_file_and_takes_a_good_one(tmp_path):
    path = tmp_path / "fxagg.toml"
    async with (
        ScriptedLp() as lp,
        DaemonProcess(path, config_tables(feed_table(lp.address))) as running,
        subscriber(running.addresses["tcp"]) as client,
    ):
        await client.subscribe()
        peer = await lp.log_on()
        path.write_text(toml(config_tables(feed_table(lp.address, simbols=[]))))
        running.process.send_signal(signal.SIGHUP)
        assert "simbols" in await running.logged("reload refused")
        await quote(peer)
        await client.until(lambda book: book["state"] == "ok")

        path.write_text(toml(config_tables(feed_table(lp.address, symbols=["EURUSD", "USDJPY"]))))
        running.process.send_signal(signal.SIGHUP)
        assert (await peer.expect("V"))[55] == "USD/JPY"


async def test_systemd_hears_ready_with_no_lp_up_and_then_the_watchdog(tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "n"))
        manager.settimeout(15)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "n"))
        monkeypatch.setenv("WATCHDOG_USEC", "150000")
        async with (
            ScriptedLp() as lp,
            DaemonProcess(tmp_path / "fxagg.toml", config_tables(feed_table(lp.address))),
        ):
            while manager.recv(100) != b"READY=1":
                pass
            assert manager.recv(100) == b"WATCHDOG=1"


async def test_a_reload_loads_certificates_off_the_event_loop(monkeypatch):
    threads = set()
    async with ScriptedLp() as lp, daemon(table := feed_table(lp.address)) as running:
        monkeypatch.setattr(
            ssl.SSLContext, "load_default_certs", lambda *_: threads.add(threading.current_thread())
        )
        await running.reload(read_config(config_tables(table | {"tls": True})))
    assert threads and threading.main_thread() not in threads


async def test_a_change_of_one_pairs_books_and_sizes_keeps_the_session(monkeypatch):
    monkeypatch.setenv("SECRET", "s3cret")
    # This preset's rules follow the books and sizes, so they change too.
    ebs = {"venue": "ebs-direct", "username": "me", "password_env": "SECRET", "sizes": ["1m"]}
    async with (
        ScriptedLp() as lp,
        daemon(table := feed_table(lp.address, symbols=["EUR/USD", "XAU/USD"], **ebs)) as running,
        subscriber(running.node.addresses["tcp"]) as client,
    ):
        peer = await lp.log_on()
        await quote(peer)
        dropped = await quote(peer)
        await peer.drained()

        pair = {"XAU/USD": {"books": ["single_ticket"], "sizes": [100]}}
        await running.reload(read_config(config_tables(table | {"pair": pair})))
        ending = await peer.expect("V")
        assert (ending[262], ending[263]) == (dropped[262], "2")
        request = await quote(peer)
        assert (request[55], request[1021], request[271]) == ("XAU/USD", "1104", "100")
        assert await peer.drained() == []
        assert (await client.subscribe("XAU/USD", book="single_ticket"))["state"] == "ok"
        assert (await client.subscribe("EUR/USD", id="b"))["state"] == "ok"
        peer.close()


@pytest.mark.parametrize("unsubscribe", [True, False])
async def test_a_new_symbol_map_keeps_the_session_if_the_old_stream_can_be_ended(unsubscribe):
    async with (
        ScriptedLp() as lp,
        daemon(table := feed_table(lp.address, unsubscribe=unsubscribe)) as running,
    ):
        peer = await lp.log_on()
        await peer.expect("V")
        reload = running.reload(read_config(config_tables(table | {"symbol_map": {"EUR/USD": 7}})))
        if unsubscribe:
            await reload
            ending = await peer.expect("V")
            assert (ending[263], ending[55]) == ("2", "EUR/USD")
        else:
            await asyncio.gather(reload, peer.hang_up_at_logout())
            peer = await lp.log_on()
        assert (await quote(peer))[55] == "7"
        peer.close()
