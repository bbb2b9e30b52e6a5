"""FIX sessions to liquidity providers, and the decoding of their prices into books.

`transport` gives a `feed` its bytes. The feed's `fix` session checks them, `prices` applies them to
its `streams`, and `subscriptions` asks for whatever is missing. `journal` and `logs` drive the same
streams from a recording.
"""

import sys

from feeds.compat import FINDER

sys.meta_path.insert(0, FINDER)
