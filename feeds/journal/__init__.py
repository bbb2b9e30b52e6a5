"""The journal: a record of what each LP sent and what the daemon did about it.

`recorder` turns a feed's doings into `records`, `journal` gathers those, and `writer` stores them.
To read them back, `runs` orders the files, `player` merges their steps by time, `feed` rebuilds
each feed's streams, and `standby` decides which of those are in the books.
"""
