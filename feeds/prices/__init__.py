"""The kernel that turns price messages into changes to streams.

These rules hold across its modules, besides those in docs/books.md and docs/price-fields.md.

Groups. A group's count must be right. The first tag after the count starts each entry, unless some
entries lack it. An LP, date, expiry or condition before the group goes for each entry that has
none of its own. In a snapshot with no originator, the last SettlDate(64) goes for undated entries.

Streams. With no request id, or with several instruments in one request, an entry goes by the first
of these that it has: its own instrument; the instrument before the group; the live entry that it
names; the previous entry's instrument. MDEntryType(269) J, or a count of 0, empties the stream, or
every stream that it could mean. A snapshot with RefreshIndicator(1187) N is redundant once the
stream has had an incremental. A stream may open with an incremental.

Entries. Keys are opaque, reusable and local to a stream. A Change or Delete needs no side or
symbol, and a Change with MDEntryRefID(280) renames. Under the keys "price", "side" and
"originator", a Change for a missing entry adds it. Under "position", New and Delete shift the rows
below, a Change with a known MDEntryID(278) moves that entry, and a Delete's price must be its
row's. An entry with no positive price or size is kept out of view, so a Change can bring it back.
A swap, or an update that is no bid or offer, withdraws the entry that it would have replaced.

Order. A RptSeq(83) lower than one already applied withdraws the stream. The count starts again
with a new request, an empty book or a reopening.

Halts. A status before the entries, or on a trade or statistic, is about the whole stream. An
incremental that says halted in that way, or follows such a snapshot, withdraws the stream.

Terms. A Change lifts a hold by giving the same field a firm value. A MassQuote's one QuoteType(537)
goes for every entry. Where mass quotes merge, terms and expiry go for both sides of a slot.

Forwards. An update with only the points or only the spot rate keeps the other, and the entry is
not shown if the other is unknown. An outright is held if it is further from its spot rate than 2%
plus `max_carry_percent` a year for its term and a week. A size in the term currency is converted
again whenever its price changes.
"""
