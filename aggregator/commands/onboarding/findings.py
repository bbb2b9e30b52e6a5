"""What a probe saw of each subscription, and what stands between it and good prices."""

from book.fixed import format_price
from book.holds import reasons
from book.records import BID, OFFER
from feeds.feed import Feed
from feeds.subscriptions.state import ACKNOWLEDGED, FeedSubscription

HEADING = ("SUBSCRIPTION", "STATE", "UPDATES", "ENTRIES", "BID", "OFFER", "LPS", "REASON")

_HOLD_FIXES = {
    "indicative": "the venue marks them so; see default_quote_type, firm_values and guards_off",
    "expired": "check this machine's clock, or see guards_off",
    "self_crossed": "see entry_key and allow_crossed, and tags if the venue has many LPs",
    "value_date": "the date is implausible, or its LPs disagree on it; see guards_off",
    "stale": "see max_age_ms",
    "frozen": "see frozen_after_ms",
    "incomplete": "the last part of a snapshot has not come",
    "silent": "see probe_after_ms",
    "lagging": "check this machine's clock, or see max_lag_ms",
    "halted": "the venue says that it is closed",
    "wide": "see max_spread_bps",
    "off_market": "see max_deviation_bps",
}
# The decoder's counters that are worth a word, though they need not be anything wrong.
_NOTES = {
    "swaps": "swap quotes were left out",
    "skipped": "entries that are neither bid nor offer were skipped",
    "rounded": "numbers had too many decimals, and were rounded",
    "trimmed": "entries were past trim_depth",
    "unknown_ids": "updates named no live entry, and were let pass by unknown_id",
    "without_id": "entries had no id, and were let pass by unknown_id; see entry_key",
    "unreachable": "snapshot entries had no id, and went at the first incremental; see entry_key",
    "dropped": "prices matched no live request; see symbol_map, symbol_tag and quote_set_id",
}


def row(subscription: FeedSubscription) -> tuple[str, ...]:
    streams = [route.stream for route in subscription.routes]
    entries = [e for stream in streams for e in stream.dump() if e.price > 0 and e.size > 0]
    single = entries if len(streams) == 1 else []
    bid = max((entry.price for entry in single if entry.side == BID), default=0)
    offer = min((entry.price for entry in single if entry.side == OFFER), default=0)
    updates = sum(stream.updates for stream in streams)
    return (
        str(subscription),
        "live" if updates else subscription.state,
        str(updates),
        str(len(entries)),
        format_price(bid) if bid else "",
        format_price(offer) if offer else "",
        ",".join(sorted({entry.lp for entry in entries})),
        "" if updates else subscription.reason,
    )


def problems(feed: Feed) -> list[str]:
    return [text for each in feed.subscriptions.all for text in _problems_of(each)]


def notes(feed: Feed) -> list[str]:
    counters = feed.streams.decoder.counters()
    counted = [f"{counters[name]} {text}" for name, text in _NOTES.items() if counters.get(name)]
    return [*counted, *feed.streams.decoder.notes]


def _problems_of(subscription: FeedSubscription) -> list[str]:
    if not any(route.stream.updates for route in subscription.routes):
        if subscription.reason == ACKNOWLEDGED and not subscription.first_price_due_ns:
            return []
        why = subscription.reason or "no price came and no refusal; is the market open?"
        return ["; ".join(filter(None, (f"{subscription}: {why}", subscription.fix)))]
    found = []
    for route in subscription.routes:
        stream, holds = route.stream, 0
        for lp in stream.lps():
            holds |= stream.book.count_entries(lp)[2]
        found += [
            f"{stream.book.key}: prices are held as {name}; {_HOLD_FIXES.get(name, '')}"
            for name in reasons(holds)
        ]
        if not any(entry.price > 0 and entry.size > 0 for entry in stream.dump()):
            found.append(f"{stream.book.key}: no entry has both a price and a size")
    return found
