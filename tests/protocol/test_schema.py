"""The schema against what a daemon really sends, both ways: nothing missing, and nothing extra."""

import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from jsonschema import Draft202012Validator, ValidationError

from aggregator.cli import main
from aggregator.endpoints.subscribe.schema import protocol_schema
from book.holds import Hold
from tests.protocol.validation import check, message_types, validator
from tests.support.api import Api, clients
from tests.support.desk import open_desk
from tests.support.needs import ROOT
from tests.support.readers import reader

M = 1_000_000
CROSS = {"symbol": "EUR/JPY", "via": "USD"}
ROW_TYPES = {"aggregated": "AggregatedRow", "by_lp": "ByLpRow", "entries": "EntriesRow"}
# A pair, an inverse, a cross, and the inverse of a configured cross.
SOURCES = [{"symbol": "EUR/USD"}, {"symbol": "USD/EUR"}, CROSS, {"symbol": "JPY/EUR"}]
VIEWS = [
    {"depth": 1, "interval_ms": 1},
    {"updates": "delta", "size": "5m", "uncross": True},
    {"updates": "delta", "view": "by_lp", "depth": 1},
    {"updates": "delta", "view": "entries", "depth": 1},
    {"book": "single_ticket"},
    {"book": "single_ticket", "view": "entries"},
    {"view": "bands", "amounts": ["1k", "900m"]},
    {"view": "bands", "amounts": [1000], "legs": True, "currency": "EUR"},
]
DELTA = {"type": "delta", "channel": 1, "seq": 2, "prev_seq": 1, "state": "one_sided"}
DELTA |= {"value_date": None, "recv_ns": 1, "time_ns": 1, "bids": [["1.1", "5", 1]], "offers": []}


class Audit:
    """Checks each request and message of a connection, and notes which fields it has seen."""

    def __init__(self, encoding):
        self.encoding = encoding
        self.fields = {}
        self.row_lengths = set()
        self._views = {}

    async def ask(self, client, **request):
        name = {"price": "PriceRequest", "status": "StatusRequest", "ready": "ReadyRequest"}
        validator(name.get(request["op"], request["op"].title())).validate(request)
        client.send(**request)
        return await self.drain(client)

    async def drain(self, client):
        return [self.note(message) for message in await client.drain()]

    def note(self, message):
        check(message, self.encoding)
        self.fields.setdefault(message["type"], set()).update(message)
        if message["type"] == "book":
            self._views[message["channel"]] = message["view"]
        for row in message.get("bids", []) + message.get("offers", []):
            view = self._views[message["channel"]]
            validator(ROW_TYPES[view], self.encoding, strict=True).validate(row)
            self.row_lengths.add((view, len(row)))
        return message


def quote(desk, bid, date=0):
    for kind in ("sweepable", "single_ticket"):
        where = {"kind": kind, "date": date, "publish": False, "recv_ns": 1}
        desk.quote("lp:A", [(bid, M, "0.5")], [("1.100000001", "2000000.00000001")], **where)
        desk.quote("lp:B", [("150", 3 * M)], symbol="USD/JPY", **where)
    desk.node.hub.publish_now()


@pytest.mark.parametrize("encoding", ["json", "msgpack"])
async def test_the_daemon_sends_every_field_of_the_schema_and_no_other(encoding):
    audit = Audit(encoding)
    spot = int(f"{datetime.now(UTC) + timedelta(days=2):%Y%m%d}")
    tables = {"cross": [CROSS], "pool": {"p": {"exclude": ["lp:C"]}}}
    async with open_desk(**tables) as desk, reader(desk, f"tcp-{encoding}") as client:
        asked = [source | view for source in SOURCES for view in VIEWS]
        asked += [{"symbol": "EUR/USD", "tenor": "1M", "lps": ["nobody"], "pool": "p"}]
        await audit.ask(client, op="price", symbol="EUR/USD", amount=1, exclude_lps=["nobody"])
        for number, request in enumerate(asked):
            answers = await audit.ask(client, op="subscribe", id=number, **request)
            assert answers[0]["type"] == "subscribed"
        quote(desk, "1.09", spot)
        await audit.drain(client)
        for source in SOURCES:
            answers = await audit.ask(client, op="price", amount="1k", currency="EUR", **source)
            assert any(answers[-1][side]["ticket"] for side in ("bid", "offer"))
        for query in ("view=entries", "view=bands&amounts=1k&legs=true"):
            book = await Api(desk.http).get(f"/api/book?symbol=USD/EUR&exclude_lps=x&{query}")
            check(book)
            audit.fields[book["type"]].update(book)
        await audit.ask(client, op="instruments")
        await audit.ask(client, op="ready", id="r")
        await audit.ask(client, op="status", id="s")
        desk.stream("lp:A").hold(Hold.STALE)
        desk.node.hub.publish_now()
        while audit.note(await client.next())["type"] != "status":
            pass
        await audit.ask(client, op="unsubscribe", id="s")
        await audit.ask(client, op="unsubscribe", id="s")
        audit.note(await client.ask(op="ping"))
        # What only a replay says.
        desk.node.hub.dispatcher.lockstep, desk.node.ended_ns = True, 1
        await audit.ask(client, op="subscribe", id="late", symbol="EUR/USD")
        async with reader(desk) as other:
            audit.note(await other.ask(op="hello", encoding="msgpack"))
        # An idle second, without the wait.
        for _ in range(4):
            for session in list(desk.node.connections):
                session.sweep()
        while audit.note(await client.any())["type"] != "heartbeat":
            pass
        await desk.daemon.stop()
        while message := await client.next():
            audit.note(message)

    types = protocol_schema()["$defs"]
    listed = {kind: set(types[name]["properties"]) for kind, name in message_types().items()}
    assert audit.fields == listed
    assert audit.row_lengths == {
        (view, length)
        for view, name in ROW_TYPES.items()
        for length in (types[name]["minItems"], len(types[name]["prefixItems"]))
    }


