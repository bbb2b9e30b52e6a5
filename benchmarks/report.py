"""Prints results, and holds them against the targets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Report:
    rounds: int
    chart: Path | None = None
    _targets: list[Sequence[str]] = field(default_factory=list)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Print rows as they come, since each takes a while."""
        print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
        for row in rows:
            print(f"| {' | '.join(map(str, row))} |", flush=True)
        print()

    def target(
        self, name: str, value: float, required: float, goal: float, unit: str = "x"
    ) -> None:
        better = 1 if goal > required else -1
        met = "goal" if (value - goal) * better >= 0 else "required"
        met = met if (value - required) * better >= 0 else "NOT MET"
        shown = f"{value:.2f}" if unit == "x" else f"{value:.1f}"
        self._targets.append((name, shown + unit, f"{required}{unit}", f"{goal}{unit}", met))

    def print_targets(self) -> None:
        if self._targets:
            self.table(("Measure", "Result", "Required", "Goal", "Meets"), self._targets)
