"""deploy/cluster, run as it stands but for its hosts, ports and paths."""

import contextlib
import os
import re
import socket
import subprocess
import tomllib

from msgspec.structs import replace

from aggregator.cluster import link, supervisor
from aggregator.config.config import check_config, read_config
from aggregator.daemon.daemon import Daemon
from tests.support.api import Api
from tests.support.certificates import Authority
from tests.support.daemon import FREE_PORTS, daemon, subscriber
from tests.support.lp import PATIENCE_S, ScriptedLp, eventually
from tests.support.nats import NatsServer, cluster_table, plain_client
from tests.support.needs import ROOT, program

EXAMPLE = ROOT / "deploy" / "cluster"
HOSTS = ("ld4-a", "ld4-b", "ld4-c")
SERVER_VARIABLES = ("NATS_PASSWORD", "ENGINE_PASSWORD")
SECRETS = {"nats-password": "nats_password", "pricer-token": "pricer_secret", "ops-token": "ops"}


def localised(name, replacements):
    text = (EXAMPLE / name).read_text()
    for old, new in replacements.items():
        text = text.replace(old, new)
    assert not re.search(r'\.example|"/etc/|"/var/lib/|0\.0\.0\.0', text)
    return text


def free_addresses(count):
    with contextlib.ExitStack() as stack:
        socks = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{sock.getsockname()[1]}" for sock in socks]


async def start_servers(stack, folder, authority):
    routes = dict(zip((f"{host}.example:6222" for host in HOSTS), free_addresses(3), strict=True))
    pem = authority.issue("127.0.0.1")
    paths = {
        "/etc/nats/host.pem": pem,
        "/etc/nats/host.key": pem,
        "/etc/nats/ca.pem": authority.path,
    }
    servers = {}
    for host, route in zip(HOSTS, routes.values(), strict=True):
        listen = {"0.0.0.0:4222": "127.0.0.1:-1", "0.0.0.0:6222": route}
        (folder / host).write_text(localised("nats.conf", routes | paths | listen))
        server = NatsServer("--config", folder / host, env=os.environ | {"NATS_NAME": host})
        servers[host] = await stack.enter_async_context(server)
    return servers


async def start_node(stack, folder, host, servers, authority):
    """Start a node whose feeds each quote one bid for every pair."""
    feeds = tomllib.loads((EXAMPLE / f"{host}.toml").read_text()).get("feed", [])
    replacements = {f"{name}.example:4222": f"127.0.0.1:{s.port}" for name, s in servers.items()}
    replacements |= {"0.0.0.0:9870": FREE_PORTS["tcp"], "0.0.0.0:9871": FREE_PORTS["http"]}
    replacements["/etc/nats/ca.pem"] = authority.path
    replacements["/etc/fxagg/secrets"] = str(folder)
    replacements["/var/lib/fxagg"] = str(folder / f"{host}.state")
    lps = []
    for feed in feeds:
        lp = ScriptedLp(sender=feed["target_comp_id"], target=feed["sender_comp_id"])
        lps.append(await stack.enter_async_context(lp))
        replacements[feed["connect"][0]] = lp.address
    config = read_config(tomllib.loads(localised(f"{host}.toml", replacements)))
    check_config(config)
    running = await stack.enter_async_context(Daemon(config))
    for lp, feed in zip(lps, feeds, strict=True):
        peer = await lp.log_on()
        stack.callback(peer.close)
        for _ in feed["symbols"]:
            peer.send(f"35=W|262={(await peer.expect('V'))[262]}|268=1|269=0|270=1.1|271=1000000")
    return running


def patient_link(settings, *rest):
    """Leases stay as they are, but a slow machine does not move a node to another server."""
    return link.NatsLink(replace(settings, deadline_ms=60_000), *rest)


async def test_the_three_nodes_count_each_feed_once_and_outlive_a_server(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "NatsLink", patient_link)
    monkeypatch.setattr(link, "CONNECT_TIMEOUT_S", PATIENCE_S)
    for name in SERVER_VARIABLES:
        monkeypatch.setenv(name, name.lower())
    for name, secret in SECRETS.items():
        (tmp_path / name).write_text(secret)
    authority = Authority(tmp_path)
    three_feeds = [["1.1", "3000000", 3]]
    async with contextlib.AsyncExitStack() as stack:
        servers = await start_servers(stack, tmp_path, authority)
        a, _, c = [
            (await start_node(stack, tmp_path, host, servers, authority)).node for host in HOSTS
        ]
        login = {"user": "engine", "pass": "engine_password"}
        engine = plain_client(servers["ld4-b"], authority.client_context(), **login)
        engine = await stack.enter_async_context(engine)
        engine.subscribe("fxagg.v1.book.top5.GBPUSD.SP.ld4-c")
        await engine.book(lambda book: book["bids"] == three_feeds)

        await servers["ld4-a"].kill()
        moved_to = f"tls://127.0.0.1:{servers['ld4-b'].port}"
        await eventually(lambda: a.status_sections["cluster"]()["server"] == moved_to)
        for node in (a, c):
            async with subscriber(node.addresses["tcp"]) as client:
                client.send(op="hello", token="pricer_secret")
                client.send(op="subscribe", id="a", symbol="EUR/USD")
                await client.until(lambda book: book["bids"] == three_feeds)

        engine.publish("fxagg.v1.beat.engine", b"")
        while (reply := await engine.next())[0] != "-ERR":
            pass
        assert b"Permissions Violation for Publish" in reply[1]


def test_the_alerts_pass_their_unit_tests():
    command = [program("promtool"), "test", "rules", "alerts_test.yml"]
    result = subprocess.run(command, cwd=EXAMPLE, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


async def test_every_metric_that_the_alerts_or_the_manual_name_exists():
    async with NatsServer() as server, daemon(cluster=cluster_table("a", server)) as running:
        served = await Api(running.node.addresses["http"]).metrics()
    names = {key.partition("{")[0] for key in served if key.startswith("fxagg_cluster_")}

    def named_in(path):
        return set(re.findall(r"fxagg_cluster_\w+", path.read_text()))

    assert set() < named_in(EXAMPLE / "alerts.yml") <= names
    assert named_in(ROOT / "docs" / "cluster.md") == names
