"""Shares this node's feeds with others over NATS, and merges theirs.

`member` has the beats and leases, with no I/O. `supervisor` moves its messages over a `link`.

On the way out, `outbox` chooses the versions. `changes` and `change_writer` write version 2, which
`sender` sends as ticks come, and `exports` writes version 1.

On the way in, `inbox` hands each message to its `peer`. `change_reader` applies version 2 to a
`remote_stream`, and `replica` applies version 1. `standby` chooses which copy of a feed is on show.
"""
