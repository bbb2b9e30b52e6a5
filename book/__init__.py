"""Exact numbers, streams, merged books, guards and views. No FIX, no sockets and no clock."""

import sys

from book.compat import FINDER

sys.meta_path.insert(0, FINDER)
