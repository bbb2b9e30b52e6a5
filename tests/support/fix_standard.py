"""A client of the standard dialect, whose every message is held to its stock dictionary."""

from tests.support import fix_desk
from tests.support.fix_dictionary import check

STANDARD = {"fix_dialect": "standard"}


def request(*symbols, id="r", fields="263=1|264=0|265=0"):
    """A MarketDataRequest as QuickFIX orders it. A symbol may have fields of its own after it."""
    group = "|".join(f"55={each}" for each in symbols or ["EUR/USD"])
    return f"35=V|146={len(symbols) or 1}|{group}|262={id}|{fields}|267=2|269=0|269=1"


def follow(book, message):
    """Keep a book by id, allowing nothing that would mislead one that is kept by price."""
    if message.type == "W":
        assert message[268] == "0"
        book.clear()
        return
    for entry in fix_desk.entries(message):
        action, held = entry.pop(279), book.pop(entry[278], None)
        assert (held is None) == (action == "0")
        if action == "2":
            assert {269, 278, 55, 270} <= set(entry) and entry.items() <= held.items()
        else:
            assert not held or held | {270: entry[270], 271: entry[271]} == entry
            book[entry[278]] = entry


class StandardClient:
    def __init__(self, peer, version):
        self.peer, self.version = peer, version

    @classmethod
    async def log_on(cls, desk, version="4.4", sender=None, fields=""):
        begin = "FIXT.1.1" if version == "5.0SP2" else f"FIX.{version}"
        peer = await desk.connect(sender or version, begin=begin)
        check(await peer.log_on(f"1137=9|{fields}" if version == "5.0SP2" else fields), version)
        return cls(peer, version)

    async def messages(self, body=None):
        """Return all that has come, once a request has been answered."""
        if body:
            self.peer.send(body)
        return [check(each, self.version) for each in await self.peer.drained()]

    async def answers(self, body=None, without=()):
        return [each.without(322, 779, *without) for each in await self.messages(body)]
