"""Daemons on a real NATS server: what an operator and a plain NATS client see."""

import contextlib

from aggregator.cluster import supervisor
from aggregator.config.config import read_config
from aggregator.daemon.daemon import Daemon
from book.market import Market
from tests.support.api import Api, venue
from tests.support.daemon import config_tables, daemon, feed_table, subscriber
from tests.support.lp import PATIENCE_S, ScriptedLp, eventually
from tests.support.nats import NatsServer, cluster_table, plain_client, proxy

BOTH = [["1.0999", "1000000", "ebs:A"], ["1.0998", "1000000", "ebs:B"]]


@contextlib.asynccontextmanager
async def gateway(server, name="gateway", state_dir=None, **settings):
    """Yield a node with no feeds, and a subscriber to its EUR/USD by LP."""
    own = {"state_dir": str(state_dir)} if state_dir else {}
    async with (
        daemon(server=own, cluster=cluster_table(name, server, **settings)) as running,
        subscriber(running.node.addresses["tcp"]) as client,
    ):
        client.send(op="subscribe", id="a", symbol="EUR/USD", view="by_lp")
        yield Api(running.node.addresses["http"]), client


def test_a_daemon_with_no_cluster_has_the_plain_market():
    assert type(Daemon(read_config({})).node.market) is Market


async def test_status_and_metrics_show_the_link_and_the_peers():
    async with (
        NatsServer() as server,
        venue(cluster=cluster_table("a", server)),
        gateway(server) as (api, client),
    ):
        await client.until(lambda book: book["bids"] == BOTH)
        status = await api.status(
            lambda s: [peer["streams_shown"] for peer in s["cluster"]["peers"]] == [2]
        )
        assert status["cluster"]["server"] == server.url
        assert status["cluster"]["peers"][0]["feeds"] == ["ebs"]
        await api.metrics(lambda m: m['fxagg_cluster_streams{state="shown"}'] == 2)
        await api.metrics(lambda m: m["fxagg_cluster_peers"] == m["fxagg_cluster_connected"] == 1)

        await server.kill()
        metrics = await api.metrics(lambda m: m["fxagg_cluster_connected"] == 0)
        assert metrics["fxagg_cluster_peers"] == 0
        status = await api.status()
        assert server.url in status["cluster"]["reason"]
        assert ("NATS", "down") in [(each["name"], each["reason"]) for each in status["troubles"]]


async def test_another_nodes_lp_is_in_trouble_at_a_gateway_and_behind_a_standby_that_is_down():
    async with NatsServer() as server, venue(cluster=cluster_table("a", server)) as origin:
        dead = feed_table("127.0.0.1:1", "ebs", reconnect_min_ms=60_000)
        async with (
            daemon(dead, cluster=cluster_table("b", server)) as b,
            gateway(server) as (api, _),
        ):

            def has(*trouble):
                return lambda s: trouble in [(t["name"], t["reason"]) for t in s["troubles"]]

            origin.quote("EUR/USD", {"A": ("1.2", "1.3"), "B": ("1.0", "1.1")})
            for each in (api, Api(b.node.addresses["http"])):
                await each.status(has("ebs:A", "crossing"))
            await origin.api.post("/api/feeds/ebs/resubscribe")
            await api.status(has("ebs:A", "no_prices"))


async def test_a_lost_node_is_a_trouble_until_it_is_back(monkeypatch):
    monkeypatch.setattr("aggregator.cluster.member.FORGET_AFTER_NS", 2 * 10**9)
    async with NatsServer() as server, gateway(server) as (api, client):
        async with venue(cluster=cluster_table("a", server)):
            await client.until(lambda book: book["bids"] == BOTH)
        await api.status(lambda status: status["troubles"])
        (lost,) = (await api.status(lambda status: not status["cluster"]["peers"]))["troubles"]
        assert (lost["kind"], lost["name"], lost["detail"]) == ("daemon", "node a", "it had ebs")
        async with venue(cluster=cluster_table("a", server)):
            await api.status(lambda status: not status["troubles"])


async def test_a_switch_at_a_gateway_reaches_the_origin_and_a_later_node_which_saves_it(tmp_path):
    async with NatsServer() as server, venue(cluster=cluster_table("a", server)) as origin:
        async with gateway(server) as (api, client):
            await client.until(lambda book: book["bids"] == BOTH)
            assert (await api.post("/api/lps/ebs:A/disable"))[0] == 200
            await origin.api.status(lambda status: status["disabled"])

        async with gateway(server, "later", tmp_path) as (_, client):
            assert (await client.until(lambda book: book["bids"]))["bids"] == BOTH[1:]
    assert "ebs:A" in (tmp_path / "kill-switch.json").read_text()


async def test_a_shard_refuses_the_pairs_that_it_does_not_take():
    async with (
        NatsServer() as server,
        venue(cluster=cluster_table("a", server)),
        gateway(server, symbols=["EURUSD"]) as (api, client),
    ):
        await client.until(lambda book: book["bids"] == BOTH)
        client.send(op="subscribe", id="b", symbol="USD/JPY")
        assert (await client.next())["code"] == "unknown_symbol"
        assert (await api.status())["cluster"]["peers"][0]["streams"] == 1


