"""The files in deploy/prometheus and deploy/grafana, against a real Prometheus."""

import asyncio
import contextlib
import json
import re
import shutil
import subprocess
from pathlib import Path

import aiohttp

from tests.support.api import Api, clients, until, venue
from tests.support.certificates import Authority
from tests.support.daemon import daemon, feed_table
from tests.support.lp import ScriptedLp
from tests.support.nats import NatsServer, cluster_table
from tests.support.needs import ROOT, program

FILES = ROOT / "deploy" / "prometheus"
RULES = (FILES / "alerts.yml").read_text()
CLUSTER_RULES = (ROOT / "deploy" / "cluster" / "alerts.yml").read_text()
DASHBOARD = json.loads((ROOT / "deploy" / "grafana" / "fxagg.json").read_text())
ALERTS = re.findall(r"- alert: (\w+)", RULES)
RULE_TESTS = Path(__file__).with_name("alerts_test.yml")
METRIC = re.compile(r"\bfxagg_\w+")


def promtool(*arguments, **options):
    command = [program("promtool"), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@contextlib.asynccontextmanager
async def prometheus(folder, targets, token):
    """Run on the shipped config, with only its targets and intervals changed."""
    config = (FILES / "prometheus.yml").read_text()
    (folder / "prometheus.yml").write_text(
        config.replace('["127.0.0.1:9871"]', json.dumps(targets)).replace("15s", "1s")
    )
    (folder / "fxagg-token").write_text(f"{token}\n")
    shutil.copy(FILES / "alerts.yml", folder)
    log = folder / "prometheus.log"
    with log.open("w") as errors:
        process = await asyncio.create_subprocess_exec(
            program("prometheus"),
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/data",
            "--web.listen-address=127.0.0.1:0",
            stderr=errors,
        )

    async def ask(expression):
        url = f"http://{address}/api/v1/query"
        async with aiohttp.request("GET", url, params={"query": expression}) as response:
            assert response.status == 200, (expression, await response.text())
            return (await response.json())["data"]["result"]

    try:
        text = await until(lambda: asyncio.to_thread(log.read_text), lambda t: "is ready" in t)
        address = re.search(r'"Listening on" address=(\S+)', text)[1]
        yield ask
    finally:
        process.kill()
        await process.wait()


@contextlib.asynccontextmanager
async def busy_daemon(tmp_path, monkeypatch):
    """Yield the API of a daemon that has something to show for every metric."""
    journal = {"directory": str(tmp_path / "journal")}
    async with venue(client=clients(monkeypatch, prometheus={}), journal=journal) as ebs:
        ebs.quote("USD/JPY", {'"\\\n{x}': ("151", "150"), "B": ("149.95", "150.05")})
        api = Api(ebs.address, "prometheus-token")
        await api.metrics(lambda samples: any("lp_held_seconds" in key for key in samples))
        yield api


@contextlib.asynccontextmanager
async def clustered_daemon(tmp_path):
    """Yield the address of a daemon with what the busy one lacks: a cluster and a certificate."""
    certificate = str(Authority(tmp_path).issue("me"))
    async with NatsServer() as server, ScriptedLp() as lp:
        feed = feed_table(lp.address, tls=True, tls_cert=certificate)
        async with daemon(feed, cluster=cluster_table("a", server)) as running:
            yield running.node.addresses["http"]


def dashboard_queries():
    queries = [each["expr"] for panel in DASHBOARD["panels"] for each in panel.get("targets", ())]
    return [each.replace("$instance", ".*").replace("$__rate_interval", "1m") for each in queries]


async def test_prometheus_scrapes_the_daemon_and_has_all_that_dashboard_and_alerts_name(
    tmp_path, monkeypatch
):
    async with (
        busy_daemon(tmp_path, monkeypatch) as api,
        clustered_daemon(tmp_path) as other,
        prometheus(tmp_path, [api.address, other], "prometheus-token") as ask,
    ):
        ups = await until(lambda: ask('fxagg_feed_up{job="fxagg"}'), lambda found: len(found) == 2)
        assert {up["metric"]["feed"]: up["value"][1] for up in ups} == {"ebs": "1", "lp": "0"}

        series = [each["metric"] for each in await ask('{__name__=~"fxagg_.+"}')]
        queries = dashboard_queries()
        assert len(queries) > 20
        for query in queries:
            await ask(query)
        everything = " ".join([*queries, RULES, CLUSTER_RULES])
        names = {each["__name__"] for each in series}
        assert set() < set(METRIC.findall(everything)) <= names
        of_cluster = {name for name in names if name.startswith("fxagg_cluster_")}
        assert of_cluster <= set(METRIC.findall(" ".join(queries)))
        selectors = re.findall(r"fxagg_\w+\{.*?\}", everything)
        assert selectors
        for selector in selectors:
            assert await ask(selector), f"nothing matches {selector}"


async def test_promtool_passes_the_metrics_and_the_manual_lists_them_all(tmp_path, monkeypatch):
    async with busy_daemon(tmp_path, monkeypatch) as api:
        text = await api.get("/metrics")
    promtool("check", "metrics", input=text)
    manual = (ROOT / "docs" / "monitoring.md").read_text()
    names = re.findall(r"^# TYPE fxagg_(?!process_)(\w+)", text, re.MULTILINE)
    assert names
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_each_alert_fires_when_it_should_and_only_then():
    promtool("check", "rules", FILES / "alerts.yml")
    promtool("test", "rules", RULE_TESTS)
    tested = re.findall(r"alertname: (\w+)", RULE_TESTS.read_text())
    assert list(dict.fromkeys(tested)) == ALERTS != []


def test_no_rule_drops_the_labels_that_a_site_gives_its_targets():
    assert re.findall(r"\b(?:by|on) *\(.*", RULES + CLUSTER_RULES) == []


def test_each_alert_names_its_section_of_the_runbook_and_each_section_has_an_alert():
    runbook = (ROOT / "docs" / "runbook.md").read_text()
    rules = (RULES + CLUSTER_RULES).split("- alert: ")[1:]
    links = [(rule.split()[0], re.findall(r"runbook: (\S+)", rule)) for rule in rules]
    sections = re.findall(r"^### (Fxagg\w+)$", runbook, re.MULTILINE)
    assert links == [(name, [f"docs/runbook.md#{name.lower()}"]) for name in sections] != []


def test_no_two_panels_share_an_id_or_a_place():
    panels = DASHBOARD["panels"]
    cells = [
        (place["x"] + x, place["y"] + y)
        for place in (panel["gridPos"] for panel in panels)
        for x in range(place["w"])
        for y in range(place["h"])
    ]
    assert len(set(cells)) == len(cells)
    assert len({panel["id"] for panel in panels}) == len(panels)
