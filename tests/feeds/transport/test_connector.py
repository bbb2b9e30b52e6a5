"""A feed kept connected over real sockets."""

import asyncio
import contextlib
import json
import logging
import socket
import ssl
import time
from datetime import UTC, datetime

import pytest
import trustme

from book.market import Market
from book.records import SECOND, Instant
from feeds.feed import Feed
from feeds.runtime import clock
from feeds.runtime.reading import SettingError
from feeds.runtime.state_file import StateError
from feeds.settings.feed import read_feed
from feeds.transport.connector import Connector
from feeds.transport.read_scheduler import ReadScheduler
from feeds.transport.sequence_store import SequenceStore
from tests.support.certificates import Authority
from tests.support.daemon import DaemonProcess, config_tables, feed_table
from tests.support.lp import ScriptedLp, eventually
from tests.support.rig import shown

BID = "35=X|262={}|268=1|279=0|269=0|278=a|55=EUR/USD|270=1.085|271=1000000"
ONE_BID, EMPTY = ([("1.085", "1000000", "lp")], []), ([], [])


class Running:
    """A feed and its connector, for `async with`. `states` is every state that it has been in."""

    def __init__(self, *addresses, state=None, **settings):
        table = {"name": "lp", "sender_comp_id": "ME", "target_comp_id": "LP"}
        table |= {"connect": list(addresses), "symbols": ["eurusd"], "reconnect_min_ms": 10}
        self.market = Market()
        self.feed = Feed(read_feed(table | settings), self.market)
        self.states = []
        self.feed.listeners.append(lambda feed: self.states.append((feed.state, feed.reason)))
        self.store = state and SequenceStore(state)
        self.connector = Connector(self.feed, ReadScheduler(self.market.take_changed), self.store)

    async def __aenter__(self):
        self.connector.start()
        return self

    async def __aexit__(self, *_):
        if self.feed.session:
            self.feed.session.close("the test is over", clock.now())
        await self.connector.stop()
        if self.store:
            self.store.close()

    async def shows(self, book):
        await eventually(lambda: shown(self.market, clock.now()) == book, f"the book {book}")

    async def goes_down(self, why):
        await eventually(lambda: any(s == "down" and why in r for s, r in self.states), why)


async def quote(peer, running):
    request = await peer.expect("V")
    peer.send(BID.format(request[262]))
    await running.shows(ONE_BID)
    return request[262]


@contextlib.contextmanager
def refusing_address():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unused.getsockname()[1]}"


def waits(caplog):
    return [r.args[1] for r in caplog.records if "next try" in r.msg]


async def answer_logon(lp, reply):
    peer = await lp.accept()
    await peer.expect("A")
    peer.send(reply)


async def test_prices_go_with_the_connection_and_return_under_a_new_request():
    async with ScriptedLp() as lp, Running(lp.address) as running:
        peer = await lp.log_on()
        first = await quote(peer, running)
        peer.close()
        await running.shows(EMPTY)
        assert await quote(await lp.log_on(), running) != first


async def test_half_a_message_from_the_old_connection_never_reaches_the_new_one():
    async with ScriptedLp() as lp, Running(lp.address) as running:
        peer = await lp.log_on()
        peer.writer.write(peer.message(BID.format((await peer.expect("V"))[262]))[:50])
        peer.writer.close()
        await quote(await lp.log_on(), running)
        assert (running.feed.counts["logons"], running.feed.counts["losses"]) == (2, 0)


async def test_a_gap_withdraws_at_once_and_prices_return_through_a_fresh_subscription():
    async with ScriptedLp() as lp, Running(lp.address) as running:
        peer = await lp.log_on()
        first = await quote(peer, running)
        missed = peer.seq
        peer.send(BID.format(first), seq=missed + 1)
        assert (await peer.expect("2"))[7] == str(missed)
        assert (shown(running.market, clock.now()), running.feed.state) == (EMPTY, "recovering")
        peer.send(f"35=4|43=Y|123=Y|36={missed + 2}", seq=missed)
        peer.seq = missed + 2
        assert (await peer.expect("V"))[263] == "2"
        assert await quote(peer, running) != first


