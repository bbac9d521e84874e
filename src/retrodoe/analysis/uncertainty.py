"""The tables of intervals and tests, for one fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from retrodoe.analysis.anova import player_weights
from retrodoe.analysis.regimes import NO_SIGNAL, regime_warnings
from retrodoe.analysis.separation import separations
from retrodoe.analysis.sets import Players
from retrodoe.arrays import Floats
from retrodoe.completion.pooled import Pooled
from retrodoe.completion.pseudoreplication import unreplicated_numbers
from retrodoe.data.partitions import InMemory
from retrodoe.data.sample import Rows
from retrodoe.data.survey import Survey, Units
from retrodoe.errors import listing, warn
from retrodoe.fitting.pipeline import Estimate
from retrodoe.fitting.procedure import Outcome
from retrodoe.fitting.settings import Settings
from retrodoe.inference import experiments, testing
from retrodoe.inference.design.choice import design_for
from retrodoe.inference.design.interface import Design
from retrodoe.inference.estimands import Linear, term_shares
from retrodoe.inference.gaps import Gaps, count_categories
from retrodoe.inference.linear import shares
from retrodoe.inference.linear.condensed import condensed_errors, condensed_squares
from retrodoe.inference.linear.draws import Draws
from retrodoe.inference.linear.linearised import LinearisedInference, main_errors
from retrodoe.inference.linear.row_scores import Target
from retrodoe.inference.linear.squares import Squares, study_squares
from retrodoe.inference.model.averaged import AveragedInference
from retrodoe.inference.model.building import averaged_inference, draws_for_one_of
from retrodoe.model.inputs import Training

DRAWS, DRAWS_FOR_LARGE = 400, 128
_LARGE = 200_000


@dataclass(frozen=True)
class Sampled:
    """The rows behind a fit, and how they were drawn."""

    rows: Rows
    design: Survey | None
    units: Units | None


@dataclass(frozen=True)
class StoredErrors:
    """What a model file keeps of a linear fit's draws."""

    squares: Squares
    main_errors: Estimate
    category_counts: Floats


@dataclass(frozen=True)
class StoredImputations:
    each: "tuple[Stored, ...]"


Stored: TypeAlias = AveragedInference | StoredErrors | StoredImputations


