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
_FLOOR = "This is a floor for identification, not a sample size for precision."


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The fewest rows that identify a lattice's contrasts. Made by `plan`.

    Attributes
    ----------
    n : int
        The fewest rows: `benchmark` over `information`, rounded up.
    k : int
        The number of predictors.
    levels : int
        The levels of each. Where the rows were given, the most that they support.
    resolution : int
        5 or 4, as in `plan`.
    benchmark : int
        Rao's bound, which is `n` for independent predictors.
    information : float
        What the least supported direction keeps of its information under independence.
    direction : pandas.Series or None
        Each term's part in that direction, largest first and summing to 1. It is None without a
        correlation matrix or pilot data.
    notes : tuple of str
        What a reader should know before relying on `n`.

    Examples
    --------
    >>> import retrodoe as rod
    >>> plan = rod.plan(k=5, levels=15, rho=0.25)
    >>> plan.benchmark, plan.information, plan.n
    (2031, 0.75, 2708)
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
            f"At least {counted(self.n, 'row')} for {counted(self.k, 'predictor')} at "
            f"{self.levels} levels",
            f"Rao's benchmark at resolution {'V' if self.resolution == 5 else 'IV'}: "
            f"{self.benchmark:,}",
        ]
        if self.information < 1:
            lines.append(f"Information kept, relative to independence: {self.information:.4g}")
        if self.information < 1 and self.direction is not None:
            leading = self.direction[self.direction >= 0.1 * self.direction.iloc[0]].head(5)
            parts = ", ".join(f"{term} {part:.0%}" for term, part in leading.items())
            lines.append(f"Least supported direction: {parts}")
        return "\n".join(map(paragraph, [*lines, *self.notes, _FLOOR]))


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
    """The fewest rows that identify a lattice, or the finest lattice that some rows identify.

    This is a floor, and not a sample size for precision: it knows nothing of the noise or of the
    effects' sizes. It is Rao's bound for an orthogonal array, divided by the least information
    that dependence among the predictors leaves in any direction.

    Parameters
    ----------
    k : int, optional
        The number of predictors. A correlation matrix or pilot data imply it.
    levels, n : int
        Give one: the levels of each predictor, or the rows in hand.
    rho : float, optional
        The predictors' mean correlation, from 0 to below 1. The information is 1 - rho.
    correlation : array_like, optional
        Instead of `rho`: their correlation matrix. The information is its least eigenvalue.
    pilot : table or path, optional
        Instead of either: data, in any form that `fit` takes. The information is the least
        relative eigenvalue over all main and pair contrasts, at either resolution.
    columns : list of str, optional
        The pilot data's predictors. By default, all its columns.
    weights : str or array_like, optional
        The pilot data's weights.
    resolution : {5, 4}, default 5
        5 to separate all main effects and pairs; 4 to keep main effects clear of the pairs.

    Returns
    -------
    Plan
        The rows, the levels and what limits them.

    References
    ----------
    Fulton, L. V., Fulton, C. P., Sharma, A. and Tomic, A. (2026). *Retrospective Orthogonal
    Design: Response-Surface Reconstruction from Observational Data*. Section 4.4.

    Rao, C. R. (1947). Factorial experiments derivable from combinatorial arrangements of arrays.
    *Supplement to the Journal of the Royal Statistical Society*, 9, 128-139.

    Examples
    --------
    >>> import retrodoe as rod
    >>> rod.plan(k=5, levels=15, rho=0.25).n
    2708
    >>> rod.plan(k=5, n=5000, rho=0.5).levels
    16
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