async def test_a_gap_that_stays_open_brings_a_new_connection():
    async with ScriptedLp() as lp, Running(lp.address, resend_timeout_ms=50) as running:
        (await lp.log_on()).send("35=0", seq=9)
        await running.goes_down("resend_timeout_ms")
        await quote(await lp.log_on(), running)


@pytest.mark.usefixtures("steady_clock")
async def test_heartbeats_go_out_under_a_flood():
    async with ScriptedLp() as lp, Running(lp.address, heartbeat_s=1) as running:
        peer = await lp.log_on()
        tick = BID.format(await quote(peer, running))
        heartbeat = asyncio.create_task(peer.expect("0"))
        while not heartbeat.done():
            peer.writer.write(b"".join(peer.message(tick) for _ in range(50)))
            await peer.writer.drain()
            await asyncio.sleep(0)
        assert 112 not in heartbeat.result()


@pytest.mark.usefixtures("steady_clock")
async def test_a_half_open_connection_is_given_up():
    async with ScriptedLp() as lp, Running(lp.address, heartbeat_s=1) as running:
        peer = await lp.log_on()
        await quote(peer, running)
        peer.mute = True
        await running.goes_down("no answer to a TestRequest")
        await quote(await lp.log_on(), running)


@pytest.mark.parametrize("tls", [False, True])
async def test_an_lp_that_reads_nothing_is_dropped_and_not_buffered_for(tls, tmp_path):
    ca = Authority(tmp_path)
    settings = {"tls": True, "tls_ca": ca.path} if tls else {}
    async with (
        ScriptedLp(ca.server_context() if tls else None) as lp,
        Running(lp.address, **settings) as running,
    ):
        peer = await lp.log_on()
        await quote(peer, running)
        peer.writer.transport.pause_reading()
        for _ in range(400):
            if not running.feed.counts["disconnects"]:
                peer.send(f"35=1|112={'x' * 100_000}")
                await asyncio.sleep(0.001)
        await running.shows(EMPTY)
        await quote(await lp.log_on(), running)


@pytest.mark.usefixtures("steady_clock")
async def test_the_backup_is_tried_when_a_tunnel_accepts_and_says_nothing():
    async with ScriptedLp() as tunnel, ScriptedLp() as backup:
        with refusing_address() as dead:
            hosts = (dead, tunnel.address, backup.address)
            async with Running(*hosts, logon_timeout_ms=500) as running:
                await quote(await backup.log_on(), running)
                assert running.connector.address == backup.address
                await running.goes_down(f"cannot connect to {dead}")
                await running.goes_down("no Logon reply within logon_timeout_ms")


async def test_a_name_is_resolved_again_after_a_failure(monkeypatch):
    loop = asyncio.get_running_loop()
    connect, asked = loop.create_connection, []

    async def resolving(factory, host, port, **options):
        asked.append(host)
        if len(asked) < 3:
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        return await connect(factory, "127.0.0.1", port, **options)

    monkeypatch.setattr(loop, "create_connection", resolving)
    async with ScriptedLp() as lp, Running(lp.address.replace("127.0.0.1", "localhost")) as running:
        await quote(await lp.log_on(), running)
        await running.goes_down("name resolution")
    assert asked == ["localhost"] * 3


async def test_waits_double_with_jitter_up_to_the_limit(caplog):
    with refusing_address() as dead:
        async with Running(dead, reconnect_max_ms=40):
            await eventually(lambda: len(waits(caplog)) >= 5)
    for wait, least in zip(waits(caplog)[:5], (0.01, 0.02, 0.04, 0.04, 0.04), strict=True):
        assert least < wait <= least * 1.25


