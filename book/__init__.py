"""Exact numbers, streams, merged books, guards and views. No FIX, no sockets and no clock."""
