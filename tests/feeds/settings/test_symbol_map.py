import pytest

from feeds.runtime.reading import SettingError
from feeds.settings.feed import read_feed
from feeds.settings.symbol_map import check_symbol_map


def check(**settings):
    check_symbol_map(read_feed({"name": "lp"} | settings).requests)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        *(
            ("USD/JPY", name)
            for name in (
                *("JPY/USD", "JPYUSD", "jpy-usd", "JPY_USD", "JPY.USD", "JPY / USD", "JPYUSD.r"),
                *("JPYUSDm", "JPYUSDpro", "#JPYUSD", "FX:JPYUSD", "mJPYUSD", "JPYUSD=X"),
                "CS.D.JPYUSD.MINI.IP",
            )
        ),
        ("usdjpy@1M", "JPYUSD1M"),
        ("USD/CNH", "CNYUSD"),
        ("ABC/USD", "USD/ABC"),
    ],
)
def test_the_inverse_of_a_pair_is_refused_in_any_spelling(ours, theirs):
    with pytest.raises(SettingError, match=r"^symbol_map: .* is the inverse of ") as refusal:
        check(symbol_map={ours: theirs})
    assert f'"{theirs}"' in str(refusal.value)


@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [
        ("EUR/USD", "GBP/USD", "GBP/USD, not EUR/USD"),
        ("EUR/USD", "eurjpy.r", "EUR/JPY, not EUR/USD"),
        ("EUR/USD@1M", "AUDNZD_1M", "AUD/NZD, not EUR/USD"),
        ("XAU/USD", "XAGUSD", "XAG/USD, not XAU/USD"),
        ("BTC/USD", "ETH-USD", "ETH/USD, not BTC/USD"),
        ("GLD/USD", "XAUEUR", "XAU/EUR, not GLD/USD"),
    ],
)
def test_another_pair_is_refused(ours, theirs, words):
    with pytest.raises(SettingError, match=words):
        check(symbol_map={ours: theirs})


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        *(("USD/JPY", name) for name in ("usdjpy", "USDJPY.r", "FX:USD-JPY", "JPY=", 4004)),
        *(("XAU/USD", name) for name in ("GOLDUS", "GOLD", "GLDUSD", "GOLD.USD")),
        ("XAG/USD", "SILVER"),
        ("SILVER", "XAGUSD"),
        ("GOLD", "XAU/USD"),
        ("GLD/USD", "XAUUSD"),
        ("XCU/USD", "COPPER"),
        ("USD/CNH", "USD/CNY"),
        ("USD/RUB", "USDRUR_TOM"),
        ("BTC/USD", "XBTUSD"),
        ("EUR/USD", "EURUSD.ALL"),
        ("EUR/USD@1M", "EURUSD1M"),
    ],
)
def test_a_name_that_is_not_plainly_another_pair_is_accepted(ours, theirs):
    assert check(symbol_map={ours: theirs}) is None


@pytest.mark.parametrize(
    "settings",
    [{"symbol_fields": {"USD/JPY": {"55": "JPY/USD"}}}, {"instrument_fields": {"48": "JPYUSD"}}],
)
def test_a_name_that_is_given_as_a_field_is_held_to_the_same_rule(settings):
    with pytest.raises(SettingError, match=f"^{next(iter(settings))}: .* inverse of USD/JPY"):
        check(symbols=["USD/JPY"], **settings)
