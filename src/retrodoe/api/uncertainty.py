"""The tables of intervals and tests, for one fit and its rows."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from retrodoe.analysis.anova import shares_of
from retrodoe.analysis.effects import Linear, retained_term
from retrodoe.analysis.inference import shares
from retrodoe.analysis.inference.draws import Batch, Draws, Target
from retrodoe.analysis.inference.multipliers import Multipliers, multipliers_for
from retrodoe.analysis.inference.regimes import regime_cautions
from retrodoe.analysis.inference.squares import Squares, study_squares
from retrodoe.api.model import Attached, FittedModel
from retrodoe.arrays import Floats
from retrodoe.data.partitions import InMemory
from retrodoe.errors import RODError, warn
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import terms_through

DRAWS, DRAWS_FOR_LARGE = 400, 128
_LARGE = 200_000


def probability(option: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise RODError(f"{option} must lie between 0 and 1, not {value!r}.")
    return float(value)


class Uncertainty:
    def __init__(self, model: FittedModel, attached: Attached, *, shared: bool = False) -> None:
        """`shared` makes the draws comparable among the groups of one design."""
        self._model, self._attached, self._shared = model, attached, shared
        self._fitted = model.outcome.pipeline

    @property
    def unavailable(self) -> str | None:
        cells = self._fitted.cells
        if cells.is_full and cells.rows == len(cells):
            return (
                "Intervals and tests are unavailable: every cell has one row, so there is no pure "
                "error to measure the noise by. Use fewer levels, or replicate some cells."
            )
        return None

    @cached_property
    def multipliers(self) -> Multipliers:
        model, attached = self._model, self._attached
        large = len(self._fitted.cells) > _LARGE or not isinstance(attached.fitted, InMemory)
        count = DRAWS_FOR_LARGE if large and not self._shared and model.n > _LARGE else DRAWS
        design, units = model.request.design, attached.prepared.units
        return multipliers_for(design, units, attached.fitted, count, model.settings.seed)

    @cached_property
    def _opened(self) -> Pipeline:
        return self._fitted.opened()

    @cached_property
    def _unshrunk(self) -> Estimate:
        same = self._opened is self._fitted
        return self._model.outcome.estimate if same else self._opened.estimate()

    @cached_property
    def _draws(self) -> Draws:
        target = Target.observed(self._opened)
        rows = self._attached.fitted
        return Draws(self._opened, rows, self.multipliers, target, shared=self._shared)

    @cached_property
    def _squares(self) -> Squares:
        own = self._model.settings.reference != "fit"
        return study_squares(self._draws, self._unshrunk.surface, own_marginals=own)

    @cached_property
    def _main_errors(self) -> Estimate:
        """Every draw's main effects and block coefficients: small, and read again and again."""
        axes, mains = self._fitted.axes, terms_through(1, len(self._fitted.axes))

        def keep(batch: Batch) -> list[Floats]:
            surface = batch.error.surface
            tables = (surface.tables[term] for term in mains)
            return [surface.intercept, batch.error.block_coefficients, *tables]

        intercept, blocks, *tables = map(np.hstack, zip(*self._draws.gather(keep), strict=True))
        surface = Surface(axes, intercept, dict(zip(mains, tables, strict=True)))
        return Estimate(surface, blocks, self._unshrunk.block_centre)

    def squares(self) -> Squares | None:
        """The terms' sampling behaviour; None, with a warning, where it cannot be had."""
        if self.unavailable:
            warn(self.unavailable)
            return None
        for caution in regime_cautions(self._model.outcome, self._squares):
            warn(caution)
        return self._squares

    def intervals(self, level: float) -> pd.DataFrame:
        level, squares, pipeline = probability("level", level), self.squares(), self._fitted
        table = pd.DataFrame(
            {"share": shares_of(self._model.outcome.estimate.surface.mean_squares()[:, 0])},
            pd.Index(map(pipeline.name_of, pipeline.terms), name="term"),
        )
        if squares is None:
            return table.assign(adjusted=np.nan, low=np.nan, high=np.nan)
        if not shares.has_signal(squares):
            warn(
                "The surface cannot be told from noise, so any division of the shares is possible."
            )
        low, high = shares.share_intervals(squares, level)
        return table.assign(adjusted=shares.adjusted_shares(squares), low=low, high=high)

    def share_errors(self) -> Floats:
        if self.unavailable or not shares.has_signal(self._squares):
            return np.zeros((len(self._fitted.terms), self.multipliers.count))
        return shares.share_errors(self._squares)

    def difference(self, first: str, second: str, level: float) -> pd.DataFrame:
        terms = self._fitted.terms
        places = [terms.index(retained_term(self._fitted, [name])[0]) for name in (first, second)]
        if places[0] == places[1]:
            raise RODError(f"'{first}' and '{second}' are the same term. Name two different ones.")
        rows = self.intervals(level).iloc[places]
        row = subtract(rows, shares.correlation_of(*self.share_errors()[places]))
        return pd.DataFrame([row], pd.Index([" - ".join(rows.index)], name="difference"))

    def with_errors(self, linear: Linear, level: float) -> pd.DataFrame:
        """The table with `se`, `low` and `high`."""
        level, table = probability("level", level), linear.table(self._model.outcome.estimate)
        if self.unavailable:
            warn(self.unavailable)
            return table.assign(se=np.nan, low=np.nan, high=np.nan)
        if linear.of_main_effects:
            se = np.sqrt(np.mean(linear.read(self._main_errors) ** 2, axis=1))
        else:
            se = self._draws.standard_errors(lambda batch: linear.read(batch.error))
        centre, shown = linear.read(self._unshrunk)[:, 0], table[linear.column].to_numpy()
        margin = shares.t_quantile(level, self._draws.df) * se
        low, high = np.minimum(centre - margin, shown), np.maximum(centre + margin, shown)
        return table.assign(se=se, low=low, high=high)


def subtract(two: pd.DataFrame, correlation: float) -> dict[str, float]:
    """The first row of an intervals table minus the second."""
    share, adjusted, lows, highs = two[["share", "adjusted", "low", "high"]].to_numpy().T
    low, high = shares.difference_interval(adjusted, lows, highs, correlation)
    if np.isnan(adjusted).any():
        low, high = lows[0] - highs[1], highs[0] - lows[1]
    return {
        "share": share[0] - share[1],
        "adjusted": adjusted[0] - adjusted[1],
        "low": low,
        "high": high,
    }
