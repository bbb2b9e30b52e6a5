"""docs/configuration.md, against the settings that it describes."""

import re
import tomllib

import msgspec
import pytest

from aggregator.config import config
from aggregator.config.settings import ServerSettings
from aggregator.daemon import daemon
from tests.support.needs import PAGES, ROOT

PAGE = ROOT / "docs" / "configuration.md"
SERVER_ROWS = re.findall(r"^\| `(\w+)` \| ([^|]+) \| (yes|no) \|", PAGE.read_text(), re.MULTILINE)


def test_every_table_is_listed_with_the_right_brackets():
    rows = re.findall(r"^\| `(\[+)(\w+)", PAGE.read_text(), re.MULTILINE)
    tables = dict.fromkeys(config._TABLES, "[") | dict.fromkeys(config._LISTS, "[[")
    assert {name: brackets for brackets, name in rows} == tables


def test_every_server_key_is_listed_once_with_its_default():
    defaults = [
        (key, tomllib.loads(f"value = {text.strip('`')}")["value"] if "`" in text else None)
        for key, text, _ in SERVER_ROWS
    ]
    actual = msgspec.json.decode(msgspec.json.encode(ServerSettings()))
    assert sorted(defaults) == sorted(actual.items())


def test_the_keys_that_a_reload_leaves_alone_are_marked():
    assert {key for key, _, reloads in SERVER_ROWS if reloads == "no"} == {*daemon._FIXED_AT_START}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading_that_exist(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
