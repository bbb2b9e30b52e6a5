import asyncio
import json
from urllib.parse import quote

import pytest

from aggregator.core import switch_saver
from tests.support.api import Api, clients, fxagg, venue
from tests.support.daemon import subscriber
from tests.support.lp import PATIENCE_S


async def lps_on_show(ebs):
    """Return the LPs that a new subscriber sees in EUR/USD, and in USD/JPY."""
    async with subscriber(ebs.node.addresses["tcp"]) as client:
        books = [await client.subscribe(pair, pair, view="by_lp") for pair in ebs.requests]
    return [sorted(row[2].removeprefix("ebs:") for row in book["bids"]) for book in books]


@pytest.mark.parametrize(
    ("name", "options", "left"),
    [
        ("ebs", {}, [[], []]),
        ("ebs:A", {}, [["B"], ["B"]]),
        ("ebs:A", {"params": {"symbol": "usdjpy"}}, [["A", "B"], ["B"]]),
        ("ebs", {"json": {"symbol": "EUR/USD"}}, [[], ["A", "B"]]),
    ],
)
async def test_a_switch_withdraws_just_what_it_names_and_keeps_the_session(name, options, left):
    async with venue() as ebs:
        assert (await ebs.api.post(f"/api/lps/{name}/disable", **options))[0] == 200
        assert await lps_on_show(ebs) == left
        status = await ebs.api.status()
        assert {reason for hold in status["holds"] for reason in hold["reasons"]} == {"disabled"}
        assert [each["name"] for each in status["disabled"]] == [name]

        assert (await ebs.api.post(f"/api/lps/{name}/enable"))[0] == 200
        assert await lps_on_show(ebs) == [["A", "B"], ["A", "B"]]
        status = await ebs.api.status()
        assert (status["disabled"], status["feeds"][0]["disconnects"]) == ([], 0)


async def test_a_switch_is_logged_and_outlasts_a_restart(tmp_path, caplog):
    server = {"state_dir": str(tmp_path)}
    async with venue(server=server) as ebs:
        await ebs.api.post("/api/lps/ebs:B/disable?symbol=EUR/USD")
    assert '"ebs:B" disabled for EUR/USD by "anyone"' in caplog.messages
    async with venue(server=server) as ebs:
        assert await lps_on_show(ebs) == [["A"], ["A", "B"]]


async def test_a_switch_that_cannot_be_saved_takes_effect_and_says_so(tmp_path):
    async with venue(server={"state_dir": str(tmp_path / "state")}) as ebs:
        (tmp_path / "state").write_text("a file where the folder should be")
        code, body = await ebs.api.post("/api/lps/ebs:A/disable")
        assert (code, body["code"]) == (500, "not_saved")
        assert await lps_on_show(ebs) == [["B"], ["B"]]


@pytest.mark.parametrize("stops_first", [False, True])
async def test_an_unsaved_switch_is_on_show_until_a_retry_saves_it(
    tmp_path, monkeypatch, stops_first
):
    monkeypatch.setattr(switch_saver, "RETRY_S", 100 if stops_first else 0.01)
    server = {"state_dir": str(tmp_path)}
    (draft := tmp_path / "kill-switch.json.new").mkdir()
    async with venue(server=server) as ebs:
        assert (await ebs.api.post("/api/lps/ebs:A/disable"))[0] == 500
        (trouble,) = (await ebs.api.status())["troubles"]
        assert (trouble["name"], trouble["reason"]) == ("kill switch", "not_saved")
        assert (await ebs.api.metrics())["fxagg_kill_switches_unsaved"] == 1
        draft.rmdir()
        if not stops_first:
            await ebs.api.metrics(lambda samples: samples["fxagg_kill_switches_unsaved"] == 0)
            assert (await ebs.api.status())["troubles"] == []
            assert (tmp_path / "kill-switch.json").stat().st_mode & 0o777 == 0o600
    async with venue(server=server) as ebs:
        assert await lps_on_show(ebs) == [["B"], ["B"]]


@pytest.mark.parametrize("path", ["lps/ebs/disable", "feeds/ebs/reconnect"])
async def test_half_of_an_orders_body_is_not_waited_for_without_limit(path):
    async with venue(server={"hello_timeout_ms": 300}) as ebs:
        reader, writer = await asyncio.open_connection(*ebs.address.split(":"))
        head = f"POST /api/{path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 20\r\n\r\n"
        writer.write(head.encode() + b'{"symbol":')
        answer = await asyncio.wait_for(reader.readuntil(b"}"), PATIENCE_S)
        writer.close()
        assert answer.startswith(b"HTTP/1.1 408") and b"server.hello_timeout_ms" in answer
        assert b"Connection: close" in answer
        assert await lps_on_show(ebs) == [["A", "B"], ["A", "B"]]