async def test_a_refused_password_waits_longer_each_time_unless_it_is_changed(tmp_path, caplog):
    secret = tmp_path / "password"
    secret.write_text("first\n")
    async with ScriptedLp() as lp, Running(lp.address, password_file=str(secret)) as running:
        for tries, password in enumerate(("first", "second"), 1):
            peer = await lp.accept()
            assert (await peer.expect("A"))[554] == password
            peer.send(f"35=5|58=wrong password {password}")
            await eventually(lambda tries=tries: len(waits(caplog)) == tries)
            secret.write_text("second" if tries == 1 else "third")
        assert waits(caplog) == [900, 1800]
        await quote(await lp.log_on(), running)
    assert "first" not in caplog.text


@pytest.mark.parametrize("before", [0, 180, 191])
async def test_a_password_in_a_text_that_is_cut_short_stays_out_of_the_log(
    tmp_path, caplog, before
):
    secret = tmp_path / "password"
    secret.write_text(password := "zebra\tcrossing-at-dawn")
    async with ScriptedLp() as lp, Running(lp.address, password_file=str(secret)) as running:
        (await lp.log_on()).send(f"35=5|58={'x' * before}{password}")
        await eventually(lambda: "***" in caplog.text)
        assert "zebra" not in caplog.text + running.feed.reason


async def test_a_refusal_that_is_not_over_the_password_is_retried_soon():
    async with ScriptedLp() as lp, Running(lp.address) as running:
        await answer_logon(lp, "35=5|58=already logged on")
        await quote(await lp.log_on(), running)


async def test_stopping_withdraws_and_logs_out():
    async with ScriptedLp() as lp, Running(lp.address) as running:
        peer = await lp.log_on()
        await quote(peer, running)
        stopping = asyncio.create_task(running.connector.stop())
        assert (await peer.expect("5"))[58] == "shutting down"
        assert shown(running.market, clock.now()) == EMPTY
        peer.send("35=5")
        await stopping
        await peer.ended.wait()


@pytest.mark.internal_error
async def test_a_mistake_of_ours_withdraws_the_prices_and_reconnects(monkeypatch):
    async with ScriptedLp() as lp, Running(lp.address) as running:
        peer = await lp.log_on()
        await quote(peer, running)
        with monkeypatch.context() as patch:
            patch.setattr(running.feed, "on_message", lambda *_: 1 / 0)
            peer.send("35=B")
            await running.shows(EMPTY)
        await quote(await lp.log_on(), running)


async def test_tls_sends_the_server_name_and_a_client_certificate(tmp_path):
    ca, names = Authority(tmp_path), []
    server = ca.server_context("fix.lp.example")
    server.sni_callback = lambda _, name, __: names.append(name)
    server.verify_mode = ssl.CERT_REQUIRED
    server.load_verify_locations(ca.path)
    tls = {"tls_ca": ca.path, "tls_server_name": "fix.lp.example", "tls_cert": ca.issue("me")}
    async with ScriptedLp(server) as lp, Running(lp.address, tls=True, **tls) as running:
        peer = await lp.log_on()
        await quote(peer, running)
        assert peer.writer.get_extra_info("peercert")["subjectAltName"] == (("DNS", "me"),)
    assert names == ["fix.lp.example"]


@pytest.mark.parametrize(
    ("trusted", "complaint"), [(False, "CERTIFICATE_VERIFY_FAILED"), (True, "mismatch")]
)
async def test_tls_verifies_the_issuer_and_the_name_by_default(trusted, complaint, tmp_path):
    ca = Authority(tmp_path)
    tls = {"tls": True} | ({"tls_ca": ca.path} if trusted else {})
    async with ScriptedLp(ca.server_context("other")) as lp, Running(lp.address, **tls) as running:
        await running.goes_down(complaint)
        assert running.feed.session is None