@pytest.mark.parametrize("encoding", ["json", "msgpack"])
async def test_blank_names_huge_totals_and_every_state_fit(monkeypatch, encoding):
    audit = Audit(encoding)
    blind = clients(monkeypatch, blind={"see_lp_names": False})
    async with (
        open_desk(client=blind) as desk,
        reader(desk, f"ws-{encoding}", "blind-token") as client,
    ):
        quote(desk, "1.09")
        for source in SOURCES[:3]:
            (answer,) = await audit.ask(client, op="price", amount=1, **source)
            assert answer["type"] == "price"
            for view in ("entries", "by_lp"):
                _, book = await audit.ask(client, op="subscribe", id=1, view=view, **source)
                assert book["bids"][0][2] == ""
                await audit.ask(client, op="unsubscribe", id=1)
        await audit.ask(client, op="subscribe", id=1, symbol="EUR/USD")
        for price, state in (("1.095", "ok"), ("1.100000001", "locked"), ("1.2", "crossed")):
            for lp in "abc":
                desk.quote(lp, [(price, 9 * 10**10)], publish=lp == "c")
            (book,) = await audit.drain(client)
            assert (book["state"], type(book["bids"][0][1])) == (state, str)


async def test_every_error_code_is_sent_and_fits(monkeypatch):
    tables = {"client": clients(monkeypatch, one={"symbols": ["EUR/USD", "GBP/NOK"]})}
    server = {"max_subscriptions": 1, "hello_timeout_ms": 100}
    async with open_desk(server=server, **tables) as desk:
        async with reader(desk) as silent:
            errors = [await silent.next()]
        await desk.reload(server=server | {"hello_timeout_ms": 60_000})
        async with reader(desk) as client:
            errors.append(await client.ask(op="ping"))
            await client.ask(op="hello", token="one-token")
            for id, symbol in enumerate(("USD/JPY", "GBP/NOK", "EUR/USD", "EUR/USD")):
                client.send(op="subscribe", id=id, symbol=symbol)
            client.send(op="status", id=2)
            client.send(op="unsubscribe", id=9)
            client.send_raw(b"{")
            errors += [each for each in await client.drain() if each["type"] == "error"]
    for error in errors:
        check(error)
    codes = protocol_schema()["$defs"]["ErrorReply"]["properties"]["code"]["examples"]
    assert {error["code"] for error in errors} == set(codes)


@pytest.mark.parametrize(
    "later",
    [
        DELTA | {"later": 1},
        DELTA | {"bids": [["1.1", "5", 1, True, "later"]]},
        {"type": "later"},
        {"type": "error", "id": None, "code": "later", "message": ""},
    ],
)
def test_the_published_schema_allows_what_a_later_release_may_add_and_these_tests_do_not(later):
    validator("Message").validate(later)
    assert validator("Message", strict=True).is_valid(DELTA)
    assert not validator("Message", strict=True).is_valid(later)


@pytest.mark.parametrize(
    "wrong",
    [
        *(DELTA | {"bids": [[price, "5", 1]]} for price in (1.1, 11, "1.10", "1e3", "", "01")),
        DELTA | {"bids": [["1.1", "0.000000001", 1]]},
        DELTA | {"bids": [["1.1", "5"]]},
        DELTA | {"state": "fine"},
        {key: value for key, value in DELTA.items() if key != "prev_seq"},
    ],
)
def test_a_wrong_message_does_not_pass_for_one_of_an_unknown_type(wrong):
    with pytest.raises(ValidationError):
        validator("Message").validate(wrong)


async def test_the_schema_and_the_daemon_refuse_the_same_shapes_of_request():
    good = {"op": "subscribe", "id": 1, "symbol": "EUR/USD"}
    changes = [{"deepth": 1}, {"depth": -1}, {"size": 1.5}, {"id": None}, {"view": "x"}]
    changes += [{"lps": []}, {"interval_ms": 1001}, {"op": "publish"}, {"symbol": ""}]
    async with open_desk() as desk, reader(desk) as client:
        for change in changes:
            assert not validator("Request").is_valid(good | change)
            assert (await client.ask(**good | change))["code"] == "bad_request"
        for request in ({"op": "hello", "agent": "mine"}, good):
            validator("Request").validate(request)
            assert (await client.ask(**request))["type"] != "error"


def test_the_committed_schema_is_current(capsys):
    assert main(["schema", "protocol"]) == 0
    committed = (ROOT / "protocol" / "schema.json").read_text()
    assert capsys.readouterr().out == committed, "run: fxagg schema protocol > protocol/schema.json"
    Draft202012Validator.check_schema(json.loads(committed))


def test_the_command_prints_the_schema_of_messagepack_too(capsys):
    assert main(["schema", "protocol", "--encoding", "msgpack"]) == 0
    printed = Draft202012Validator(json.loads(capsys.readouterr().out))
    assert printed.is_valid(DELTA | {"bids": [[1_100_000_000, 500_000_000, 1]]})
    assert not printed.is_valid(DELTA)


def test_the_daemon_imports_nothing_that_only_the_schema_needs():
    script = (
        "import sys, aggregator.commands.run, aggregator.endpoints.subscribe.service;"
        "print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    ours = {name.rpartition(".")[2] for name in modules if ".endpoints.subscribe." in name}
    assert "session" in ours
    assert not ours & {"schema", "channel_messages"}
