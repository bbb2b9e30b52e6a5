"""The subscription protocol, on TCP, unix sockets and WebSocket.

A `session` reads `requests` and writes `replies`, as bytes by way of `wires`. `channel_messages`
describes what the channels write, and `schema` makes a JSON Schema of all three; a running daemon
imports neither of those two.

`fxagg_subscriber_events_total` counts each error code, `connected`, `conflated` (a book that was
never sent) and `dropped` (a stalled reader).
"""
