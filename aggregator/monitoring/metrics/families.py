"""Metric families whose rows are made as they are read, and their exposition in slices."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, islice
from typing import NamedTuple

from prometheus_client import generate_latest
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.samples import Sample
from prometheus_client.utils import floatToGoString

from book.records import SECOND

PREFIX = "fxagg_"
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# The library takes about 10 us to write a line.
LINES_AT_ONCE = 16

MetricRow = tuple[Sequence[str], float]


class Family(NamedTuple):
    """A Metric whose `samples` may be a generator. A counter's `name` leaves out `_total`."""

    name: str
    documentation: str
    type: str
    samples: Iterable[Sample]


class Histogram:
    """Plain counts of durations."""

    def __init__(self, bounds_ns: Sequence[int]) -> None:
        self.bounds_ns = bounds_ns
        self.counts = [0] * (len(bounds_ns) + 1)
        self.sum_ns = 0

    def observe(self, took_ns: int) -> None:
        self.counts[bisect_left(self.bounds_ns, took_ns)] += 1
        self.sum_ns += took_ns


def gauge(name: str, text: str, labels: Sequence[str], rows: Iterable[MetricRow]) -> Family:
    return Family(PREFIX + name, text, "gauge", _samples(PREFIX + name, labels, rows))


def counter(name: str, text: str, labels: Sequence[str], rows: Iterable[MetricRow]) -> Family:
    return Family(PREFIX + name, text, "counter", _samples(f"{PREFIX}{name}_total", labels, rows))


def histogram(
    name: str, text: str, bounds_ns: Sequence[int], counts: Sequence[int], sum_ns: int
) -> Metric:
    bounds = [*(floatToGoString(bound / SECOND) for bound in bounds_ns), "+Inf"]  # type: ignore[no-untyped-call]
    buckets = list(zip(bounds, accumulate(counts), strict=True))
    return HistogramMetricFamily(PREFIX + name, text, buckets, sum_ns / SECOND)


def exposition(families: Iterable[Family | Metric]) -> Iterator[bytes]:
    """Write families in Prometheus's text format, a few lines at a time."""
    for family in families:
        # A creation time would come out as a family of its own, once for each piece.
        samples = (each for each in family.samples if each.name != f"{family.name}_created")
        piece = _Piece(family)
        heading = generate_latest(piece)
        yield heading
        while lines := list(islice(samples, LINES_AT_ONCE)):
            piece.metric.samples = lines
            yield generate_latest(piece).removeprefix(heading)


class _Piece(Collector):
    def __init__(self, family: Family | Metric) -> None:
        self.metric = Metric(family.name, family.documentation, family.type)

    def collect(self) -> list[Metric]:
        return [self.metric]


def _samples(name: str, labels: Sequence[str], rows: Iterable[MetricRow]) -> Iterator[Sample]:
    return (Sample(name, dict(zip(labels, values, strict=True)), value) for values, value in rows)
