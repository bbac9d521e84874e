"""By how much each group's evidence is overstated if the noise is taken as even and independent.

The residuals show it, but only roughly where a few rows decide a group: the fit has then absorbed
their noise. So a model of the noise, which the fit cannot bend, sets the least that it may be.
"""

import numpy as np
from scipy import sparse

from retrodoe.arrays import Flags, Floats
from retrodoe.data.within import Within, members
from retrodoe.lattice.tables import term_sums
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.observations import Observations

_MOST_SHARED = 0.75  # of the noise variance, by the rows of a cluster
_SPECIMENS = 0.1  # that part, from which repeated rows are taken for one specimen's
_TABLE_ROWS = 4_000  # from which sums by level are quicker than each row's features


def design_effects(
    design: DesignMatrix,
    rough: Flags,
    rows: Observations,
    residuals: Floats,
    variances: Floats,
    thinning: float,
) -> Floats:
    """For each group, the variance of its scores over what even, independent noise would give.

    `rough` marks the groups that roughen a main effect. `variances` are the noise model's, up to a
    factor. `thinning` is the number of fitted rows for each of these: it hides the clusters' size.
    """
    scores, starts = rows.weights * residuals, design.starts
    if not scores.any():
        return np.ones(len(starts))
    spreads = rows.weights * np.sqrt(variances)  # of the scores, as the noise model has them
    spreads *= np.sqrt(scores @ scores / (spreads @ spreads))
    clusters = _in_clusters(rows)
    multipliers = clusters if rows.replicates is None else rows.replicates
    # Working residuals have no common spread: a rare event's is as large as it is rare.
    kurtoses = rows.weights**2 if rows.link is None else scores**4
    *sums, fourth = _square_sums(design, rows, [rows.weights, scores**2, spreads**2, kurtoses])
    totals = np.zeros((2, 0 if multipliers is None else multipliers.shape[1], design.width))
    for batch, values in () if multipliers is None else rows.batches(design):
        for total, by, each in zip(totals, (multipliers, clusters), (scores, spreads), strict=True):
            if by is not None:
                total += by[batch].T @ (values * each[batch, None])
    even, seen, modelled = np.maximum(sums, 1e-300)
    seen_together, modelled_together = np.add.reduceat((totals**2).sum(axis=1), starts, axis=1)

    if rows.absorbed is not None:  # it is thinned by whole categories, whose means are gone
        thinning = 1
        even *= rows.weights.sum() / (Within(rows.absorbed, rows.weights).free_weight + 1)
    even *= scores @ residuals / rows.weights.sum() if rows.link is None else rows.link.noise
    least = np.maximum(modelled / even, 1) if np.ptp(variances) else np.ones(len(starts))
    if clusters is not None:
        # What varies inside clusters escapes the noise that their rows share.
        inside = thinning * (1 - modelled_together / modelled)
        shared = _shared(clusters, scores, spreads)
        factors = 1 - np.clip(inside, 0, 1) * shared
        if rows.repeats and shared > _SPECIMENS:
            # Rough curves absorb most of what a specimen's rows share, so they count it as one row.
            factors = np.where(rough & (inside < 0), 1 - inside, factors)
        least *= factors
    if multipliers is not None:
        seen = seen + thinning * (seen_together - seen)
    standard_error = np.sqrt(fourth) * (np.std(scores * residuals) if rows.link is None else 1)
    return np.asarray(np.maximum((seen - standard_error) / even, least))


def _square_sums(design: DesignMatrix, rows: Observations, by_row: list[Floats]) -> Floats:
    """Each of `by_row` times each group's sum of squared features, or for the last its square."""
    columns, sums = np.column_stack(by_row), np.zeros((len(by_row), len(design.parts)))
    if rows.absorbed is not None or len(rows) < _TABLE_ROWS:
        for batch, values in rows.batches(design):
            squares = np.add.reduceat(np.square(values, out=values), design.starts, axis=1)
            sums += np.vstack([columns[batch, :-1].T @ squares, columns[batch, -1] @ squares**2])
        return sums
    for term in dict.fromkeys(part.term for part in design.parts):
        (table,) = term_sums([term], design.shape(rows.codes), rows.codes, columns)
        table = table.reshape(-1, len(by_row))
        for at, part in enumerate(design.parts):
            if part.term == term:
                squares = part.squared().table(np.ones(len(part))).ravel()
                sums[:, at] = *(squares @ table[:, :-1]), squares**2 @ table[:, -1]
    return sums


def _in_clusters(rows: Observations) -> sparse.csr_array | None:
    """Rows by clusters."""
    if rows.clusters is None:
        return None
    names, clusters = np.unique(rows.clusters, return_inverse=True)
    return members(clusters, len(names)).T.tocsr()


def _shared(clusters: sparse.csr_array, scores: Floats, spreads: Floats) -> float:
    """The intraclass correlation, from the products of different rows of one cluster."""
    seen, most = (np.sum((clusters.T @ each) ** 2) - each @ each for each in (scores, spreads))
    return float(np.clip(seen / most, 0, _MOST_SHARED)) if most > 1e-9 * scores @ scores else 0.0