async def test_tls_ciphers_reach_an_lp_that_allows_one_old_cipher(tmp_path):
    ca, server = Authority(tmp_path), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(ca.issue("127.0.0.1", trustme.KeyType.RSA))
    server.maximum_version = ssl.TLSVersion.TLSv1_2
    server.set_ciphers(cipher := "AES256-GCM-SHA384")
    async with ScriptedLp(server) as lp:
        async with Running(lp.address, tls=True, tls_ca=ca.path) as running:
            await running.goes_down("tls_ciphers")
        async with Running(lp.address, tls=True, tls_ca=ca.path, tls_ciphers=cipher) as running:
            peer = await lp.log_on()
            await quote(peer, running)
            assert peer.writer.get_extra_info("cipher")[:2] == (cipher, "TLSv1.2")


@pytest.mark.parametrize(
    ("tls", "complaint"), [(True, '"AES999" selects no cipher'), (False, "add tls = true")]
)
def test_tls_ciphers_that_cannot_work_are_refused(tls, complaint):
    link = read_feed({"name": "lp", "tls": tls, "tls_ciphers": "AES999"}).link
    with pytest.raises(SettingError, match=f"tls_ciphers: .*{complaint}"):
        link.tls_context()


async def test_tls_ca_can_be_an_intermediate_and_then_its_sibling_is_not_trusted(tmp_path):
    root = Authority(tmp_path)
    issuer, sibling = Authority(tmp_path, "issuer", root), Authority(tmp_path, "sibling", root)
    async with ScriptedLp(issuer.server_context()) as lp:
        async with Running(lp.address, tls=True, tls_ca=sibling.path) as running:
            await running.goes_down("see tls_ca")
        async with Running(lp.address, tls=True, tls_ca=issuer.path) as running:
            await quote(await lp.log_on(), running)


async def test_tls_verification_can_be_turned_off(tmp_path):
    async with (
        ScriptedLp(Authority(tmp_path).server_context("other")) as lp,
        Running(lp.address, tls=True, tls_verify=False) as running,
    ):
        await quote(await lp.log_on(), running)


async def test_a_tls_handshake_has_a_deadline():
    async with ScriptedLp() as lp, Running(lp.address, tls=True, connect_timeout_ms=50) as running:
        await running.goes_down("no answer within connect_timeout_ms")
        await (await lp.accept()).ended.wait()


async def resume(lp, seq):
    """Answer a Logon that carries on, as number `seq`."""
    peer = await lp.accept()
    peer.logon = await peer.expect("A")
    peer.send("35=A|98=0|108=30", seq=seq)
    return peer


def persistent(lp, state, **settings):
    return Running(lp.address, state=state, reset_on_logon=False, **settings)


async def test_numbers_carry_on_through_a_reconnect_and_a_restart(tmp_path):
    state = tmp_path / "numbers.json"
    async with ScriptedLp() as lp:
        async with persistent(lp, state) as running:
            peer = await resume(lp, 1)
            assert (peer.logon[34], 141 in peer.logon) == ("1", False)
            await quote(peer, running)
            peer.close()
            await running.shows(EMPTY)
            peer = await resume(lp, 3)
            assert peer.logon[34] == "3"
            await quote(peer, running)
        stored = {"version": 1, "period_opens_ns": 0, "next_in": 5, "next_out": 5}
        assert json.loads(state.read_text()) == stored
        async with persistent(lp, state) as running:
            peer = await resume(lp, 5)
            assert peer.logon[34] == "5"
            await quote(peer, running)


async def test_after_a_crash_our_numbers_are_ahead_and_one_gap_fill_mends_them(tmp_path):
    async with ScriptedLp() as lp:
        tables = config_tables(feed_table(lp.address, reset_on_logon=False))
        async with DaemonProcess(tmp_path / "fxagg.toml", tables) as crashing:
            await (await lp.accept()).expect("A")
            crashing.process.kill()
        async with persistent(lp, tmp_path / "fxagg.state" / "sequence-lp.json") as running:
            peer = await resume(lp, 3)
            assert peer.logon[34] == "10001"
            peer.send("35=2|7=3|16=0")
            assert (await peer.expect("2"))[7] == "1"
            assert (await peer.expect("4")).without(122) == "35=4|43=Y|123=Y|36=10003"
            peer.send("35=4|43=Y|123=Y|36=5", seq=1)
            peer.seq = 5
            await quote(peer, running)


