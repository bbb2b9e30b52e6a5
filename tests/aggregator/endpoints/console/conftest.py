import pytest

from aggregator.monitoring import lp_presence
from book.records import SECOND
from tests.support.browser import chromium, tab
from tests.support.needs import program


@pytest.fixture(scope="package")
def browser(tmp_path_factory):
    with chromium(program("chromium"), tmp_path_factory.mktemp("profile")) as devtools:
        yield devtools


@pytest.fixture
async def page(browser):
    async with tab(browser) as blank:
        yield blank


@pytest.fixture(autouse=True)
def _still_lps_are_no_trouble(monkeypatch):
    """Scripted LPs stand still between a test's steps, for however long the machine takes."""
    monkeypatch.setattr(lp_presence, "MIN_STILL_NS", 3600 * SECOND)
