"""Builds the Cython kernel. Everything else about the distribution is in pyproject.toml."""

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
FLAGS = [*TUNING, *QUIET, "-g0", *os.environ.get("KERNEL_CFLAGS", "").split()]
HEADERS = [str(path) for package in PACKAGES for path in Path(package).rglob("*.h")]

setup(
    ext_modules=cythonize(
        [
            Extension(
                ".".join(source.with_suffix("").parts),
                [str(source)],
                include_dirs=["."],
                depends=HEADERS,
                extra_compile_args=FLAGS
                + DECODER * (source.parent.name == "prices" or source.stem in ("merged", "stream")),
            )
            for package in PACKAGES
            for source in sorted(Path(package).rglob("*.pyx"))
        ],
        build_dir="build/cython",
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
