from aggregator.terminal.columns import columns


def test_rows_line_up_and_an_empty_column_is_left_out():
    rows = [("EUR/USD", "", "[bold]x"), ("為替", "", "y"), ("", "", "z")]
    assert columns(("PAIR", "UNUSED", "NOTE"), rows).splitlines() == [
        "PAIR     NOTE",
        "EUR/USD  [bold]x",
        "為替     y",
        "         z",
    ]


def test_a_long_row_is_neither_wrapped_nor_cut(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    words = "word " * 100 + "end"
    assert columns(("A", "B"), [("x", words)]) == f"A  B\nx  {words}"
