"""Joins the cluster, if the config names one."""

from aggregator.node import Service


class Cluster(Service):
    pass
