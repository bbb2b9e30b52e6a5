"""What a config may say, and probably does not mean."""

from collections.abc import Iterator, Set
from pathlib import Path

from aggregator.config.config import Config
from book.derivation import inverse_of, legs_of
from book.instrument import BookKey, Instrument
from feeds.reference.lp_names import lp_name
from feeds.runtime.reading import suggestion
from feeds.settings.warnings import feed_warnings


def config_warnings(config: Config, before: Config | None = None) -> list[str]:
    """`before` is the config that this one is reloaded in place of."""
    names = _unknown_names(config, _renamed(config, before))
    books = config.books() if config.crosses or config.shared_views else set()
    return [
        *feed_warnings(config.feeds),
        *names,
        *_doubtful_crosses(config, books),
        *_doubtful_views(config, books),
    ]


def _renamed(config: Config, before: Config | None) -> dict[str, str]:
    """Return the name that an LP has now, by each of its others that no LP has."""
    former = {feed.name: feed.dialect.lp_names for feed in before.feeds} if before else {}
    renamed = {}
    for feed in config.feeds:
        now = feed.dialect.lp_names
        for theirs, other in (*zip(now, now, strict=True), *former.get(feed.name, {}).items()):
            if other not in (now.get(theirs, theirs), *now.values()):
                renamed[f"{feed.name}:{other}"] = lp_name(feed.name, now, theirs)
    return renamed


def _unknown_names(config: Config, renamed: dict[str, str]) -> Iterator[str]:
    feeds = {feed.name for feed in config.feeds}
    lists = {f'client "{client.name}".lps': client.lps for client in config.clients}
    for view in config.shared_views:
        lists |= {f"{view.label}.lps": view.lps, f"{view.label}.exclude_lps": view.exclude_lps}
    for name, pool in config.pools.items():
        lists |= {f'pool."{name}".lps': pool.lps, f'pool."{name}".exclude': pool.exclude}
    for key, names in lists.items():
        for name in sorted(renamed.keys() & set(names or ())):
            if renamed[name] not in (names or ()):
                yield f'{key}: lp_names calls "{name}" "{renamed[name]}"; use that name'
        for feed in sorted({name.partition(":")[0] for name in names or ()} - feeds):
            if config.cluster:
                yield f'{key}: no feed of this node is named "{feed}"; see that another has it'
            else:
                by_case = [each for each in feeds if each.lower() == feed.lower()]
                hint = f'did you mean "{by_case[0]}"?' if by_case else suggestion(feed, feeds)
                yield f'{key}: no feed is named "{feed}"; {hint}'


def _either_way(symbol: str) -> set[str]:
    return {symbol, inverse_of(symbol) or symbol}


def _doubtful_crosses(config: Config, books: Set[BookKey]) -> Iterator[str]:
    quoted = {key.instrument for key in books}
    shard = config.cluster.shard() if config.cluster else None

    def is_there(symbol: str, tenor: str) -> bool:
        either_way = _either_way(symbol)
        if config.cluster and (shard is None or either_way & shard):
            return True  # another node may have it
        return any(Instrument(each, tenor) in quoted for each in either_way)

    for cross in config.crosses:
        key = f'cross "{cross.symbol}"'
        for each in cross.instruments():
            for leg in legs_of(each.symbol, cross.currency):
                if not is_there(leg, each.tenor):
                    yield f"{key}: no feed has its leg {Instrument(leg, each.tenor)} or the inverse"
            if each in quoted and not cross.merge:
                yield f"{key}: it hides the direct prices of {each}; set merge = true for both"


def _doubtful_views(config: Config, quoted: Set[BookKey]) -> Iterator[str]:
    crosses = {each for cross in config.crosses for each in cross.instruments()}

    def is_there(book: BookKey) -> bool:
        return any(
            BookKey(each, book.tenor, book.kind) in quoted
            or Instrument(each, book.tenor) in crosses
            for each in _either_way(book.symbol)
        )

    for view in config.shared_views:
        if not (folder := Path(view.path).parent).is_dir():
            yield f"{view.label}.path: there is no folder {folder}; the daemon needs it to start"
        if config.cluster:
            continue  # another node may have its books
        if not (books := view.books(quoted)):
            yield f"{view.label}.book: no feed has a {view.book} book, so it has no prices"
        for book in books:
            if not is_there(book):
                yield f"{view.label}.symbols: no feed or [[cross]] has {book}"
