"""Pools and crosses in the config: what is refused, and what is only doubted."""

import pytest

from aggregator.config.config import check_config, read_config
from aggregator.config.warnings import config_warnings
from book.instrument import Instrument
from feeds.runtime.reading import SettingError
from tests.support.api import clients, fxagg
from tests.support.daemon import config_tables, feed_table, toml

FEED = feed_table("127.0.0.1:1", "ebs", symbols=["EUR/USD", "JPY/USD", "EUR/GBP", "GBP/USD"])
CROSS = {"symbol": "EUR/JPY", "via": "USD"}
CLUSTER = {"node": "a", "servers": ["nats://127.0.0.1:1"]}


def checked(**tables):
    check_config(config := read_config(config_tables(FEED, **tables)))
    return config


def test_a_cross_can_be_spelled_as_any_pair_can():
    config = checked(cross=[{"symbol": "eur-jpy", "via": " usd", "tenors": ["spot", "1m", "M1"]}])
    (cross,) = config.crosses
    assert cross.instruments() == [Instrument("EUR/JPY"), Instrument("EUR/JPY", "1M")]
    assert cross.currency == "USD"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"cross": [CROSS | {"via": "JPY"}]}, 'cross "EUR/JPY": via must be a currency other than'),
        ({"cross": [{"symbol": "GOLD", "via": "USD"}]}, "GOLD is not a pair of two currencies"),
        ({"cross": [{"symbol": "EUR/JPY"}]}, 'cross "EUR/JPY".via: missing'),
        ({"cross": [CROSS | {"tenors": []}]}, "tenors is empty"),
        ({"cross": [CROSS | {"merged": True}]}, 'did you mean "merge"'),
        ({"cross": [CROSS, {"symbol": "jpyeur", "via": "GBP"}]}, "another cross is JPY/EUR too"),
        ({"cross": CROSS}, "write [[cross]] above each"),
        ({"pool": {"lps": ["ebs"]}}, "write [pool.NAME] above its keys"),
        ({"pool": {"a b": {}}}, 'pool."a b": expected up to 64 letters'),
        ({"pool": {"a": {"exclude_lps": ["ebs"]}}}, 'did you mean "exclude"'),
        ({"pool": {"a": {"lps": "ebs"}}}, 'pool."a".lps: expected a list'),
        ({"cluster": CLUSTER | {"view": [{"name": "v", "pool": "a"}]}}, "there is no [pool.a]"),
    ],
)
def test_a_mistake_is_named(tables, message):
    with pytest.raises(SettingError) as error:
        checked(**tables)
    assert message in str(error.value)


def test_a_client_cannot_be_tied_to_a_pool_that_is_not_there(monkeypatch):
    with pytest.raises(SettingError, match=r'client "a".pool: .* did you mean "tier1"'):
        checked(client=clients(monkeypatch, a={"pool": "tier"}), pool={"tier1": {}})


def test_a_cross_that_lacks_a_leg_or_hides_direct_prices_is_doubted():
    crosses = [CROSS, {"symbol": "EUR/CHF", "via": "USD"}, {"symbol": "EUR/GBP", "via": "USD"}]
    assert config_warnings(checked(cross=crosses)) == [
        'cross "EUR/CHF": no feed has its leg USD/CHF or the inverse',
        'cross "EUR/GBP": it hides the direct prices of EUR/GBP; set merge = true for both',
    ]
    assert config_warnings(checked(cross=crosses[:2], cluster=CLUSTER)) == []


async def test_check_warns_of_an_unknown_feed_in_pools_and_clients(monkeypatch, tmp_path):
    pools = {"a": {"lps": ["ebs:anyone", "EBS:B1"], "exclude": ["ebss"]}}
    tables = config_tables(FEED, pool=pools, client=clients(monkeypatch, c={"lps": ["bank"]}))
    (path := tmp_path / "fxagg.toml").write_text(toml(tables))
    status, output, errors = await fxagg("check", path)
    assert (status, "warnings: 3" in output) == (0, True)
    assert [line.partition(".toml: ")[2] for line in errors.splitlines()] == [
        'client "c".lps: no feed is named "bank"; use one of ebs',
        'pool."a".lps: no feed is named "EBS"; did you mean "ebs"?',
        'pool."a".exclude: no feed is named "ebss"; did you mean "ebs"?',
    ]


def test_a_pool_that_goes_by_the_venues_name_of_a_renamed_lp_is_doubted():
    feed = FEED | {"lp_names": {"B7": "north"}}
    config = read_config(config_tables(feed, pool={"a": {"exclude": ["ebs:B7"]}}))
    assert config_warnings(config) == [
        'pool."a".exclude: lp_names calls "ebs:B7" "ebs:north"; use that name'
    ]
    renamed = feed | {"lp_names": {"B7": "south"}}
    later = read_config(config_tables(renamed, pool={"a": {"exclude": ["ebs:north"]}}))
    assert config_warnings(later, config) == [
        'pool."a".exclude: lp_names calls "ebs:north" "ebs:south"; use that name'
    ]
