"""rod.plan and its result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from retrodoe import limits
from retrodoe.analysis.planning.information import benchmark, of_correlations, of_mean_correlation
from retrodoe.analysis.planning.pilot import Pilot
from retrodoe.analysis.planning.search import Dependence, Stated, finest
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

    dependence: Dependence
    if pilot is not None:
        dependence = Pilot(pilot, columns, weights)
    elif correlation is not None:
        dependence = Stated(of_correlations(correlation), len(correlation))
    elif k is None:
        raise RODError("Give the number of predictors as k= (--predictors).")
    else:
        k = whole_number("k", k, 1, _MOST_PREDICTORS)
        dependence = Stated(of_mean_correlation(0.0 if rho is None else rho), k)
    if k is not None and k != dependence.k:
        raise RODError(f"k is {k!r}, but {dependence.k} predictors were given. Leave k out.")
    if levels is None:
        levels, found, answer = finest(dependence, n or 0, resolution)
        notes = (answer, *dependence.notes(levels))
    else:
        found, notes = dependence.information(levels), dependence.notes(levels)
    rows = benchmark(dependence.shape(levels), resolution)
    return Plan(
        n=found.rows_for(rows),
        k=dependence.k,
        levels=levels,
        resolution=resolution,
        benchmark=rows,
        information=float(found.least),
        direction=found.direction,
        notes=notes,
    )
