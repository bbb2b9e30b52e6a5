"""FIX logs as people have them, played through the same decoder and books as a live feed.

`reader` gets messages from a file. Text goes through `encoding`, `json_strings` and `finder`, and
`ordering` turns an export round. A packet capture goes through `packets` and `tcp_streams`.
`player` gives each message to its `feed`.

What is read. A message must run from `8=FIX` to `10=`, with anything around it. One that stops
short is skipped, since its last price may have lost digits. Its separator is whatever follows
BeginString. It may be wrapped, with indentation, `>` quoting or a backslash at each line's end, or
be in a JSON string. A file may be in UTF-16, UTF-32 or any 8-bit encoding, and be compressed with
gzip, bzip2 or xz. One that is cut short is read up to the cut. A log may have one direction or
both. Files are streamed, and several are interleaved by SendingTime.

What it means. An instrument is named by its request if the log has that, and otherwise by
Symbol(55), SecurityID(48) or the request id. Its tenor and kind of book come from the request, the
message, or a lone `tenors` or `books` setting, in that order. A price for another pair or tenor
than its request asked for cannot be applied. Guards run on the latest SendingTime from either side.
`lagging` is not judged, because a logger's own timestamps are not read.

- A Logon or Logout from either side withdraws the feed's prices, unless its TargetCompID or SubID
  shows it to be another session's. So does a field that is not `tag=value`.
- An unsubscribe, or a reject of the request, withdraws its streams and drops their data until the
  id is requested again.
- A 35=Y or 35=AG with no request id empties the feed's streams, or only those of its symbol.
- The answer to a request for one snapshot (263=0) replaces the last such answer for its instrument,
  and is dropped if the instrument has a subscription.
- A resent price (43=Y or 97=Y) is never shown. Unless the log had the original, its stream is
  emptied.
- A message that appears twice is applied once.
- QuoteCancel, SecurityStatus and TradingSessionStatus act as they do live. SecurityList and
  SecurityDefinition name instruments, with `resolve_symbols`.

Limits.

    A message                   max_message_bytes      A longer one is skipped as cut.
    A JSON string               8 MB, escaped 4 times  More is read as plain text.
    Connections in a capture    100,000                More is an error.
    Sessions                    1,000                  More is an error.
    Live request ids on a feed  10,000                 The oldest stream is dropped, and counted.
    Books                       50,000                 Those with no stream are forgotten. It is an
                                                       error if over half have one.
"""
