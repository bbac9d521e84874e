"""Intervals, bands and tests under the averaged model, read off one set of draws."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.design.counted import counted_probes
from retrodoe.inference.design.probes import shown_errors
from retrodoe.inference.estimands import Linear
from retrodoe.inference.gaps import Gaps
from retrodoe.inference.model.posterior_draws import CoefficientDraws, SurfaceDraws
from retrodoe.inference.testing import FTests
from retrodoe.lattice.surface import shares_of

_DRAWS_FOR_TABLES = 250  # of interactions, whose tables are large
_UNDONE = 0.75  # of a category's shrinkage; the rest keeps the estimate well inside its limits


def _share(own: Floats, others: Floats) -> Floats:
    return np.asarray(own / np.maximum(own + others, 1e-300))


@dataclass(frozen=True)
class AveragedInference:
    pipeline: Pipeline
    seed: int
    draws: CoefficientDraws
    estimated_squares: Floats  # by term, the mean squares of the pooled surface
    mean_squares: Floats  # terms by draws
    if_present: Floats  # what an absent interaction would add to them
    tests: FTests
    design_df: float
    has_signal: bool
    category_counts: Floats

    @cached_property
    def gaps(self) -> Gaps:
        return Gaps(self.pipeline, self.category_counts)

    @cached_property
    def adjusted(self) -> Floats:
        return shares_of(self.estimated_squares)

    @cached_property
    def _totals(self) -> Floats:
        return np.asarray(np.maximum(self.mean_squares.sum(axis=0), 1e-300))

    def _quantiles(self, weights: Floats, level: float) -> tuple[Floats, Floats]:
        """A share is its own terms' squares against the others', and errors add to both.

        Each limit takes that excess off the side where it would make the interval too short.
        """
        own, others = (side @ self.mean_squares for side in (weights, 1 - weights))
        alone, tail = np.count_nonzero(weights, axis=1) == 1, (1 - level) / 2
        most = own + (weights * alone[:, None]) @ self.if_present
        low = _share(self._without_excess(own, weights), others)
        high = _share(most, self._without_excess(others, 1 - weights))
        is_leading = weights @ self.adjusted >= np.max((1 - weights) * self.adjusted, axis=1)
        may_be_all = is_leading & ~self._is_clear(weights < 1, 1 - tail)
        return (
            np.where(self._is_clear(weights > 0, level), np.quantile(low, tail, axis=1), 0),
            np.where(may_be_all, 1, np.quantile(high, 1 - tail, axis=1)),
        )

    @cached_property
    def _orders(self) -> Ints:
        return np.array([len(term) for term in self.pipeline.terms])

    def _is_clear(self, involved: Flags, level: float) -> Flags:
        """Whether the tests rule out a sum of 0, with Bonferroni's correction in each order."""
        orders = self._orders
        rivals = np.array([involved[:, orders == order].sum(axis=1) for order in np.unique(orders)])
        significant = involved & (self.tests.p * rivals[orders - 1].T < 1 - level)
        return np.asarray(significant.any(axis=1) | involved.all(axis=1))

    def _without_excess(self, sums: Floats, weights: Floats) -> Floats:
        """Their roots are lowered by how far their median passes the estimate's, up to their SD.

        The estimate of a small part is itself mostly error, so there that counts up to twice.
        """
        roots, estimate = np.sqrt(sums), np.sqrt(weights @ self.estimated_squares)
        excess = np.clip(np.median(roots, axis=1) - estimate, 0, roots.std(axis=1))
        excess *= 1 + (1 - weights @ self.adjusted) ** 2
        return np.asarray(np.maximum(roots - excess[:, None], 0) ** 2)

    def limits(self, weights: Floats, level: float) -> tuple[Floats, Floats]:
        """Quantiles of the draws. A limit is 0, or 1, if the tests do not rule that out."""
        (low, high), estimate = self._quantiles(weights, level), weights @ self.adjusted
        if (np.count_nonzero(weights, axis=1) > 1).any():
            # Whatever one of its terms could be, a sum could be too. Sums that split interactions
            # add up to 1, and a floor from a main effect would break their symmetry.
            singly = self._quantiles(np.eye(len(self._orders)), level)[1]
            counted = (self._orders > 1) | (weights % 1 == 0).all(axis=1, keepdims=True)
            high = np.maximum(high, np.max(weights * singly * counted, axis=1))
        return self.gaps.of_shares(weights, np.minimum(low, estimate), np.maximum(high, estimate))

    @property
    def share_errors(self) -> Floats:
        shares = self.mean_squares / self._totals
        return np.asarray(shares - shares.mean(axis=1, keepdims=True))

    def centre(self, linear: Linear, estimate: Estimate) -> Estimate:
        """About which limits lie. Those of categories follow the data, as their tests do."""
        if linear.on_link is not None:
            return estimate
        tables = dict(estimate.surface.tables)
        for term, drawn in self.draws.unshrunk.items():
            tables[term] = _UNDONE * drawn.mean(axis=1)[:, None] + (1 - _UNDONE) * tables[term]
        return replace(estimate, surface=replace(estimate.surface, tables=tables))

    def standard_errors(self, linear: Linear, estimate: Estimate) -> tuple[Floats, Floats]:
        """The draws' spread about the estimate, and its degrees of freedom."""
        draws = self.draws if linear.on_link is None else self.draws.joint(linear.on_link.terms)
        surfaces, shown = SurfaceDraws(self.pipeline, draws, self.seed), linear.read(estimate)
        count = surfaces.count if max(map(len, linear.terms)) == 1 else _DRAWS_FOR_TABLES
        batches = surfaces.batches(linear.terms, count)
        squares = sum(
            np.sum((linear.read(surfaces.estimate(linear.terms, batch)) - shown) ** 2, axis=1)
            for batch in batches
        )
        se = self.gaps.of_errors(linear, np.sqrt(squares / batches[-1].stop))
        probes = counted_probes(self.pipeline, self.category_counts, self.design_df)
        df, shown = probes.of_table(self.pipeline, linear)
        return shown_errors(se, shown, list(map(str, linear.frame.index))), df
