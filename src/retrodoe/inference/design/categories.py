"""The fixed effects' part of CR2, found without a column for each category.

A piece is the rows that a category has in one cluster, or without clusters a row. The category's
mean takes its pull, the piece's share of the weight, from the variance of the piece's mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats, Ints
from retrodoe.data.grouping import members
from retrodoe.data.sample import Sample
from retrodoe.inference.design.cr2 import Hat, inflation
from retrodoe.inference.design.interface import Design


def stretched(sample: Sample, design: Design, values: Floats) -> Floats:
    """Rows by columns, with each piece's mean divided by the root of one less its pull.

    Replicate weights may hide clusters that hold whole categories, so they get nothing.
    """
    clusters, within = design.clusters(sample), sample.grouping.fixed
    if within is None or (design.clustered and clusters is None):
        return values
    if clusters is None:
        return np.asarray(values * inflation(within.leverages)[:, None])
    pieces = np.unique(within.run * (clusters.max() + 1) + clusters, return_inverse=True)[1]
    shares = within.leverages * sample.frequencies
    pulls = np.bincount(pieces, shares)
    means = members(pieces, len(pulls)) @ (values * shares[:, None]) / pulls[:, None]
    return np.asarray(values + (means * (inflation(pulls) - 1)[:, None])[pieces])


@dataclass(frozen=True)
class Coupling:
    """The correlation that a category's mean gives the residuals of its pieces."""

    categories: Ints  # each row's, numbered from 0
    loadings: Floats  # the category's column of the hat matrix's root, stretched

    def half_variance(self, hat: Hat, adjusted: Floats) -> float:
        """What it adds to half the variance of CR2's estimate, for one adjusted influence."""
        units = np.arange(len(adjusted)) if hat.clusters is None else hat.clusters
        by_category = sparse.csr_array((adjusted * self.loadings, (units, self.categories)))
        by_column = members(units, by_category.shape[0]) @ (hat.root * adjusted[:, None])
        own = by_category.power(2).sum(axis=1)
        inside = own * (own + 2 * np.sum(by_column**2, axis=1)) / hat.frequencies
        among = (by_category.T @ by_category).power(2).sum()
        return float(among + 2 * np.sum((by_category.T @ by_column) ** 2) - inside.sum())
