"""Builds the Cython kernel and stamps the commit. Everything else is in pyproject.toml."""

import multiprocessing
import os
import re
import runpy
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.command.sdist import sdist

PACKAGES = ("book", "feeds", "aggregator")
# Pairing up stores costs the kernel more than it saves, and its steps per entry should be inlined.
TUNING = ["-O3", "-fno-plt", "-fno-tree-slp-vectorize", "-finline-limit=1500"]
# In the decoder they all should, at the price of a slower build.
DECODER = [
    "-finline-limit=6000",
    "--param=large-function-growth=1000",
    "--param=inline-unit-growth=300",
]
QUIET = [
    "-Wno-unused-function",
    "-Wno-ignored-optimization-argument",
    "-Wno-unused-command-line-argument",
]
OWN_FLAGS = os.environ.get("KERNEL_CFLAGS", "").split()
FLAGS = [*TUNING, *QUIET, "-g0", *OWN_FLAGS]
HEADERS = [str(path) for package in PACKAGES for path in Path(package).rglob("*.h")]


def flags_for(source: Path) -> list[str]:
    decodes = source.parent.name == "prices" or source.stem in ("merged", "stream")
    return FLAGS + DECODER if decodes and not OWN_FLAGS else FLAGS


class PortableKernel(build_ext):
    """Leaves out the builder's library folders, which a wheel would search on every other host."""

    def build_extensions(self) -> None:
        linker = self.compiler.linker_so
        linker[:] = [word for word in linker if not word.startswith("-Wl,-rpath,")]
        super().build_extensions()


def stamp_commit(tree: str) -> None:
    """Write the commit into a built tree. FXAGG_COMMIT gives it for source that has no .git."""
    version = runpy.run_path("aggregator/version.py")
    commit = version["commit"]()
    if commit == version["UNKNOWN"] and (given := os.environ.get("FXAGG_COMMIT")):
        if not (match := re.fullmatch(r"([0-9a-f]{7})[0-9a-f]*(-dirty)?|(unknown)", given)):
            raise SystemExit(f"FXAGG_COMMIT is {given!r}; set it to what `git rev-parse HEAD` says")
        commit = "".join(match.groups(""))
    stamp = Path(tree, version["STAMP"])
    stamp.unlink(missing_ok=True)  # An sdist's tree is made of hard links to the source.
    stamp.write_text(f"{commit}\n")


class StampedBuild(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            stamp_commit(self.build_lib)


class StampedSdist(sdist):
    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        super().make_release_tree(base_dir, files)
        stamp_commit(base_dir)


setup(
    cmdclass={"build_ext": PortableKernel, "build_py": StampedBuild, "sdist": StampedSdist},
    ext_modules=cythonize(
        [
            Extension(
                ".".join(source.with_suffix("").parts),
                [str(source)],
                include_dirs=["."],
                depends=[*HEADERS, "setup.py"],
                extra_compile_args=flags_for(source),
            )
            for package in PACKAGES
            for source in sorted(Path(package).rglob("*.pyx"))
        ],
        build_dir="build/cython",
        # A worker that is not forked would run this whole file again.
        nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
