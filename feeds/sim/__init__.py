"""Simulated LPs: seeded prices behind real FIX acceptors, with faults on request.

`simulation` does no I/O and reads no clock; `server` puts it on loopback sockets.
"""
