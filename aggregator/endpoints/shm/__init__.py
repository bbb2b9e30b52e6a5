"""Books in a file that programs on the same host read, with no socket.

The `service` has one `shared_view` for each `[[shared_view]]`. That joins a channel for each book,
and keeps a `view_file` with a heartbeat. The `writer` copies each change into the file's mapping.
`aggregator/client/fxagg_shm.h` has the layout, and the reader for C.
"""
