"""The demo's screen: a merged ladder, how each LP stands, and keys with which to break them."""

from collections.abc import Mapping
from functools import reduce
from operator import or_

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from aggregator.channels.channel import ChannelKey
from aggregator.commands.demo.books import VIEWS, LatestBooks
from aggregator.config.listeners import UNIX
from aggregator.core.node import Node
from aggregator.terminal.ladder import ladder
from book.holds import reasons
from book.instrument import SPOT, BookKey
from feeds.sim.faults import OF_A_SESSION, Fault
from feeds.sim.lineup import FeedSpec
from feeds.sim.server import Simulator

FAULT_KEYS = {
    "f": Fault.FREEZE,
    "c": Fault.CROSS,
    "o": Fault.OFF_MARKET,
    "w": Fault.WIDE,
    "r": Fault.ROLL,
    "l": Fault.LAG,
    "d": Fault.DISCONNECT,
}
INVITATION = "Break an LP with a key below, and see fxagg hold it out. The same key mends it."
MAX_TABS = 6
MAX_ROWS = 20
# What the header, the ladder's heading, the LPs' heading and the keys take.
OTHER_LINES = 11


def addresses(node: Node) -> str:
    http = node.addresses["http"]
    console = http if http.startswith(UNIX) else f"http://{http}/"
    return f"console {console}   tcp {node.addresses['tcp']}"


class Screen:
    def __init__(self, simulator: Simulator, node: Node, books: LatestBooks) -> None:
        self._simulator = simulator
        self._node = node
        self._books = books
        self._lps = [(lp, feed) for feed in simulator.simulation.feeds.values() for lp in feed.lps]
        self._pair = self._view = self._lp = 0

    def press(self, key: str) -> None:
        if key in ("left", "right"):
            self._pair = (self._pair + (1 if key == "right" else -1)) % len(self._books.symbols)
        elif key in ("up", "down"):
            self._lp = (self._lp + (1 if key == "down" else -1)) % len(self._lps)
        elif key == "v":
            self._view = (self._view + 1) % len(VIEWS)
        elif fault := FAULT_KEYS.get(key):
            lp, feed = self._lps[self._lp]
            name = feed.name if fault in OF_A_SESSION else lp
            on = fault in self._simulator.simulation.faults[name]
            (self._simulator.lift if on else self._simulator.apply)(name, fault)

    def draw(self, height: int) -> RenderableType:
        rows = max(min(height - OTHER_LINES - len(self._lps), MAX_ROWS), 1)
        return Group(
            _line((" fxagg demo ", "bold reverse"), "  ", addresses(self._node)),
            _line((INVITATION, "dim")),
            self._tabs(),
            self._ladder(rows),
            self._standings(),
            _line(*_keys({"←→": "pair", "v": "view", "↑↓": "pick an LP", "q": "quit"})),
            _line(*_keys(FAULT_KEYS)),
        )

    def _tabs(self) -> Text:
        symbols = self._books.symbols
        first = self._pair - self._pair % MAX_TABS
        tabs = (
            (f" {symbol} ", "bold reverse cyan" if symbol == symbols[self._pair] else "cyan")
            for symbol in symbols[first : first + MAX_TABS]
        )
        return _line(*tabs, ("   view: ", "dim"), VIEWS[self._view].label)

    def _ladder(self, rows: int) -> RenderableType:
        book = self._books.get(self._books.symbols[self._pair], VIEWS[self._view])
        if book is None:
            return _line("waiting for the daemon")
        table = ladder({**book, "bids": book["bids"][:rows], "offers": book["offers"][:rows]})
        # A fixed size, so that nothing jumps about as the prices change.
        for column, width in zip(table.columns, (9, 10, 8, 8, 10, 9), strict=False):
            column.min_width = width
        for _ in range(rows - table.row_count):
            table.add_row()
        return table

    def _standings(self) -> Table:
        table = Table(box=None, header_style="dim", pad_edge=False)
        for name, width in (("  LP", 11), ("sends", 24), ("fault", 12), ("fxagg says", 22)):
            table.add_column(name, width=width, no_wrap=True)
        for number, (lp, feed) in enumerate(self._lps):
            picked = number == self._lp
            table.add_row(
                Text(f"{'>' if picked else ' '} {lp}", "bold" if picked else ""),
                Text(_sends(feed), "dim"),
                Text(",".join(sorted(self._simulator.simulation.faults[lp])), "magenta"),
                self._verdict(lp, feed),
            )
        return table

    def _verdict(self, lp: str, feed: FeedSpec) -> Text:
        """Say what the daemon makes of an LP's prices for this pair, or for its legs."""
        if self._node.feeds[feed.name].state != "up":
            return Text("withdrawn: no session", "red")
        kind = VIEWS[self._view].book
        key = BookKey(self._books.symbols[self._pair], SPOT, kind)
        books = self._node.hub.source_for(ChannelKey(key)).books([kind])
        if kind not in feed.books:
            return Text("not in this book", "dim")
        counts = [book.count_entries(lp) for book in books if book.has_lp(lp)]
        shown, held = (sum(each[place] for each in counts) for place in (0, 1))
        holds = reduce(or_, (each[2] for each in counts), 0)
        if not (shown or held):
            return Text("no prices", "yellow")
        if held:
            return Text(f"held: {', '.join(reasons(holds))}", "bold yellow")
        return Text(f"{shown} prices live", "green")


def _sends(feed: FeedSpec) -> str:
    if feed.originators:
        return f"both books, {feed.venue}"
    return (
        "single-ticket ladders" if "sweepable" not in feed.books else f"sweepable {feed.updates}s"
    )


def _keys(meanings: Mapping[str, str]) -> list[tuple[str, str]]:
    return [
        part
        for key, meaning in meanings.items()
        for part in ((key, "bold cyan"), (f" {meaning}  ", "dim"))
    ]


def _line(*parts: str | tuple[str, str]) -> Text:
    return Text.assemble(*parts, no_wrap=True, overflow="crop")
