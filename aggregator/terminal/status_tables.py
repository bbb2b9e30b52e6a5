"""Draws status and scorecards for a terminal."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from book.instrument import BookKey
from book.records import SECOND
from book.scorecard import Score
from feeds.fix.errors import printable

StatusJson = Mapping[str, Any]

_MAX_NAMED = 6
_STATE_STYLES = {"up": "green", "live": "green", "closed": "dim", "down": "red", "parked": "red"}


def scorecard_table(scores: Iterable[Score]) -> Table:
    rows = [
        (
            score.lp,
            f"{score.uptime:.1%}",
            f"{score.updates_per_s:,.1f}",
            _figure(score.spread_bps, ".2f"),
            _figure(score.at_best, ".1%"),
            _figure(score.lag_ms, ",.1f"),
            ", ".join(f"{reason} {duration(s)}" for reason, s in score.held_s.items()),
        )
        for score in scores
    ]
    columns = ("LP", ">uptime", ">updates/s", ">spread bps", ">at best", ">lag ms", "held")
    return _table("Scorecards", columns, rows)


def status_tables(status: StatusJson) -> Iterator[Table]:
    """Draw an answer from /api/status, leaving out the parts that have nothing to say."""
    scores = [
        Score(**{key: _told(each, key) for key in Score.__struct_fields__})
        for each in status["scorecards"]
    ]
    tables = (
        _troubles(status),
        _feeds(status),
        _journal_and_cluster(status),
        _troubled_streams(status["streams"]),
        _holds(status["holds"]),
        _disabled(status),
        _subscribers(status["subscribers"]),
        scorecard_table(scores),
    )
    return (table for table in tables if table.row_count)


def duration(seconds: float) -> str:
    for unit, length in (("d", 86_400), ("h", 3600), ("m", 60)):
        if seconds >= length:
            return f"{seconds / length:.1f}{unit}"
    return f"{max(seconds, 0):.1f}s"


def safe(text: str) -> str:
    return printable(text.encode(errors="replace"), 1000)


def _troubles(status: StatusJson) -> Table:
    """A daemon of the first release has no such list."""
    rows = [
        (
            each["name"],
            _state(each["reason"]),
            _ago(status, each["since_ns"]),
            _some(each["instruments"]),
            each["detail"],
        )
        for each in status.get("troubles", ())
    ]
    return _table("Troubles", ("name", "reason", ">for", "pairs", "detail"), rows)


def _feeds(status: StatusJson) -> Table:
    rows = [
        (
            feed["name"],
            _state(next(filter(feed.get, ("silent", "behind")), feed["state"])),
            _ago(status, feed["since_ns"]),
            f"{feed['streams_live']}/{feed['streams_wanted']}",
            _figure(_told(feed, "messages"), ","),
            _figure(feed["lag_ms"], ",.1f"),
            feed["reason"],
        )
        for feed in status["feeds"]
    ]
    columns = ("feed", "state", ">for", ">streams", ">prices", ">lag ms", "reason")
    return _table("Feeds", columns, rows)


def _journal_and_cluster(status: StatusJson) -> Table:
    rows: list[tuple[str, Text, str]] = []
    if journal := status.get("journal"):
        detail = journal["file"] or "" if journal["recording"] else journal["reason"]
        state = _state("up" if journal["recording"] else "down")
        rows.append(("journal", state, f"{detail}; holes: {journal['holes']}"))
    if cluster := status.get("cluster"):
        state = _state("up" if cluster["connected"] else "down")
        rows.append(("NATS", state, cluster["server"] or cluster["reason"]))
        rows += [
            (f"node {peer['node']}", _state(peer["state"]), _some(peer["feeds"]))
            for peer in cluster["peers"]
        ]
    return _table("Journal and cluster", ("part", "state", "detail"), rows)


def _troubled_streams(streams: Iterable[StatusJson]) -> Table:
    groups = _books_by((each for each in streams if each["state"] != "live"), _stream_trouble)
    rows = [(feed, _state(state), books, reason) for (feed, state, reason), books in groups]
    return _table("Streams that are not live", ("feed", "state", "books", "reason"), rows)


def _stream_trouble(stream: StatusJson) -> tuple[str, ...]:
    return stream["feed"], stream["state"], stream["reason"]


def _holds(holds: Iterable[StatusJson]) -> Table:
    groups = _books_by(holds, lambda hold: (hold["lp"], ", ".join(hold["reasons"])))
    rows = [(lp, Text(safe(why), "yellow"), books) for (lp, why), books in groups]
    return _table("Held", ("LP", "reason", "books"), rows)


def _disabled(status: StatusJson) -> Table:
    rows = [
        (each["name"], each["symbol"] or "all", each["by"], _ago(status, each["since_ns"]))
        for each in status["disabled"]
    ]
    return _table("Disabled", ("name", "pairs", "by", ">for"), rows)


def _subscribers(subscribers: Iterable[StatusJson]) -> Table:
    rows = [
        (
            each["client"],
            each["endpoint"],
            each["peer"],
            f"{each['subscriptions']:,}",
            next(
                (Text(why, "yellow") for why in ("behind", "slowed") if each.get(why)), "keeping up"
            ),
        )
        for each in subscribers
    ]
    return _table("Subscribers", ("client", "endpoint", "peer", ">subscriptions", "state"), rows)


def _books_by(
    records: Iterable[StatusJson], trouble: Callable[[StatusJson], tuple[str, ...]]
) -> list[tuple[tuple[str, ...], str]]:
    """Put the books that share a trouble on one line."""
    groups: defaultdict[tuple[str, ...], list[str]] = defaultdict(list)
    for record in records:
        book = BookKey(record["symbol"], record["tenor"], record["book"])
        groups[trouble(record)].append(str(book))
    return [(key, _some(books)) for key, books in sorted(groups.items())]


def _some(names: list[str]) -> str:
    more = len(names) - _MAX_NAMED
    return ", ".join(names[:_MAX_NAMED]) + (f" and {more} more" if more > 0 else "")


def _state(state: str) -> Text:
    return Text(safe(state), _STATE_STYLES.get(state, "yellow"))


def _ago(status: StatusJson, wall_ns: int) -> str:
    return duration((status["now_ns"] - wall_ns) / SECOND) if wall_ns else "-"


def _told(record: StatusJson, key: str) -> Any:
    return None if key in record.get("withheld", ()) else record[key]


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> Table:
    """A column whose name starts with `>` is set to the right."""
    table = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for name in columns:
        justify: Any = "right" if name.startswith(">") else "left"
        table.add_column(name.lstrip(">"), justify=justify, overflow="fold")
    for row in rows:
        # As Text, so that a peer's [brackets] are not taken for markup.
        table.add_row(*(cell if isinstance(cell, Text) else Text(safe(cell)) for cell in row))
    return table
