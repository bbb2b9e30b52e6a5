"""Which dialect a client gets, what a reload does to that, and the hint in the log."""

import pytest

from aggregator.config.config import read_config
from tests.support import fix_desk
from tests.support.api import clients
from tests.support.daemon import config_tables
from tests.support.fix_standard import STANDARD, StandardClient, request


def table(monkeypatch, **dialects):
    own = {name: {"fix_dialect": each} if each else {} for name, each in dialects.items()}
    return clients(monkeypatch, **{name: {"comp_id": name} | own[name] for name in own})


async def test_clients_of_one_channel_each_get_their_own_form(monkeypatch):
    async with fix_desk.desk(client=table(monkeypatch, ebs=None, plain="standard")) as desk:
        ebs = await desk.client("ebs", "554=ebs-token")
        plain = await StandardClient.log_on(desk, "4.4", "plain", "554=plain-token")
        for id in "01":
            await ebs.ask(fix_desk.request(f"265={id}", id), "WX"[int(id)])
            await plain.messages(request(id=id, fields=f"263=1|264=0|265={id}"))
        await desk.show("b 1.1 1 A")
        assert len(desk.node.hub.channels) == 1
        assert [(each.type, each[167], each[270]) for each in await ebs.drained()] == [
            ("W", "FXSPOT", "1.1"),
            ("X", "FXSPOT", "1.1"),
        ]
        assert [(each.type, each[167], each[270]) for each in await plain.messages()] == [
            ("W", "FOR", "1.1"),
            ("X", "FOR", "1.1"),
        ]


async def test_a_reload_ends_only_the_sessions_whose_dialect_changed(monkeypatch):
    tables = {"client": table(monkeypatch, follows=None, ebs="ebs", plain="standard")}
    async with fix_desk.desk(**tables) as desk:
        follows, *others = [
            await desk.client(name, f"554={name}-token") for name in ("follows", "ebs", "plain")
        ]
        tables["server"] = {"fix": "127.0.0.1:0"} | STANDARD
        feed = fix_desk.ebs_feed(desk.lp_address)
        await desk.daemon.reload(read_config(config_tables(feed, **tables)))
        assert "fix_dialect has changed" in (await follows.expect("5"))[58]
        again = await desk.client("follows", "554=follows-token")
        for client, msg_type in zip([again, *others], "WYW", strict=True):
            await client.ask(request(), msg_type)


async def test_the_base_dialect_differs_only_in_leaving_out_the_update_time(monkeypatch):
    tables = table(monkeypatch, plain="standard", base="standard-base")
    async with fix_desk.desk(client=tables) as desk:
        clients = [
            await StandardClient.log_on(desk, "5.0SP2", name, f"554={name}-token")
            for name in ("plain", "base")
        ]
        for client in clients:
            client.peer.send(request())
        for shown in (None, "b 1.1 1 A"):
            if shown:
                await desk.show(shown)
            (plain,), (base,) = [await each.peer.drained() for each in clients]
            assert plain.all(779)
            assert base.without() == plain.without(779)


@pytest.mark.parametrize(
    ("reject", "text"),
    [
        ("35=3|45=2|371=779|372=W|373=2", '"standard-base" does not'),
        ("35=j|45=2|372=X|380=5", "rejected a 35=X, so your book is out of date"),
    ],
)
async def test_a_standard_client_that_rejects_a_price_is_logged_out(reject, text):
    async with fix_desk.desk(STANDARD) as desk:
        client = await StandardClient.log_on(desk, "5.0SP2")
        await client.messages(request())
        client.peer.send(reject)
        assert (await client.peer.expect("5"))[58].endswith(text)


async def test_the_hint_names_the_setting_once_in_a_session(monkeypatch, caplog):
    names = {"asks": None, "rejects": None, "ebs": None, "plain": "standard"}
    async with fix_desk.desk(client=table(monkeypatch, **names)) as desk:
        asks, rejects, ebs, plain = [await desk.client(each, f"554={each}-token") for each in names]
        for _ in range(3):
            assert (await asks.ask(request(), "Y"))[281] == "z"
            await ebs.ask(fix_desk.request("55=GBP/USD"), "Y")
            ebs.send("35=3|45=2")
            await ebs.drained()
            await plain.ask(request("GBP/USD"), "Y")
            for client in (asks, rejects, plain):
                client.send("35=3|45=2|371=281|372=Y|373=5")
                await client.drained()
    hints = [each for each in caplog.messages if 'fix_dialect = "standard"' in each]
    assert [each.split('"')[1] for each in hints] == ["asks", "rejects"]
