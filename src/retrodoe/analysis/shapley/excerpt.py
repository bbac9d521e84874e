"""An even excerpt of the rows, held in memory, on which features are scaled and chosen."""

from dataclasses import replace

from retrodoe.data.sample import Rows, Sample

# A term that so many rows cannot show is worth under a thousandth of the variance.
MOST_ROWS = 25_000


def excerpt_of(rows: Rows, n: int, most: int = MOST_ROWS) -> Sample:
    """The same rows whatever the partitions, with weights of mean 1 a repeat."""
    whole = rows.reduce(
        lambda sample: replace(sample, sources={}).thinned(most / n).copied(), Sample.joined
    )
    if fixed := whole.grouping.fixed:  # each imputation's categories are runs of their own
        whole = replace(whole, group=fixed.run)
    return with_mean_weight_1(whole)


def with_mean_weight_1(sample: Sample) -> Sample:
    mean = sample.w.sum() / sample.n
    return replace(
        sample, w=sample.w / mean, nesting=sample.nesting and sample.nesting.scaled(1 / mean)
    )


def free_rows(sample: Sample) -> int:
    """The rows, less what fixed effects take beyond their two columns."""
    fixed = sample.grouping.fixed
    return sample.n - (max(fixed.count - 2, 0) if fixed else 0)


def weighting_effect(sample: Sample) -> float:
    """Kish's design effect of unequal weights. An exposure adds precision, and so has none."""
    weights, sampling = sample.weights, sample.weights / sample.exposures
    return float(
        sample.n * (weights / sample.frequencies @ sampling) / (weights.sum() * sampling.sum())
    )
