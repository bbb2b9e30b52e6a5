import pytest

from tests.support import fix_desk


@pytest.fixture(autouse=True)
def secrets(monkeypatch):
    for name in ("FEED", "PRICER", "OTHER"):
        monkeypatch.setenv(f"{name}_SECRET", f"{name.lower()}-secret")


@pytest.fixture
async def desk():
    async with fix_desk.desk() as desk:
        yield desk
