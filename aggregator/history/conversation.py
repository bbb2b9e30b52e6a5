"""One feed's FIX messages, in both directions, as its journal has them."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from aggregator.history.symbols import SymbolFilter
from book.instrument import Instrument, symbol_name
from book.records import NEVER, SECOND
from feeds.fix import msg_types, tags
from feeds.fix.errors import GarbledMessage
from feeds.fix.message import FixMessage
from feeds.fix.scanner import split_fields
from feeds.journal import records
from feeds.journal.feed import feed_settings, request_tags
from feeds.journal.runs import Run, from_time, runs_of
from feeds.journal.secrets import split_messages
from feeds.runtime.playback import Input, PlaybackError, iso_time
from feeds.runtime.reading import suggestion
from feeds.streams.quote_cancel import CANCEL_ALL, is_cancel
from feeds.subscriptions.rejects import is_reject

MAX_REQUESTS = 100_000
# A step ends after its messages came, and the daemon's clock may have stepped back.
READ_ON_NS = 30 * SECOND

_NAMING_TAGS = (tags.SYMBOL, tags.SECURITY_ID, tags.UNDERLYING_SYMBOL, tags.UNDERLYING_SECURITY_ID)
# With no request id and no instrument, one of these may be for any pair.
_FOR_ANY_PAIR = {*msg_types.PRICES, *msg_types.STATUSES, *msg_types.REQUEST_REJECTS}
_TYPE = re.compile(rb"\x0135=([^\x01]*)")
_PLAIN = re.compile(rb"[ -\[\]-{}~]*")
_TYPE_NAMES: dict[str, frozenset[bytes]] = {
    name.replace("_", "").lower(): frozenset([value] if isinstance(value, bytes) else value)
    for name, value in vars(msg_types).items()
    if name.isupper()
} | {
    "marketdatasnapshotfullrefresh": frozenset([msg_types.SNAPSHOT]),
    "marketdataincrementalrefresh": frozenset([msg_types.INCREMENTAL]),
}


class Exchanged(NamedTuple):
    wall_ns: int
    is_sent: bool
    message: bytes

    def line(self) -> str:
        direction = "out" if self.is_sent else "in "
        return f"{iso_time(self.wall_ns)} {direction} {with_bars(self.message)}"


def with_bars(message: bytes) -> str:
    """Spell a message on one line, on which no value can pass for a field or act on a terminal."""
    try:
        fields = [b"%d=%b" % field for field in split_fields(message)]
    except GarbledMessage:
        fields = message.removesuffix(b"\x01").split(b"\x01")
    if _PLAIN.fullmatch(b"".join(fields)):
        return b"|".join(fields).decode() + "|"
    return "|".join(map(_escaped, fields)) + "|"


def message_types(text: str) -> frozenset[bytes]:
    """Read a MsgType(35), such as `W`, or a name, such as `Logout`."""
    text = text.strip().removeprefix("35=")
    if text.isascii() and text.isalnum() and (len(text) <= 2 or re.fullmatch(r"U\w*\d+", text)):
        return frozenset([text.encode()])
    if (name := re.sub(r"[ _-]", "", text).lower()) not in _TYPE_NAMES:
        raise ValueError(
            f'"{text}" is no MsgType(35) or name of one; {suggestion(name, _TYPE_NAMES)}'
        )
    return _TYPE_NAMES[name]


class Conversation:
    """`feeds` and `instruments` are those that have been met, and `faults` what was wrong."""

    def __init__(
        self,
        sources: Sequence[Input],
        feed: str,
        symbols: SymbolFilter,
        types: Collection[bytes] = (),
    ) -> None:
        self.feeds: set[str] = set()
        self.instruments: set[Instrument] = set()
        self.versions: set[int] = set()
        self.faults: list[str] = []
        self.first_ns, self.last_ns = NEVER, 0
        self._runs = runs_of(sources, self.faults.append)
        self._feed, self._symbols, self._types = feed, symbols, types
        self._requests: dict[bytes, set[bool]] = {}
        self._names: dict[bytes, bool] = {}
        self._request_tags: set[int] = set()
        self._remapped: dict[int, int] = {}
        self._feed_ns = 0
        self._matched_seqs: dict[bytes, None] = {}

    def read(self, from_ns: int, until_ns: int) -> Iterator[Exchanged]:
        ended: dict[str, int] = {}
        for run in from_time(self._runs, from_ns):
            if run.folder in ended:
                self._note_gap(run, ended[run.folder], run.started_ns, from_ns, until_ns)
            try:
                for each in self._read_run(run, from_ns, until_ns):
                    if self._passes(each) and from_ns <= each.wall_ns <= until_ns:
                        yield each
            except (GarbledMessage, ValueError) as error:
                raise PlaybackError(f"{run.source.name}: {error}") from None
            ended[run.folder] = NEVER if run.step else run.last_ns

    def _read_run(self, run: Run, from_ns: int, until_ns: int) -> Iterator[Exchanged]:
        has_feed, others_end_ns = False, self._feed_ns
        run.advance()
        while step := run.step:
            self.first_ns = min(self.first_ns, step.wall_ns)
            self.last_ns = max(self.last_ns, step.wall_ns)
            if run.after_hole:
                self._note_gap(run, run.last_ns, step.wall_ns, from_ns, until_ns)
                run.after_hole = False
            if step.wall_ns - READ_ON_NS > until_ns:
                return
            self.versions.add(run.version)
            for event in step.events:
                if isinstance(event, records.FeedSnapshot):
                    self.feeds.add(event.feed)
                if getattr(event, "feed", None) == self._feed:
                    if not has_feed and step.wall_ns < others_end_ns:
                        self.faults.append(
                            f"{run.folder} has another session of the feed; it follows"
                        )
                    has_feed, self._feed_ns = True, step.wall_ns
                    yield from self._messages_in(event, from_ns)
            run.advance()

    def _note_gap(self, run: Run, last_ns: int, next_ns: int, from_ns: int, until_ns: int) -> None:
        if max(last_ns, from_ns - 1) < min(next_ns, until_ns):
            span = f"{iso_time(last_ns)} to {iso_time(next_ns)}"
            self.faults.append(f"{run.folder}: nothing was recorded from {span}")

    def _messages_in(self, event: records.AnyEvent, from_ns: int) -> Iterator[Exchanged]:
        if isinstance(event, records.Prices) and event.wall_ns >= from_ns:
            for message in split_messages(event.messages):
                yield Exchanged(event.wall_ns, False, message)
        elif isinstance(event, records.Passed | records.Sent) and event.message:
            yield Exchanged(event.wall_ns, isinstance(event, records.Sent), event.message)
        elif isinstance(event, records.Opened):
            self._note_request(event)
        elif isinstance(event, records.Learnt):
            self._note_name(event.listing)
        elif isinstance(event, records.FeedSnapshot):
            dialect = feed_settings(event).dialect
            self._request_tags = {*request_tags(dialect), tags.BUSINESS_REJECT_REF_ID}
            self._remapped, self._names = dict(dialect.tags), {}
            for listing in event.listings:
                self._note_name(listing)
            for stream in event.streams:
                self._note_request(stream.opened)

    def _note_request(self, opened: records.Opened) -> None:
        # Its id outlives it, in the unsubscribe and in the prices that were on their way.
        if len(self._requests) >= MAX_REQUESTS:
            del self._requests[next(iter(self._requests))]
        self._requests.setdefault(opened.request, set()).add(self._note_name(opened))

    def _note_name(self, listed: records.Opened | records.StoredListing) -> bool:
        instrument, name = Instrument(listed.symbol, listed.tenor), listed.venue_symbol.encode()
        self.instruments.add(instrument)
        is_wanted = self._symbols.passes(instrument)
        self._names[name] = self._names.get(name, False) or is_wanted
        return is_wanted

    def _passes(self, each: Exchanged) -> bool:
        if self._symbols and not self._bears_on_symbols(each):
            return False
        if not self._types:
            return True
        found = _TYPE.search(each.message)
        return found is not None and found[1] in self._types

    def _bears_on_symbols(self, each: Exchanged) -> bool:
        try:
            message = FixMessage(each.message)
        except GarbledMessage:
            return True
        bears, seq = self._is_about(message, is_sent=each.is_sent), message.get(tags.MSG_SEQ_NUM)
        if each.is_sent and bears:
            if len(self._matched_seqs) >= MAX_REQUESTS:
                del self._matched_seqs[next(iter(self._matched_seqs))]
            self._matched_seqs[seq] = None
        elif each.is_sent:
            self._matched_seqs.pop(seq, None)
        return bears or (not each.is_sent and message.get(tags.REF_SEQ_NUM) in self._matched_seqs)

    def _is_about(self, message: FixMessage, *, is_sent: bool) -> bool:
        """A message that may be for one of the symbols counts."""
        wanted: set[bool] = set()
        names, actions = [], 0
        for tag, value in message.fields:
            if tag in self._request_tags:
                wanted |= self._requests.get(value, set())
            elif (standard := self._remapped.get(tag, tag)) in _NAMING_TAGS:
                names.append(value)
            else:
                actions += standard == tags.MD_UPDATE_ACTION
        # A cancel can be for more than the request that it cites.
        if not is_sent and is_cancel(message):
            if not names or message.get(tags.QUOTE_CANCEL_TYPE) == CANCEL_ALL:
                return True
            return True in wanted or any(map(self._is_wanted_name, names))
        if len(wanted) == 1:
            return True in wanted
        if any(map(self._is_wanted_name, names)):
            return True
        is_for_any = message.type in _FOR_ANY_PAIR or (
            is_reject(message) and tags.REF_SEQ_NUM not in message
        )
        return len(names) < max(actions, 1) and bool(wanted or is_for_any)

    def _is_wanted_name(self, name: bytes) -> bool:
        if name in self._names:
            return self._names[name]
        return symbol_name(name.decode(errors="replace")) in (self._symbols.symbols or ())


def _escaped(field: bytes) -> str:
    text = field.replace(b"\\", b"\\\\").replace(b"|", b"\\x7c").decode(errors="backslashreplace")
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
