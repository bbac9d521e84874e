"""Harrell's concordance of held-out surfaces, for ratings, survival times and matched sets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.families.risk_sets import RiskSets
from retrodoe.fitting.pipeline import Estimate
from retrodoe.fitting.splits import Subset, select

_MOST_ROWS = 20_000  # of a fold
_RANKS = 500  # bins of the surface, inside which a pair counts as tied


def held_out_concordance(rows: Rows, folds: Sequence[tuple[Subset, Sequence[Estimate]]]) -> float:
    """Pairs lie in one fold and one stratum."""

    def over(whole: Sample) -> Floats:
        found = np.zeros(2)
        for subset, (estimate, *_) in folds:
            sample = select(whole, subset)
            if len(sample) > _MOST_ROWS:
                sample = sample.thinned(_MOST_ROWS / len(sample))
            found += pairs_of(sample, estimate.linear(sample))
        return found

    concordant, pairs = rows.total(over)
    return float(concordant / pairs) if pairs > 0 else np.nan


def pairs_of(sample: Sample, linear: Floats) -> Floats:
    """The weight of the pairs that the surface ranks rightly, and of all that can be ranked."""
    if sample.period is None:  # a higher answer is like an earlier event
        stops = -sample.response
        period = np.column_stack([np.full(len(sample), -np.inf), stops])
        sample = replace(sample.copied(), y=np.ones(len(sample)), period=period)
    sets = RiskSets.of(sample)
    edges = np.unique(linear)
    edges = edges[:: -(-len(edges) // _RANKS) or 1]
    ranks, events = np.searchsorted(edges, linear, "right") - 1, sets.is_event
    outlasting = np.zeros((len(sets.times) + 1, len(edges)))
    np.add.at(outlasting, (sets.first, ranks), sets.weights)
    np.add.at(outlasting, (sets.end - events, ranks), -sets.weights)
    outlasting = np.cumsum(outlasting, axis=0)
    below, own = np.cumsum(outlasting, axis=1), (sets.event_places, ranks[events])
    found = [below[own] - outlasting[own] / 2, outlasting.sum(axis=1)[own[0]]]
    return np.asarray(found @ sets.weights[events])
