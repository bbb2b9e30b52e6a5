"""Logon, entitlements, TLS, limits and slow readers."""

import asyncio
import random

import pytest

from aggregator.config.config import read_config
from aggregator.endpoints.fix import connection, refresh
from book.records import MILLISECOND
from tests.support import fix_desk
from tests.support.certificates import Authority
from tests.support.daemon import config_tables
from tests.support.fix_desk import apply_incremental, ebs_feed, entries, request, rows_of
from tests.support.lp import eventually

PRICER = {"name": "pricer", "comp_id": "PRICER", "secret_env": "PRICER_SECRET"}
OTHER = {"name": "other", "comp_id": "OTHER", "secret_env": "OTHER_SECRET"}
PASSWORD = "554=pricer-secret"
LOGON = "35=A|98=0|108=30|141=Y"
WRONG = ["35=5|58=wrong SenderCompID or password"]
PROBE_WAIT_MS = connection.PROBE_WAIT_NS // MILLISECOND


@pytest.mark.parametrize(
    ("who", "body", "reply", "logged"),
    [
        ({}, f"{LOGON}|554=guess", WRONG, 'no client has comp_id "PRICER"'),
        ({}, f"{LOGON}|554=other-secret", WRONG, 'no client has comp_id "PRICER"'),
        ({"sender": "NOBODY"}, f"{LOGON}|{PASSWORD}", WRONG, 'comp_id "NOBODY"'),
        ({}, LOGON, [], "Password(554)"),
        ({}, f"{LOGON}|{PASSWORD}", [], "already logged on"),
        ({"target": "EBS"}, f"{LOGON}|{PASSWORD}", [], 'server.comp_id is "FXAGG"'),
        ({"sender": "A\nB"}, f"{LOGON}|{PASSWORD}", [], "not printable"),
        ({}, f"35=A|98=0|108=-1|{PASSWORD}", [], "HeartBtInt(108)"),
        ({}, f"35=A|98=1|108=30|{PASSWORD}", [], "EncryptMethod(98)"),
        ({}, request(), [], "not a Logon"),
    ],
)
async def test_a_refused_logon_changes_nothing_for_the_live_session(
    who, body, reply, logged, caplog
):
    async with fix_desk.desk(client=[PRICER, OTHER]) as desk:
        live = await desk.client(fields=PASSWORD)
        await live.ask(request(), "W")
        second = await desk.connect(**who)
        second.writer.write(second.message(body) + second.message(request()))
        assert await second.last_words() == reply
        await desk.show("b 1.1 1000000 A")
        assert (await live.expect("W"))[34] == "3"
    assert logged in caplog.text
    assert "-secret" not in caplog.text


@pytest.mark.parametrize(
    ("begin", "fields"),
    [
        ("FIX.4.2", "95=13|96=pricer-secret"),
        ("FIX.4.3", PASSWORD),
        ("FIXT.1.1", f"{PASSWORD}|1137=8"),
    ],
)
async def test_other_versions_are_served_and_sub_ids_are_turned_round(begin, fields):
    async with fix_desk.desk(client=[PRICER]) as desk:
        client = await desk.connect(begin=begin)
        client.writer.write(client.message(f"35=A|50=desk|57=MD|98=0|108=0|{fields}"))
        client.send(request())
        assert (await client.expect("A"))[108] == "0"
        reply = await client.expect("W")
        assert (reply[8], reply[50], reply[57]) == (begin, "MD", "desk")


async def test_a_client_sees_only_its_pairs_and_lps():
    limited = PRICER | {"symbols": ["EUR/USD"], "lps": ["lp:A"]}
    async with fix_desk.desk(feed={"symbols": ["EUR/USD", "USD/JPY"]}, client=[limited]) as desk:
        client = await desk.client(fields=PASSWORD)
        await desk.show("b 1.1 1000000 A", "b 1.1 2000000 B")
        assert await client.rows() == await client.rows("128=lp") == ["b 1.1 1000000 lp:A"]
        assert await client.rows("128=A") == ["b 1.1 1000000 lp:A"]
        assert await client.rows("266=Y") == ["b 1.1 1000000"]
        for changes in ("55=USD/JPY", "55=GBP/USD", "128=lp:B", "128=B"):
            assert (await client.ask(request(changes), "Y"))[281] == "3"
        assert (await client.ask("35=x|320=a|559=4", "y")).all(55) == ["EUR/USD"]
        assert (await client.ask("35=c|320=a|55=USD/JPY", "d"))[323] == "6"
        assert (await client.ask("35=e|324=a|55=USD/JPY", "f"))[326] == "20"
        await desk.show("b 1.1 2000000 B")
        assert (await client.ask("35=e|324=a|55=EUR/USD", "f"))[326] == "18"


