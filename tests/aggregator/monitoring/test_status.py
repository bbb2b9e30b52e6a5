import json
import logging

import pytest
from msgspec.structs import replace

from aggregator.version import VERSION, commit
from tests.support.api import Api, clients, fxagg, until, venue
from tests.support.certificates import Authority
from tests.support.daemon import daemon, feed_table, subscriber
from tests.support.lp import ScriptedLp, eventually

CROSSED_A = {"A": ("1.2", "1.1"), "B": ("1.0998", "1.1002")}


def scored(status):
    return len(status["scorecards"]) == 2


async def test_status_shows_feeds_streams_holds_and_subscribers():
    async with venue() as ebs, subscriber(ebs.node.addresses["tcp"]) as client:
        await client.subscribe()
        ebs.node.status_sections["extra"] = lambda: {"answer": 42}
        ebs.quote("EUR/USD", CROSSED_A)
        status = await ebs.api.status(lambda status: status["holds"])

    (feed,) = status["feeds"]
    assert (feed["name"], feed["state"], feed["messages"]) == ("ebs", "up", 3)
    assert (feed["streams_live"], feed["streams_wanted"]) == (2, 2)
    assert [(s["symbol"], s["state"], s["entries"], s["updates"]) for s in status["streams"]] == [
        ("EUR/USD", "live", 4, 2),
        ("USD/JPY", "live", 4, 1),
    ]
    assert status["holds"][0].pop("since_ns") > feed["since_ns"]
    assert status["holds"] == [
        {"lp": "ebs:A", "symbol": "EUR/USD", "tenor": "SP", "book": "sweepable"}
        | {"reasons": ["self_crossed"], "entries_held": 2, "entries_shown": 0}
    ]
    assert [(each["endpoint"], each["subscriptions"]) for each in status["subscribers"]] == [
        ("tcp", 1)
    ]
    assert status["extra"] == {"answer": 42}


async def test_status_and_a_metric_name_the_build():
    async with venue() as ebs:
        status, samples = await ebs.api.status(), await ebs.api.metrics()
    assert (status["version"], status["commit"]) == (VERSION, commit())
    assert samples[f'fxagg_build_info{{commit="{commit()}",version="{VERSION}"}}'] == 1


async def test_a_refused_stream_shows_why_and_is_the_only_troubled_one():
    async with venue() as ebs:
        ebs.peer.send(f"35=Y|262={ebs.requests['USD/JPY']}|281=0|58=no such pair")
        again = await ebs.peer.expect("V")
        ebs.peer.send(f"35=Y|262={again[262]}|281=0|58=no such pair")
        await ebs.peer.drained()
        status = await ebs.api.status(lambda status: status["streams"], "?streams=troubled")
    (stream,) = status["streams"]
    assert (stream["symbol"], stream["state"]) == ("USD/JPY", "parked")
    assert "no such pair" in stream["reason"]


async def test_scorecards_cover_all_pairs_or_the_one_asked_for():
    async with venue() as ebs:
        overall = (await ebs.api.status(scored))["scorecards"]
        in_yen = (await ebs.api.status(scored, "?symbol=usdjpy"))["scorecards"]
    assert [(each["lp"], each["uptime"], each["at_best"]) for each in overall] == [
        ("ebs:A", 1, 0.5),
        ("ebs:B", 1, 0.5),
    ]
    assert [(each["at_best"], each["spread_bps"]) for each in in_yen] == [(0, 13.333), (1, 6.667)]


@pytest.mark.parametrize(("query", "code"), [("symbol=EUR/GBP", 404), ("streams=some", 400)])
async def test_a_bad_query_is_refused(query, code):
    async with venue() as ebs:
        status, body = await ebs.api.request("GET", f"/api/status?{query}")
    assert (status, body["type"]) == (code, "error")


async def test_a_client_is_told_nothing_of_the_lps_pairs_and_clients_that_it_may_not_see(
    monkeypatch,
):
    tables = clients(
        monkeypatch,
        boss={"operator": True},
        narrow={"lps": ["ebs:B"], "symbols": ["USD/JPY"]},
        blind={"see_lp_names": False},
    )
    async with venue(client=tables) as ebs, subscriber(ebs.node.addresses["tcp"]) as client:
        client.send(op="hello", token="boss-token")
        assert (await client.next())["type"] == "hello"
        ebs.node.status_sections["journal"] = lambda: "for operators"
        boss = Api(ebs.address, "boss-token")
        for order in ("ebs:A/disable", "ebs:B/disable?symbol=EURUSD"):
            assert (await boss.post(f"/api/lps/{order}"))[0] == 200
        everything = json.dumps(await boss.status(scored))
        narrow = await Api(ebs.address, "narrow-token").status()
        blind = await Api(ebs.address, "blind-token").status()
        assert (await ebs.api.request("GET", "/api/status"))[0] == 401

    for word in ("ebs:A", "EUR/USD", "boss", "for operators"):
        assert word in everything
        assert word not in json.dumps(narrow)
    assert [each["lp"] for each in narrow["scorecards"]] == ["ebs:B"]
    assert [each["name"] for each in narrow["feeds"]] == ["ebs"]
    assert "ebs" not in json.dumps(blind)
    assert len(blind["books"]) == 2


