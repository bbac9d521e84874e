"""Chained equations by scikit-learn, in which every hole gets the value of an observed donor.

The imputer's table does not hold values. Each cell has the number of a cell of the user's table,
so that a hole comes back with its donor's number, and any type of column can be copied.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg, special
from sklearn.base import BaseEstimator
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.tree import DecisionTreeRegressor

from retrodoe.arrays import Flags, Floats, Ints

_SWEEPS, _LEAF = 5, 5  # as in R's mice
_MOST_INDICATORS = 20  # for a factor's commonest categories
# Of the ridge, in rows. Tuned on benchmarks/holes.py.
_LIGHT, _HEAVY = 1.0, 20.0


@dataclass(frozen=True)
class Column:
    """Its scores have a row for each of the table's, which is meaningless at a hole."""

    is_hole: Flags
    scores: Floats  # what the other columns are predicted from
    bends: Floats  # the square of an ordered column, by which a U can be followed back
    is_response: bool = False

    @classmethod
    def of(cls, values: Floats, *, ordered: bool, is_response: bool = False) -> Self:
        known = pd.Series(values)
        if ordered:  # normal scores, which no transformation or outlier changes
            scores = special.ndtri((known.rank().to_numpy()[:, None] - 0.5) / known.count())
        else:
            common = known.value_counts().index.to_numpy()[:_MOST_INDICATORS]
            scores = 1.0 * (values[:, None] == common)
        is_hole = np.isnan(values)
        scores = _standardised(scores, ~is_hole)
        bends = scores**2 if ordered and known.nunique() > 2 else scores[:, :0]
        return cls(is_hole, scores, _standardised(bends, ~is_hole), is_response)


def _standardised(table: Floats, known: Flags) -> Floats:
    spread = table[known].std(axis=0)
    return np.asarray((table - table[known].mean(axis=0)) / np.where(spread > 1e-9, spread, 1))


class _Donor(BaseEstimator):
    """Draws from a leaf, as mice's "cart" does, of a tree that also has a regression's predictions.

    A tree alone needs many rows to follow several weak effects, and so flattens them. The
    regression has products with the response, which is how an interaction shows in a predictor.
    """

    def __init__(
        self, columns: Sequence[Column], groupings: Sequence[Ints], random: np.random.Generator
    ) -> None:
        self.columns, self.groupings, self.random = columns, groupings, random

    def __sklearn_clone__(self) -> Self:
        return copy(self)  # a deep copy would repeat the random numbers

    def fit(self, cells: Floats, own: Floats) -> Self:
        self.cells_, self.own_ = cells, own
        return self

    def predict(self, cells: Floats, return_std: bool = True) -> tuple[Floats, Floats]:
        """Without spread, the imputer takes a draw as it is."""
        rows, known, random = len(self.columns[0].is_hole), len(self.own_), self.random
        places, sources = np.divmod(np.vstack([self.cells_, cells]).astype(int), rows)
        others = [(self.columns[at], own) for at, own in zip(places[0], sources.T, strict=True)]
        column = self.columns[int(self.own_[0]) // rows]
        order = np.argsort(column.is_hole, kind="stable")
        targets = np.hstack([column.scores, column.bends])[order[:known]]
        response = np.hstack([c.scores[own] for c, own in others if c.is_response])
        rest = [c.scores[own] for c, own in others if not c.is_response]
        plain = [response, *rest]
        for groups in self.groupings:
            plain += [_of_the_others(t, groups[order]) for t in (targets, np.hstack(plain))]
        curved = [c.bends[own] for c, own in others]
        curved += [scores * part[:, None] for scores in rest for part in response.T]
        weights = random.exponential(size=known)  # the Bayesian bootstrap
        predicted = _predictions(
            np.hstack(plain), np.hstack([response[:, :0], *curved]), targets, weights
        )
        tree = DecisionTreeRegressor(min_samples_leaf=_LEAF, random_state=random.integers(2**31))
        features = np.hstack([predicted, response, *rest])
        leaves = tree.fit(features[:known], targets).apply(features)
        donors = _drawn(leaves[:known], leaves[known:], weights, random)
        return self.own_[donors], np.zeros(len(donors))


def _of_the_others(table: Floats, groups: Ints) -> Floats:
    """The mean of the other rows of each row's group, shrunk by one row. Last rows may lack."""
    present = np.arange(len(groups)) < len(table)
    whole = np.column_stack([present, np.pad(table, ((0, len(groups) - len(table)), (0, 0)))])
    sums = np.transpose([np.bincount(groups, values) for values in whole.T])[groups] - whole
    return np.asarray(sums[:, 1:] / (sums[:, :1] + 1))


def _predictions(plain: Floats, curved: Floats, targets: Floats, weights: Floats) -> Floats:
    """By ridge: left out for the donors, and from a bootstrap for the holes after them."""
    known, design = len(targets), np.column_stack([np.ones(len(plain)), plain, curved])
    ridge = np.diag(np.repeat([_LIGHT, _HEAVY], [1 + plain.shape[1], curved.shape[1]]))
    seen, weighted = design[:known], design[:known].T * weights
    solved = linalg.cho_solve(linalg.cho_factor(seen.T @ seen + ridge), seen.T)
    leverage = np.einsum("ij,ji->i", seen, solved)[:, None]
    left_out = (seen @ (solved @ targets) - leverage * targets) / (1 - leverage)
    drawn = linalg.cho_solve(linalg.cho_factor(weighted @ seen + ridge), weighted @ targets)
    return np.vstack([left_out, design[known:] @ drawn])


def _drawn(donors: Ints, holes: Ints, weights: Floats, random: np.random.Generator) -> Ints:
    """For each hole's leaf, one of the donors in it, by their weights."""
    order = np.argsort(donors, kind="stable")
    totals = np.concatenate([[0], np.cumsum(weights[order])])
    first, end = (np.searchsorted(donors[order], holes, side) for side in ("left", "right"))
    at = np.searchsorted(totals, random.uniform(totals[first], totals[end])) - 1
    return np.asarray(order[np.clip(at, first, end - 1)])


def donors(
    columns: Sequence[Column], groupings: Sequence[Ints], count: int, seed: int
) -> Iterator[Ints]:
    """For each imputation, rows by columns: the row whose value a cell takes."""
    rows = len(columns[0].is_hole)
    cells = np.arange(rows * len(columns), dtype=float).reshape(-1, rows).T
    cells[np.transpose([column.is_hole for column in columns])] = np.nan
    for random in np.random.default_rng(seed).spawn(count):
        imputer = IterativeImputer(
            _Donor(columns, groupings, random),
            sample_posterior=True,
            max_iter=_SWEEPS,
            initial_strategy="most_frequent",
            skip_complete=True,
        )
        yield imputer.fit_transform(cells).astype(int) % rows
