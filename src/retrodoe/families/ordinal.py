"""Ordered categories, by McCullagh's (1980) proportional odds.

The log odds of being above a cut point are the surface less that cut, as in R's polr.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, special

from retrodoe.arrays import Floats, Ints
from retrodoe.families.interface import Local, Observed, Words
from retrodoe.families.nuisance import Nuisance, scattered
from retrodoe.families.profiled import LEAST_CURVATURE, Baseline, Profiled
from retrodoe.formula.columns import CATEGORY, NUMBER, Kind

_MOST_STEPS, _SETTLED = 50, 1e-7


@dataclass(frozen=True)
class _Ratings:
    values: Floats  # of the categories that these rows have
    codes: Ints
    weights: Floats
    totals: Floats  # of the weights, by category

    def _ends(self, cuts: Floats, linear: Floats) -> tuple[Floats, Floats]:
        """How far each row's lower cut is above its surface, and its upper cut below."""
        bounds = np.concatenate([[-np.inf], cuts, [np.inf]])
        return bounds[self.codes] - linear, linear - bounds[self.codes + 1]

    def deviances(self, cuts: Floats, linear: Floats) -> Floats:
        lower, upper = self._ends(cuts, linear)
        widths = np.pad(np.log(-np.expm1(-np.diff(cuts))), 1)[self.codes]
        return np.asarray(-2 * (special.log_expit(-lower) + special.log_expit(-upper) + widths))

    def tails(self, cuts: Floats, linear: Floats) -> tuple[Floats, Floats, Floats]:
        """The chances of a lower category and of a higher; by category, 1 / expm1 of its width."""
        lower, upper = self._ends(cuts, linear)
        widths = np.minimum(np.diff(cuts), 500)
        return special.expit(lower), special.expit(upper), np.pad(1 / np.expm1(widths), 1)

    def cuts(self, linear: Floats) -> Floats:
        """By Newton's method. Their information is tridiagonal, so they may be many."""
        codes, weights, count = self.codes, self.weights, len(self.values)
        centre = np.average(linear, weights=weights)
        # Averaging over the surface flattens the log odds by about this (Zeger and others, 1988).
        flattening = np.sqrt(1 + 0.346 * np.average((linear - centre) ** 2, weights=weights))
        below, above = np.cumsum(self.totals)[:-1], np.cumsum(self.totals[::-1])[-2::-1]
        cuts = centre + flattening * np.log(below / above) + 1e-9 * np.arange(count - 1)
        loss = weights @ self.deviances(cuts, linear)

        def by_cut(of_lower: Floats, of_upper: Floats) -> Floats:
            lower, upper = (np.bincount(codes, weights * v, count) for v in (of_lower, of_upper))
            return lower[1:] + upper[:-1]

        for _ in range(_MOST_STEPS):
            below, above, gaps = self.tails(cuts, linear)
            ties = self.totals * gaps * (1 + gaps)
            own = by_cut(below * (1 - below), above * (1 - above)) + ties[1:] + ties[:-1]
            bands = np.array([-ties[:-1], own + LEAST_CURVATURE * weights.mean(), -ties[1:]])
            score = by_cut(-below, above) - np.diff(self.totals * gaps)
            step = linalg.solve_banded((1, 1), bands, score, check_finite=False)
            while np.abs(step).max() > _SETTLED:
                if (np.diff(cuts + step) > 0).all():
                    trial = weights @ self.deviances(cuts + step, linear)
                    if trial <= loss * (1 + 1e-12):
                        break
                step /= 2
            else:
                return cuts + step if (np.diff(cuts + step) > 0).all() else cuts
            cuts, loss = cuts + step, trial
        return cuts


@dataclass(frozen=True)
class Ordinal(Profiled):
    name, least, latent_variance = "ordinal", -np.inf, np.pi**2 / 3

    _rows: _Ratings | None = field(default=None, compare=False, repr=False)

    @property
    def words(self) -> Words:
        return Words(
            response="ordered categories, or numbers",
            regression="ordered logistic",
            scale="cumulative log odds",
            verb="were",
            ratio_of="odds",
            ratio_caveat=(
                "An odds ratio is that of a higher category against the lower ones, wherever the "
                "line between them is drawn, and holds the other predictors fixed."
            ),
            likelihood="proportional-odds",
            lacks=("only answers in the lowest category", "only answers in the highest category"),
            baseline="cut points",
            assumption="proportional odds",
        )

    def takes(self, kind: Kind) -> bool:
        return kind.name in (NUMBER, CATEGORY)

    def outcomes(self, response: Floats) -> Floats:
        lowest, highest = response.min(initial=np.inf), response.max(initial=-np.inf)
        return np.array([response > lowest, response < highest], float)

    def link(self, means: Floats) -> Floats:
        """No one number sums up the categories, so the surface stands for itself."""
        return means

    def mean(self, linear: Floats) -> Floats:
        return linear

    def slope(self, linear: Floats) -> Floats:
        return np.ones(np.shape(linear))

    def on(self, rows: Observed) -> Profiled:
        values, codes = np.unique(rows.response, return_inverse=True)
        totals = np.bincount(codes, rows.weights)
        return replace(self, _rows=_Ratings(values, codes, rows.weights, totals))

    def _about(self, response: Floats, linear: Floats) -> Local:
        rows = self._rows
        assert rows is not None
        if (count := len(rows.values) - 1) < 1:
            return Local(0 * linear, 0 * linear, 0 * linear + LEAST_CURVATURE)
        cuts = rows.cuts(linear)
        below, above, gaps = rows.tails(cuts, linear)
        places = np.column_stack([rows.codes - 1, rows.codes]).clip(0, count - 1)
        loadings = np.column_stack([below * (1 - below), above * (1 - above)])
        loadings[:, 0] += LEAST_CURVATURE
        curvatures = loadings.sum(axis=1)
        residuals, gaps = (below - above) / curvatures, gaps[rows.codes]

        def nuisance() -> Nuisance:
            scores = np.column_stack([below + gaps, -above - gaps])
            roots = np.outer(np.sqrt(gaps * (1 + gaps) / curvatures), [1, -1])
            return Nuisance(
                rows.weights * curvatures,
                residuals,
                scattered(loadings / curvatures[:, None], places, count),
                scattered(scores / curvatures[:, None], places, count),
                np.cumsum(rows.totals)[:-1] / rows.totals.sum(),
                scattered(roots, places, count),
            )

        return Local(rows.deviances(cuts, linear), residuals, curvatures, nuisance)

    def baseline(self, linear: Floats) -> Baseline:
        """Each category has the cut above it."""
        rows = self._rows
        assert rows is not None
        cuts = np.append(rows.cuts(linear), np.inf)
        return Baseline(np.zeros(len(cuts), np.int64), rows.values, cuts)


def probabilities(baseline: Baseline, linear: Floats) -> Floats:
    """With a last dimension for the categories."""
    return np.diff(special.expit(baseline.values - linear[..., None]), prepend=0)
