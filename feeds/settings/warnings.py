"""Settings that can be run, but would likely show liquidity twice or keep dead prices."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import chain, combinations, product

from feeds.settings.feed import FeedSettings, broken_rules
from feeds.settings.pairs import Wants
from feeds.settings.requests import RequestSettings
from feeds.settings.schedule import Schedule

_EVERY_LP = "ALL"
_THIS_HOST = ("localhost", "127.0.0.1", "[::1]")
# Zones keep summer time differently, so schedules are compared in winter, spring and summer.
_SAMPLE_DAYS = (date(2026, 1, 15), date(2026, 3, 18), date(2026, 7, 15))


def feed_warnings(feeds: Sequence[FeedSettings]) -> list[str]:
    """Return a line for each doubt about a config's feeds."""
    lines = [
        f'feed "{feed.name}".{key}: {problem}'
        for feed in feeds
        for key, problem in chain(
            _doubled(feed.requests), _dead_rows(feed), _unnamed_lists(feed), _advised_against(feed)
        )
    ]
    for one, other in combinations(feeds, 2):
        if address := _shared_session(one, other):
            lines.append(
                f'feed "{one.name}" and feed "{other.name}" have the same sender_comp_id and '
                f"target_comp_id, and {address} in connect, so they would compete for one "
                "session; make them one feed, or give each its own CompIDs"
            )
    return lines


def _doubled(requests: RequestSettings) -> Iterator[tuple[str, str]]:
    wants = [group.wants for group in requests.pair_groups()]
    added_up = [each for each in wants if len(set(each.sizes)) > 1 and "sweepable" in each.books]
    for key in dict.fromkeys(map(_key_of_added_sizes, added_up)):
        problem = 'with "sweepable" in books, the answers for each size are added up'
        fix = 'keep one size, or set books = ["single_ticket"]'
        yield key, f"{problem}, so the same liquidity shows more than once; {fix}"
    for one, other in combinations(dict.fromkeys(requests.subscribe_lps), 2):
        these, those = ({lp.strip() for lp in each.split(",")} for each in (one, other))
        if these & those or _EVERY_LP in {lp.upper() for lp in these | those}:
            problem = f'"{one}" and "{other}" ask for the same LP, whose liquidity shows twice'
            yield "subscribe_lps", f"{problem}; name each LP once"
            break
    both = [each for each in wants if len(set(each.books)) > 1 and not _tells_books_apart(requests)]
    for key in dict.fromkeys(each.setting("books") for each in both):
        problem = "nothing in a request says which is meant, so the same prices enter both books"
        yield key, f"{problem}; keep one, or set book_request_fields or book_instrument_fields"


def _unnamed_lists(feed: FeedSettings) -> Iterator[tuple[str, str]]:
    """A list names the entries that have no originator, and kill switches go by its parts."""
    names = feed.dialect.lp_names
    for asked in feed.requests.subscribe_lps:
        theirs = [each.strip() for each in asked.split(",")]
        if asked not in names and (ours := [names.get(each, each) for each in theirs]) != theirs:
            problem = f'a kill switch or exclusion of a renamed LP would miss entries of "{asked}"'
            yield "lp_names", f'{problem}; add "{asked}" = "{",".join(ours)}"'


def _key_of_added_sizes(wants: Wants) -> str:
    by_books_alone = "books" in wants.tables and "sizes" not in wants.tables
    return wants.setting("books" if by_books_alone else "sizes")


def _tells_books_apart(requests: RequestSettings) -> bool:
    return any(
        fields.get("sweepable", {}) != fields.get("single_ticket", {})
        for fields in (requests.book_request_fields, requests.book_instrument_fields)
    )


def _dead_rows(feed: FeedSettings) -> Iterator[tuple[str, str]]:
    depth, trim_depth = feed.requests.depth, feed.dialect.trim_depth
    dead = "a row that is pushed past the depth gets no Delete, and stays in the book"
    if depth and not trim_depth and feed.dialect.entry_key == "position":
        problem = f'not set, and with entry_key = "position" and depth = {depth}, {dead}'
        yield "trim_depth", f"{problem}; set trim_depth = {depth}"
    elif 0 < depth < trim_depth:
        yield "trim_depth", f"is over depth = {depth}, so {dead}; set trim_depth = {depth}"


def _advised_against(feed: FeedSettings) -> Iterator[tuple[str, str]]:
    return ((error.key, error.problem) for error in broken_rules(feed, warn=True))


def _shared_session(one: FeedSettings, other: FeedSettings) -> str | None:
    """Return an address at which two feeds would be logged on as the same party at once."""
    if _identity(one) != _identity(other):
        return None
    theirs = set(map(_endpoint, other.link.connect))
    shared = next((each for each in one.link.connect if _endpoint(each) in theirs), None)
    return shared if shared and _open_together(one, other) else None


def _identity(feed: FeedSettings) -> tuple[str | None, ...]:
    ids = feed.session
    return ids.sender_comp_id, ids.target_comp_id, ids.sender_sub_id, ids.target_sub_id


def _endpoint(address: str) -> tuple[str, str]:
    host, _, port = address.lower().rpartition(":")
    return _THIS_HOST[0] if host in _THIS_HOST else host.removesuffix("."), port


def _open_together(one: FeedSettings, other: FeedSettings) -> bool:
    ours, theirs = (Schedule.parse(feed.link.schedule, feed.link.timezone) for feed in (one, other))
    if ours is None or theirs is None:
        return True
    return any(
        a.opens < b.closes and b.opens < a.closes
        for day in _SAMPLE_DAYS
        for a, b in product(ours.periods(day), theirs.periods(day))
    )
