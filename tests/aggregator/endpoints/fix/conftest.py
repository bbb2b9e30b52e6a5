import subprocess
from pathlib import Path

import pytest

from tests.support import fix_desk, needs


@pytest.fixture(autouse=True)
def secrets(monkeypatch):
    for name in ("FEED", "PRICER", "OTHER"):
        monkeypatch.setenv(f"{name}_SECRET", f"{name.lower()}-secret")


@pytest.fixture(scope="session")
def program(tmp_path_factory):
    if not Path("/usr/include/quickfix/Session.h").exists():
        needs.lacking("libquickfix-dev")
    source = Path(__file__).with_name("quickfix_peer.cpp")
    built = tmp_path_factory.mktemp("quickfix") / "peer"
    flags = ("-std=c++14", "-w", "-lquickfix", "-pthread")
    subprocess.run([needs.program("g++"), source, "-o", built, *flags], check=True)
    return built


@pytest.fixture
async def desk():
    async with fix_desk.desk() as desk:
        yield desk
