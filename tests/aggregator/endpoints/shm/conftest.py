from pathlib import Path

import pytest

from tests.support.shm import compile_c, readers_of


@pytest.fixture(scope="session")
def c_reader(tmp_path_factory):
    source = Path(__file__).with_name("reader.c")
    output = tmp_path_factory.mktemp("c") / "reader"
    return compile_c(source, output, "-std=c11", "-D_DEFAULT_SOURCE")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "books"


@pytest.fixture
def readers(path, c_reader):
    with readers_of(path, c_reader) as both:
        yield both