async def test_a_gateway_takes_any_pair_only_until_it_knows_what_there_is():
    async with NatsServer() as server, gateway(server) as (api, client):
        assert (await client.next())["type"] == "subscribed"
        async with venue(cluster=cluster_table("a", server)):
            await client.until(lambda book: book["bids"] == BOTH)
            while True:
                client.send(op="subscribe", id="b", symbol="EUR/XXX")
                client.send(op="unsubscribe", id="b")
                while (reply := await client.next())["type"] not in ("error", "unsubscribed"):
                    pass
                if reply["type"] == "error":
                    break
                await api.status()
            assert reply["code"] == "unknown_symbol"


async def test_a_feed_that_a_reload_adds_is_shared_and_one_that_it_removes_is_withdrawn():
    async with NatsServer() as server, ScriptedLp() as lp:
        table = cluster_table("a", server)
        async with venue(cluster=table) as origin, gateway(server) as (_, client):
            await client.until(lambda book: book["bids"] == BOTH)
            origin.peer.close()
            crossed = feed_table(lp.address, "new", allow_crossed=True)
            await origin.running.reload(read_config(config_tables(crossed, cluster=table)))
            peer = await lp.log_on()
            request = await peer.expect("V")
            peer.send(f"35=W|262={request[262]}|268=2|269=0|270=1.2|271=5|269=1|270=1.1|271=5")
            await client.until(lambda book: book["bids"] == [["1.2", "5", "new"]])
            peer.close()


async def test_a_view_reaches_a_plain_client_is_repeated_and_ends_empty(monkeypatch):
    monkeypatch.setattr(supervisor, "LEAVE_TIMEOUT_S", PATIENCE_S)
    views = [{"name": "top", "depth": 1}, {"name": "lps", "view": "by_lp", "symbols": ["usdjpy"]}]
    async with (
        NatsServer() as server,
        plain_client(server) as top,
        venue(cluster=cluster_table("a", server)) as origin,
    ):
        top.subscribe("fxagg.v1.book.top.EURUSD.>")
        async with gateway(server, view=views):
            subject, book = await top.book(lambda book: book["bids"])
            assert subject == "fxagg.v1.book.top.EURUSD.SP.gateway"
            assert (book["type"], book["symbol"], book["view"]) == ("book", "EUR/USD", "aggregated")
            assert book["bids"] == [["1.0999", "1000000", 1]]

            origin.quote("EUR/USD", {"A": ("1.05", "1.15")})
            await top.book(lambda book: book["bids"] == [["1.05", "1000000", 1]])
            async with plain_client(server) as late:
                late.subscribe("fxagg.v1.book.lps.>")
                _, book = await late.book(lambda book: book["bids"])
                assert book["bids"][0] == ["149.95", "1000000", "ebs:B"]
        await top.book(lambda book: book["state"] == "empty" and book["bids"] == [])


async def test_rubbish_on_the_clusters_subjects_is_counted_and_the_book_comes_back():
    holding_beats = False

    def passes(subject):
        """A beat in the same read would bring the book back before it was seen to go."""
        return not (holding_beats and subject.startswith("fxagg.v1.beat."))

    async with (
        NatsServer() as server,
        venue(cluster=cluster_table("a", server)),
        proxy(server, passes) as through,
        gateway(through, deadline_ms=60_000) as (api, client),
        plain_client(server) as stranger,
    ):
        await client.until(lambda book: book["bids"] == BOTH)
        for subject, reason in (("v2.changes.all", "malformed"), ("v3.beat", "version")):
            holding_beats = True
            stranger.publish(f"fxagg.{subject}.a", b"{}")
            await client.until(lambda book: book["state"] == "empty")
            holding_beats = False
            await client.until(lambda book: book["bids"] == BOTH)
            assert (await api.metrics())[f'fxagg_cluster_dropped_total{{reason="{reason}"}}'] == 1


async def test_clusters_with_different_prefixes_share_a_server_and_nothing_else():
    async with (
        NatsServer() as server,
        venue(cluster=cluster_table("a", server, subject_prefix="desk.uat")),
        gateway(server, "prod") as (other, _),
        gateway(server, "uat", subject_prefix="desk.uat") as (_, client),
        plain_client(server) as witness,
    ):
        await client.until(lambda book: book["bids"] == BOTH)
        await other.status(lambda status: status["cluster"]["connected"])
        witness.subscribe("desk.uat.v1.beat.a")
        await witness.next()
        # This follows that beat, so a node that took the beat has by then met its sender.
        witness.publish("fxagg.v1.beat.witness", b"{}")
        status = await other.status(lambda status: status["cluster"]["dropped"]["malformed"])
        assert status["cluster"]["peers"] == []


async def test_a_node_starts_without_its_first_server_and_uses_the_next(caplog):
    async with NatsServer() as dead, NatsServer() as alive:
        await dead.kill()
        async with daemon(cluster=cluster_table("a", dead, alive)) as running:
            status = running.node.status_sections["cluster"]
            await eventually(lambda: status()["server"] == alive.url)
    assert f"cannot connect to {dead.url}" in caplog.text
