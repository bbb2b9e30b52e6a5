"""`fxagg feed resubscribe` and `reconnect`, against an LP that need not answer."""

from datetime import UTC, datetime

import pytest

from tests.support.api import Api, clients, fxagg, venue
from tests.support.daemon import daemon, feed_table, subscriber
from tests.support.lp import ScriptedLp, eventually


async def states(api):
    return {book["symbol"]: book["state"] for book in (await api.status())["books"]}


async def test_resubscribing_one_pair_withdraws_it_and_asks_under_a_new_id():
    async with venue() as ebs, subscriber(ebs.node.addresses["tcp"]) as client:
        assert (await client.subscribe())["state"] == "ok"
        order = ("feed", "resubscribe", "ebs", "--symbol", "eurusd", "--http", ebs.address)
        said = "ebs is requesting EUR/USD again (subscriptions: 1)\n"
        assert await fxagg(*order) == (0, said, "")
        assert (await client.next())["state"] == "empty"
        assert await states(ebs.api) == {"EUR/USD": "empty", "USD/JPY": "ok"}

        ended, again = await ebs.peer.expect("V"), await ebs.peer.expect("V")
        assert (ended[263], ended[262]) == ("2", ebs.requests["EUR/USD"])
        assert (again[263], again[55]) == ("1", "EUR/USD")
        ebs.quote("EUR/USD", {"A": ("1.0", "1.5")})
        ebs.requests["EUR/USD"] = again[262]
        ebs.quote("EUR/USD", {"A": ("1.2", "1.3")})
        assert [row[0] for row in (await client.next())["bids"]] == ["1.2"]
        samples = await ebs.api.metrics()
    assert samples['fxagg_feed_resyncs_total{cause="operator",feed="ebs"}'] == 1
    assert samples['fxagg_feed_logons_total{feed="ebs"}'] == 1


async def test_resubscribing_a_feed_asks_at_once_for_what_the_venue_had_refused():
    async with venue() as ebs:
        ebs.peer.send(f"35=Y|262={ebs.requests['USD/JPY']}|281=0")
        ebs.peer.send(f"35=Y|262={(await ebs.peer.expect('V'))[262]}|281=0")
        await ebs.api.status(lambda status: status["streams"][1]["state"] == "parked")
        answer = await ebs.api.post("/api/feeds/ebs/resubscribe")
        assert answer == (200, {"feed": "ebs", "symbol": None, "subscriptions": 2})
        sent = [await ebs.peer.expect("V") for _ in range(3)]
    assert [(each[263], each[55]) for each in sent] == [
        ("2", "EUR/USD"),
        ("1", "EUR/USD"),
        ("1", "USD/JPY"),
    ]


async def test_a_halted_pair_is_left_subscribed():
    async with venue() as ebs:
        ebs.peer.send("35=f|55=USD/JPY|326=2")
        await ebs.peer.drained()
        code, body = await ebs.api.post("/api/feeds/ebs/resubscribe?symbol=USD/JPY")
        assert (code, body["code"]) == (409, "cannot_request")
        assert (await ebs.api.post("/api/feeds/ebs/resubscribe"))[1]["subscriptions"] == 1
        assert {each[55] for each in await ebs.peer.drained()} == {"EUR/USD"}


async def test_a_stream_that_could_not_be_told_from_the_old_one_is_not_requested():
    async with venue({"unsubscribe": False}) as ebs:
        ebs.peer.send("35=W|55=EUR/USD|268=1|269=0|270=1.1|271=1")
        await ebs.peer.drained()
        code, body = await ebs.api.post("/api/feeds/ebs/resubscribe")
        assert code == 409 and "reconnect it instead" in body["message"]
        assert await ebs.peer.drained() == []


async def test_an_operator_of_one_pair_cannot_withdraw_another_that_shares_its_request(monkeypatch):
    operator = clients(monkeypatch, euro={"symbols": ["EUR/USD"], "operator": True})
    async with ScriptedLp() as lp:
        table = feed_table(lp.address, symbols=["EUR/USD", "USD/JPY"], symbols_per_request=2)
        async with daemon(table, client=operator) as running:
            peer = await lp.log_on()
            await peer.expect("V")
            api = Api(running.node.addresses["http"], "euro-token")
            code, body = await api.post("/api/feeds/lp/resubscribe?symbol=EUR/USD")
            assert code == 403 and "shares a request" in body["message"]
            peer.close()


