"""What can be got out of a recording: books, explanations, FIX messages, tables, or a service.

A player from `feeds` changes a market as the recording says. `hub_keeper` makes the daemon's views
of that, for `Replay` and for `serving`. `explain/` and `export/` listen to the player themselves.
"""

from aggregator.history.replay import Replay
from feeds.runtime.playback import PlaybackError

__all__ = ["PlaybackError", "Replay"]
