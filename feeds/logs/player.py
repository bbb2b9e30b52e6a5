"""Plays FIX logs: works out whose each message is, and what it does to that feed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from book.guards.limits import GuardPolicy
from book.market import Market
from book.records import NEVER, Instant
from feeds.fix import msg_types, tags
from feeds.fix.errors import PeerError, printable
from feeds.fix.message import FixMessage
from feeds.logs.feed import PRELUDES, UNSUBSCRIBE, LoggedFeed
from feeds.logs.logged import Logged
from feeds.logs.reader import read_logs
from feeds.logs.sequence import SequenceTracker
from feeds.prices.faults import PriceFault
from feeds.runtime.playback import Input, PlaybackError, Player
from feeds.settings.feed import FeedSettings

SettingsFor = Callable[[str, str], FeedSettings]

MAX_DIRECTIONS = 2000
MAX_SUB_IDS = 16
MAX_BOOKS = 50_000

_FLAWS = {
    "length": ("wrong BodyLength", "BodyLength(9) is wrong"),
    "checksum": ("wrong CheckSum", "CheckSum(10) is wrong"),
    "cut": ("cut short, skipped", "the message ends before its CheckSum(10)"),
    "lost": (
        "bytes missing from the capture",
        "the TCP stream has a hole; its prices are withdrawn",
    ),
}
_ENDINGS = {msg_types.LOGON: "new Logon", msg_types.LOGOUT: "Logout"}
_REQUESTS = (msg_types.MARKET_DATA_REQUEST, msg_types.QUOTE_REQUEST)


@dataclass
class Direction:
    """What one CompID sends to another. It has a feed once it sends prices or is asked for them.

    It is `unfinished` if a capture has only the start of its last message, `lost` from a hole or a
    garbled message until its next price, and `priced` if its session has brought prices.
    """

    sender: str
    target: str
    feed: LoggedFeed | None = None
    sequences: dict[bytes, SequenceTracker] = field(
        default_factory=lambda: {b"": SequenceTracker()}
    )
    ended: bool = False
    unfinished: bool = False
    priced: bool = False
    lost: bool = False


class LogPlayer(Player):
    """`settings_for` is given an LP's CompID and its client's. With `strict`, faults are fatal."""

    def __init__(
        self,
        market: Market,
        sources: Sequence[Input],
        settings_for: SettingsFor,
        *,
        strict: bool = False,
        longest: int = 1 << 20,
        publish: Callable[[Instant], object] | None = None,
    ) -> None:
        super().__init__(market, publish)
        self.feeds: list[LoggedFeed] = []
        self._sources = sources
        self._settings_for = settings_for
        self._strict = strict
        self._longest = longest
        self._directions: dict[tuple[bytes, bytes], Direction] = {}

    def play(self, until_ns: int = NEVER) -> Iterator[int]:
        for logged in read_logs(self._sources, self._longest, self.remark, self._file_fault):
            if logged.flaw == "cut":
                self._fault(logged, *_FLAWS["cut"])
                continue
            direction = self._direction(logged.sender, logged.target, logged)
            # Logs that were joined end to end go back in time, so the rest is still read.
            direction.ended |= logged.wall_ns > until_ns
            self._saw(logged.wall_ns)
            if not direction.ended:
                yield from self._move_to(logged.wall_ns)
                (self._handle if logged.raw else self._on_interruption)(logged, direction)
                self.publish(self.now)
        self._due_ns = 0
        yield from self._move_to(min(until_ns, self.last_ns))
        self._sum_up()

    def _tick(self) -> int:
        return min(map(self._tick_feed, self.feeds), default=NEVER)

    def _tick_feed(self, feed: LoggedFeed) -> int:
        if not feed.silent and feed.silent_at_ns <= self.wall_ns:
            self._before_withdrawal(feed.name, feed.streams.books())
        return feed.tick(self.wall_ns)

    def _on_interruption(self, logged: Logged, direction: Direction) -> None:
        if logged.flaw == "closed":
            self._end_session(direction, logged.sub_id, logged)
        elif logged.flaw == "unfinished":
            self._fault(logged, *_FLAWS["cut"])
            direction.unfinished = True
        else:
            self._fault(logged, *_FLAWS["lost"])
            _empty_streams(direction, logged.sub_id)

    def _handle(self, logged: Logged, direction: Direction) -> None:
        self.messages += 1
        if direction.unfinished and logged.type != msg_types.LOGON:
            _empty_streams(direction, logged.sub_id)
        direction.unfinished = False
        if logged.flaw:
            self._fault(logged, *_FLAWS[logged.flaw])
        try:
            if not self._is_news(logged, direction):
                return
            if logged.type in msg_types.PRICES:
                self._on_prices(logged, direction)
            else:
                self._on_other(logged, direction)
        except PeerError as error:
            self._fault(logged, "garbled, feed withdrawn", str(error))
            direction.lost = True
            if direction.feed:
                direction.feed.end()
        if feed := direction.feed:
            self._due_ns = min(self._due_ns, logged.wall_ns + feed.patience_ns)

    def _is_news(self, logged: Logged, direction: Direction) -> bool:
        """Check a message's number, and return False if the log has had the message before."""
        if logged.seq is None:
            return True
        sequences = direction.sequences
        if logged.type == msg_types.LOGON and len(sequences) < MAX_SUB_IDS:
            sequences.setdefault(logged.sub_id, SequenceTracker())
        numbers = sequences.get(logged.sub_id) or sequences[b""]
        starts = logged.type == msg_types.LOGON and not logged.resent
        if numbers.is_repeat(logged.seq, logged.raw) and not starts:
            self.remark("logged twice, skipped", logged.place)
            return False
        if starts:
            for each in (numbers, sequences[b""]):
                each.restart(0)
        if logged.type == msg_types.SEQUENCE_RESET:
            new_seq = FixMessage(logged.raw).number(tags.NEW_SEQ_NO) or 0
            numbers.expected = max(numbers.expected, new_seq)
        elif logged.resent and logged.seq < numbers.expected:
            return not numbers.had(logged.seq)
        elif problem := numbers.follow(logged.seq):
            self._fault(logged, "sequence gap", problem)
        return True

    def _on_prices(self, logged: Logged, direction: Direction) -> None:
        feed = self._feed(direction)
        if direction.lost:
            feed.resume(logged.wall_ns)
        direction.priced, direction.lost = True, False
        feed.sub_id = logged.sub_id
        feed.hear(logged.wall_ns)
        if logged.resent:
            self.remark("resent price, stream withdrawn", logged.place)
            feed.withdraw(FixMessage(logged.raw))
            return
        try:
            feed.on_prices(logged.raw, Instant(logged.wall_ns, logged.wall_ns))
        except PriceFault as fault:
            self._fault(logged, "not applied, stream withdrawn", str(fault))
        if len(self.market.books) > MAX_BOOKS:
            self._forget_dead_books(logged)

    def _on_other(self, logged: Logged, direction: Direction) -> None:
        back = self._direction(logged.target, logged.sender, logged)
        unsubscribes = logged.type == msg_types.QUOTE_CANCEL and back.feed and not direction.feed
        if logged.type in _REQUESTS or unsubscribes:
            feed, message = self._feed(back), FixMessage(logged.raw)
            if unsubscribes or message.get(tags.SUBSCRIPTION_REQUEST_TYPE) == UNSUBSCRIBE:
                self._before_withdrawal(feed.name, feed.streams.books())
            feed.from_client(message)
        elif logged.type in _ENDINGS and not logged.resent:
            self._end_session(direction, logged.sub_id, logged)
            self._end_session(back, logged.target_sub_id, logged)
        elif direction.feed or logged.type in PRELUDES:
            feed = self._feed(direction)
            if _same_session(feed, logged.sub_id) or logged.type not in msg_types.ADMIN:
                feed.hear(logged.wall_ns)
                feed.from_lp(FixMessage(logged.raw), Instant(logged.wall_ns, logged.wall_ns))

    def _end_session(self, direction: Direction, sub_id: bytes, logged: Logged) -> None:
        if not _same_session(direction.feed, sub_id):
            return
        direction.lost = False
        if feed := direction.feed:
            self._before_withdrawal(feed.name, feed.streams.books())
            if feed.end():
                ending = _ENDINGS[logged.type] if logged.raw else "connection closed"
                self.remark(f"{ending}, feed withdrawn", logged.place)
            self._after_session(feed.name, had_prices=direction.priced)
            direction.priced = False

    def _direction(self, sender: bytes, target: bytes, logged: Logged) -> Direction:
        # Some venues change the case of their own CompID.
        key = sender.lower(), target.lower()
        if key not in self._directions:
            if len(self._directions) >= MAX_DIRECTIONS:
                problem = f"more than {MAX_DIRECTIONS // 2} sessions; split the log by CompID"
                raise PlaybackError(f"{logged.place}: {problem}")
            self._directions[key] = Direction(printable(sender, 64), printable(target, 64))
        return self._directions[key]

    def _feed(self, direction: Direction) -> LoggedFeed:
        if direction.feed is None:
            settings = self._settings_for(direction.sender, direction.target)
            policy = self.market.policy
            guards = policy.feeds | {settings.name: settings.guards}
            self.market.set_policy(GuardPolicy(policy.common, guards, enabled=policy.enabled))
            direction.feed = LoggedFeed(settings, self.market)
            if not self._strict:
                direction.feed.streams.decoder.forgive_unknown_ids()
            self.feeds.append(direction.feed)
        return direction.feed

    def _fault(self, logged: Logged, what: str, problem: str) -> None:
        if self._strict:
            raise PlaybackError(f"{logged.place}: {problem}")
        self.remark(what, "" if what in self.examples else f"{logged.place}: {problem}")

    def _file_fault(self, what: str, problem: str) -> None:
        if self._strict:
            raise PlaybackError(problem)
        self.remark(what, problem)

    def _forget_dead_books(self, logged: Logged) -> None:
        self.publish(self.now)
        for key, book in list(self.market.books.items()):
            if not book.stream_count and not book.audience:
                self.market.forget(key)
        if len(self.market.books) > MAX_BOOKS // 2:
            raise PlaybackError(f"{logged.place}: more than {MAX_BOOKS // 2} live books")

    def _sum_up(self) -> None:
        for source in self._sources:
            if source.damaged and self._strict:
                raise PlaybackError(f"{source.name}: the compressed data is cut short or damaged")
            if source.damaged:
                self.remark("compressed file cut short or damaged", source.name)
        for feed in self.feeds:
            counters = feed.streams.decoder.counters()
            for what, count in {
                "unknown id": counters["unknown_ids"],
                "no id, skipped; see entry_key": counters["without_id"],
                "no size, left out; try --set default_size=1m": counters["without_size"],
                "number rounded": counters["rounded"],
                "swap, left out": counters["swaps"],
                "for no live request, dropped": counters["dropped"],
                "oldest stream dropped, for too many": feed.evicted,
                **feed.streams.decoder.notes,
            }.items():
                if count:
                    self.remark(what, f'feed "{feed.name}"', count)


def _empty_streams(direction: Direction, sub_id: bytes) -> None:
    """Any price may have been replaced. The streams fill again from what comes next."""
    if _same_session(direction.feed, sub_id):
        direction.lost = True
        if direction.feed:
            direction.feed.empty(direction.feed.streams)


def _same_session(feed: LoggedFeed | None, sub_id: bytes) -> bool:
    return not (feed and sub_id and feed.sub_id) or sub_id.lower() == feed.sub_id.lower()