async def test_reconnect_logs_out_first_and_needs_no_answer(caplog):
    async with ScriptedLp() as lp, daemon(feed_table(lp.address)) as running:
        stuck = await lp.log_on()
        request = await stuck.expect("V")
        stuck.send(f"35=W|262={request[262]}|55=EUR/USD|268=1|269=0|270=1.1|271=1")
        api = Api(running.node.addresses["http"])
        await api.status(lambda status: status["books"][0]["state"] == "one_sided")

        assert await api.post("/api/feeds/lp/reconnect") == (200, {"feed": "lp", "state": "down"})
        assert await states(api) == {"EUR/USD": "empty"}
        assert (await stuck.expect("5"))[58] == "an operator asked to reconnect"
        fresh = await lp.log_on()
        assert (await fresh.expect("V"))[263] == "1"
        await stuck.ended.wait()
        fresh.close()
    assert '"lp" reconnected by "anyone"' in caplog.messages


async def test_reconnect_ends_the_wait_after_a_refused_password_for_one_try():
    async with ScriptedLp() as lp, daemon(feed_table(lp.address)) as running:
        feed, address = running.node.feeds["lp"], running.node.addresses["http"]
        for attempt in (1, 2):
            peer = await lp.accept()
            await peer.expect("A")
            peer.send("35=5|58=invalid password")
            await peer.ended.wait()
            await eventually(lambda: feed.password_refused)
            code, body = await Api(address).post("/api/feeds/lp/resubscribe")
            assert (code, body["code"], feed.counts["disconnects"]) == (409, "not_up", attempt)
            said = await fxagg("feed", "reconnect", "lp", "--http", address)
            assert said == (0, "lp is reconnecting\n", "")


async def test_a_feed_that_is_closed_by_its_schedule_is_not_connected():
    days = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
    day = days[(datetime.now(UTC).weekday() + 3) % 7]
    table = feed_table("127.0.0.1:1", schedule=f"{day} 10:00 - {day} 11:00")
    async with daemon(table) as running:
        api = Api(running.node.addresses["http"])
        status = await api.status(lambda status: status["feeds"][0]["state"] == "closed")
        code, body = await api.post("/api/feeds/lp/reconnect")
        samples = await api.metrics()
    assert (code, body["code"], status["troubles"]) == (409, "closed", [])
    assert samples['fxagg_book_closed{book="sweepable",symbol="EUR/USD",tenor="SP"}'] == 1


async def test_a_mistyped_order_disturbs_nothing_and_says_what_is_wrong():
    mistakes = [
        ("EBS/reconnect", 404, 'did you mean "ebs"?'),
        ("ebs:A/resubscribe", 404, 'name its feed, "ebs"'),
        ("ebs/resubscribe?symbol=USD/JPN", 404, 'did you mean "USD/JPY"?'),
        ("ebs/resubscribe?symbol=EUR/USD@1M", 400, "give just the pair"),
        ("ebs/resubscribe?symbol=", 400, "printable"),
        ("ebs/resubscribe?pair=EUR/USD", 400, "this takes symbol"),
        ("ebs/reconnect?symbol=EUR/USD", 400, "this takes no keys"),
    ]
    async with venue() as ebs:
        for path, code, words in mistakes:
            got, body = await ebs.api.post(f"/api/feeds/{path}")
            assert got == code and words in body["message"], (path, body)
        assert await ebs.peer.drained() == []


@pytest.mark.parametrize("verb", ["resubscribe", "reconnect"])
async def test_an_order_needs_an_operator_who_sees_all_that_it_withdraws(monkeypatch, verb):
    limits = {"one_lp": {"lps": ["ebs:A"]}, "one_pair": {"symbols": ["EUR/USD"]}}
    operators = {name: each | {"operator": True} for name, each in limits.items()}
    async with venue(client=clients(monkeypatch, reader={}, **operators)) as ebs:
        for name, code in (("nobody", 401), ("reader", 403), ("one_lp", 403), ("one_pair", 403)):
            api = Api(ebs.address, f"{name}-token")
            assert (await api.post(f"/api/feeds/ebs/{verb}"))[0] == code, name
        assert await ebs.peer.drained() == []
