"""Importing this takes the kernel from the folder that FXAGG_KERNEL names, such as build/fuzz."""

import os
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import spec_from_file_location
from pathlib import Path

ROOT = Path(__file__).parents[2]
FOLDER = Path(os.environ["FXAGG_KERNEL"]).absolute()


class OtherKernel:
    @staticmethod
    def find_spec(name, path=None, target=None):
        relative = name.replace(".", "/")
        if not (ROOT / f"{relative}.pyx").exists():
            return None
        return spec_from_file_location(name, FOLDER / f"{relative}{EXTENSION_SUFFIXES[0]}")


assert "book.fixed" not in sys.modules, "the usual kernel has been imported already"
sys.meta_path.insert(0, OtherKernel)
