"""A daemon with a FIX endpoint, the LP behind it, and a client that keeps books strictly."""

import asyncio
import contextlib
import socket

from tests.support.daemon import daemon, feed_table
from tests.support.lp import PATIENCE_S, Peer, ScriptedLp, eventually

SWEEPABLE = {265: 0, 1021: 2, 264: 0, 267: "2|269=0|269=1", 146: 1, 55: "EUR/USD"}
SWEEPABLE |= {167: "FXSPOT", 1300: "D"}
TICKET = "1021=1104 1300=DF"


def request(changes="", id="r"):
    """A MarketDataRequest. Each change is `tag=value`, or `tag=` to leave the field out."""
    fields = {128: "", 262: id, 263: 1, 266: "", 12003: ""} | SWEEPABLE
    fields |= {int(tag): value for tag, _, value in (c.partition("=") for c in changes.split())}
    return "35=V|" + "|".join(f"{tag}={value}" for tag, value in fields.items() if value != "")


def entries(message):
    """Split a W or X into its entries."""
    first, found = (269 if message.type == "W" else 279), []
    for tag, value in message.fields[:-1]:
        if tag == first:
            found.append({})
        if found:
            assert tag not in found[-1]
            found[-1][tag] = value
    assert len(found) == int(message[268]) > 0
    return found


def rows_of(found):
    """Spell entries as `b 1.1 1000000 lp:A`."""
    return [
        f"{'bo'[int(each[269])]} {each[270]} {each[271]} {each.get(282, '')}".strip()
        for each in found
        if each[269] != "J"
    ]


def apply_incremental(book, message):
    """Follow an X, allowing only the fields that EBS Direct gives each action."""
    for entry in entries(message):
        if entry.get(269) == "J":
            assert (entry[279], entry[278], set(entry)) == ("0", "0", {279, 269, 278, 55, 167})
            book.clear()
        elif entry[279] == "0":
            assert entry[278] not in book
            assert set(entry) - {64, 282} == {279, 269, 278, 55, 167, 63, 270, 271}
            book[entry[278]] = entry
        elif entry[279] == "1":
            assert set(entry) - {270} == {279, 278, 271}
            book[entry[278]] |= entry
        else:
            assert (entry[279], set(entry)) == ("2", {279, 278})
            del book[entry[278]]


class Client(Peer):
    async def log_on(self, fields="", heartbeat_s=30):
        self.send(f"35=A|98=0|108={heartbeat_s}|141=Y|{fields}")
        return await self.expect("A")

    async def ask(self, body, reply_type):
        self.send(body)
        return await self.expect(reply_type)

    async def rows(self, changes=""):
        """Return the rows of a single snapshot."""
        return rows_of(entries(await self.ask(request(f"263=0 {changes}", "once"), "W")))

    async def last_words(self):
        async with asyncio.timeout(PATIENCE_S):
            await self.ended.wait()
        return [self._inbox.get_nowait().without() for _ in range(self._inbox.qsize())]


class Desk:
    """`streams` has the LP's request id for each symbol and MDBookType."""

    def __init__(self, running, peer):
        self.daemon, self.node, self.lp = running, running.node, peer
        self.streams = {}
        self.clients = []

    async def connect(self, sender="PRICER", target="FXAGG", begin="FIX.4.4", ssl=None):
        host, port = self.node.addresses["fix"].split(":")
        sock = socket.socket()
        # A small window lets a test fill the pipe quickly.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16 * 1024)
        sock.connect((host, int(port)))
        streams = await asyncio.open_connection(sock=sock, ssl=ssl, server_hostname=ssl and host)
        self.clients.append(Client(*streams, sender, target, begin))
        return self.clients[-1]

    async def client(self, sender="PRICER", fields="", **options):
        client = await self.connect(sender, **options)
        await client.log_on(fields)
        return client

    async def show(self, *rows, symbol="EUR/USD", book="2", date="20261229", tenor="0"):
        """Replace a stream with rows like `b 1.1 1000000 A`, and wait for the daemon to have it."""
        fields = [
            f"269={'bo'.index(side)}|270={price}|271={size}|282={lp}"
            for side, price, size, lp in map(str.split, rows)
        ]
        head = f"35=W|262={self.streams[symbol, book, tenor]}|55={symbol}|64={date}"
        self.lp.send("|".join([head, f"268={len(rows)}", *fields]))
        scanner = self.node.feeds["lp"].session.scanner
        await eventually(lambda: scanner.next_seq == self.lp.seq)


def ebs_feed(address, name="lp", **settings):
    """Needs a password in FEED_SECRET."""
    ebs = {"venue": "ebs-direct", "username": "me", "password_env": "FEED_SECRET"}
    both = {"books": ["sweepable", "single_ticket"], "requests_per_second": 1000}
    # These tests spell out their value dates, which the calendar leaves behind.
    any_date = {"guards_off": ["value_date"]}
    return feed_table(address, name, **ebs | both | any_date | settings)


@contextlib.asynccontextmanager
async def desk(server=None, feed=None, **tables):
    server = {"fix": "127.0.0.1:0"} | (server or {})
    async with (
        ScriptedLp() as lp,
        daemon(ebs_feed(lp.address, **feed or {}), server=server, **tables) as running,
    ):
        desk = Desk(running, await lp.log_on())
        desk.lp_address = lp.address
        for _ in running.node.hub.offered():
            asked = await desk.lp.expect("V")
            desk.streams[asked[55], asked[1021], asked[63]] = asked[262]
        try:
            yield desk
        finally:
            for peer in (desk.lp, *desk.clients):
                peer.close()
