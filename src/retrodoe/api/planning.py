"""rod.plan and its result."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import pandas as pd

from retrodoe import limits
from retrodoe.analysis import planning
from retrodoe.analysis.planning import Information, benchmark
from retrodoe.api.planning_pilot import Pilot, Unsupported
from retrodoe.api.working import working
from retrodoe.errors import RODError, counted, whole_number
from retrodoe.present.text import paragraph

_MOST_PREDICTORS = 100_000


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The rows that a lattice needs. Made by `plan`.

    Attributes
    ----------
    n
        The rows needed: `benchmark` over `information`, rounded up.
    k, levels, resolution
        The design. Where the rows were given, `levels` is the most that they support.
    benchmark
        Rao's bound, which is `n` for independent predictors.
    information
        What the least supported direction keeps of its information under independence.
    direction
        Each term's part in that direction, largest first and summing to 1. It is None without a
        correlation matrix or pilot data.
    notes
        What a reader should know before relying on `n`.
    """

    n: int
    k: int
    levels: int
    resolution: int
    benchmark: int
    information: float
    direction: pd.Series | None = field(compare=False)
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [
            f"{counted(self.n, 'row')} for {counted(self.k, 'predictor')} at {self.levels} levels",
            f"Rao's benchmark at resolution {'V' if self.resolution == 5 else 'IV'}: "
            f"{self.benchmark:,}",
        ]
        if self.information < 1:
            lines.append(f"Information kept, relative to independence: {self.information:.4g}")
        if self.information < 1 and self.direction is not None:
            leading = self.direction[self.direction >= 0.1 * self.direction.iloc[0]].head(5)
            parts = ", ".join(f"{term} {part:.0%}" for term, part in leading.items())
            lines.append(f"Least supported direction: {parts}")
        return "\n".join(map(paragraph, [*lines, *self.notes]))


@working
def plan(
    *,
    k: int | None = None,
    levels: int | None = None,
    n: int | None = None,
    rho: float | None = None,
    correlation: Any = None,
    pilot: Any = None,
    columns: Sequence[str] | None = None,
    weights: Any = None,
    resolution: int = 5,
) -> Plan:
    """The rows that a lattice needs, or the finest lattice that some rows support.

    This is Rao's bound for an orthogonal array, divided by the least information that dependence
    leaves in any direction. It is a structural minimum for the fitted rows, not a power analysis.

    Parameters
    ----------
    k
        The number of predictors. A correlation matrix or pilot data imply it.
    levels, n
        Give one: the levels of each predictor, or the rows in hand.
    rho
        The predictors' mean correlation, from 0 to below 1. The information is 1 - rho.
    correlation
        Instead of `rho`: their correlation matrix. The information is its least eigenvalue.
    pilot
        Instead of either: data, in any form that `fit` takes. The information is the least
        relative eigenvalue over all main and pair contrasts, at either resolution.
    columns, weights
        The pilot data's predictors (by default all its columns) and its weights.
    resolution
        5 to separate all main effects and pairs; 4 to keep main effects clear of the pairs.
    """
    resolution = whole_number("resolution", resolution, 4, 5)
    if (levels is None) == (n is None):
        raise RODError("Give either levels= (--levels) or n= (--rows); the other is the answer.")
    if sum(given is not None for given in (rho, correlation, pilot)) > 1:
        raise RODError("Give only one of rho, correlation and pilot.")
    if pilot is None and (columns is not None or weights is not None):
        raise RODError("columns and weights describe pilot data. Give pilot= (--pilot) too.")
    levels = None if levels is None else whole_number("levels", levels, 2, limits.LEVELS)
    n = None if n is None else whole_number("n", n, 1)

    design: Pilot | _Stated
    if pilot is not None:
        design = Pilot(pilot, columns, weights)
    elif correlation is not None:
        design = _Stated(planning.of_correlations(correlation), len(correlation))
    elif k is None:
        raise RODError("Give the number of predictors as k= (--predictors).")
    else:
        k = whole_number("k", k, 1, _MOST_PREDICTORS)
        design = _Stated(_of_mean_correlation(0.0 if rho is None else rho), k)
    if k is not None and k != design.k:
        raise RODError(f"k is {k!r}, but {design.k} predictors were given. Leave k out.")
    return _at(design, levels, resolution) if levels else _finest(design, n or 0, resolution)


@dataclass(frozen=True)
class _Stated:
    """Dependence that is the same at every number of levels."""

    found: Information
    k: int

    def shape(self, levels: int) -> tuple[int, ...]:
        return (levels,) * self.k

    def information(self, levels: int) -> Information:
        return self.found

    def notes(self, levels: int) -> tuple[str, ...]:
        caution = (
            "Correlations measure the loss for linear main effects only. Interactions usually "
            "lose more, which pilot data would show."
        )
        return (caution,) if self.found.least < 1 else ()


def _of_mean_correlation(rho: Any) -> Information:
    if isinstance(rho, bool) or not isinstance(rho, Real) or not -1 <= float(rho) <= 1:
        raise RODError(f"rho is a mean correlation, from 0 to below 1, not {rho!r}.")
    if float(rho) < 0:
        raise RODError(
            "Negative correlation costs information too, which 1 - rho would hide. Give the mean "
            "of the absolute correlations, or the whole matrix as correlation= (--correlation)."
        )
    if 1 - float(rho) <= planning.NO_INFORMATION:
        raise RODError(
            "At rho = 1 the predictors are copies of each other, and no number of rows separates "
            "them. Keep one of them, or give a rho below 1."
        )
    return Information(1 - planning.as_meant(float(rho)))


def _at(design: Pilot | _Stated, levels: int, resolution: int) -> Plan:
    found, rows = design.information(levels), benchmark(design.shape(levels), resolution)
    return Plan(
        n=found.rows_for(rows),
        k=design.k,
        levels=levels,
        resolution=resolution,
        benchmark=rows,
        information=float(found.least),
        direction=found.direction,
        notes=design.notes(levels),
    )


def _finest(design: Pilot | _Stated, n: int, resolution: int) -> Plan:
    best = _at(design, 2, resolution)
    if best.n > n:
        raise RODError(
            f"Even 2 levels need {best.n:,} rows, and there are {n:,}. Use fewer predictors, or "
            "collect more rows."
        )
    reason = "No finer lattice is possible."
    for levels in range(3, limits.LEVELS + 1):
        if design.shape(levels) == design.shape(best.levels):
            continue
        try:
            finer = _at(design, levels, resolution)
        except Unsupported as error:
            reason = f"The search stopped at the pilot's limit. {error}"
            break
        if finer.n > n:
            reason = f"{levels} levels would need {finer.n:,}."
            break
        best = finer
    answer = f"{n:,} rows support {best.levels} levels. {reason}"
    return replace(best, notes=(answer, *best.notes))
