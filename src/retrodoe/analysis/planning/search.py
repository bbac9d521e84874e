"""The finest lattice that some rows support."""

from dataclasses import dataclass

from retrodoe import limits
from retrodoe.analysis.planning.information import Information, benchmark
from retrodoe.analysis.planning.pilot import Pilot, Unsupported
from retrodoe.errors import RODError


@dataclass(frozen=True)
class Stated:
    """Dependence that is the same at every number of levels."""

    found: Information
    k: int

    def shape(self, levels: int) -> tuple[int, ...]:
        return (levels,) * self.k

    def information(self, levels: int) -> Information:
        return self.found

    def notes(self, levels: int) -> tuple[str, ...]:
        note = (
            "Correlations measure the loss for linear main effects only. Interactions usually "
            "lose more, which pilot data would show."
        )
        return (note,) if self.found.least < 1 else ()


Dependence = Pilot | Stated


def finest(dependence: Dependence, n: int, resolution: int) -> tuple[int, Information, str]:
    """Its number of levels, its information, and a note on what stopped the search."""

    def measure(levels: int) -> tuple[Information, int]:
        found = dependence.information(levels)
        return found, found.rows_for(benchmark(dependence.shape(levels), resolution))

    best, (kept, needed) = 2, measure(2)
    if needed > n:
        raise RODError(
            f"Even 2 levels need {needed:,} rows, and there are {n:,}. Use fewer predictors, or "
            "collect more rows."
        )
    reason = "No finer lattice is possible."
    for levels in range(3, limits.LEVELS + 1):
        if dependence.shape(levels) == dependence.shape(best):
            continue
        try:
            found, needed = measure(levels)
        except Unsupported as error:
            reason = f"The search stopped at the pilot's limit. {error}"
            break
        if needed > n:
            reason = f"{levels} levels would need {needed:,}."
            break
        best, kept = levels, found
    return best, kept, f"{n:,} rows support {best} levels. {reason}"
