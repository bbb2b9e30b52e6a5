import asyncio

import pytest
import pytest_asyncio
import uvloop

from tests.support.hand_clock import READING_MS, HandClock


def pytest_asyncio_loop_factories():
    return {"uvloop": uvloop.new_event_loop}


@pytest_asyncio.fixture
async def loop_errors():
    errors = []

    def on_error(loop, context):
        errors.append(context)
        # The time limit is raised inside the loop, which would report it and go on waiting.
        if isinstance(context.get("exception"), pytest.fail.Exception):
            for task in asyncio.all_tasks(loop):
                task.cancel()

    asyncio.get_running_loop().set_exception_handler(on_error)
    yield errors
    assert not errors, "the event loop saw an unhandled exception"


@pytest_asyncio.fixture
async def hand_clock(monkeypatch):
    """Time stands still until the test moves it. Name this before a fixture that has a daemon."""
    return HandClock(monkeypatch)


@pytest_asyncio.fixture
async def costly(hand_clock):
    """A hand clock on which each reading takes time, so that work has a cost on any machine."""
    hand_clock.reading_ms = READING_MS
    return hand_clock


@pytest_asyncio.fixture
async def steady_clock(hand_clock):
    """Time passes by turns of the loop, so a slow machine misses no deadline of the product's."""
    with hand_clock.running():
        yield


@pytest.fixture(autouse=True)
def _no_hidden_errors(request, caplog):
    """The product catches its own mistakes to keep running, so a test must look for them."""
    if pytest_asyncio.is_async_test(request.node):
        request.getfixturevalue("loop_errors")
    yield
    if not request.node.get_closest_marker("internal_error"):
        logged = [
            r for r in caplog.get_records("call") if r.exc_info and r.name.startswith("fxagg")
        ]
        assert not logged, "the product logged an exception"