async def test_a_client_that_may_not_see_lp_names_can_neither_read_nor_guess_them():
    async with fix_desk.desk(client=[PRICER | {"see_lp_names": False}]) as desk:
        client = await desk.client(fields=PASSWORD)
        await desk.show("b 1.1 1000000 A", "b 1.1 1000000 B")
        assert await client.rows() == ["b 1.1 1000000"] * 2
        opening = await client.ask(request("265=1"), "X")
        assert (opening.all(278), opening.all(282)) == (["1", "2"], [])
        assert (await client.ask(request("128=lp:A", "guess"), "Y"))[281] == "3"


@pytest.mark.parametrize("clients", [[OTHER], [OTHER, PRICER | {"lps": ["lp:A"]}]])
async def test_a_reload_ends_only_the_sessions_whose_entitlements_changed(clients):
    async with fix_desk.desk(client=[PRICER, OTHER]) as desk:
        changed = await desk.client(fields=PASSWORD)
        same = await desk.client("OTHER", "554=other-secret")
        for client in (changed, same):
            await client.ask(request(), "W")
        server = {"fix": "127.0.0.1:0"}
        tables = config_tables(ebs_feed(desk.lp_address), server=server, client=clients)
        await desk.daemon.reload(read_config(tables))
        await desk.show("b 1.1 1000000 B")
        assert "entitlements have changed" in (await changed.expect("5"))[58]
        changed.send("35=5")
        assert await changed.last_words() == []
        await same.expect("W")


async def test_stopping_empties_the_books_and_then_logs_out(desk):
    client = await desk.client()
    await desk.show("b 1.1 1000000 A")
    await client.ask(request(), "W")
    stopping = asyncio.create_task(desk.daemon.stop())
    await desk.lp.expect("5")
    desk.lp.send("35=5")
    assert (await client.expect("W"))[269] == "J"
    assert (await client.expect("5"))[58] == "shutting down"
    await stopping
    assert await client.last_words() == []


async def test_a_silent_client_is_tested_and_dropped_so_that_it_can_log_on_again(
    steady_clock, desk
):
    old = await desk.connect()
    old.mute = True
    await old.log_on(heartbeat_s=1)
    assert "35=1|112=T1" in await old.last_words()
    await desk.client()


@pytest.mark.parametrize("half_open", [True, False])
async def test_a_second_logon_has_the_first_session_tested(hand_clock, desk, half_open):
    old = await desk.connect()
    old.mute = half_open
    await old.log_on(heartbeat_s=0)
    (first,) = desk.node.connections
    new = await desk.connect()
    new.send(LOGON)
    assert await new.last_words() == []
    await hand_clock.run(PROBE_WAIT_MS + 100)
    await old.expect("1")
    await eventually(lambda: first.session.scanner.next_seq == old.seq, "any answer to be read")
    await hand_clock.run(PROBE_WAIT_MS)
    if half_open:
        await old.last_words()
        await desk.client()
    else:
        await old.ask(request(), "W")


async def test_a_pause_of_the_daemon_does_not_use_up_the_time_to_answer(hand_clock, desk):
    old, new = await desk.client(), await desk.connect()
    old.mute = True
    new.send(LOGON)
    await new.last_words()
    hand_clock.block(2 * PROBE_WAIT_MS + 100)
    await hand_clock.run(PROBE_WAIT_MS - 100)
    await old.expect("1")
    await old.ask(request(), "W")


@pytest.mark.parametrize(
    ("words", "logged"),
    [
        (b"", "no Logon within server.hello_timeout_ms"),
        (b"8=FIX.4.4\x019=7", "no Logon within server.hello_timeout_ms"),
        (b"POST / HTTP/1.1\r\n\r\n", "do not start with BeginString(8)"),
        (b"8=FIX.4.4\x019=70000\x01", "over server.max_request_bytes"),
    ],
)
@pytest.mark.usefixtures("steady_clock")
async def test_a_connection_that_never_logs_on_or_speaks_no_fix_is_closed(words, logged, caplog):
    async with fix_desk.desk({"hello_timeout_ms": 200}) as desk:
        client = await desk.connect()
        client.writer.write(words)
        assert await client.last_words() == []
        await eventually(lambda: not desk.node.connections)
        assert desk.node.counts["fix", "bad_logons"] == 1
    assert logged in caplog.text


async def test_each_limit_names_its_setting(caplog):
    limits = {"max_connections": 1, "max_subscriptions": 1, "max_request_bytes": 500}
    async with fix_desk.desk(limits) as desk:
        client = await desk.client()
        assert await (await desk.connect("OTHER")).last_words() == []
        assert "server.max_connections (1)" in caplog.text
        await client.ask(request(), "W")
        refusal = await client.ask(request(id="more"), "Y")
        assert (refusal[281], refusal[58]) == ("2", "over server.max_subscriptions (1)")
        logout = await client.ask(request(f"58={'x' * 500}"), "5")
        assert "server.max_request_bytes (500)" in logout[58]


