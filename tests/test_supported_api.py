"""The manual and `__all__` agree on what a program may use."""

import importlib
import re

from tests.support.needs import ROOT


def test_the_manual_lists_exactly_the_exported_names():
    page = (ROOT / "docs" / "python-api.md").read_text()
    rows = dict(re.findall(r"^\| `([\w.]+)` \| (.*?) \|", page, re.MULTILINE))
    assert rows.keys() == {"aggregator.client", "aggregator.history", "feeds.sim"}
    for name, listed in rows.items():
        package = importlib.import_module(name)
        assert sorted(re.findall(r"`(\w+)`", listed)) == sorted(package.__all__)
        assert set(package.__all__) <= vars(package).keys()
