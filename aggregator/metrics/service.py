"""Samples what metrics and status need, off the tick path."""

from aggregator.node import Service


class Monitoring(Service):
    pass
