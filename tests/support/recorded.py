"""A scripted feed whose journal is kept, on a hand-set clock."""

import json
import time

from aggregator.channels.channel import Channel, ChannelKey
from feeds.journal.files import journals_in
from feeds.journal.journal import Journal
from feeds.journal.settings import JournalSettings
from feeds.runtime.playback import iso_time
from tests.support.logs import fxagg_replay
from tests.support.lp import PATIENCE_S
from tests.support.rig import Rig


def comparable(messages):
    """The books that have prices, less what differs from one channel to another."""
    return {
        (m["symbol"], m["tenor"], m["book"]): (m["state"], m["value_date"], m["bids"], m["offers"])
        for m in messages
        if m["type"] == "book" and m["state"] != "empty"
    }


def books_of(market):
    channels = (Channel(1, ChannelKey(key), book, None) for key, book in market.books.items())
    return comparable(json.loads(channel.json_line()) for channel in channels)


def replayed(*arguments, at=None):
    when = ("--at", iso_time(at)) if at else ()
    return comparable(fxagg_replay(*arguments, "--json", *when).messages)


class Recorded(Rig):
    """`history` has the books as they were published at each time."""

    def __init__(self, directory, journal=None, **settings):
        super().__init__(**settings)
        self.directory = directory
        self.history = {}
        keeping = JournalSettings(directory=str(directory), **(journal or {}))
        self.journal = Journal(keeping, self.market, self.clock.now)
        self.market.rule_listeners.append(self.journal.note_rules)
        self.journal.watch(self.feed)

    def publish(self):
        self.journal.published(self.market.take_changed(self.clock.now), self.clock.now)
        self.history[self.clock.now.wall] = books_of(self.market)

    def send_bytes(self, data):
        super().send_bytes(data)
        self.publish()

    def advance(self, ms, *, wait=True):
        """Let time pass and the journal tick, and wait for the disk."""
        super().advance(ms)
        self.publish()
        self.journal.tick(self.clock.now)
        deadline = time.monotonic() + PATIENCE_S
        while wait and self.journal.writer.backlog_bytes:
            assert time.monotonic() < deadline, "the writer is stuck"
            time.sleep(0.0005)

    def finish(self):
        """Close the journal, and return its files."""
        self.journal.flush(self.clock.now)
        assert self.journal.writer.close(PATIENCE_S)
        return journals_in(self.directory)


PATIENT = {"heartbeat_s": 0, "probe_after_ms": 0, "first_price_timeout_ms": 0}


def logged_on(directory, journal=None, **settings):
    """A recorded feed that no timer troubles."""
    rig = Recorded(directory, journal, **PATIENT | settings)
    rig.log_on()
    return rig


def rotate(rig):
    """Start a new file, in a journal that does so each minute, too late for the last to be read."""
    for ms in (1, 60_000, 0, 130_000, 0):
        rig.advance(ms)


def at(rig, ms=0):
    return iso_time(rig.clock.now.wall + ms * 1_000_000)
