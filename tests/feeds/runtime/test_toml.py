import tomllib
from decimal import Decimal

from feeds.runtime.toml import inline, toml_text


def test_what_is_written_reads_back_with_one_key_on_each_line():
    table = {
        "text": 'a "b"\n[c]\\ \x7f é',
        "exact": [Decimal("0.10"), Decimal("1E+3"), Decimal("1.000000000000000001")],
        "EUR/USD": {"cases": [{"set": True}], "empty": {}},
    }
    text = toml_text({"feed": [inline(table), inline({50: {57: "x"}})]})
    assert tomllib.loads(text, parse_float=Decimal) == {"feed": [table, {"50": {"57": "x"}}]}
    assert len([line for line in text.splitlines() if line]) == 2 + 3 + 1
