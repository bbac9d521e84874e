"""The uncertainty of a fit to imputed data, from that of each imputation on the common lattice."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from retrodoe import progress
from retrodoe.analysis.uncertainty import Sampled, Stored, StoredImputations, Uncertainty
from retrodoe.arrays import Floats
from retrodoe.fitting.imputed import ImputedPipeline
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.fitting.procedure import Outcome
from retrodoe.fitting.settings import Settings
from retrodoe.inference.imputed.averaged import ImputedAveraged
from retrodoe.inference.imputed.linearised import ImputedLinearised
from retrodoe.inference.linear.linearised import LinearisedInference
from retrodoe.inference.linear.squares import cut_gradients
from retrodoe.inference.model.averaged import AveragedInference
from retrodoe.lattice.summary import weights_at


class ImputedUncertainty(Uncertainty):
    def __init__(
        self,
        outcome: Outcome,
        settings: Settings,
        sampled: Callable[[], Sampled],
        stored: Stored | None,
        **options: Any,
    ) -> None:
        super().__init__(outcome, settings, sampled, None, **options)
        assert isinstance(outcome.pipeline, ImputedPipeline)
        self._imputed = outcome.pipeline
        # Each keeps the mean estimate, at which the errors in mean squares are linearised. Its own
        # seed lets the error of the simulation average out.
        self._each = [
            Uncertainty(
                replace(outcome, pipeline=pipeline),
                replace(settings, seed=settings.seed + at),
                partial(_one_of, sampled, at),
                stored.each[at] if isinstance(stored, StoredImputations) else None,
                shared=self._shared,
                tested_like=self._model,
                imputations=len(self._imputed.imputations),
            )
            for at, pipeline in enumerate(self._imputed.imputations)
        ]

    @property
    def imputations(self) -> Sequence[Uncertainty]:
        return self._each

    @cached_property
    def unavailable(self) -> str | None:
        return next(filter(None, (one.unavailable for one in self._each)), None)

    @cached_property
    def _inference(self) -> ImputedAveraged | ImputedLinearised:
        averaged: list[AveragedInference] = []
        linearised: list[LinearisedInference] = []
        for number, one in enumerate(self._each, 1):
            progress.step(f"Measuring the error: imputation {number} of {len(self._each)}")
            if isinstance(found := one._inference, AveragedInference):
                averaged.append(found)
            else:
                linearised.append(found)
        moves = self._from_marginals()
        if averaged:
            return ImputedAveraged.of(averaged, self._imputed, moves)
        return ImputedLinearised.of(linearised, self._imputed, self._outcome.estimate, moves)

    def _from_marginals(self) -> Floats:
        """Terms by imputations: how far each one's own marginals would move the mean squares."""
        surface, pipelines = self._outcome.estimate.surface, self._imputed.imputations
        moves = np.zeros((len(surface.tables), len(pipelines)))
        for at in range(len(surface.axes)) if self._settings.reference != "fit" else ():
            below = np.column_stack([_weight_below_cuts(pipeline, at) for pipeline in pipelines])
            below -= below.mean(axis=1, keepdims=True)
            moves += cut_gradients(surface, at, self._imputed.cells.fitted_rows) @ below
        return moves

    def to_store(self) -> Stored | None:
        if self.unavailable:
            return None
        return StoredImputations(tuple(filter(None, (one.to_store() for one in self._each))))

    def intervals(self, level: float) -> pd.DataFrame:
        table = super().intervals(level)
        if table["high"].isna().all():
            return table.assign(fmi=np.nan)
        missing = self._inference.variance(np.eye(len(table))).missing
        return table.assign(fmi=np.where(table["high"].isna(), np.nan, missing))


def _one_of(sampled: Callable[[], Sampled], at: int) -> Sampled:
    whole = sampled()
    return replace(whole, rows=whole.rows.imputations[at])


def _weight_below_cuts(pipeline: Pipeline, at: int) -> Floats:
    weights = weights_at(pipeline.cells, at)
    return np.asarray(np.cumsum(weights)[:-1] / weights.sum())
