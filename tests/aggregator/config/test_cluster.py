"""A `[cluster]` table that cannot work is refused, with the key and the fix."""

import sys

import pytest

from aggregator.config.config import check_config, read_config
from feeds.runtime.reading import SettingError

GOOD = {"node": "ld4-a", "servers": ["nats://127.0.0.1:4222"]}


def refusal(**settings):
    with pytest.raises(SettingError) as caught:
        check_config(read_config({"cluster": GOOD | settings}))
    return str(caught.value)


def test_a_node_needs_no_feed():
    config = read_config({"cluster": GOOD | {"symbols": ["eurusd"]}})
    check_config(config)
    assert config.cluster.shard() == {"EUR/USD"}


@pytest.mark.parametrize(
    ("settings", "start"),
    [
        ({"node": "a.b"}, "cluster.node: expected up to 64 letters"),
        ({"node": ""}, "cluster.node: expected"),
        ({"server": []}, 'cluster.server: unknown key; did you mean "servers"?'),
        ({"servers": []}, "cluster.servers: is empty"),
        ({"servers": ["127.0.0.1:4222"]}, 'cluster.servers[0]: "127.0.0.1:4222" is not a NATS'),
        ({"servers": ["nats://host:port"]}, 'cluster.servers[0]: "nats://host:port" is not'),
        ({"subject_prefix": "fx.>"}, "cluster.subject_prefix: expected"),
        ({"symbols": ["EUR/USD@1M"]}, "cluster.symbols: a node takes every tenor"),
        ({"deadline_ms": 100}, "cluster.deadline_ms: expected a whole number >= 500"),
        ({"username": "fx"}, "cluster.password_env: missing"),
        ({"password_env": "SECRET"}, "cluster.username: missing"),
        ({"token_env": "NOT_SET"}, "cluster.token_env: the environment variable NOT_SET"),
        ({"token_env": "SECRET", "credentials_file": __file__}, "cluster: keep just one"),
        ({"credentials_file": __file__}, f"cluster.credentials_file: {__file__} lacks"),
        ({"tls_ca": "ca.pem"}, "cluster.tls_ca: has no effect without TLS"),
        ({"tls": True, "tls_ca": "missing.pem"}, "cluster.tls_ca: cannot load"),
        ({"view": [{"name": "a b"}]}, "cluster.view[0].name: expected"),
        ({"view": [{"name": "a"}, {"name": "a"}]}, "cluster.view[1].name: another view has it"),
        ({"view": [{"name": "a", "depth": 1, "size": "5m"}]}, "cluster.view[0]: a sweepable view"),
        ({"view": [{"name": "a", "symbols": ["EURUSD@?"]}]}, "cluster.view[0]: '?' is not a tenor"),
    ],
)
def test_a_bad_setting_is_named(settings, start, monkeypatch):
    monkeypatch.setenv("SECRET", "secret")
    assert refusal(**settings).startswith(start)


def test_a_password_in_an_address_is_refused_without_being_shown():
    message = refusal(servers=["nats://me:hunter2@127.0.0.1:4222"])
    assert "password_env" in message and "hunter2" not in message


def test_a_credentials_file_without_its_extra_is_named_with_the_way_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "nkeys", None)
    problem = "cluster.credentials_file: needs nkeys; pip install 'fxagg[cluster]'"
    assert refusal(credentials_file="user.creds") == problem
