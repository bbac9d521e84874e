"""Who is at risk at each time of an event, and Efron's (1977) hazard from sums over them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.families.interface import Observed

# The baseline's information is that of so many periods in a stratum, or fewer if the rows are very
# many. Its estimate, and so every score, has each time of its own.
_MOST_PERIODS, _FEWEST_PERIODS, _ENTRIES = 40, 4, 20_000_000
_FAR = 1e4  # from which a difference of digammas is a logarithm


@dataclass(frozen=True)
class Hazard:
    """By the time of an event."""

    steps: Floats  # in the cumulative hazard
    own_steps: Floats  # for the rows that end then, which are not at risk for all their ties
    logs: Floats  # of the risk set's sum over the weight of the events that are left, on average


@dataclass(frozen=True)
class RiskSets:
    """Times of events are sorted by stratum. A row is at risk from place `first` up to `end`."""

    strata: Ints  # by row
    weights: Floats
    is_event: Flags
    first: Ints
    end: Ints
    times: Floats  # by time
    time_strata: Ints
    counts: Floats  # of the tied events
    totals: Floats  # of their weights

    @classmethod
    def of(cls, rows: Observed) -> "RiskSets":
        strata, is_event = rows.strata, rows.response > 0
        distinct, ranks = np.unique(rows.periods, return_inverse=True)
        keys = ranks.reshape(-1, 2) + strata[:, None] * len(distinct)
        events, at = np.unique(keys[is_event, 1], return_inverse=True)
        first, end = np.searchsorted(events, keys.T, side="right")
        time_strata, places = np.divmod(events, max(len(distinct), 1))
        repeats = np.broadcast_to(rows.frequencies, len(strata))
        sums = (np.bincount(at, v[is_event], len(events)) for v in (repeats, rows.weights))
        return cls(strata, rows.weights, is_event, first, end, distinct[places], time_strata, *sums)

    @cached_property
    def event_places(self) -> Ints:
        return self.end[self.is_event] - 1

    def hazard(self, risks: Floats) -> Hazard:
        """Efron's sums over the ties have closed forms, so a row may stand for very many."""
        size, counts, weighted = len(self.times) + 1, self.counts, self.weights * risks
        changes = np.bincount(self.end, weighted, size) - np.bincount(self.first, weighted, size)
        ending = np.bincount(self.event_places, weighted[self.is_event], size - 1)
        staying = np.maximum(np.cumsum(changes[:0:-1])[::-1] - ending, 0)
        others = staying / ending * counts  # in units of a row that ends then
        harmonic = np.where(
            others > _FAR,
            np.log1p(counts / (others + 0.5)),
            special.digamma(others + counts + 1) - special.digamma(others + 1),
        )
        steps = self.totals / ending * harmonic
        own_steps = np.clip((self.totals - staying * steps) / ending, 0, steps)
        choices = -special.betaln(others + 1, counts) - np.log(counts)
        return Hazard(steps, own_steps, np.log(ending / self.totals) + choices / counts)

    @cached_property
    def periods(self) -> "Periods":
        most = np.clip(_ENTRIES // len(self.strata), _FEWEST_PERIODS, _MOST_PERIODS)
        sizes = np.bincount(self.time_strata, minlength=self.strata.max() + 1)
        counts = np.clip(sizes, 1, most)
        steps = np.minimum(np.arange(counts.max() + 1), counts[:, None])
        edges = (np.cumsum(sizes) - sizes)[:, None] + steps * sizes[:, None] // counts[:, None]
        places = (np.cumsum(counts) - counts)[:, None] + np.minimum(steps, counts[:, None] - 1)
        spans = np.clip(edges[self.strata], self.first[:, None], self.end[:, None])
        last = np.sum(spans[self.is_event, 1:] < self.end[self.is_event, None], axis=1)

        order = np.argsort(self.times, kind="stable")
        ranks = np.interp(self.times, self.times[order], np.cumsum(self.totals[order]))
        sums, stages = np.append(0, np.cumsum(ranks / self.totals.sum())), np.zeros(counts.sum())
        np.add.at(stages, places[:, :-1], np.diff(sums[edges]) / np.maximum(np.diff(edges), 1))
        return Periods(spans, places[self.strata, :-1], last, stages)


@dataclass(frozen=True)
class Periods:
    """Runs of a stratum's times, each with a parameter of the baseline."""

    spans: Ints  # rows by edges: the times of each period at which the row is at risk
    places: Ints  # rows by periods: the parameter
    last: Ints  # for the rows with an event, its period
    stages: Floats  # by parameter: the part of all the events that has happened by then
