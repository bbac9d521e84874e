"""By how much each group's evidence is overstated if the noise is taken as even and independent.

The residuals show it, but only roughly where a few rows decide a group: the fit has then absorbed
their noise. So the model of the noise, which the fit cannot bend, sets the least that it may be.
"""

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats
from retrodoe.data.grouping import members
from retrodoe.model import constants
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.observations import Observations


def design_effects(
    design: DesignMatrix, rows: Observations, drawn: Floats, variances: Floats, thinning: float
) -> Floats:
    """For each group, the variance of its scores over what even, independent noise would give.

    `drawn` are residuals, by draws of the fit. `variances` are the noise model's. `thinning` is the
    number of fitted rows for each of these: it hides the clusters' size.
    """
    clusters = _in_clusters(rows)
    multipliers = clusters if rows.replicates is None else rows.replicates
    # The sums of clusters would need a pass for each draw.
    residuals = np.sqrt(np.mean(drawn**2, axis=1)) if multipliers is None else drawn[:, -1]
    scores, starts = rows.weights * residuals, design.starts
    if not scores.any():
        return np.ones(len(starts))
    noise = scores @ residuals / rows.weights.sum() if rows.link is None else rows.link.noise
    spreads = rows.weights * np.sqrt(noise * variances)  # of the scores, as that model has them
    by_row = np.column_stack([rows.weights * noise, np.square([scores, spreads]).T])
    by_row[:, 1:] /= rows.repeats[:, None]
    if multipliers is None:
        sums = DesignMatrix([part.squared() for part in design.parts]).moments(rows.codes, by_row)
        even, seen, modelled = np.maximum(np.add.reduceat(sums, starts).T, 1e-300)
        return np.asarray(np.maximum(np.maximum(seen, modelled) / even, 1))

    sums, totals = np.zeros((3, design.width)), np.zeros((2, multipliers.shape[1], design.width))
    for batch, values in rows.batches(design):
        sums += by_row[batch].T @ values**2
        for total, by, each in zip(totals, (multipliers, clusters), (scores, spreads), strict=True):
            if by is not None:
                total += by[batch].T @ (values * each[batch, None])
    even, seen, modelled = np.maximum(np.add.reduceat(sums, starts, axis=1), 1e-300)
    seen_together, modelled_together = np.add.reduceat((totals**2).sum(axis=1), starts, axis=1)
    if rows.grouping.count:  # it is thinned by whole categories, whose means are gone
        thinning = 1
        even *= rows.weights.sum() / rows.size
    least = np.maximum(modelled / even, 1)
    if clusters is not None:
        # What varies inside clusters escapes the noise that their rows share.
        inside = np.clip(thinning * (1 - modelled_together / modelled), 0, 1)
        least *= 1 - inside * _shared(clusters, rows.repeats, scores, spreads)
    return np.asarray(np.maximum((seen + thinning * (seen_together - seen)) / even, least))


def _in_clusters(rows: Observations) -> sparse.csr_array | None:
    """Rows by clusters."""
    if rows.clusters is None:
        return None
    names, clusters = np.unique(rows.clusters, return_inverse=True)
    return members(clusters, len(names)).T.tocsr()


def _shared(clusters: sparse.csr_array, repeats: Floats, scores: Floats, spreads: Floats) -> float:
    """The intraclass correlation, from the products of different rows of one cluster."""
    seen, most = (np.sum((clusters.T @ s) ** 2) - s @ (s / repeats) for s in (scores, spreads))
    is_seen = most > 1e-9 * spreads @ spreads
    return float(np.clip(seen / most, 0, constants.MOST_SHARED)) if is_seen else 0.0
