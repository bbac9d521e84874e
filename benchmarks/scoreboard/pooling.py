"""Pooled results, and their Monte Carlo errors. Studies are independent; their terms are not."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Mean(NamedTuple):
    """A ratio of two sums over the studies. Two runs are compared by the ratio of theirs."""

    top: str
    bottom: str = "fitted"

    def pooled(self, results):
        """The measure, and each study's influence on it."""
        top, bottom = results.reindex(columns=list(self)).fillna(0).to_numpy(float).T
        if not bottom.sum():
            return np.nan, np.full(len(results), np.nan)
        value = top.sum() / bottom.sum()
        return value, (top - value * bottom) / bottom.sum()

    def compared(self, own, other):
        return own[0] / other[0], (own[1] - own[0] / other[0] * other[1]) / other[0]

    def digits(self, value):
        return 3 if abs(value) < 3 else 1


class Signed(Mean):
    """Two runs are compared by their difference."""

    def compared(self, own, other):
        return own[0] - other[0], own[1] - other[1]


class Percent(Signed):
    def pooled(self, results):
        return tuple(100 * part for part in super().pooled(results))

    def digits(self, value):
        return 1


class Largest(Signed):
    def pooled(self, results):
        return results[self.top].max(), np.full(len(results), np.nan)


def _error(influences):
    return np.sqrt(len(influences) * np.var(influences, ddof=1)) if len(influences) > 1 else np.nan


def text(measure, value, influences):
    if not np.isfinite(value):
        return ""
    digits, error = measure.digits(value), _error(influences)
    return f"{value:.{digits}f}" + (f" ± {error:.{digits}f}" if np.isfinite(error) else "")


def groups(results, by):
    if by:
        yield from results.groupby(by, sort=by == "size")
    yield "all", results


def table(results, measures, by, other=None):
    """Of the results, or of their comparison with `other(group's name, its studies, measure)`."""

    def cell(name, part, measure):
        own = measure.pooled(part)
        with np.errstate(divide="ignore", invalid="ignore"):
            shown = measure.compared(own, other(name, part, measure)) if other else own
            return text(measure, *shown)

    rows = {
        name: {"Studies": len(part)} | {key: cell(name, part, m) for key, m in measures.items()}
        for name, part in groups(results, by)
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis((by or "").title())
