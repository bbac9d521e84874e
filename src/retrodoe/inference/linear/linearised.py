"""Intervals, bands and tests for a fit that is linear in the response, from draws of its error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.fitting.pipeline import Estimate
from retrodoe.inference.design.probes import shown_errors
from retrodoe.inference.estimands import Linear
from retrodoe.inference.gaps import Gaps
from retrodoe.inference.linear import shares
from retrodoe.inference.linear.draws import Batch, Draws
from retrodoe.inference.linear.refilled import WORTH_CHECKING, agreed_squares, warn_of_fill
from retrodoe.inference.linear.squares import Squares
from retrodoe.inference.testing import FTests
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import terms_through


@dataclass(frozen=True)
class LinearisedInference:
    squares: Squares
    gaps: Gaps
    main_errors: Callable[[], Estimate]  # every draw's main effects and block coefficients
    draws: Callable[[], Draws]  # needs the rows

    @property
    def design_df(self) -> float:
        return self.squares.design_df

    @property
    def has_signal(self) -> bool:
        return shares.has_signal(self.squares)

    @property
    def adjusted(self) -> Floats:
        return shares.adjusted_shares(self.squares)

    def limits(self, weights: Floats, level: float) -> tuple[Floats, Floats]:
        low, high = self._share_intervals(self.squares, weights, level)
        if (changed := self._agreed < self.squares.observed).any():
            warn_of_fill(self.gaps.pipeline, changed)
            agreed = replace(self.squares, observed=self._agreed)
            lower = np.minimum(low, self._share_intervals(agreed, weights, level)[0])
            low = np.where((weights[:, changed] > 0).any(axis=1), lower, low)
        return self.gaps.of_shares(weights, low, high)

    def _share_intervals(
        self, squares: Squares, weights: Floats, level: float
    ) -> tuple[Floats, Floats]:
        return shares.share_intervals(squares, weights, level)

    @property
    def share_errors(self) -> Floats:
        return shares.share_errors(self.squares) if self.has_signal else 0 * self.squares.from_noise

    @cached_property
    def _agreed(self) -> Floats:
        observed = self.squares.observed
        checked = self._tests(observed).p < WORTH_CHECKING
        return agreed_squares(self.gaps.pipeline, observed, checked)

    @property
    def tests(self) -> FTests:
        warn_of_fill(self.gaps.pipeline, self._agreed < self.squares.observed)
        return self._tests(self._agreed)

    def _tests(self, mean_squares: Floats) -> FTests:
        """A term's mean square over what noise alone would give it, against a matched F."""
        squares = self.squares
        floor = 1e-24 * squares.observed.sum()  # rounding error is no evidence, even without noise
        statistic = mean_squares / np.maximum(squares.bias, floor)
        return FTests(statistic, squares.noise_df, squares.error_df)

    def standard_errors(self, linear: Linear, estimate: Estimate) -> tuple[Floats, Floats]:
        if max(map(len, linear.terms)) > 1:
            se = self.draws().standard_errors(lambda batch: linear.read(batch.error))
        else:
            se = np.sqrt(np.mean(linear.read(self.main_errors()) ** 2, axis=1))
        df, shown = self.squares.probes.of_table(self.gaps.pipeline, linear)
        labels = list(map(str, linear.frame.index))
        return shown_errors(self.gaps.of_errors(linear, se), shown, labels), df


def main_errors(draws: Draws) -> Estimate:
    pipeline = draws.pipeline
    mains = terms_through(1, len(pipeline.axes))

    def keep(batch: Batch) -> list[Floats]:
        surface = batch.error.surface
        tables = (surface.tables[term] for term in mains)
        return [surface.intercept, batch.error.block_coefficients, *tables]

    intercept, blocks, *tables = map(np.hstack, zip(*draws.gather(keep), strict=True))
    surface = Surface(pipeline.axes, intercept, dict(zip(mains, tables, strict=True)))
    return Estimate(surface, blocks, pipeline.block_centre)
