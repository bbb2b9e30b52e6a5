"""Changing certificates, secrets and LPs by reload, and what shows when that fails."""

import signal
import ssl
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from aggregator.config.config import read_config
from feeds.runtime.reading import SettingError
from tests.support.api import Api
from tests.support.certificates import Authority
from tests.support.daemon import DaemonProcess, config_tables, daemon, feed_table, subscriber, toml
from tests.support.lp import ScriptedLp

NOWHERE = feed_table("127.0.0.1:1", reconnect_min_ms=60_000, reconnect_max_ms=60_000)
EXPIRY = "fxagg_certificate_expiry_timestamp_seconds"


def in_days(days):
    return (datetime.now(UTC) + timedelta(days=days)).replace(microsecond=0)


def of_daemon(status):
    return [each for each in status["troubles"] if each["kind"] == "daemon"]


async def trusted_by(authority, addresses):
    trusted = []
    for key, address in addresses.items():
        try:
            async with subscriber(address, ssl=authority.client_context()):
                trusted.append(key)
        except ssl.SSLCertVerificationError:
            pass
    return trusted


@pytest.mark.parametrize("same_path", [True, False])
async def test_a_reload_gives_every_listener_the_new_certificate_and_keeps_connections(
    tmp_path, same_path
):
    (tmp_path / "new").mkdir()
    old, new = Authority(tmp_path), Authority(tmp_path if same_path else tmp_path / "new", "next")
    server = {"fix": "127.0.0.1:0", "tls_cert": old.issue("127.0.0.1")}
    async with daemon(NOWHERE, server=server) as running:
        addresses = running.node.addresses
        async with subscriber(addresses["tcp"], ssl=old.client_context()) as client:
            await client.subscribe()
            server["tls_cert"] = new.issue("127.0.0.1")
            assert await trusted_by(new, addresses) == []
            await running.reload(read_config(config_tables(NOWHERE, server=server)))
            assert await trusted_by(new, addresses) == ["tcp", "http", "fix"]
            await client.subscribe(id="again", depth=1)

        Path(server["tls_cert"]).write_text("half of a certificate")
        with pytest.raises(SettingError, match=r"server\.tls_cert"):
            await running.reload(read_config(config_tables(NOWHERE, server=server)))
        assert await trusted_by(new, addresses) == ["tcp", "http", "fix"]


async def test_a_reload_does_not_turn_tls_off(tmp_path, caplog):
    authority = Authority(tmp_path)
    async with daemon(NOWHERE, server={"tls_cert": authority.issue("127.0.0.1")}) as running:
        await running.reload(read_config(config_tables(NOWHERE)))
        assert await trusted_by(authority, running.node.addresses) == ["tcp", "http"]
    assert "a restart is needed to change server.tls_cert" in caplog.messages


async def test_each_certificates_expiry_is_a_metric_and_a_near_one_is_a_trouble(tmp_path):
    authority, soon, later = Authority(tmp_path), in_days(3), in_days(90)
    dated = [
        Path(authority.issue("ca.example", not_after=in_days(days))).read_text()
        for days in (-1, 400)
    ]
    (bundle := tmp_path / "bundle.pem").write_text("".join(dated))
    feed = NOWHERE | {"tls": True, "tls_ca": str(bundle)}
    feed["tls_cert"] = authority.issue("me.example", not_after=soon)
    async with daemon(feed) as running:
        api = Api(running.node.addresses["http"])
        samples, (trouble,) = await api.metrics(), of_daemon(await api.status())
        assert samples[f'{EXPIRY}{{feed="lp",key="tls_cert"}}'] == soon.timestamp()
        assert samples[f'{EXPIRY}{{feed="lp",key="tls_ca"}}'] > in_days(399).timestamp()
        assert (trouble["name"], trouble["reason"]) == ("lp tls_cert", "expiring")
        assert f"expires at {soon:%Y-%m-%d}" in trouble["detail"]

        authority.issue("me.example", not_after=later)
        await running.reload(read_config(config_tables(feed)))
        assert (await api.metrics())[f'{EXPIRY}{{feed="lp",key="tls_cert"}}'] == later.timestamp()
        assert of_daemon(await api.status()) == []


async def test_a_client_changes_secret_with_no_moment_in_which_it_is_refused(tmp_path):
    for name in ("old", "new"):
        (tmp_path / name).write_text(f"{name}-token\n")

    def tables(**files):
        paths = {key: str(tmp_path / name) for key, name in files.items()}
        return {"client": [{"name": "pricer", "comp_id": "PRICER"} | paths]}

    async with daemon(NOWHERE, **tables(secret_file="old")) as running:
        tcp, http = running.node.addresses["tcp"], running.node.addresses["http"]

        async def accepted(**files):
            await running.reload(read_config(config_tables(NOWHERE, **tables(**files))))
            tokens = ("old-token", "new-token")
            over_http = [
                t for t in tokens if (await Api(http, t).request("GET", "/metrics"))[0] == 200
            ]
            access = running.node.access
            assert over_http == [t for t in tokens if access.by_comp_id("PRICER", t.encode())]
            return over_http

        assert await accepted(secret_file="old") == ["old-token"]
        async with subscriber(tcp) as before, subscriber(tcp) as after:
            before.send(op="hello", token="old-token")
            await before.next()
            both = await accepted(secret_file="old", next_secret_file="new")
            assert both == ["old-token", "new-token"]
            await before.subscribe()
            after.send(op="hello", token="new-token")
            await after.next()
            assert await accepted(secret_file="new", next_secret_file="new") == ["new-token"]
            assert (await before.next())["code"] == "unauthorized"
            await after.subscribe()


def test_a_next_secret_may_not_be_another_clients(monkeypatch):
    monkeypatch.setenv("ONE", "one")
    monkeypatch.setenv("TWO", "two")
    one = {"name": "one", "secret_env": "ONE"}
    two = {"name": "two", "secret_env": "TWO", "next_secret_env": "ONE"}
    for order in ([one, two], [two, one]):
        with pytest.raises(SettingError, match="another client has the same secret"):
            daemon(NOWHERE, client=order)


async def test_a_refused_reload_shows_until_the_way_that_it_names_succeeds(tmp_path):
    successful = "fxagg_config_last_reload_successful"
    async with (
        ScriptedLp() as lp,
        DaemonProcess(tmp_path / "fxagg.toml", config_tables(NOWHERE)) as running,
    ):
        api = Api(running.addresses["http"])

        def reload(**password):
            added = feed_table(lp.address, "new", **password)
            running.path.write_text(toml(config_tables(NOWHERE, added)))
            running.process.send_signal(signal.SIGHUP)

        assert (await api.metrics())[successful] == 1
        reload(password_env="NEW_LP_PASSWORD")
        (first,) = of_daemon(await api.status(of_daemon))
        assert (first["name"], first["reason"]) == ("config", "reload_refused")
        assert "NEW_LP_PASSWORD" in first["detail"] and "password_file" in first["detail"]

        reload(password_file="new-password")
        (second,) = of_daemon(await api.status(lambda status: of_daemon(status) != [first]))
        assert "cannot read" in second["detail"] and second["since_ns"] == first["since_ns"]
        assert (await api.metrics())[successful] == 0

        (tmp_path / "new-password").write_text("s3cret\n")
        reload(password_file="new-password")
        assert (await lp.log_on()).logon[554] == "s3cret"
        await api.metrics(lambda samples: samples[successful] == 1)
        assert of_daemon(await api.status()) == []