class Uncertainty:
    def __init__(
        self,
        outcome: Outcome,
        settings: Settings,
        sampled: Callable[[], Sampled],
        stored: Stored | None,
        *,
        shared: bool = False,
        breaks_design: bool = False,
        tested_like: Pooled | None = None,
        imputations: int = 1,
    ) -> None:
        """`sampled` raises if the rows are not at hand. `shared` makes the draws comparable among
        the groups of one design, and `tested_like` the tests among so many `imputations`."""
        self._outcome, self._settings, self._sampled = outcome, settings, sampled
        self._pipeline, self._stored, self._shared = outcome.pipeline, stored, shared
        self._breaks_design, self._tested_like = breaks_design, tested_like
        self._count = draws_for_one_of(imputations)
        self._shares = term_shares(outcome.estimate)

    @property
    def imputations(self) -> "Sequence[Uncertainty]":
        return [self]

    @property
    def _model(self) -> Pooled | None:
        rule = self._pipeline.rule
        return rule if isinstance(rule, Pooled) and rule.average is not None else None

    @cached_property
    def unavailable(self) -> str | None:
        pipeline = self._pipeline
        is_whole = pipeline.cells.is_full or pipeline.rule.is_least_squares
        if self._model is not None:
            return None
        if not is_whole or experiments.error_df(pipeline):
            return self._without_replicates() if self._stored is None else None
        if not experiments.is_unreplicated(pipeline):
            return (
                "Intervals and tests are unavailable: the blocks leave no pure error to measure "
                "the noise by. Use fewer levels or fewer blocks."
            )
        can_pool = pipeline.order > 1 and pipeline.rule.lattice.is_balanced
        return (
            "Intervals and tests are unavailable: every cell has one row, so there is no pure "
            "error to measure the noise by. Use fewer levels, or replicate some cells."
            + " With a lower order, the other interactions serve as error."
            * can_pool
        )

    def _without_replicates(self) -> str | None:
        sampled, lattice = self._sampled(), self._pipeline.rule.lattice
        if self.design.df > max(lattice.cells.shape):  # too many clusters: save the pass
            return None
        if not (names := unreplicated_numbers(lattice, sampled.rows, sampled.design)):
            return None
        return (
            f"Intervals and tests are unavailable: each level of {listing(names)} is one cluster, "
            "so nothing is left to measure the noise by. Use fewer levels, or the 'pooled' "
            "completion."
        )

    @cached_property
    def design(self) -> Design:
        sampled, cells = self._sampled(), self._pipeline.cells
        large = len(cells) > _LARGE or not isinstance(sampled.rows, InMemory)
        count = DRAWS_FOR_LARGE if large and not self._shared and cells.rows > _LARGE else DRAWS
        found = design_for(sampled.design, sampled.units, sampled.rows, count, self._settings.seed)
        return found.without_fitted_strata(self._pipeline.schema, sampled.rows)

    @cached_property
    def _draws(self) -> Draws:
        rows, target = self._sampled().rows, Target.observed(self._pipeline)
        return Draws(self._pipeline, rows, self.design, target, shared=self._shared)

    @cached_property
    def _main_errors(self) -> Estimate:
        return (
            self._stored.main_errors
            if isinstance(self._stored, StoredErrors)
            else condensed_errors(main_errors(self._draws))
        )

    @cached_property
    def _inference(self) -> AveragedInference | LinearisedInference:
        stored, rule, own_axes = self._stored, self._model, self._settings.reference != "fit"
        if isinstance(stored, AveragedInference):
            return stored
        if rule is None:
            surface = self._outcome.estimate.surface
            if isinstance(stored, StoredErrors):
                squares, counts = stored.squares, stored.category_counts
            else:
                squares = study_squares(self._draws, surface, own_marginals=own_axes)
                squares = squares if self._shared else condensed_squares(squares)
                counts = count_categories(self._pipeline, self._sampled().rows, self.design)
            gaps = Gaps(self._pipeline, counts)
            return LinearisedInference(
                squares, gaps, lambda: self._main_errors, lambda: self._draws
            )
        sampled, seed = self._sampled(), self._settings.seed
        if rule.posterior is None:  # a model file of format 1 has no draws
            rule = Pooled.with_model(rule.lattice, Training(sampled.rows, sampled.design, False))
        like = (self._tested_like or rule).posterior
        found = averaged_inference(
            self._pipeline,
            rule,
            sampled.rows,
            self.design,
            seed,
            like,
            own_axes=own_axes,
            count=self._count,
        )
        return replace(
            found, separations=separations(self._pipeline, self._outcome.estimate, sampled.rows)
        )

    @property
    def inference(self) -> AveragedInference | LinearisedInference:
        """Only where it is not `unavailable`."""
        return self._inference

    def to_store(self) -> Stored | None:
        if self.unavailable:
            return None
        found = self._inference
        return (
            found
            if isinstance(found, AveragedInference)
            else StoredErrors(found.squares, self._main_errors, found.gaps.counts)
        )

    def _checked(self) -> AveragedInference | LinearisedInference | None:
        """After the warnings that are due; None where there is no inference."""
        if self.unavailable:
            warn(self.unavailable)
            return None
        found = self._inference
        if self._breaks_design:
            warn(experiments.BROKEN_DESIGN)
            return found
        squares = found.squares if isinstance(found, LinearisedInference) else None
        one = self.imputations[0]._inference  # pooling can take degrees of freedom too
        error_df = (one.squares if isinstance(one, LinearisedInference) else one.tests).error_df
        for message in regime_warnings(self._outcome, squares, found.design_df, error_df):
            warn(message)
        return found

    def sums(self, weights: Floats, level: float) -> pd.DataFrame:
        """`share`, `adjusted`, `low` and `high`, for each row of weights on the terms."""
        table = pd.DataFrame({"share": weights @ self._shares})
        if (found := self._checked()) is None or np.isnan(self._shares).all():
            return table.assign(adjusted=np.nan, low=np.nan, high=np.nan)
        if not (found.has_signal or self._breaks_design):
            warn(NO_SIGNAL)
        low, high = found.limits(weights, level)
        if not self._settings.has_one_share:
            return table.assign(adjusted=weights @ found.adjusted, low=low, high=high)
        share = table["share"].to_numpy()
        return table.assign(
            adjusted=share, low=np.minimum(low, share), high=np.maximum(high, share)
        )

    def intervals(self, level: float) -> pd.DataFrame:
        names = pd.Index(map(self._pipeline.name_of, self._pipeline.terms), name="term")
        return self.sums(np.eye(len(names)), level).set_axis(names)

    def importance_limits(self, players: Players, level: float) -> dict[str, Floats]:
        weights = player_weights(self._pipeline.terms, players)
        table = self.sums(np.vstack(list(weights.values())), level)
        columns: dict[str, Floats] = {}
        for name, prefix in (("split", ""), ("main", "main_"), ("total", "total_")):
            rows = table.iloc[list(weights).index(name) * len(players) :][: len(players)]
            columns |= {prefix + limit: rows[limit].to_numpy() for limit in ("low", "high")}
        return columns

    def share_errors(self) -> Floats:
        """Terms by draws."""
        return (
            np.zeros((len(self._shares), 1)) if self.unavailable else self._inference.share_errors
        )

    def difference(self, weights: Floats, level: float) -> dict[str, float]:
        """Of the two sums of shares that the rows of `weights` give."""
        both = self.sums(weights, level)
        return subtract(both, shares.correlation_of(*(weights @ self.share_errors())))

    def tests(self, fdr: float) -> pd.DataFrame:
        found, unknown = self._checked(), np.full(len(self._shares), np.nan)
        tests = testing.FTests(unknown, unknown, unknown)
        if found is not None and found.gaps.has_noise():
            tests = found.tests
        return testing.staged(self._pipeline, tests, fdr)

    def with_errors(self, linear: Linear, level: float) -> pd.DataFrame:
        """The table with `se`, `low` and `high`."""
        table = linear.table(self._outcome.estimate)
        if self.unavailable:
            warn(self.unavailable)
            return table.assign(se=np.nan, low=np.nan, high=np.nan)
        found, centre, (down, up) = (
            self._inference,
            self._outcome.estimate,
            np.zeros((2, len(table))),
        )
        if isinstance(found, AveragedInference):
            (down, up), centre = found.open_ends(linear, centre), found.centre(linear, centre)
        se, df = found.standard_errors(linear, centre)
        quantile, shown = shares.t_quantile(level, df), table[linear.column].to_numpy()
        middle, se = linear.read(centre)[:, 0] + (down + up) / 2, se + (up - down) / 2 / quantile
        low, high = (
            np.minimum(middle - quantile * se, shown),
            np.maximum(middle + quantile * se, shown),
        )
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
