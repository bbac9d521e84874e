"""Time to an event, by Cox's (1972) proportional hazards.

Given the baseline hazard the likelihood is Poisson's, with the event as its count.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from retrodoe.arrays import Flags, Floats
from retrodoe.families.interface import Found, Local, Observed, Words, few_events_warnings
from retrodoe.families.nuisance import Nuisance, scattered
from retrodoe.families.profiled import FARTHEST, LEAST_CURVATURE, Baseline, Profiled, centred
from retrodoe.families.risk_sets import RiskSets

_EVENTS_A_KNOT = 5  # a step for every event would give away the rows that leave the risk set


@dataclass(frozen=True)
class Cox(Profiled):
    name, latent_variance = "cox", np.pi**2 / 6

    _rows: Observed | None = field(default=None, compare=False, repr=False)
    _sets: RiskSets | None = field(default=None, compare=False, repr=False)

    @property
    def words(self) -> Words:
        return Words(
            response="Surv(time, event)",
            regression="Cox",
            scale="log hazard",
            ratio_of="hazard",
            likelihood="partial",
            lacks=("no events",),
            baseline="baseline hazard",
            assumption="proportional hazards",
        )

    def is_impossible(self, response: Floats) -> Flags:
        return (response != 0) & (response != 1) & ~np.isnan(response)

    def warnings(self, label: str, found: Mapping[str, Found], rarer: float) -> list[str]:
        return few_events_warnings(label, rarer, "events")

    def outcomes(self, response: Floats) -> Floats:
        return response[None]

    def on(self, rows: Observed) -> Profiled:
        return replace(self, _rows=rows, _sets=RiskSets.of(rows))

    def _about(self, response: Floats, linear: Floats) -> Local:
        sets = self._sets
        assert sets is not None
        if not len(sets.times):
            return Local(0 * linear, 0 * linear, 0 * linear + LEAST_CURVATURE)
        linear, events, at = centred(linear, sets.strata), sets.is_event, sets.event_places
        risks = np.exp(linear)
        hazard = sets.hazard(risks)
        cumulative = np.append(0, np.cumsum(hazard.steps))
        spared = risks[events] * (hazard.steps - hazard.own_steps)[at]
        expected = risks * (cumulative[sets.end] - cumulative[sets.first])
        expected[events] -= spared
        scores, curvatures = events - expected, np.maximum(expected, LEAST_CURVATURE)
        deviances = -2 * scores
        deviances[events] += 2 * (hazard.logs[at] - linear[events])

        def nuisance() -> Nuisance:
            periods = sets.periods
            loadings = np.diff(cumulative[periods.spans]) * (risks / curvatures)[:, None]
            loadings[events, periods.last] -= spared / curvatures[events]
            own = -loadings
            own[events, periods.last] += 1 / curvatures[events]
            count, both = len(periods.stages), (loadings, own)
            first, second = (
                v if count == v.shape[1] else scattered(v, periods.places, count) for v in both
            )
            weights = sets.weights * curvatures
            return Nuisance(weights, scores / curvatures, first, second, periods.stages)

        return Local(deviances, scores / curvatures, curvatures, nuisance)

    def baseline(self, linear: Floats) -> Baseline:
        """From a stratum's first entry to its last exit, and straight between the knots."""
        rows, sets, found = self._rows, self._sets, []
        assert rows is not None
        assert sets is not None
        steps = sets.hazard(np.exp(np.clip(linear, -FARTHEST, FARTHEST))).steps
        for stratum in np.unique(sets.strata):
            own, periods = sets.time_strata == stratum, rows.periods[sets.strata == stratum]
            kept = _knots(sets.counts[own])
            values = np.append(0, np.cumsum(steps[own])[kept])
            times = [max(periods.min(), 0), *sets.times[own][kept], periods.max()]
            found.append(np.array([[stratum] * len(times), times, [*values, values[-1]]]))
        strata, places, values = np.hstack(found)
        return Baseline(strata.astype(np.int64), places, values)


def _knots(counts: Floats) -> list[int]:
    """Times that are some events apart, from the last one back."""
    before, knots = np.cumsum(counts), [len(counts) - 1] * bool(len(counts))
    while knots:
        at = int(np.searchsorted(before, before[knots[-1]] - _EVENTS_A_KNOT + 1e-6, "right")) - 1
        if at < 0 or before[at] < _EVENTS_A_KNOT - 1e-6:
            break
        knots.append(at)
    return knots[::-1]