@pytest.mark.parametrize("reply", ["35=A|98=0|108=30", "35=5|58=MsgSeqNum too low, expecting 90"])
async def test_numbers_in_dispute_are_reset_at_the_next_logon(reply, tmp_path):
    state = tmp_path / "numbers.json"
    state.write_text('{"version":1,"period_opens_ns":0,"next_in":50,"next_out":60}')
    async with ScriptedLp() as lp, persistent(lp, state) as running:
        await answer_logon(lp, reply)
        peer = await lp.log_on()
        assert (peer.logon[34], peer.logon[141]) == ("1", "Y")
        await quote(peer, running)


@pytest.mark.parametrize("text", ["subsequent logons will fail", "bad password or MsgSeqNum"])
async def test_a_refusal_in_doubt_waits_long_and_keeps_the_numbers(text, tmp_path, caplog):
    state, secret = tmp_path / "numbers.json", tmp_path / "password"
    state.write_text('{"version":1,"period_opens_ns":0,"next_in":50,"next_out":60}')
    secret.write_text("first")
    async with ScriptedLp() as lp, persistent(lp, state, password_file=str(secret)):
        await answer_logon(lp, f"35=5|58={text}")
        assert await eventually(lambda: waits(caplog)) == [900]
        secret.write_text("second")
        logon = (await resume(lp, 50)).logon
        assert (logon[34], 141 in logon) == ("61", False)


async def test_a_reset_that_is_turned_down_keeps_the_old_numbers(tmp_path):
    state = tmp_path / "numbers.json"
    state.write_text('{"version":1,"period_opens_ns":0,"next_in":50,"next_out":60}')
    async with ScriptedLp() as lp, persistent(lp, state) as running:
        for _ in range(2):
            await answer_logon(lp, "35=5|58=bad sequence number")
        peer = await resume(lp, 50)
        assert peer.logon[34] == "61"
        await quote(peer, running)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ('{"version":2}', "format version 2, and this fxagg reads 1"),
        ('{"version":1,"next_in":', "restore it, or delete it"),
        ('{"version":1,"period_opens_ns":0,"next_in":-1,"next_out":1}', "next_in"),
    ],
)
def test_an_unusable_state_file_is_named_and_left_alone(content, complaint, tmp_path):
    state = tmp_path / "numbers.json"
    state.write_text(content)
    with pytest.raises(StateError, match=f"numbers.json.*{complaint}"):
        SequenceStore(state)
    assert state.read_text() == content


async def test_a_schedule_logs_out_stays_closed_and_starts_the_numbers_over(
    tmp_path, monkeypatch, caplog
):
    def set_clock(text):
        moment = datetime.fromisoformat(text).replace(tzinfo=UTC)
        shift = int(moment.timestamp()) * SECOND - time.time_ns()
        monkeypatch.setattr(
            clock, "now", lambda: Instant(time.time_ns() + shift, time.monotonic_ns())
        )

    week = {"schedule": "Sun 17:00 - Fri 17:00", "timezone": "America/New_York"}
    set_clock("2027-03-12 21:00")
    caplog.set_level(logging.INFO)
    state = tmp_path / "numbers.json"
    async with ScriptedLp() as lp, persistent(lp, state, max_clock_skew_s=0, **week) as running:
        peer = await resume(lp, 1)
        await quote(peer, running)
        set_clock("2027-03-12 22:00")
        assert (await peer.expect("5"))[58] == "end of the scheduled session"
        peer.send("35=5")
        await eventually(lambda: running.feed.state == "closed")
        assert shown(running.market, clock.now()) == EMPTY
        assert max(record.levelno for record in caplog.records) == logging.INFO
        set_clock("2027-03-14 21:00")
        peer = await resume(lp, 1)
        assert peer.logon[34] == "1"
        await quote(peer, running)