async def test_a_burst_of_requests_is_answered_whole_and_in_order(desk):
    client = await desk.client()
    ids = [f"r{n}" for n in range(1500)]
    client.writer.write(b"".join(client.message(request(id=id)) for id in ids))
    assert [(await client.expect("W"))[262] for _ in ids] == ids


@pytest.mark.parametrize("seed", range(3))
async def test_any_request_gets_an_answer_and_breaks_nothing(desk, seed):
    rng, client = random.Random(seed), await desk.client()
    values = ["0", "1", "2", "-1", "9" * 30, "Y", "1e9", "nan", "é", "%b", "\n", "D", "x" * 300]
    tags = [55, 63, 64, 146, 167, 263, 264, 265, 266, 267, 271, 336, 460, 559, 1021, 1300, 12003]
    for n in range(150):
        changes = [f"{rng.choice(tags)}={rng.choice(values)}" for _ in range(rng.randrange(3))]
        body = request(" ".join(changes) + f" 320={n} 324={n} 335={n}", f"{n}%b")
        client.send(body.replace("35=V", f"35={rng.choice('VVVVcegx')}", 1))
        assert await client.drained(), body


def deep_book(version):
    return [f"b 1.{n + 100} {1000 + version} A" for n in range(200)]


@pytest.fixture(params=["plain", "tls"])
def transport(request, tmp_path):
    """Server settings, and the options for a client to go with them."""
    if request.param == "plain":
        return {}, {}
    ca = Authority(tmp_path)
    return {"tls_cert": ca.issue("127.0.0.1")}, {"ssl": ca.client_context()}


async def stall(desk, client):
    """Stop reading, and change the book until the daemon notices. Return how often that was."""
    client.writer.transport.pause_reading()
    for version in range(1, 500):
        await desk.show(*deep_book(version))
        if any(each.behind for each in desk.node.connections):
            return version
    raise AssertionError("the daemon never noticed")


async def test_a_stalled_client_is_conflated_and_the_others_miss_nothing(transport):
    server, options = transport
    async with fix_desk.desk(server | {"stall_timeout_ms": 600_000}) as desk:
        slow, quick = await desk.client("SLOW", **options), await desk.client("QUICK", **options)
        slow.send(request(id="w"))
        slow.send(request("265=1", id="x"))
        await slow.drained()
        await quick.ask(request("264=1"), "W")
        noticed = await stall(desk, slow)
        for version in range(noticed + 1, noticed + 51):
            await desk.show(*deep_book(version)[version % 7 :])
        sizes = [int(message[271]) - 1000 for message in await quick.drained()]
        assert sizes == list(range(1, noticed + 51))
        assert desk.node.counts["fix", "conflated"] >= 49

        slow.writer.transport.resume_reading()
        await eventually(lambda: not any(each.behind for each in desk.node.connections))
        messages, book = await slow.drained(), {}
        assert len(messages) <= 2 * (noticed + 1)
        for message in messages:
            if message.type == "X":
                apply_incremental(book, message)
        last_snapshot = [message for message in messages if message.type == "W"][-1]
        assert rows_of(entries(last_snapshot)) == await quick.rows()
        assert sorted(rows_of(book.values())) == sorted(await quick.rows())


@pytest.mark.usefixtures("steady_clock")
async def test_a_client_that_stays_stalled_is_dropped_and_counted(transport):
    server, options = transport
    async with fix_desk.desk(server | {"stall_timeout_ms": 300}) as desk:
        slow = await desk.client(**options)
        await slow.ask(request(), "W")
        await stall(desk, slow)
        await eventually(lambda: not desk.node.connections)
        assert (desk.node.counts["fix", "dropped"], desk.node.hub.channels) == (1, {})
        await desk.client(**options)


async def test_a_client_that_asks_without_reading_is_dropped_before_it_costs_much():
    async with fix_desk.desk({"stall_timeout_ms": 600_000}) as desk:
        greedy = await desk.client()
        greedy.writer.transport.pause_reading()
        for _ in range(100):
            greedy.send(f"35=1|112={'x' * 30_000}")
        await eventually(lambda: desk.node.counts["fix", "dropped"])


@pytest.mark.internal_error
async def test_a_mistake_of_ours_closes_the_client_and_spares_the_feed(desk, monkeypatch):
    client = await desk.client()
    await client.ask(request(), "W")
    await desk.show("b 1.1 1000000 A")
    await client.drained()
    monkeypatch.setattr(refresh, "empty_snapshot", lambda _: 1 / 0)
    await desk.show()
    assert await client.last_words() == []
    assert desk.node.feeds["lp"].state == "up"
