"""The real daemon under caps on memory and CPU time, with two scripted feeds."""

import contextlib
import os
import resource
import signal
from pathlib import Path

from tests.support.api import Api, until
from tests.support.daemon import DaemonProcess, config_tables, feed_table, subscriber
from tests.support.lp import ScriptedLp

# Address space that is written to, thread stacks included.
MEMORY_CAP = 256 << 20
CPU_CAP_S = 15


class Confined:
    """The feed `tried` has EUR/USD, and `other` has USD/JPY, which `bystander` subscribes to."""

    def __init__(self, daemon, lps, bystander):
        self.daemon, self.lps, self.bystander = daemon, lps, bystander
        self.pid = daemon.process.pid
        self.tcp, self.http, self.fix = (daemon.addresses[key] for key in ("tcp", "http", "fix"))
        self.api = Api(self.http)
        self.peers, self.requests = {}, {}
        self._size = 0

    async def log_on(self, feed):
        self.peers[feed] = await self.lps[feed].log_on()
        await self.await_request(feed)

    async def await_request(self, feed):
        while (request := await self.peers[feed].expect("V"))[263] != "1":
            pass
        self.requests[feed] = request[262]

    def incremental(self, entries, feed="tried"):
        return f"35=X|262={self.requests[feed]}|268={len(entries)}|{'|'.join(entries)}"

    def send(self, *entries, feed="tried"):
        self.peers[feed].send(self.incremental(entries, feed))

    async def bids(self, count):
        """Wait until EUR/USD has this many bids, and return them."""
        path = "/api/book?symbol=EUR/USD&view=by_lp"
        book = await until(lambda: self.api.get(path), lambda book: len(book["bids"]) == count)
        return book["bids"]

    async def carries_on(self):
        """Have a new price go from the other feed to the bystander."""
        self._size += 1
        self.send(bid(1, "150", self._size), feed="other")
        await self.bystander.until(lambda book: book["bids"] == [["150", str(self._size), 1]])

    def descriptors(self):
        return {int(each.name) for each in Path(f"/proc/{self.pid}/fd").iterdir()}

    def _stat(self):
        return Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()

    def asleep(self):
        return self._stat()[0] == "S"

    def cpu_s(self):
        fields = self._stat()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def bid(id, price="1.1", size=1, more=""):
    return f"279=0|269=0|278={id}|270={price}|271={size}{more and '|'}{more}"


@contextlib.asynccontextmanager
async def confined(folder, *, feed=None, other_feed=None, server=None, env=None, **tables):
    """At the end, prices must still flow, and SIGTERM must stop a daemon that logged no error."""
    async with ScriptedLp() as tried, ScriptedLp() as other:
        feeds = [
            feed_table(tried.address, "tried", **feed or {}),
            feed_table(other.address, "other", symbols=["USD/JPY"], **other_feed or {}),
        ]
        config = config_tables(*feeds, server={"fix": "127.0.0.1:0"} | (server or {}), **tables)
        async with (
            DaemonProcess(folder / "fxagg.toml", config, env=os.environ | (env or {})) as daemon,
            subscriber(daemon.addresses["tcp"]) as bystander,
        ):
            resource.prlimit(daemon.process.pid, resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
            resource.prlimit(daemon.process.pid, resource.RLIMIT_CPU, (CPU_CAP_S, CPU_CAP_S))
            each = Confined(daemon, {"tried": tried, "other": other}, bystander)
            await each.log_on("tried")
            await each.log_on("other")
            await bystander.subscribe("USD/JPY")
            await each.carries_on()
            yield each
            await each.carries_on()
            daemon.process.send_signal(signal.SIGTERM)
            await daemon.logged("INFO stopping")
            bystander.writer.close()
            for peer in each.peers.values():
                peer.close()
            assert await daemon.process.wait() == 0
        assert "Traceback" not in "".join(daemon.log), "".join(daemon.log)
