"""The commit that a checkout, a wheel and an sdist each report."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile

import pytest

from aggregator.cli import main
from aggregator.version import STAMP, commit
from tests.support.needs import ROOT, program

# With no kernel, the real build files make a wheel in a moment.
FILES = ("setup.py", "pyproject.toml", "README.md", ".gitignore", "aggregator/version.py")
ASK = "import runpy; print(runpy.run_path('aggregator/version.py')['commit']())"
BUILD = "import setuptools.build_meta as backend; backend.build_{}('dist')"
GIVEN = "0123456789abcdef0123456789abcdef01234567"


def run(folder, *words, **variables):
    environment = {"PATH": os.environ["PATH"], "HOME": str(folder), **variables}
    return subprocess.run(
        words, cwd=folder, env=environment, capture_output=True, text=True, check=True
    ).stdout.strip()


def source(folder):
    (folder / "aggregator").mkdir(parents=True)
    for name in FILES:
        shutil.copy(ROOT / name, folder / name)
    return folder


def committed(folder):
    git = (program("git"), "-c", "user.name=test", "-c", "user.email=test@example.com")
    for words in (["init"], ["add", "."], ["commit", "-m", folder.name], ["rev-parse", "HEAD"]):
        said = run(folder, *git, *words)
    return said[:7]


def reported(folder, **variables):
    return run(folder, sys.executable, "-S", "-c", ASK, **variables)


def installed(tree, folder, **variables):
    run(tree, sys.executable, "-c", BUILD.format("wheel"), **variables)
    with zipfile.ZipFile(next(tree.glob("dist/*.whl"))) as wheel:
        wheel.extractall(folder)
    return folder


def test_the_version_flag_prints_the_version_and_the_commit(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"fxagg 0.2.0 (commit {commit()})\n"
    assert re.fullmatch(r"[0-9a-f]{7}(-dirty)?|unknown", commit())


@pytest.mark.parametrize(
    ("written", "mark"),
    [("README.md", "-dirty"), ("aggregator/new.py", "-dirty"), ("my.toml", ""), ("book.so", "")],
)
def test_a_checkout_is_marked_by_an_edit_or_a_new_module_but_not_a_stray_file(
    tmp_path, written, mark
):
    head = committed(source(tmp_path))
    (tmp_path / written).write_text("changed")
    assert reported(tmp_path) == head + mark


def test_another_repository_is_never_asked(tmp_path):
    plain, broken, own = (source(tmp_path / name) for name in ("plain", "broken", "own"))
    committed(tmp_path)
    head = committed(own)
    (broken / ".git").mkdir()
    assert reported(plain) == reported(broken) == "unknown"
    assert reported(own, GIT_DIR=str(tmp_path / ".git")) == head


def test_without_git_or_a_first_commit_it_is_unknown(tmp_path):
    run(source(tmp_path), program("git"), "init")
    assert reported(tmp_path) == "unknown"
    committed(tmp_path)
    assert reported(tmp_path, PATH="") == "unknown"


def test_a_wheel_keeps_its_commit_inside_another_repository(tmp_path):
    head = committed(tree := source(tmp_path / "tree"))
    committed(other := source(tmp_path / "other"))
    assert reported(installed(tree, other, FXAGG_COMMIT=GIVEN)) == head
    assert not (tree / STAMP).exists()


def test_an_sdist_hands_its_commit_on_to_the_wheel(tmp_path):
    head = committed(tree := source(tmp_path / "tree"))
    (tree / "README.md").write_text("changed")
    run(tree, sys.executable, "-c", BUILD.format("sdist"))
    with tarfile.open(next(tree.glob("dist/*.tar.gz"))) as sdist:
        sdist.extraction_filter = getattr(tarfile, "data_filter", None)
        sdist.extractall(tmp_path)
    assert reported(installed(next(tmp_path.glob("fxagg-*")), tmp_path / "site")) == f"{head}-dirty"


def test_source_with_no_git_takes_its_commit_from_a_variable_and_refuses_other_text(tmp_path):
    tree = source(tmp_path / "tree")
    assert reported(installed(tree, tmp_path / "site", FXAGG_COMMIT=GIVEN)) == GIVEN[:7]
    with pytest.raises(subprocess.CalledProcessError) as refused:
        installed(tree, tmp_path / "site", FXAGG_COMMIT="main")
    assert "FXAGG_COMMIT is 'main'" in refused.value.stderr