async def test_a_node_is_alive_at_once_and_ready_only_while_a_feed_is_up():
    async with ScriptedLp() as lp, daemon(feed_table(lp.address)) as running:
        api = Api(running.node.addresses["http"])

        def readiness():
            return api.request("GET", "/readyz")

        assert await api.get("/healthz") == "ok\n"
        assert await readiness() == (503, "no feed is up\n")
        peer = await lp.log_on()
        await until(readiness, lambda answer: answer == (200, "ok\n"))
        peer.close()
        await until(readiness, lambda answer: answer[0] == 503)


async def test_an_outage_is_timed_from_its_start_and_not_from_the_last_attempt():
    async with ScriptedLp() as lp, daemon(feed_table(lp.address)) as running:
        api = Api(running.node.addresses["http"])
        first = await lp.accept()
        (before,) = (await api.status())["feeds"]
        first.close()
        await lp.accept()
        (after,) = (await api.status())["feeds"]
        assert (after["disconnects"], after["since_ns"]) == (1, before["since_ns"])


async def test_a_hold_is_logged_when_it_begins_and_when_it_ends(caplog):
    def lines():
        return [each.getMessage() for each in caplog.records if each.name == "fxagg.guards"]

    caplog.set_level(logging.INFO)
    async with venue() as ebs:
        ebs.quote("EUR/USD", CROSSED_A)
        await eventually(lines)
        ebs.quote("EUR/USD", CROSSED_A)
        ebs.quote("EUR/USD", CROSSED_A | {"A": ("1.0", "1.2")})
        await eventually(lambda: len(lines()) == 2)
    assert lines() == [
        'LP "ebs:A": EUR/USD held: self_crossed',
        'LP "ebs:A": EUR/USD no longer self_crossed',
    ]


async def test_a_pair_that_a_reload_removes_leaves_the_scorecards():
    async with venue() as ebs:
        await ebs.api.status(scored)
        config = ebs.node.config
        (feed,) = config.feeds
        feed = replace(feed, requests=replace(feed.requests, symbols=("EUR/USD",)))
        await ebs.running.reload(replace(config, feeds=(feed,)))
        await ebs.api.status(
            lambda status: (
                [(s["uptime"], s["at_best"]) for s in status["scorecards"]] == [(1, 1), (1, 0)]
            )
        )


async def test_the_status_command_shows_the_journal_and_a_peers_text_as_text(tmp_path):
    async with venue(journal={"directory": str(tmp_path)}) as ebs:
        ebs.quote("EUR/USD", {"[red]\x1b[2J": ("1.2", "1.1")})
        await ebs.api.status(lambda status: len(status["scorecards"]) > 2 and status["holds"])
        code, output, _ = await fxagg("status", "--http", ebs.address)
    rows = [line.split() for line in output.splitlines()]
    assert code == 0
    assert "\x1b" not in output
    assert ["journal", "up"] in [row[:2] for row in rows]
    assert [r"ebs:[red]\x1b[2J", "self_crossed", "EUR/USD"] in rows
    assert next(row for row in rows if row[:1] == ["ebs"])[:4:3] == ["ebs", "2/2"]


async def test_the_status_command_finds_a_unix_socket_in_the_config_and_sends_a_token(
    tmp_path, monkeypatch
):
    config = tmp_path / "fxagg.toml"
    config.write_text('[server]\nhttp = "unix:http.sock"\n')
    server = {"http": f"unix:{tmp_path}/http.sock"}
    async with venue(server=server, client=clients(monkeypatch, desk={})):
        code, output, _ = await fxagg(
            "status", "--config", config, "--json", FXAGG_TOKEN="desk-token"
        )
        assert (code, json.loads(output)["client"]["name"]) == (0, "desk")
        code, _, errors = await fxagg("status", "--config", config, FXAGG_TOKEN="wrong")
        assert (code, "FXAGG_TOKEN" in errors) == (2, True)
    code, _, errors = await fxagg("status", "--config", config)
    assert (code, "cannot reach the daemon" in errors) == (1, True)


async def test_the_status_command_speaks_tls_and_checks_the_certificate(tmp_path):
    authority = Authority(tmp_path)
    async with venue(server={"tls_cert": authority.issue("127.0.0.1")}) as ebs:
        command = ("status", "--http", ebs.address)
        assert (await fxagg(*command, "--tls-ca", authority.path))[0] == 0
        code, _, errors = await fxagg(*command, "--tls")
    assert (code, "certificate" in errors.lower()) == (1, True)
