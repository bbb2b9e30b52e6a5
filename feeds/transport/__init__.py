"""Sockets to LPs.

A `connector` keeps one feed connected, through one `connection` at a time. Large reads take turns
in the `read_scheduler`, and numbers that outlast a logon are in the `sequence_store`.
"""
