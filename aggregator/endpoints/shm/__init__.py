"""Books in a file that programs on the same host read, with no socket.

The `service` has one `shared_view` for each `[[shared_view]]`. That joins a channel for each book,
and keeps a `view_file` with a heartbeat. The `writer` copies each change into the file's mapping.
`aggregator/client/fxagg_shm.h` has the layout, and the reader for C.

The file is a header and a chain of slots, one for each book, which are added and never moved.
Numbers are in the host's byte order, and offsets count from the start of the file. To read a book:

1. Check the heartbeat. If it is 0 or old, open the path again.
2. Read the lock's sequence number, and round it down to an even one, `s`.
3. Take copy number `s / 2 % 2`.
4. Read the sequence number again. If it is over `s + 2`, go back to step 2.
5. Check the checksum, since a cut in the middle of a page leaves zeros and raises no signal.

`fxagg_subscriber_events_total` counts `too_large` (a book had no room), `replaced` (the file was
made again) and `failed` (it could not be made).
"""
