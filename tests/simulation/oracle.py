"""The promise, checked after every callback from what the LPs sent and the subscribers read.

A witness that never stalls holds each book whole. For each feed it must have either nothing, or
exactly what the LP had live at that point of its stream, less what the guards hold. Every other
view must then be the reference model's view of those same entries.

That much is as far as the daemon has read. What it has not read is judged as each message is
written: none may have a price of a feed whose bytes have waited out a pause, or come late.
"""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal

from tests.simulation.ages import MAX_BEHIND_NS
from tests.simulation.loop import EPOCH_NS, MS
from tests.simulation.timed import TimedGuards
from tests.simulation.venue import KINDS, SYMBOLS
from tests.support.model import BID, OFFER, ModelBook, Shown

# Timers go by whole milliseconds, and a late one polls before it acts.
SLACK_NS = 6 * MS
BOOKS = [(symbol, kind) for symbol in SYMBOLS for kind in KINDS]


@dataclass
class Moment:
    """One pair's books, from one change until the next."""

    books: dict
    until_ns: float = float("inf")


class Oracle:
    """`tables` is the config in force by feed name, or None while a reload is under way."""

    def __init__(self, world):
        self.witnesses = {}
        self.disabled = set()
        self.guards = {}
        self.tables = None
        self._world, self._loop, self._counts = world, world.loop, world.counts
        self._ruled_ns = self._waiting_since = 0
        empty = {kind: Shown(kind == "single_ticket", []) for kind in KINDS}
        self._history = {symbol: [Moment(empty)] for symbol in SYMBOLS}
        self._withdrawn_at = defaultdict(int)
        self._books = {}
        self._watches = {}
        self._points = {}
        self._timers = {}
        self._timed = TimedGuards(world)

    def set_rules(self, guards, tables):
        self.guards, self.tables, self._ruled_ns = guards, tables, self._loop.ns
        self.look_at_everything()

    def look_at_everything(self):
        self._books = dict.fromkeys(BOOKS)

    def on_progress(self, venue, priced):
        line = venue.session.line
        old, new = self._points.get(venue), line.point
        self._points[venue] = new
        self._timed.on_progress(venue, priced)
        for key in venue.quotes:
            same = old and old.books.get(key) is new.books.get(key) and old.halted == new.halted
            lagging = line.lag_ns and self.guards.get("max_lag_ms")
            if not same or key in priced or lagging or line.ages.late_ns:
                self._books[key] = None

    def on_sent(self, watch):
        ask = watch.ask
        for row in _sorted(watch.held) if ask.view == "by_lp" else ():
            self._check_read_up(self._venue_of(row[3]), f"{watch.subscriber.name} was sent")
        if self.witnesses.get((ask.symbol, ask.kind)) is watch:
            self._books[ask.symbol, ask.kind] = None
        else:
            self._watches[watch] = True

    def on_answer(self, symbol, parts):
        self._counts["answers checked"] += 1
        for kind, side, price, lp in parts:
            venue = self._venue_of(lp)
            self._check_read_up(venue, "an answer has")
            if venue.session.line.socket.reading:
                live = venue.session.line.point.books.get((symbol, kind), {}).values()
                found = (side, price, lp) in {(e.side, e.price, e.lp) for e in live}
                assert found, f"an answer has a price that is not live: {price} of {lp}"

    def _venue_of(self, lp):
        return next(each for each in self._world.venues if each.name == lp.partition(":")[0])

    def _check_read_up(self, venue, shows):
        line = venue.session.line
        assert not line.piled_up, f"{shows} {venue.name}, which is unread since a pause"
        # A late price may show once the daemon has had time to see that nothing old is behind it.
        if line.ages.late_ns and line.socket.reading:
            seen_to = self._loop.ns > line.ages.late_ns and line.unread_for_ns <= MAX_BEHIND_NS
            assert seen_to, f"{shows} {venue.name}, which is behind"
            line.ages.late_ns = 0

    def look_at(self, watch):
        self._watches.setdefault(watch, False)

    def check(self, in_callback):
        sockets = (venue.session.line.socket for venue in self._world.venues if venue.session)
        if not all(each.reading or each.is_closing() for each in sockets):
            # A large read is applied once the loop has gone round, with no time passing.
            self._waiting_since = self._waiting_since or self._loop.ns
            assert self._loop.ns == self._waiting_since, "a read was left waiting"
            return
        self._waiting_since = 0
        if self._books and self.witnesses:
            books, self._books = self._books, {}
            found = {key: self._check_book(key) for key in books}
            for symbol in SYMBOLS:
                self._record(symbol, {key[1]: e for key, e in found.items() if key[0] == symbol})
        if self._watches:
            watches, self._watches = self._watches, {}
            for watch, was_sent in watches.items():
                subscriber = watch.subscriber
                if in_callback and watch.held is None:
                    self._watches[watch] = was_sent  # its request is being answered
                elif watch in subscriber.watches.values() and (was_sent or not subscriber.behind):
                    self._check_view(watch)

    def unconverged(self):
        """Say how some book differs from what the LPs are showing at this moment."""
        for key in BOOKS:
            if (rows := self._offered(key)) != (held := _sorted(self.witnesses[key].held)):
                return f"{key} is {_text(held)}, and the LPs show {_text(rows)}"
        return None

    def missing_lps(self):
        """Return each book and LP of which nothing is on show, though the LP has prices."""
        return {
            (key, lp)
            for key in BOOKS
            for lp in _lps(self._offered(key)) - _lps(_sorted(self.witnesses[key].held))
        }

    def _offered(self, key):
        model = ModelBook(key[1] == "single_ticket", self.guards["max_spread_bps"])
        model.disabled = {name for name, symbol in self.disabled if symbol in (None, key[0])}
        for venue in self._world.venues:
            table = self.tables.get(venue.name)
            if _wants(table, key) and key[0] not in venue.banned | venue.halted:
                model.streams[venue.name] = venue.quotes[key].entries
        return _rows(model.judge(self._loop.wall_ns)[0].entries)

    def _check_book(self, key):
        witness = self.witnesses[key]
        by_feed = defaultdict(list)
        for row in _sorted(witness.held):
            by_feed[row[3].partition(":")[0]].append(row)
        entries, due = [], float("inf")
        for venue in self._world.venues:
            if rows := by_feed.pop(venue.name, None):
                entries += self._match(venue, key, rows, witness.date)
                due = min(due, self._check_standing(venue, key))
        assert not by_feed, f"{key} has LPs that do not exist: {list(by_feed)}"
        dates = {entry.date for entry in entries} - {0}
        assert dates == {witness.date} - {0}, f"{key} is dated {witness.date}, its rows {dates}"
        self._counts["books checked"] += 1
        self._counts["entries checked"] += len(entries)
        if self.tables is not None:
            due = min(due, self._timed.check(key, entries, self.guards, self._overdue_ns()))
        due = min([due, *(e.expires_ns - EPOCH_NS for e in entries if e.expires_ns)])
        self._wake(key, due, self._books_due)
        return entries

    def _match(self, venue, key, rows, date):
        """Return the entries behind a feed's rows, which must be all of its message or none."""
        point = venue.session.line.point
        live = [entry for entry in point.books.get(key, {}).values() if entry.size]
        assert key[0] not in point.halted, f"{key} shows {venue.name}, which has halted it"
        now, overdue = self._loop.wall_ns, EPOCH_NS + self._overdue_ns()
        cutoffs = [now, *(e.expires_ns - 1 for e in live if overdue < e.expires_ns <= now)]
        spreads = (
            [self.guards["max_spread_bps"]] if self.tables is not None else self._world.spreads
        )
        absent = {entry.lp for entry in live} - {row[3] for row in rows}
        aged = {lp for lp in absent if self._timed.may_hold(venue, key, lp)}
        live = [entry for entry in live if entry.lp not in aged]
        for cutoff in cutoffs:
            for spread in spreads:
                entries = self._unheld(live, key[0], date, cutoff, spread)
                if _rows(entries) == rows:
                    old = venue.session.line.ages.before_close.get(key)
                    assert not (old and old & {*entries}), f"{key} has prices from before the close"
                    self._counts["aged LPs held"] += len(aged)
                    return entries
        fault = "has part of a message or a held price"
        if not set(rows) <= set(_rows(live)):
            fault = "has a price that is not live"
        raise AssertionError(
            f"{key} {fault}: it shows {_text(rows)}, and should show nothing of {venue.name} "
            f"or {_text(_rows(entries))}"
        )

    def _unheld(self, live, symbol, date, cutoff, max_spread_bps):
        firm = defaultdict(list)
        for entry in live:
            if not (entry.indicative or 0 < entry.expires_ns <= cutoff):
                firm[entry.lp].append(entry)
        entries = []
        for lp, own in firm.items():
            bid = max((e.price for e in own if e.side == BID), default=0)
            offer = min((e.price for e in own if e.side == OFFER), default=0)
            wide = 0 < Decimal(max_spread_bps) * (bid + offer) < 20_000 * (offer - bid)
            names = lp, lp.partition(":")[0]
            off = any(n in names and s in (None, symbol) for n, s in self.disabled)
            if not (off or (bid and offer and (bid > offer or wide))):
                entries += [entry for entry in own if entry.date in (0, date)]
        return entries

    def _check_standing(self, venue, key):
        """A feed is on show, so it must be wanted and lively. Return when it stops being so."""
        if self._loop.ns > self._loop.thawed_ns or not venue.session.line.piled_up:
            self._check_read_up(venue, f"{key} shows")
        if self.tables is None:
            return float("inf")
        line, guards, shows = venue.session.line, self.guards, f"{key} shows {venue.name}"
        assert _wants(self.tables.get(venue.name), key), f"{shows}, which a reload took away"
        assert not 0 < guards["max_lag_ms"] * MS < line.lag_ns, f"{shows}, which is lagging"
        # The probe that starts the second wait can itself be late.
        probed_ns = max(line.heard_ns, self._ruled_ns) + guards["probe_after_ms"] * MS
        probed_ns = max(probed_ns, self._loop.thawed_ns)
        due_ns = probed_ns + SLACK_NS + guards["probe_after_ms"] * MS
        assert due_ns > self._overdue_ns(), f"{shows}, which is silent"
        return due_ns

    def _overdue_ns(self):
        """Whatever was due by this time has had its chance to be done."""
        loop = self._loop
        return (loop.frozen_ns if loop.ns < loop.thawed_ns + SLACK_NS else loop.ns) - SLACK_NS

    def _wake(self, key, due_ns, callback):
        if due_ns < self._timers.get(key, float("inf")):
            self._timers[key] = due_ns
            self._loop.at(max(due_ns, self._loop.ns) + SLACK_NS, callback, key, due_ns)

    def _books_due(self, key, due_ns):
        if self._timers.get(key) == due_ns:
            del self._timers[key]
            self._books[key] = None

    def _watch_due(self, watch, due_ns):
        if self._timers.get(watch) == due_ns:
            del self._timers[watch]
            self.look_at(watch)

    def _record(self, symbol, found):
        history, now = self._history[symbol], self._loop.ns
        old = history[-1].books
        changed = {kind: entries for kind, entries in found.items() if entries != old[kind].entries}
        if not changed:
            return
        history[-1].until_ns = now
        new = {kind: Shown(old[kind].single_ticket, entries) for kind, entries in changed.items()}
        history.append(Moment(old | new))
        for kind, entries in changed.items():
            if _parties(old[kind].entries) - _parties(entries):
                self._withdrawn_at[symbol, kind] = len(history) - 1
        for subscriber in self._world.subscribers:
            for watch in subscriber.watches.values():
                ask = watch.ask
                if ask.symbol == symbol and (ask.kind in changed or ask.view == "bands"):
                    self.look_at(watch)

    def _check_view(self, watch):
        """A view may be as old as its interval, but never from before a withdrawal."""
        ask, subscriber = watch.ask, watch.subscriber
        history = self._history[ask.symbol]
        kinds = KINDS if ask.view == "bands" else [ask.kind]
        first = max(self._withdrawn_at[ask.symbol, kind] for kind in kinds)
        oldest_ns = self._overdue_ns() - ask.interval_ms * MS
        for moment in reversed(history[first:] if ask.interval_ms else history[-1:]):
            if moment.until_ns <= oldest_ns:
                break
            if watch.held == subscriber.expected(ask, moment.books):
                self._counts["views checked"] += 1
                self._wake(watch, moment.until_ns + ask.interval_ms * MS, self._watch_due)
                return
        expected = subscriber.expected(ask, history[-1].books)
        raise AssertionError(f"{subscriber.name} holds {watch.held} for {ask}, not {expected}")


def _wants(table, key):
    return bool(table) and key[0] in table["symbols"] and key[1] in table["books"]


def _parties(entries):
    return {entry.lp for entry in entries} | {entry.side for entry in entries}


def _lps(rows):
    return {row[3] for row in rows}


def _rows(entries):
    return sorted((entry.side, entry.price, entry.size, entry.lp) for entry in entries)


def _sorted(held):
    return sorted((side, *row) for side in (BID, OFFER) for row in held[side])


def _text(rows):
    return "[" + ", ".join(f"{'bo'[side]} {px} {size} {lp}" for side, px, size, lp in rows) + "]"
