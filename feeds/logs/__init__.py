"""FIX logs as people have them, played through the same decoder and books as a live feed.

`reader` gets messages from a file. Text goes through `encoding`, `json_strings` and `finder`, and
`ordering` turns an export round. A packet capture goes through `packets` and `tcp_streams`.
`player` gives each message to its `feed`.
"""
