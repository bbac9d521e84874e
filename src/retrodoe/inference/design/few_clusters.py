"""Effects that rest on a few of the clusters, as that of a law which three states passed does.

Those clusters pull the fit toward themselves, so their residuals show too little of the noise, and
they alone supply its degrees of freedom. The measure is each cluster's part of an effect's
variance, were the rows independent.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.within import members
from retrodoe.fitting.imputed import has_model
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.inference.design.between_clusters import fitted_by_level
from retrodoe.inference.design.multipliers import Multipliers, StratifiedUnits
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import assign_levels

_ORDINARY = 2.0  # an effect's concentration over that of the weights, up to which nothing is done
_ENOUGH = 10  # effective clusters, from which a 5% test rejects about 8% at worst
_CORRECTED = 0.5  # a concentration, up to which the model's draws, or CR2, make up for the pull


@dataclass(frozen=True)
class Allowance:
    """For each term, or each coefficient."""

    shown: Floats  # the part of its variance that the residuals show
    most_df: Floats

    @classmethod
    def none(cls, count: int) -> "Allowance":
        return cls(np.ones(count), np.full(count, np.inf))

    @classmethod
    def of(cls, variances: Iterable[Floats], squares: Floats, *, corrected: bool) -> "Allowance":
        """From each effect's variances by cluster, and the clusters' sums of squared weights."""
        own = np.array(list(map(_concentration, variances)))
        even = _concentration(squares)
        usual = _ORDINARY * even
        is_few = own > max(usual, 1 / _ENOUGH)
        # The other clusters show about one cluster's part, however few the effect rests on.
        shown = (1 - own) / (1 - (_CORRECTED if corrected else min(usual, _CORRECTED)))
        df = np.maximum(1 / np.maximum(own, 1e-300) - 1, 1)
        return cls(np.where(is_few, shown.clip(even, 1), 1), np.where(is_few, df, np.inf))


def _concentration(variances: Floats) -> float:
    """One over the effective number of clusters."""
    return float(np.sum((variances / (variances.sum() or 1)) ** 2))


def allowance_for_coefficients(
    rows: Rows, design: StratifiedUnits, influences: Callable[[Sample], Floats]
) -> Allowance:
    def by_cluster(sample: Sample) -> Floats:
        weighted = np.vstack([influences(sample), np.ones(len(sample))]) * sample.weights
        return np.asarray(members(sample.units, design.units) @ weighted.T**2)

    *variances, squares = rows.total(by_cluster).T
    is_trial = design.between is not None and design.between.spent > 0
    found = Allowance.of(variances, squares, corrected=is_trial)
    if not is_trial:
        return found
    # A difference of two arms has their part of the degrees of freedom alone.
    parts = _concentration(squares) / np.maximum(list(map(_concentration, variances)), 1e-300)
    return Allowance(found.shown, np.clip(design.df * parts, 1, found.most_df))


def allowance_for_tests(
    pipeline: Pipeline, rows: Rows, design: Multipliers, df: float
) -> Allowance:
    """`df` are those of one variance."""
    terms, shape = pipeline.terms, pipeline.cells.shape
    if not (isinstance(design, StratifiedUnits) and design.clustered):
        return Allowance.none(len(terms))
    by_axis = np.array(list(_of_axes(pipeline, rows, design)))
    # The model lacks an interaction that is null, so no cluster pulls on that.
    parents = [[] if term[1:] and has_model(pipeline) else list(term) for term in terms]
    shown, most_df = np.transpose([by_axis[own].min(axis=0, initial=np.inf) for own in parents])
    if (between := design.between) is not None:
        most_df = np.minimum(most_df, [df * between.variances_of(term, shape) for term in terms])
    return Allowance(np.minimum(shown, 1), most_df)


def _of_axes(
    pipeline: Pipeline, rows: Rows, design: StratifiedUnits
) -> Iterator[tuple[float, float]]:
    axes, units = pipeline.axes, design.units

    def by_cluster_and_level(sample: Sample) -> tuple[sparse.csr_array, ...]:
        codes = assign_levels(axes, sample.predictor, len(sample))
        return tuple(
            sparse.csr_array((sample.weights**power, (sample.units, own)), (units, axis.size))
            for axis, own in zip(axes, codes, strict=True)
            for power in (1, 2)
        )

    tables = rows.total(by_cluster_and_level)
    held = int(np.count_nonzero(tables[0].sum(axis=1)))
    sizes = [pipeline.cells.absorbed, *(block.width + 1 for block in pipeline.schema.blocks)]
    for at, (axis, by_level) in enumerate(zip(axes, fitted_by_level(pipeline), strict=True)):
        weights, squares = tables[2 * at : 2 * at + 2]
        contrasts, parts = _contrasts(axis, by_level)
        each = (_variances(weights, squares, one, within=max(sizes) >= held) for one in contrasts)
        corrected = has_model(pipeline) or bool(design.between and at in design.between.axes)
        found = Allowance.of(each, squares.sum(axis=1), corrected=corrected)
        yield float(parts @ found.shown), 1 / max(parts**2 @ (1 / found.most_df), 1e-300)


def _contrasts(axis: Axis, by_level: bool) -> tuple[Floats, Floats]:
    """The line, or each level against the rest; and their parts of a test's statistic."""
    if not by_level or axis.populated.sum() < 3:
        return (axis.nodes - axis.weights @ axis.nodes)[None], np.ones(1)
    parts = 1 - axis.weights[axis.populated]
    return (np.eye(axis.size) - axis.weights[:, None])[axis.populated], parts / parts.sum()


def _variances(
    weights: sparse.csr_array, squares: sparse.csr_array, contrast: Floats, *, within: bool
) -> Floats:
    """If a block takes the clusters' means, an effect comes from the changes `within` them."""
    whole = np.asarray(squares @ contrast**2)
    if not within:
        return whole
    means = weights @ contrast / np.maximum(weights.sum(axis=1), 1e-300)
    inside = whole - means * (2 * (squares @ contrast) - means * squares.sum(axis=1))
    return inside if inside.sum() > 1e-9 * whole.sum() else whole
