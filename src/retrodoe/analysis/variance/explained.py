"""The variance of the fitted values, by level and by whether the controls alone give it."""

from dataclasses import dataclass

import numpy as np

from retrodoe.analysis.variance.regression import Fitted
from retrodoe.arrays import Floats
from retrodoe.data.grouping import Within
from retrodoe.errors import RODError
from retrodoe.inference.design.cr2 import whitening

_FEWEST = 1.1  # effective rows or groups


def _require_two(effective: float, unit: str) -> None:
    if effective < _FEWEST:
        raise RODError(f"One {unit} has nearly all the weight, so the variance cannot be divided.")


@dataclass(frozen=True)
class Explained:
    """Of the controls, and then of the predictors. Levels are within and between, or else one."""

    variances: Floats  # levels by those two, without what chance adds
    chance: Floats
    influences: Floats  # rows by those two
    noise_scores: Floats  # rows by columns whose totals' variances add up to the predictors' chance

    @classmethod
    def of(cls, fitted: Fitted) -> "Explained":
        sample, root, slopes = fitted.sample, fitted.root, fitted.coefficients
        shares = fitted.observed.weights / fitted.observed.weights.sum()
        columns, own = fitted.columns - shares @ fitted.columns, fitted.controls
        whole = columns.T * shares @ columns
        # The regression of every column on the controls, which enter first.
        basis = whitening(whole[np.ix_(own, own)]) if own else np.zeros((0, 0))
        onto = np.zeros_like(whole)
        onto[own] = basis @ basis.T @ whole[own]
        values = columns @ np.column_stack([onto @ slopes, slopes])
        rows = 1 / (shares @ (shares / sample.frequencies))
        if fitted.family.exposure:  # a row of many trials is not one of its predictors' draws
            rows = max(rows, sample.n)
        _require_two(rows, "row")
        levels = [(whole, values, rows - 1, rows / (rows - 1))]
        if sample.nesting:
            groups = Within(sample.within.run, shares)
            means, count = groups.means(columns), 1 / float(groups.weights @ groups.weights)
            _require_two(count, "group")
            between = means.T * groups.weights @ means
            levels = [
                (whole - between, groups(values), rows - groups.count, 1.0),
                (between, values - groups(values), count - 1, count / (count - 1)),
            ]
        variances, chance, influences = [], np.zeros(2), np.zeros((len(sample), 2))
        for gram, both, df, scale in levels:
            of_controls = onto.T @ gram @ onto
            # By chance the controls take a part of what the predictors do.
            taken = np.trace(basis.T @ gram[np.ix_(own, own)] @ basis) + fitted.fixed_effects
            moved = df / max(df - taken, df / 4) * (gram - of_controls) if df > 0 else 0 * gram
            forms = scale * np.array([gram - moved, moved])
            added = fitted.noise * fitted.unit * np.einsum("fij,ij->f", forms, root @ root.T)
            added[0] += fitted.noise * fitted.fixed_effects / (rows - 1)
            variances.append(forms @ slopes @ slopes - added)
            chance += added
            rest = (both[:, 1] - both[:, 0]) ** 2 * df / max(df - taken, df / 4, 1e-9)
            squares = scale * np.column_stack([both[:, 1] ** 2 - rest, rest])
            influences += shares[:, None] * (squares - shares @ squares)
            influences += 2 * fitted.scores @ (root @ (forms @ slopes @ root).T)
        sizes, directions = np.linalg.eigh(root.T @ (whole - onto.T @ whole @ onto) @ root)
        kept = sizes > 1e-9 * max(sizes[-1], 0)
        scores = fitted.scores @ (root @ directions[:, kept] * np.sqrt(sizes[kept]))
        return cls(np.array(variances), chance, influences, scores)
