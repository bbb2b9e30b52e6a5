"""Print the final books from FIX logs, packet captures or journals. Needs no config.

Books go to standard output, and faults and held prices to standard error. The exit status is 2 for
a bad option, a file with no FIX in it, or a fault under --strict. A --symbol with no tenor means
every tenor. --from still builds the books from what went before. When serving, pools and crosses
are the journal's unless --config has any, any symbol can be subscribed to, and with --from the
listeners open only once that time is reached. Lockstep implies --serve, and pauses while nobody
subscribes.
"""

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from aggregator.config.config import LISTENERS, Config, ConfigError, load_config
from aggregator.history import report
from aggregator.history.journals import LEAD_IN_NS, VERY_END, recordings
from aggregator.history.last_books import LastBooks
from aggregator.history.observers import ReplayObservers, progress_bar
from aggregator.history.options import (
    FeedChoice,
    add_symbols,
    argument_type,
    check_names,
    print_remarks,
    read_assignments,
    read_time,
)
from aggregator.history.symbols import SymbolFilter, real_symbols
from aggregator.history.top_of_book import TopOfBook, is_top_of_book
from aggregator.terminal.errors import CommandError
from book.guards.limits import GuardPolicy
from book.market import Market
from book.records import NEVER, Instant
from feeds.journal.files import is_journal
from feeds.journal.player import JournalPlayer
from feeds.logs.player import LogPlayer
from feeds.runtime.playback import STANDARD_INPUT, Input, PlaybackError, Player, iso_time
from feeds.runtime.reading import SettingError

_Publish = Callable[[Instant], None]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a log, a capture, a journal or its folder, or -")
    add(
        "--at",
        type=argument_type(read_time),
        default=NEVER,
        metavar="TIME",
        help="stop at this time",
    )
    add_symbols(parser)
    add("--no-guards", action="store_true", help="show prices that a guard would hold")
    add("--strict", action="store_true", help="exit 2 at the first fault, rather than count it")

    add = parser.add_argument_group("how to read a log").add_argument
    add("--venue", metavar="NAME", help="a preset; see `fxagg venues`")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a setting for every feed, in TOML or as text, such as symbol_map.EUR/USD=4001",
    )
    add(
        "--config",
        metavar="FILE",
        help="take guards, listeners and feeds (by target_comp_id) from here",
    )

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="one `book` message a line, by LP, at full depth")
    add("--last", action="store_true", help="each book as it last stood before its session ended")
    add("--csv", metavar="FILE", help="write each change to the top of a book; - is stdout")
    add("--scorecard", action="store_true", help="also score each LP; lag_ms needs a journal")
    add(
        "--from",
        dest="start",
        type=argument_type(read_time),
        default=0,
        metavar="TIME",
        help="where --csv, --scorecard and --serve begin",
    )

    add = parser.add_argument_group("serving").add_argument
    add("--serve", action="store_true", help="play to subscribers, until SIGINT or SIGTERM")
    add("--speed", type=_speed, metavar="N", help="times the recorded pace: 1, or 0 for flat out")
    add("--wait", action="store_true", help="start playing at the first subscription")
    add("--lockstep", action="store_true", help="serve every book, as fast as subscribers read")
    add("--subscriptions", type=_count, metavar="N", help="start playing when there are this many")
    for key in LISTENERS:
        add(f"--{key}", metavar="ADDRESS", help=f"listen here in place of server.{key}")


