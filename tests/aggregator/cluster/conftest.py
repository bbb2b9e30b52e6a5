import pytest

from tests.support.mesh import Mesh


@pytest.fixture(params=[(2,), (1, 2), (2, 1)], ids=["new", "old_first", "new_first"])
def any_versions(request, monkeypatch):
    """Run a test with nodes of version 2, and with nodes of both versions."""
    monkeypatch.setattr(Mesh, "protocols", request.param)
