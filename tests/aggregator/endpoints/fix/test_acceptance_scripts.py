"""QuickFIX's acceptance scripts, played against the FIX endpoint over sockets."""

import asyncio

import pytest

from aggregator.config.config import read_config
from aggregator.core.node import Node
from aggregator.endpoints.fix.connection import FixConnection
from aggregator.endpoints.fix.service import FixEndpoint
from tests.support import needs
from tests.support.fix_scripts import play

SENDERS = {"fix42": "TW42", "fix44": "TW44", "fix50sp2": "TW50SP2"}
PASSWORD = "script-secret"
NEED_AN_ECHO = ("2d_", "2f_", "2g_", "2m_", "3b_", "3c_", "15_", "21_")
NEED_ORDERS_OR_A_STORE = (
    *("14b_", "14e_", "14f_", "14h_", "14i_", "19a_", "19b_", "20_"),
    *("8_AdminAndApplication", "8_OnlyApplication", "RejectResentMessage", "ReverseRoute.def"),
)
HEADER_AND_TRAILER = (8, 9, 10, 34, 35, 43, 49, 52, 56, 122)


class EchoConnection(FixConnection):
    def on_message(self, message, now):
        if message.type != b"0":
            body = [field for field in message.fields if field[0] not in HEADER_AND_TRAILER]
            self.session.send(message.type, body, now)


class EchoEndpoint(FixEndpoint):
    def new_connection(self):
        return EchoConnection(self.node, self.sessions)


@pytest.fixture(autouse=True)
def secret(monkeypatch):
    monkeypatch.setenv("SCRIPT_SECRET", PASSWORD)


def script_in(path):
    """One script wants DefaultApplVerID(1137) in a 35=j, where FIX 5.0 SP2 has no such field."""
    script = path.read_text()
    if (path.parent.name, path.name) != ("fix50sp2", "2r_UnregisteredMsgType.def"):
        return script
    assert "380=3\x011137=9" in script
    return script.replace("380=3\x011137=9", "380=3")


async def failure(script, sender, kind=FixEndpoint):
    """Play a script against an endpoint of its own, and return what went wrong."""
    client = {"name": "script", "comp_id": sender, "secret_env": "SCRIPT_SECRET"}
    node = Node(
        read_config({"server": {"fix": "127.0.0.1:0", "comp_id": "ISLD"}, "client": [client]})
    )
    endpoint = kind(node)
    await endpoint.start()
    try:
        await play(script, node.addresses["fix"], {sender: PASSWORD})
    except AssertionError as error:
        return str(error)
    finally:
        await endpoint.stop()
    return None


async def test_the_applicable_scripts_pass(hand_clock):
    folder = needs.shared("quickfix/acceptance")
    paths = [
        path
        for version in SENDERS
        for path in sorted((folder / version).glob("*.def"))
        if not path.name.startswith(NEED_ORDERS_OR_A_STORE)
    ]
    kinds = [EchoEndpoint if path.name.startswith(NEED_AN_ECHO) else FixEndpoint for path in paths]
    assert (kinds.count(FixEndpoint), kinds.count(EchoEndpoint)) == (117, 24)
    plays = (
        failure(script_in(path), SENDERS[path.parent.name], kind)
        for path, kind in zip(paths, kinds, strict=True)
    )
    # The scripts leave a second's margin for heartbeats and for SendingTime.
    with hand_clock.running(speed=4):
        results = await asyncio.gather(*plays)
    failed = [
        f"{path.parent.name}/{path.name}: {result}"
        for path, result in zip(paths, results, strict=True)
        if result
    ]
    assert not failed, "\n".join(failed)


@pytest.mark.parametrize(
    ("last_step", "passes"),
    [
        ("E8=FIX.4.4|35=A|34=1|49=ISLD|52=0|56=ME|108=9|98=0|", True),
        ("E8=FIX.4.4|35=A|34=1|49=ISLD|52=0|56=ME|108=8|98=0|", False),
        ("E8=FIX.4.4|35=A|34=1|49=ISLD|52=0|56=ME|108=9|", False),
        ("E8=FIX.4.4|35=A|34=1|49=ISLD|52=0|56=ME|108=9|98=0|58=hello|", False),
        ("eDISCONNECT", False),
    ],
)
async def test_the_player_notices_a_wrong_missing_or_extra_field(last_step, passes):
    script = f"iCONNECT\nI8=FIX.4.4|35=A|34=1|49=ME|56=ISLD|52=<TIME>|98=0|108=9|\n{last_step}"
    assert (await failure(script.replace("|", "\x01"), "ME") is None) == passes
