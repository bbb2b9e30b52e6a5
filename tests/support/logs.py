"""FIX logs written by hand, and `fxagg replay` run on them in this process."""

import contextlib
import io
import json
from collections import Counter
from dataclasses import dataclass

from aggregator.cli import main
from tests.support.rig import START_NS
from tests.support.wire import frame, timestamp


def snapshot(bid, offer, head="262=a|55=EUR/USD", size=1):
    return f"35=W|{head}|268=2|269=0|270={bid}|271={size}|269=1|270={offer}|271={size}"


def new_bid(entry_id, price, head="262=a", symbol="EUR/USD"):
    named = f"55={symbol}|" if symbol else ""
    return f"35=X|{head}|268=1|279=0|269=0|278={entry_id}|{named}270={price}|271=1"


class Log:
    """Numbers each direction's messages. `ms` is the time since 10:00:00, and stays where put."""

    def __init__(self):
        self.messages = []
        self.ms = 0
        self._seqs = Counter()

    def lp(self, body, sender="LP", target="ME", *, ms=None, seq=None):
        self.ms = self.ms if ms is None else ms
        seq = self._seqs[sender, target] = seq or self._seqs[sender, target] + 1
        msg_type, _, rest = body.partition("|")
        sent = timestamp(START_NS + self.ms * 1_000_000)
        self.messages.append(frame(f"{msg_type}|34={seq}|49={sender}|56={target}|52={sent}|{rest}"))
        return self

    def me(self, body, target="LP", **options):
        return self.lp(body, "ME", target, **options)

    def __bytes__(self):
        return b"".join(message + b"\n" for message in self.messages)


@dataclass
class Replayed:
    status: int
    out: str
    err: str

    @property
    def messages(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def books(self):
        """The books that are not empty, by a name like `EUR/USD` or `EUR/USD 1M single_ticket`."""
        return {
            " ".join([m["symbol"], *(p for p in (m["tenor"], m["book"]) if p not in USUAL)]): m
            for m in self.messages
            if m["type"] == "book" and m["state"] != "empty"
        }

    @property
    def bids(self):
        return {name: [row[0] for row in book["bids"]] for name, book in self.books.items()}


USUAL = ("SP", "sweepable")


def fxagg_replay(*arguments):
    return fxagg("replay", *arguments)


def fxagg(*arguments):
    out, err = io.TextIOWrapper(io.BytesIO(), encoding="utf-8"), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as refusal:
            status = refusal.code
    out.seek(0)
    return Replayed(status, out.read(), err.getvalue())


def replay(folder, content, *options):
    """Save a log, and replay it with --json."""
    path = folder / "fix.log"
    path.write_bytes(bytes(content))
    return fxagg_replay(path, "--json", *options)
