"""A journal's books as a Python iterator, for a backtest."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, TypeVar, Unpack

import msgspec

from aggregator.channels.channel import Channel, ChannelKey
from aggregator.channels.hub import Hub
from aggregator.client import Bands, Book, Refused
from aggregator.client.client import Amount, BandsOptions, BookOptions, wire_request
from aggregator.client.replicas import BookDecoder
from aggregator.config.access import ANYONE
from aggregator.config.config import Config, load_config
from aggregator.endpoints.subscribe.requests import RequestRefused, Subscribe
from aggregator.history import journals
from aggregator.history.hub_keeper import HubKeeper
from aggregator.history.options import read_time
from aggregator.history.symbols import real_symbols
from book.market import Market
from book.records import NEVER
from feeds.journal.player import JournalPlayer

T = TypeVar("T")
When = str | int | datetime | None
Location = str | os.PathLike[str]

_EPOCH = datetime.fromtimestamp(0, UTC)
_EARLIEST_NS = 10**17  # in 1973; a smaller number is in seconds, milliseconds or microseconds

log = logging.getLogger("fxagg.history")


class Replay:
    """Plays journal files, or folders of them. Those of several nodes are merged by time.

    With `strict`, a hole or a damaged file raises PlaybackError. A `config` file's pools and
    crosses replace the journal's. `remarks` has what the last iteration found wrong or missing.
    """

    def __init__(
        self, *paths: Location, strict: bool = False, config: Location | None = None
    ) -> None:
        if not paths:
            raise TypeError("name a journal's folder or files")
        self.remarks: list[str] = []
        # The files are listed once, so that every iteration has the same ones.
        self._paths = [each.name for each in journals.journals(os.fspath(path) for path in paths)]
        self._strict = strict
        self._config = load_config(os.fspath(config), runnable=False) if config else Config()

    def books(
        self,
        symbol: str | Iterable[str],
        *,
        start: When = None,
        end: When = None,
        **options: Unpack[BookOptions],
    ) -> Iterator[Book]:
        """Give a view as it first stands, and then at each change. Several come in time order."""
        if options.get("view") == "bands":  # type: ignore[comparison-overlap]
            raise Refused("bad_request", 'for view "bands", call bands()')
        return self._follow(symbol, start, end, options, lambda: BookDecoder().decode)

    def bands(
        self,
        symbol: str | Iterable[str],
        amounts: Iterable[Amount],
        *,
        start: When = None,
        end: When = None,
        **options: Unpack[BandsOptions],
    ) -> Iterator[Bands]:
        """Give the price of each of several amounts, in the same way."""
        amounts = [amounts] if isinstance(amounts, str) else list(amounts)
        asked = {**options, "view": "bands", "amounts": amounts}
        return self._follow(symbol, start, end, asked, lambda: msgspec.json.Decoder(Bands).decode)

    def _follow(
        self,
        symbol: str | Iterable[str],
        start: When,
        end: When,
        options: Any,
        new_decoder: Callable[[], Callable[[bytes], T]],
    ) -> Iterator[T]:
        names = [symbol] if isinstance(symbol, str) else symbol
        request = wire_request("subscribe", "", **options)
        keys = list(dict.fromkeys(_channel_key(request | {"symbol": name}) for name in names))
        from_ns, until_ns = _nanoseconds(start, 0), _nanoseconds(end, journals.VERY_END)
        if not keys or from_ns > until_ns:
            raise ValueError("start is later than end" if keys else "name at least one symbol")
        return self._play(keys, from_ns, until_ns, new_decoder)

    def _play(
        self,
        keys: list[ChannelKey],
        from_ns: int,
        until_ns: int,
        new_decoder: Callable[[], Callable[[bytes], T]],
    ) -> Iterator[T]:
        hub, player, keeper = replayed_hub(self._paths, keys, self._config, strict=self._strict)
        player.skip_to(from_ns - journals.LEAD_IN_NS)
        reader = _Reader(hub, keys, new_decoder)
        try:
            for wall_ns in player.play(until_ns):
                keeper.before(wall_ns)
                if reader.awaited and wall_ns >= from_ns:
                    reader.subscribe()
                while reader.unread:
                    yield reader.unread.popleft()()
            journals.check_overlap(player.first_ns, player.last_ns, from_ns, until_ns)
            keeper.finish(until_ns)
            reader.subscribe()
            while reader.unread:
                yield reader.unread.popleft()()
            for key in reader.awaited:
                raise _refusal(hub, key)
        finally:
            lacks = f"pools, crosses and {journals.LACKS_MOMENTS}"
            self.remarks = journals.shortcomings(player, lacks)
            for remark in self.remarks:
                log.warning("fxagg: %s", remark)


def replayed_hub(
    paths: Iterable[str],
    keys: list[ChannelKey],
    config: Config,
    **options: Any,
) -> tuple[Hub, JournalPlayer, HubKeeper]:
    """Return a hub that needs no event loop, and a player of the books that some views need."""
    market, symbols = Market(), [key.book.symbol for key in keys]
    hub = Hub(market, lambda: player.now, timed=False, feed_state=lambda f: player.feed_state(f))
    hub.dispatcher.lockstep = True
    hub.sourcing.configure(config.pools, config.crosses)
    player: JournalPlayer = JournalPlayer(
        market,
        journals.journals(paths),
        publish=hub.publish,
        symbols=real_symbols(symbols, config.crosses, keys[0].via),
        as_published=True,
        **options,
    )
    return hub, player, HubKeeper(hub, player, symbols)


class _Reader:
    """Subscribes to each view once the recording has it, as a client that keeps trying would."""

    def __init__(
        self, hub: Hub, keys: list[ChannelKey], new_decoder: Callable[[], Callable[[bytes], Any]]
    ) -> None:
        self.awaited = keys
        self.unread: deque[Callable[[], Any]] = deque()
        self._hub = hub
        self._decoders = {key: new_decoder() for key in keys}
        self._by_channel: dict[Channel, Callable[[bytes], Any]] = {}
        self._tried_at = -1

    def subscribe(self) -> None:
        sourcing = self._hub.sourcing
        if self._tried_at == sourcing.version:
            return
        self._tried_at = sourcing.version
        for key in self.awaited:
            if not (sourcing.missing(key, ANYONE) or sourcing.plan(key).no_pool):
                self.awaited = [each for each in self.awaited if each != key]
                self._hub.publish_now()
                channel = self._hub.subscribe(key, self)
                self._by_channel[channel] = self._decoders[key]
                self.on_book(channel)

    def on_book(self, channel: Channel) -> None:
        self.unread.append(partial(self._by_channel[channel], channel.json_line()))

    def flush(self) -> None:
        pass


def _channel_key(request: dict[str, Any]) -> ChannelKey:
    asked = {key: value for key, value in request.items() if key != "max_age_ms"}
    try:
        return msgspec.convert(asked | {"id": 0}, Subscribe).key_for(ANYONE)
    except (msgspec.ValidationError, RequestRefused) as error:
        raise Refused("bad_request", str(error)) from None


def _refusal(hub: Hub, key: ChannelKey) -> Refused:
    if missing := hub.sourcing.missing(key, ANYONE):
        return Refused("unknown_symbol", f"no feed in the journal has {missing}")
    return Refused("bad_request", f'there is no pool named "{key.pool}"; see Replay\'s config')


def _nanoseconds(when: When, default: int) -> int:
    if when is None:
        return default
    if isinstance(when, str):
        return read_time(when)
    if isinstance(when, datetime):
        moment = when if when.tzinfo else when.replace(tzinfo=UTC)
        # A Timestamp of pandas is a datetime with three more digits.
        microseconds = (moment - _EPOCH) // timedelta(microseconds=1)
        return microseconds * 1000 + int(getattr(when, "nanosecond", 0))
    if not _EARLIEST_NS <= when < NEVER:
        raise ValueError(f"{when} is not a time in nanoseconds since 1970")
    return int(when)
