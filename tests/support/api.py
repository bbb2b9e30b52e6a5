"""The daemon's HTTP listener, as an operator's tools see it."""

import asyncio
import contextlib
import os
import re
import sys

import aiohttp

from tests.support.daemon import daemon, feed_table
from tests.support.lp import PATIENCE_S, ScriptedLp, eventually
from tests.support.needs import ROOT

_SAMPLE = re.compile(r"^(fxagg_\w+(?:\{.*\})?) (\S+)$", re.MULTILINE)


async def until(read, condition):
    """Return the first result of an async function that meets a condition."""
    deadline = asyncio.get_running_loop().time() + 2 * PATIENCE_S
    while not condition(result := await read()):
        assert asyncio.get_running_loop().time() < deadline, f"gave up; last saw {result}"
        await asyncio.sleep(0.03)
    return result


class Api:
    def __init__(self, address, token=None):
        self.address = address
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    async def request(self, method, path, **options):
        """Return the status code, and the body as JSON if it is that."""
        url = f"http://{self.address}{path}"
        async with aiohttp.request(method, url, headers=self._headers, **options) as response:
            is_json = response.content_type == "application/json"
            return response.status, await (response.json() if is_json else response.text())

    async def get(self, path):
        code, body = await self.request("GET", path)
        assert code == 200, body
        return body

    async def post(self, path, **options):
        return await self.request("POST", path, **options)

    async def status(self, condition=bool, query=""):
        return await until(lambda: self.get(f"/api/status{query}"), condition)

    async def metrics(self, condition=bool):
        """Return each sample's value, by its name and labels as they are written."""

        async def read():
            return {key: float(value) for key, value in _SAMPLE.findall(await self.get("/metrics"))}

        return await until(read, condition)


class Venue:
    """One scripted feed, `ebs`, that carries named LPs for two pairs, and a daemon on it."""

    def __init__(self, running, peer):
        self.running, self.node, self.peer = running, running.node, peer
        self.requests, self._ticket_requests = {}, {}
        for each in self.node.feeds["ebs"].subscriptions.all:
            ids = self.requests if each.kind == "sweepable" else self._ticket_requests
            ids[each.instruments[0].symbol] = each.request.decode()
        self.address = running.node.addresses["http"]
        self.api = Api(self.address)

    def quote(self, symbol, prices, tickets=False):
        """Replace a stream, given each originator's bid and offer."""
        entries = "|".join(
            f"269={side}|270={price}|271=1000000|282={lp}"
            for lp, both in prices.items()
            for side, price in enumerate(both)
        )
        request = (self._ticket_requests if tickets else self.requests)[symbol]
        head = f"35=W|262={request}|55={symbol}|268={2 * len(prices)}"
        self.peer.send(f"{head}|{entries}")


@contextlib.asynccontextmanager
async def venue(feed=None, **tables):
    async with ScriptedLp() as lp:
        table = feed_table(lp.address, "ebs", symbols=["EUR/USD", "USD/JPY"]) | (feed or {})
        async with daemon(table, **tables) as running:
            peer = await lp.log_on()
            for _ in running.node.feeds["ebs"].subscriptions.all:
                await peer.expect("V")
            each = Venue(running, peer)
            each.quote("EUR/USD", {"A": ("1.0999", "1.1001"), "B": ("1.0998", "1.1002")})
            each.quote("USD/JPY", {"A": ("149.9", "150.1"), "B": ("149.95", "150.05")})
            await eventually(lambda: running.node.feeds["ebs"].streams.decoder.messages == 2)
            try:
                yield each
            finally:
                peer.close()


def clients(monkeypatch, **settings):
    """Return `[[client]]` tables. The token of a client named x is `x-token`."""
    for name in settings:
        monkeypatch.setenv(f"SECRET_{name}", f"{name}-token")
    return [{"name": n, "secret_env": f"SECRET_{n}"} | each for n, each in settings.items()]


async def fxagg(*arguments, **environment):
    """Run a command; return its exit status, output and errors."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "aggregator", *map(str, arguments)),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env=os.environ | environment,
        cwd=ROOT,
    )
    output, errors = await process.communicate()
    return process.returncode, output.decode(), errors.decode()