async def test_a_mistyped_order_changes_nothing_and_says_what_is_wrong():
    mistakes = [
        ("EBS/disable", None, 404, 'did you mean "ebs"?'),
        ("ebs:a/disable", None, 404, 'did you mean "ebs:A"?'),
        ("ebs/disable?symbol=USD/JPN", None, 404, 'did you mean "USD/JPY"?'),
        ("ebs/disable?symbol=EUR/USD@1M", None, 400, "every tenor"),
        ("ebs/disable?symbol=", None, 400, "printable"),
        ("ebs/disable?pair=EUR/USD", None, 400, "pair"),
        ("ebs/disable?symbol=EUR/USD&symbol=USD/JPY", None, 400, "twice"),
        ("ebs/disable", b"symbol=EUR/USD", 400, "JSON"),
        ("ebs/disable", b'{"symbol":' + b"[" * 20_000, 400, "JSON"),
        ("a%1Bb/disable?force=true", None, 400, "printable"),
    ]
    async with venue() as ebs:
        for order, data, code, words in mistakes:
            status, body = await ebs.api.post(f"/api/lps/{order}", data=data)
            assert (status, words in body["message"]) == (code, True), (order, body)
        assert (await ebs.api.status())["disabled"] == []


async def test_force_disables_an_lp_before_its_first_price():
    name = "ebs:a/b {c}?%"
    async with venue() as ebs:
        assert (await ebs.api.post(f"/api/lps/{quote(name, safe='')}/disable?force=true"))[0] == 200
        ebs.quote("EUR/USD", {name[4:]: ("1.1", "1.2")})
        status = await ebs.api.status(lambda status: status["holds"])
    assert [(hold["lp"], hold["reasons"]) for hold in status["holds"]] == [(name, ["disabled"])]


async def test_only_an_operator_switches_and_only_what_it_may_see(monkeypatch):
    limited = {"operator": True, "lps": ["ebs:A"], "symbols": ["EUR/USD"]}
    async with venue(client=clients(monkeypatch, pricer={}, junior=limited)) as ebs:
        for token, order, code in [
            (None, "ebs:A/disable", 401),
            ("pricer-token", "ebs:A/disable", 403),
            ("junior-token", "ebs/disable?symbol=EUR/USD", 403),
            ("junior-token", "ebs:A/disable", 403),
            ("junior-token", "ebs:A/disable?symbol=USD/JPY", 403),
            ("junior-token", "ebs:A/disable?symbol=EUR/USD", 200),
        ]:
            assert (await Api(ebs.address, token).post(f"/api/lps/{order}"))[0] == code, order
        assert [(s.name, s.by) for s in ebs.node.kill_switch.switches()] == [("ebs:A", "junior")]


async def test_the_lp_command_switches_and_warns_when_a_wider_switch_still_holds():
    async with venue() as ebs:
        address = ("--http", ebs.address)
        assert await fxagg("lp", "disable", "ebs", *address) == (
            0,
            "ebs is disabled for all pairs\n",
            "",
        )
        assert await fxagg("lp", "enable", "ebs:A", "--symbol", "eurusd", *address) == (
            0,
            "ebs:A is enabled for EUR/USD\n",
            "fxagg: but ebs is still disabled for all pairs\n",
        )
        code, _, errors = await fxagg("lp", "enable", "esb", *address)
        assert (code, errors) == (2, 'fxagg: no feed or LP is named "esb"; did you mean "ebs"?\n')
        assert await lps_on_show(ebs) == [[], []]


async def test_an_operator_of_one_tenor_cannot_switch_the_whole_pair(monkeypatch):
    limited = {"operator": True, "symbols": ["EUR/USD@1M"]}
    async with venue(client=clients(monkeypatch, forwards=limited)) as ebs:
        api = Api(ebs.address, "forwards-token")
        code, body = await api.post("/api/lps/ebs/disable?symbol=EUR/USD")
        assert (code, "every tenor" in body["message"]) == (403, True)
        assert ebs.node.kill_switch.switches() == []


async def test_a_limited_operator_is_told_of_no_name_that_it_may_not_see(monkeypatch):
    blind = {"operator": True, "see_lp_names": False, "symbols": ["EUR/USD", "USD/JPN"]}
    async with venue(client=clients(monkeypatch, blind=blind)) as ebs:
        ebs.node.status_sections["cluster"] = lambda: {"peers": [{"feeds": ["ebs"]}]}
        api = Api(ebs.address, "blind-token")
        assert "ebs" not in json.dumps(await api.status())
        for order in ("ebs:a/disable?symbol=EUR/USD", "ebs/disable?symbol=USD/JPN"):
            code, body = await api.post(f"/api/lps/{order}")
            assert (code, "did you mean" in body["message"]) == (404, False)
