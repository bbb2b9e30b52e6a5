"""Failed handshakes at the daemon's listeners, over real TLS."""

import asyncio
import contextlib
import re
import socket
import ssl

import aiohttp
import pytest

from tests.support.certificates import Authority
from tests.support.daemon import DaemonProcess, config_tables, daemon, feed_table, subscriber
from tests.support.lp import PATIENCE_S, ScriptedLp, eventually

PLAIN_TEXT = {
    "tcp": b'{"op":"hello","token":"s3cret"}\n',
    "http": b"GET /?token=s3cret HTTP/1.1\r\nHost: x\r\n\r\n",
    "fix": b"8=FIX.4.4\x019=16\x0135=A\x01554=s3cret\x0110=000\x01",
}


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


def server_table(authority, **more):
    return {"fix": "127.0.0.1:0", "tls_cert": authority.issue("127.0.0.1")} | more


def connect(address):
    host, port = address.split(":")
    return socket.create_connection((host, int(port)), PATIENCE_S)


def send_until_closed(address, data):
    """Each of these clients returns its own port."""
    with connect(address) as sock, contextlib.suppress(ConnectionResetError):
        port = sock.getsockname()[1]
        sock.sendall(data)
        while sock.recv(1000):
            pass
    return port


def distrust(address):
    with connect(address) as sock:
        port = sock.getsockname()[1]
        with pytest.raises(ssl.SSLCertVerificationError):
            ssl.create_default_context().wrap_socket(sock, server_hostname="127.0.0.1")
    return port


def hang_up(address):
    with connect(address) as sock:
        return sock.getsockname()[1]


def failures(caplog):
    return [record.getMessage() for record in caplog.records if "TLS" in record.getMessage()]


@pytest.mark.parametrize("key", PLAIN_TEXT)
async def test_a_failed_handshake_is_logged_with_its_peer_and_cause(authority, caplog, key):
    async with daemon(server=server_table(authority)) as running:
        address = running.node.addresses[key]
        for number, (client, cause) in enumerate(
            [
                (lambda: send_until_closed(address, PLAIN_TEXT[key]), "may not be using TLS"),
                (lambda: distrust(address), "unknown ca; the client may not trust server.tls_cert"),
                (lambda: hang_up(address), "the connection was closed"),
            ],
            1,
        ):
            port = await asyncio.to_thread(client)
            await eventually(lambda number=number: len(failures(caplog)) == number)
            line = failures(caplog)[-1]
            assert line.startswith(f"server.{key}: TLS handshake with 127.0.0.1:{port} failed: ")
            assert cause in line
        assert +running.node.counts == {(key, "tls_failed"): 3}
        assert "s3cret" not in caplog.text


@pytest.mark.parametrize("key", PLAIN_TEXT)
@pytest.mark.parametrize("sent", [b"", b"\x16\x03\x01\x02\x00\x01"], ids=["nothing", "half"])
async def test_a_handshake_that_times_out_names_the_limit(authority, caplog, key, sent):
    async with daemon(server=server_table(authority, hello_timeout_ms=50)) as running:
        await asyncio.to_thread(send_until_closed, running.node.addresses[key], sent)
        [line] = await eventually(lambda: failures(caplog))
        assert line.endswith("it timed out after server.hello_timeout_ms (50)")
        assert running.node.counts[key, "tls_failed"] == 1


async def test_a_good_handshake_is_no_failure_nor_is_one_cut_short_by_a_stop(authority, caplog):
    async with daemon(server=server_table(authority)) as running:
        address = running.node.addresses["tcp"]
        waiting = connect(address)
        async with subscriber(address, ssl=authority.client_context()) as client:
            client.send(op="hello")
            assert await client.next()
    with waiting:
        assert await asyncio.to_thread(waiting.recv, 1) == b""
    assert (failures(caplog), running.node.counts["tcp", "tls_failed"]) == ([], 0)


async def test_every_failure_is_in_the_metrics_and_only_so_many_in_the_log(authority, tmp_path):
    async with ScriptedLp() as lp:
        tables = config_tables(
            feed_table(lp.address), server=server_table(authority), log={"max_repeats": 2}
        )
        async with (
            DaemonProcess(tmp_path / "fxagg.toml", tables) as process,
            aiohttp.ClientSession() as http,
        ):
            for _ in range(20):
                await asyncio.to_thread(send_until_closed, process.addresses["fix"], b"hello\n")
            url = f"https://{process.addresses['http']}/metrics"
            async with http.get(url, ssl=authority.client_context()) as reply:
                text = await reply.text()
            process.process.terminate()
            await process.logged("log lines discarded")
    counts = re.findall(r'subscriber_events_total{endpoint="(\w+)",event="tls_failed"} (\S+)', text)
    assert dict(counts) == {"fix": "20.0", "http": "0.0", "tcp": "0.0"}
    # The limit's window may turn over once.
    assert 2 <= sum("TLS handshake" in line for line in process.log) <= 4
