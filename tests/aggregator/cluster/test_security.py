"""Credentials and TLS, against a real NATS server."""

import base64
import json
import os

import nkeys
import pytest

from tests.support.api import venue
from tests.support.certificates import Authority
from tests.support.daemon import daemon, subscriber
from tests.support.lp import eventually
from tests.support.nats import NatsServer, cluster_table


async def outcome(server, **settings):
    """Return "connected", or else the reason that the status gives."""
    async with daemon(cluster=cluster_table("a", server, **settings)) as running:
        status = running.node.status_sections["cluster"]

        def refused():
            # On a slow machine an attempt can time out, which is no verdict of the server's.
            return server.url in status()["reason"] and "no answer" not in status()["reason"]

        await eventually(lambda: status()["connected"] or refused())
        return "connected" if status()["connected"] else status()["reason"]


@pytest.mark.parametrize(
    ("arguments", "settings"),
    [
        (("--user", "fx", "--pass", "right-one"), {"username": "fx", "password_env": "SECRET"}),
        (("--auth", "right-one"), {"token_env": "SECRET"}),
    ],
    ids=["password", "token"],
)
async def test_only_the_right_secret_connects_and_none_is_logged(
    arguments, settings, monkeypatch, caplog
):
    caplog.set_level("DEBUG")
    async with NatsServer(*arguments) as server:
        monkeypatch.setenv("SECRET", "wrong-one")
        assert "Authorization Violation" in await outcome(server, **settings)
        monkeypatch.setenv("SECRET", "right-one")
        assert await outcome(server, **settings) == "connected"
    assert "right-one" not in caplog.text and "wrong-one" not in caplog.text


async def test_tls_checks_both_ends(tmp_path):
    ours, other = Authority(tmp_path), Authority(tmp_path, "other")
    pem = ours.issue("nats.example")
    good = {"tls": True, "tls_ca": ours.path, "tls_server_name": "nats.example"}
    certificate = {"tls_cert": ours.issue("node.example")}
    async with NatsServer(
        "--tlsverify", "--tlscert", pem, "--tlskey", pem, "--tlscacert", ours.path
    ) as server:
        assert await outcome(server, **good, **certificate) == "connected"
        assert await outcome(server, **good) != "connected"
        for wrong in ({"tls_ca": other.path}, {"tls_server_name": "else.example"}):
            assert "verify failed" in await outcome(server, **good | wrong, **certificate)


async def test_a_node_that_wants_tls_refuses_a_server_without_it():
    async with NatsServer() as server:
        assert "secure connection not available" in await outcome(server, tls=True)


async def test_a_user_who_may_not_subscribe_is_told_so_and_is_not_connected(tmp_path, monkeypatch):
    user = '{user: fx, password: pw, permissions: {subscribe: "other.>"}}'
    (tmp_path / "nats.conf").write_text(f"authorization {{ users: [{user}] }}")
    monkeypatch.setenv("SECRET", "pw")
    async with NatsServer("--config", tmp_path / "nats.conf") as server:
        reason = await outcome(server, username="fx", password_env="SECRET")
    assert "permissions violation" in reason


def signed(issuer, subject, **claims):
    """Return a NATS JWT."""

    def text(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode(), "iat": 1}
    parts = ({"typ": "JWT", "alg": "ed25519-nkey"}, body | {"nats": claims | {"version": 2}})
    message = b".".join(text(json.dumps(part).encode()) for part in parts)
    return (message + b"." + text(issuer.sign(message))).decode()


async def test_a_credentials_file_connects_to_a_server_with_an_operator(tmp_path):
    kinds = (nkeys.PREFIX_BYTE_OPERATOR, nkeys.PREFIX_BYTE_ACCOUNT, nkeys.PREFIX_BYTE_USER)
    operator, account, user = (nkeys.from_seed(nkeys.encode_seed(os.urandom(32), k)) for k in kinds)
    unlimited = {"subs": -1, "data": -1, "payload": -1}
    account_jwt = signed(operator, account, type="account", limits=unlimited | {"conn": -1})
    (tmp_path / "nats.conf").write_text(
        f'operator: "{signed(operator, operator, type="operator")}"\nresolver: MEMORY\n'
        f'resolver_preload: {{ {account.public_key.decode()}: "{account_jwt}" }}\n'
    )
    (tmp_path / "user.creds").write_text(
        f"-----BEGIN NATS USER JWT-----\n{signed(account, user, type='user', **unlimited)}\n"
        f"------END NATS USER JWT------\n-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n"
        "------END USER NKEY SEED------\n"
    )
    async with NatsServer("--config", tmp_path / "nats.conf") as server:
        assert "Authorization Violation" in await outcome(server)
        assert await outcome(server, credentials_file=str(tmp_path / "user.creds")) == "connected"


async def test_a_user_who_may_publish_only_version_1_falls_back_to_it(
    tmp_path, monkeypatch, caplog
):
    user = '{user: fx, password: pw, permissions: {publish: "fxagg.v1.>"}}'
    (tmp_path / "nats.conf").write_text(f"authorization {{ users: [{user}] }}")
    monkeypatch.setenv("SECRET", "pw")
    login = {"username": "fx", "password_env": "SECRET"}
    async with (
        NatsServer("--config", tmp_path / "nats.conf") as server,
        venue(cluster=cluster_table("a", server, **login)),
        daemon(cluster=cluster_table("gateway", server, **login)) as gateway,
        subscriber(gateway.node.addresses["tcp"]) as client,
    ):
        client.send(op="subscribe", id="a", symbol="EUR/USD")
        await client.until(lambda book: book["bids"])
    assert "may not use fxagg.v2.>, so uses version 1" in caplog.text
