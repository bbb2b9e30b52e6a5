"""Installs the wheel as an operator would, and uses it. `make dist` ends with this."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.metadata import distributions
from pathlib import Path

from elftools.elf.elffile import ELFFile
from packaging.utils import canonicalize_name

from aggregator.version import STAMP, UNKNOWN, VERSION, commit
from tests.release.lock import pins

# The other tests' support needs pytest, which building a wheel does not.
ROOT = Path(__file__).parents[2]
PACKAGES = ("book", "feeds", "aggregator")
JOURNAL = ROOT / "examples" / "incident"
IMPORT_EACH = "import importlib, sys; [importlib.import_module(name) for name in sys.argv[1:]]"


def require(holds, problem):
    if not holds:
        sys.exit(f"the wheel failed its proof: {problem}")


def wanted_files():
    """Yield each file of the packages, with the kernel compiled and without its own headers."""
    yield STAMP
    everything = (path for package in PACKAGES for path in (ROOT / package).rglob("*"))
    for source in filter(Path.is_file, everything):
        path = source.relative_to(ROOT)
        if path.suffix == ".pyx":
            yield str(path.with_suffix(EXTENSION_SUFFIXES[0]))
        elif path.suffix == ".h" and not path.is_relative_to("aggregator/client"):
            continue
        elif path.suffix not in (".pxd", ".so") and "__pycache__" not in path.parts:
            yield str(path)


def check_contents(wheel):
    """Return the names of the wheel's modules."""
    require("manylinux" in wheel.name, f"{wheel.name} is not manylinux")
    with zipfile.ZipFile(wheel) as archive:
        names = {n for n in archive.namelist() if ".dist-info/" not in n and not n.endswith("/")}
        wanted = set(wanted_files())
        require(wanted <= names, f"it lacks {sorted(wanted - names)}")
        require(names <= wanted, f"it should not have {sorted(names - wanted)}")
        for name in (name for name in names if name.endswith(".so")):
            with archive.open(name) as file:
                dynamic = ELFFile(file).get_section_by_name(".dynamic")
                tags = {tag.entry.d_tag for tag in dynamic.iter_tags()}
            require(not tags & {"DT_RPATH", "DT_RUNPATH"}, f"{name} searches a folder of this host")
    paths = (name.partition(".")[0] for name in names if name.endswith((".py", ".so")))
    modules = (path.replace("/", ".").removesuffix(".__init__") for path in paths)
    return sorted(name for name in modules if not name.endswith("__main__"))


def prove(dist, folder):
    (wheel,) = dist.glob("*.whl")
    modules = check_contents(wheel)
    venv.create(folder / "venv", with_pip=True, symlinks=True)
    environment = {name: value for name, value in os.environ.items() if name[:6] != "PYTHON"}
    environment |= {"PATH": str(folder / "venv" / "bin"), "CC": "false", "CXX": "false"}

    def run(*words):
        done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
        require(done.returncode == 0, f"{' '.join(map(str, words[:2]))} said\n{done.stderr}")
        return done.stdout

    # nkeys is pure Python, but is published only as source.
    binaries = ("--only-binary", ":all:", "--no-binary", "nkeys", "--no-compile")
    lock = dist / "requirements.lock"
    run("pip", "install", *binaries, "-c", lock, f"{wheel}[cluster,history]")
    locked = pins(lock.read_text())
    for each in distributions(path=list(map(str, folder.glob("venv/lib/*/site-packages")))):
        if each.name not in ("fxagg", "pip", "setuptools"):
            is_locked = locked.get(canonicalize_name(each.name)) == each.version
            require(is_locked, f"the lock lacks {each.name} {each.version}")

    version = run("fxagg", "--version").strip()
    stamped = f"fxagg {VERSION} (commit {'' if commit() == UNKNOWN else f'{commit()})'}"
    require(version.startswith(stamped), f"it says {version}, in a checkout of {commit()}")
    run("python", "-c", IMPORT_EACH, *modules)
    shutil.copytree(JOURNAL, folder / "journal")
    books = run("fxagg", "replay", "journal", "--last", "--json")
    here = [sys.executable, "-m", "aggregator", "replay", JOURNAL, "--last", "--json"]
    expected = subprocess.run(here, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    require(any(json.loads(line)["bids"] for line in books.splitlines()), "a replay gave no prices")
    require(books == expected, "a replay gave other books than it does in the checkout")
    run("fxagg", "export", "journal", "--table", "books", "--to", "books.parquet")
    print(f"{wheel.name}: {version} installed with no compiler, and replayed a journal")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        prove(Path(sys.argv[1]).resolve(), Path(folder))
