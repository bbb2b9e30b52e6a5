"""Draws latency against load."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, ScalarFormatter

from benchmarks.latency import Latency


def draw(curves: dict[str, dict[int, Latency]], path: Path) -> None:
    figure = Figure(figsize=(7.5, 4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for (name, curve), colour in zip(curves.items(), ("#1565c0", "#8a8a8a"), strict=True):
        for share, style in (("p50", "o-"), ("p99", "o:")):
            times = [getattr(latency, share) for latency in curve.values()]
            axes.loglog(list(curve), times, style, color=colour, ms=4, label=f"{name} {share}")
    axes.set_xlabel("messages a second")
    axes.set_ylabel("LP write to subscriber read, µs")
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.yaxis.set_major_formatter(ScalarFormatter())
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(path, metadata={"Software": None})