def run(arguments: argparse.Namespace) -> int:
    arguments = _with_defaults(arguments)
    _check_combination(arguments)
    symbols = SymbolFilter(arguments.symbol)
    market = Market()
    last_books = LastBooks(market) if arguments.last else None
    try:
        config = load_config(arguments.config, runnable=False) if arguments.config else Config()
        sources = recordings(arguments.files)
        if arguments.serve:
            player, observers = _serve(arguments, config, sources)
        else:
            player, observers = _play(arguments, config, sources, market, last_books)
    except (ConfigError, PlaybackError, SettingError) as error:
        raise CommandError(str(error)) from None
    if not arguments.serve:
        _check_times(arguments, player)
        _check_symbols(symbols, player)
    remarks = list(report.remarks(player))
    if arguments.csv != STANDARD_INPUT and not arguments.serve:
        last = last_books.books() if last_books else None
        report.print_books(market, as_json=arguments.json, last=last, symbols=symbols)
        remarks += report.remarks_on_endings(player, last)
    if observers.cards:
        observers.finish()
        report.print_scores(observers.cards.scores(), as_json=arguments.json)
    print_remarks(remarks)
    return 0


def _with_defaults(arguments: argparse.Namespace) -> argparse.Namespace:
    """A program that was written against the first release knows nothing of the later options."""
    given = {"symbol": [], "lockstep": False, "subscriptions": None} | vars(arguments)
    return argparse.Namespace(**given | {"serve": given["serve"] or given["lockstep"]})


def _check_symbols(symbols: SymbolFilter, player: Player) -> None:
    keys = set(player.market.books)
    if isinstance(player, JournalPlayer):
        keys |= player.books_offered()
    check_names("pair", symbols.unmatched(keys), {str(key.instrument) for key in keys})


def _play(
    arguments: argparse.Namespace,
    config: Config,
    sources: list[Input],
    market: Market,
    last_books: LastBooks | None,
) -> tuple[Player, ReplayObservers]:
    def publish(now: Instant) -> None:
        observers.published(market.take_changed(now), now)
        if last_books:
            last_books.published()

    followed = arguments.csv or last_books
    player = _player(arguments, config, sources, market, publish if followed else None)
    if last_books:
        player.ending_watchers.append(last_books)
    with _csv(arguments) as top, progress_bar(sources) as show:
        observers = ReplayObservers(player, arguments.start, top, score=arguments.scorecard)
        for wall_ns in player.play(arguments.at):
            observers.before(wall_ns)
            show(wall_ns)
    return player, observers


def _serve(
    arguments: argparse.Namespace, config: Config, sources: list[Input]
) -> tuple[Player, ReplayObservers]:
    # The endpoints are slow to import, and most replays need none.
    from aggregator.history.serving import ReplayServer, publish_replayed, serving_node

    addresses = {key: value for key in LISTENERS if (value := getattr(arguments, key))}
    server = replace(config.server, **addresses)
    node = serving_node(
        replace(config, server=server),
        lambda: player.wall_ns,
        lambda feed: player.feed_state(feed),
        lockstep_now=(lambda: player.now) if arguments.lockstep else None,
    )
    player: Player = _player(
        arguments, config, sources, node.market, partial(publish_replayed, node)
    )
    speed = float(not arguments.lockstep) if arguments.speed is None else arguments.speed
    until_ns = min(arguments.at, VERY_END) if arguments.lockstep else arguments.at
    with _csv(arguments) as top:
        observers = ReplayObservers(player, arguments.start, top, score=arguments.scorecard)
        replay = ReplayServer(
            node,
            player,
            observers,
            speed,
            subscriptions=arguments.subscriptions or 0,
            symbols=SymbolFilter(arguments.symbol).symbols or (),
        )
        replay.serve(arguments.start, until_ns, wait=arguments.wait)
    return player, observers


def _player(
    arguments: argparse.Namespace,
    config: Config,
    sources: list[Input],
    market: Market,
    publish: _Publish | None,
) -> Player:
    market.set_policy(GuardPolicy(config.guards, enabled=not arguments.no_guards))
    logs = [source for source in sources if not is_journal(source)]
    if not logs:
        return _journal_player(arguments, config, sources, market, publish)
    if arguments.symbol and arguments.scorecard:
        raise CommandError("a log's --scorecard is over all of its pairs; leave out --symbol")
    if len(logs) < len(sources):
        raise CommandError(f"{logs[0].name} is not a journal; replay logs and journals apart")

    def on_unmatched(sender: str) -> None:
        player.remark("sender with no feed in the config", sender)

    choice = FeedChoice(config, arguments.venue, read_assignments(arguments.set), on_unmatched)
    longest = max(feed.session.max_message_bytes for feed in (choice.usual, *config.feeds))
    player = LogPlayer(
        market, logs, choice, strict=arguments.strict, longest=longest, publish=publish
    )
    return player


