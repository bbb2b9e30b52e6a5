"""Compares what the commands for a journal give with what a subscriber read off the wire."""

from collections import defaultdict
from decimal import Decimal
from itertools import groupby

import pyarrow as pa
import pyarrow.parquet as pq

from tests.support.logs import fxagg

HEAD = ("seq", "state", "reason", "recv_ns", "time_ns")


def of_message(message):
    """The whole of a `book` or `bands` message that is not the connection's own."""
    head = tuple(message.get(key, "") for key in HEAD)
    if message["type"] == "bands":
        sweeps = [band[side]["sweep"] for band in message["bands"] for side in ("bid", "offer")]
        return *head, [each and (Decimal(each["vwap"]), Decimal(each["worst"])) for each in sweeps]

    def row(items):
        numbers = Decimal(items[0]), Decimal(items[1])
        if message["view"] == "entries":
            return *numbers, *items[2:5], Decimal(items[5]), *items[6:8]
        return *numbers, items[2]

    sides = ([row(each) for each in message[side]] for side in ("bids", "offers"))
    return *head, message["value_date"], *sides


def of_book(book):
    """The same of one of the client's Books or Bands."""
    head = tuple(getattr(book, key) for key in HEAD)
    if hasattr(book, "bands"):
        sweeps = [fill.sweep for band in book.bands for fill in (band.bid, band.offer)]
        return *head, [each and (each.vwap, each.worst) for each in sweeps]

    def row(each):
        if book.view == "entries":
            return tuple(each[:8])
        return each.price, each.size, each.entries if each.lp is None else each.lp

    sides = ([row(each) for each in side] for side in (book.bids, book.offers))
    return *head, book.value_date and book.value_date.isoformat(), *sides


def but_for_first_time(books):
    """A first book has the time of its subscriber's request."""
    return [books[0][:4] + books[0][5:], *books[1:]]


def exported(folder, table, *arguments):
    """Run `fxagg export`, and return the rows, with times as nanoseconds."""
    path = folder / f"{table}.parquet"
    result = fxagg("export", *arguments, "--table", table, "--to", path)
    assert result.status == 0, result.err
    read = pq.read_table(path)
    fields = [f.with_type(pa.int64()) if pa.types.is_timestamp(f.type) else f for f in read.schema]
    return read.cast(pa.schema(fields)).to_pylist()


def rebuilt(quotes):
    """Return each book's changes, as a time and the entries on show, from the rows alone."""
    entries, books = defaultdict(dict), defaultdict(list)
    for (_, time), rows in groupby(quotes, lambda row: (row["step"], row["time"])):
        changed = set()
        for row in rows:
            changed.add(key := (row["symbol"], row["book"]))
            assert (row["entry"] in entries[key]) == (row["action"] != "new"), row
            if row["action"] == "delete":
                del entries[key][row["entry"]]
            else:
                entries[key][row["entry"]] = row
        for key in changed:
            shown = [row for row in entries[key].values() if not row["holds"]]
            fields = ("side", "price", "size", "lp", "entry_id", "quote_id", "min_size")
            books[key].append((time, _in_order([row[name] for name in fields] for row in shown)))
    return {key: changes for key, each in books.items() if (changes := _changes(each))}


def entries_sent(messages):
    """The same from the messages of an `entries` view."""
    return _changes(
        (
            message["time_ns"],
            _in_order(
                [side, Decimal(price), Decimal(size), lp, entry_id, quote_id, Decimal(least)]
                for side in ("bid", "offer")
                for price, size, lp, entry_id, quote_id, least, *_ in message[f"{side}s"]
            ),
        )
        for message in messages
    )


def _in_order(rows):
    return sorted(rows, key=lambda row: [each or "" for each in row[:6]] + [row[6]])


def _changes(books):
    changes = [(0, [])]
    for time, rows in books:
        if rows != changes[-1][1]:
            changes.append((time, rows))
    return changes[1:]
