"""Views of books, published once for all who share them.

The `hub` hands each changed book to its channels. A `channel` reads it again and has an encoder
write each form of the message once. Its readers put that in their connection's `outlet`, which
conflates for a client that is behind. The `dispatcher` charges all of it to the client's `budget`,
and serves a client that is over it between other work. A channel that several clients share is paid
for by the first of them that is served.
"""