def _journal_player(
    arguments: argparse.Namespace,
    config: Config,
    sources: list[Input],
    market: Market,
    publish: _Publish | None,
) -> Player:
    if arguments.venue or arguments.set:
        raise CommandError("a journal has its feeds' settings in it; leave out --venue and --set")
    symbols = SymbolFilter(arguments.symbol).symbols
    player = JournalPlayer(
        market,
        sources,
        strict=arguments.strict,
        publish=publish,
        symbols=real_symbols(symbols, config.crosses) if symbols and arguments.serve else symbols,
        as_published=arguments.lockstep,
    )
    follows = arguments.csv or arguments.scorecard or arguments.serve
    wanted_ns = arguments.start if follows else arguments.at
    # A session may have ended in any earlier file.
    if wanted_ns != NEVER and not arguments.last:
        player.skip_to(wanted_ns - LEAD_IN_NS)
    return player


@contextmanager
def _csv(arguments: argparse.Namespace) -> Iterator[TopOfBook | None]:
    symbols = SymbolFilter(arguments.symbol)
    if arguments.csv in (None, STANDARD_INPUT):
        yield TopOfBook(sys.stdout, symbols) if arguments.csv else None
        return
    path = Path(arguments.csv)
    try:
        if path.is_file() and path.stat().st_size and not is_top_of_book(path):
            raise CommandError(f"{path} exists and is not an earlier --csv; name another file")
        with path.open("w", encoding="utf-8", newline="") as file:
            yield TopOfBook(file, symbols)
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror}") from None


def _check_combination(arguments: argparse.Namespace) -> None:
    given = [key for key in (*LISTENERS, "wait", "subscriptions") if getattr(arguments, key)]
    given += ["speed"] * (arguments.speed is not None)
    if given and not arguments.serve:
        raise CommandError(f"--{given[0]} is for serving; add --serve")
    if arguments.csv == STANDARD_INPUT and (arguments.json or arguments.scorecard):
        raise CommandError("--csv - takes all of standard output; give --csv a file")
    if arguments.last and (arguments.serve or arguments.csv == STANDARD_INPUT):
        other = "--serve" if arguments.serve else "--csv -"
        raise CommandError(f"--last is for the printed books, and {other} prints none")
    if arguments.start and not (arguments.csv or arguments.scorecard or arguments.serve):
        raise CommandError("--from is for --csv, --scorecard or --serve; for one moment use --at")
    if arguments.start > arguments.at:
        raise CommandError("--from is later than --at")


def _check_times(arguments: argparse.Namespace, player: Player) -> None:
    if (arguments.start or arguments.at != NEVER) and not player.last_ns:
        raise CommandError("the recording has no times in it; leave out --at and --from")
    if arguments.at < player.first_ns and arguments.at != NEVER:
        raise CommandError(f"--at is before the recording starts, at {iso_time(player.first_ns)}")
    for flag, wall_ns in (("--at", arguments.at), ("--from", arguments.start)):
        if player.last_ns < wall_ns < NEVER:
            raise CommandError(f"{flag} is after the recording ends, at {iso_time(player.last_ns)}")


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(f'"{text}" is not a number from 1 up')
    return int(text)


def _speed(text: str) -> float:
    try:
        speed = float(text.removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not (speed == 0 or 1e-6 <= speed < math.inf):
        raise argparse.ArgumentTypeError(f'"{text}" is not a speed; write one like 10 or 0.5')
    return speed
