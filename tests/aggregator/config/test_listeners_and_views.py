"""`server.tcp` as a list, and `[[shared_view]]`."""

import json

import pytest

from aggregator.config.config import ConfigError, load_config
from aggregator.config.warnings import config_warnings
from aggregator.endpoints.listeners import ListenError
from tests.support.api import fxagg
from tests.support.daemon import subscriber, toml
from tests.support.desk import open_desk

FEED = {"name": "lp", "connect": ["127.0.0.1:1"], "sender_comp_id": "A", "target_comp_id": "B"}


def load(folder, **tables):
    (path := folder / "fxagg.toml").write_text(
        toml({"feed": [FEED | {"symbols": ["EURUSD"]}]} | tables)
    )
    return load_config(path)


async def test_one_daemon_serves_a_unix_socket_and_a_port(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    unix = f"unix:{folder}/s"
    async with open_desk(server={"tcp": [unix, "127.0.0.1:0"]}) as desk:
        desk.quote("a", [("1.1", 1)])
        (port,) = desk.node.more_tcp_addresses
        assert desk.node.describe_addresses() == f"tcp={unix} http={desk.http} tcp={port}"
        async with subscriber(unix) as near, subscriber(port) as far:
            assert await near.subscribe() == await far.subscribe()

        load(folder, server={"tcp": ["unix:gone", port]})
        arguments = ("price", "EURUSD", 1, "--json", "--config", folder / "fxagg.toml")
        status, output, _ = await fxagg(*arguments)
        assert (status, json.loads(output)["bid"]["sweep"]["vwap"]) == (0, "1.1")

        with pytest.raises(ListenError, match=port):
            async with open_desk(server={"tcp": [f"unix:{folder}/t", port]}):
                pass
    assert [each.name for each in folder.iterdir()] == ["fxagg.toml"]


def test_relative_paths_start_at_the_configs_folder(tmp_path):
    config = load(tmp_path, server={"tcp": ["unix:s", "[::1]:1"]}, shared_view=[{"path": "books"}])
    assert config.server.tcp == (f"unix:{tmp_path}/s", "[::1]:1")
    assert config.shared_views[0].path == f"{tmp_path}/books"


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"server": {"tcp": []}}, "server.tcp: is empty"),
        ({"server": {"tcp": ["unix:s", "0.0.0.0:1"]}}, "0.0.0.0:1 would be open to the network"),
        ({"server": {"tcp": ["unix:s", "unix:s"]}}, "another listener has unix:"),
        ({"server": {"tcp": ["unix:s", "127.0.0.1:9871"]}}, "another listener has 127.0.0.1:9871"),
        ({"server": {"tcp": ["unix:s", "host"]}}, "server.tcp: .*host"),
        ({"server": {"tcp": [9870]}}, r"server.tcp\[0\]: expected text"),
        ({"shared_view": {"path": "a"}}, r"write \[\[shared_view\]\]"),
        ({"shared_view": [{"depth": 5}]}, "shared_view number 1.path: missing"),
        ({"shared_view": [{"path": "a", "dept": 5}]}, 'did you mean "depth"'),
        ({"shared_view": [{"path": "a"}, {"path": "./a"}]}, "another view has it too"),
        ({"shared_view": [{"path": "a", "depth": 1, "size": "1m"}]}, "depth or size, not both"),
        ({"shared_view": [{"path": "a", "pool": "p"}]}, r"pool: .*pool"),
        ({"shared_view": [{"path": "a", "symbols": ["X" * 120]}]}, "over 119 bytes"),
        ({"shared_view": [{"path": "a", "symbols": []}]}, "symbols: is empty"),
        ({"shared_view": [{"path": "a", "lps": []}]}, "lps: is empty"),
        ({"server": {"tcp": ["unix:"]}}, "is not an address"),
        ({"shared_view": [{"path": "fxagg.toml"}]}, "not a shared view is there"),
        ({"shared_view": [{"path": "."}]}, "not a plain file"),
    ],
)
def test_a_mistake_is_named(tmp_path, tables, words):
    with pytest.raises(ConfigError, match=words):
        load(tmp_path, **tables)


def test_a_shared_view_of_a_feed_that_is_not_there_gets_a_warning(tmp_path):
    config = load(tmp_path, shared_view=[{"path": "a", "name": "top", "exclude_lps": ["LP:x"]}])
    assert config_warnings(config) == [
        'shared_view "top".exclude_lps: no feed is named "LP"; did you mean "lp"?'
    ]


@pytest.mark.parametrize(
    ("view", "words"),
    [
        ({"symbols": ["EUR/USD", "USD/EUR", "EUR/UDS"]}, "no feed or [[cross]] has EUR/UDS"),
        ({"book": "single_ticket"}, "no feed has a single_ticket book"),
        ({"path": "missing/a"}, "there is no folder"),
    ],
)
def test_a_shared_view_that_can_have_no_prices_gets_a_warning(tmp_path, view, words):
    (warning,) = config_warnings(load(tmp_path, shared_view=[{"path": "a"} | view]))
    assert words in warning
