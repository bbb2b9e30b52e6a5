"""Builds the Cython kernel. Everything else about the distribution is in pyproject.toml."""

import multiprocessing
import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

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


setup(
    ext_modules=cythonize(
        [
            Extension(
                ".".join(source.with_suffix("").parts),
                [str(source)],
                include_dirs=["."],
                depends=HEADERS,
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
