"""Pilot data for rod.plan, read and cut as a fit would."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from retrodoe import progress
from retrodoe.analysis.planning.information import MOST_CONTRASTS, Information, benchmark, of_pilot
from retrodoe.data.prepare import prepare
from retrodoe.data.request import Request
from retrodoe.data.sample import Sample
from retrodoe.data.sources import open_source
from retrodoe.errors import RODError, warn
from retrodoe.fitting.passes import Axes
from retrodoe.lattice.axis import mass_axis
from retrodoe.lattice.cells import shape_of
from retrodoe.lattice.marginal import Marginal

_STAND_IN = "pilot_row_number"  # a formula needs a response, and a pilot may have none
_ROWS_PER_CONTRAST = 100  # with fewer, chance alone takes about a fifth of the information


class Unsupported(RODError):
    """The pilot cannot measure the information at this number of levels."""


def _marginal(at: int, sample: Sample) -> Marginal:
    return Marginal.of(sample.predictor(at), sample.weights)


class Pilot:
    def __init__(self, data: Any, columns: Sequence[str] | None, weights: Any) -> None:
        if columns is not None:
            listed = np.ndim(columns) == 1 and all(isinstance(name, str) for name in columns)
            if not listed or not len(columns):
                raise RODError(f"columns= takes a list of column names, not {columns!r}.")
        named = [weights] if isinstance(weights, str) else []
        source = open_source(data, None if columns is None else [*columns, *named])
        frames = source.frames.map(lambda f, _: f.assign(**{_STAND_IN: np.arange(len(f))}))
        source = replace(source, header=[*source.header, _STAND_IN], frames=frames)
        terms = "." if columns is None else " + ".join(f"`{name}`" for name in columns)
        prepared = prepare(Request(f"{_STAND_IN} ~ {terms}", weights), source)
        for message in prepared.warnings:
            warn(message)
        self._prepared, self._schema = prepared, prepared.schema
        self.k = len(self._schema.predictors)
        self._marginals = [
            prepared.rows.reduce(partial(_marginal, at), Marginal.merged) for at in range(self.k)
        ]

    def _axes(self, levels: int) -> Axes:
        pairs = zip(self._marginals, self._schema.predictors, strict=True)
        return tuple(mass_axis(m, levels, ordered=p.kind.ordered) for m, p in pairs)

    def shape(self, levels: int) -> tuple[int, ...]:
        return shape_of(self._axes(levels))

    def information(self, levels: int) -> Information:
        contrasts, rows = benchmark(self.shape(levels), 5), self._prepared.n
        if contrasts > min(rows, MOST_CONTRASTS):
            limit = f"the pilot has {rows:,} rows"
            if rows >= MOST_CONTRASTS:
                limit = f"the limit is {MOST_CONTRASTS:,}"
            raise Unsupported(
                f"At {levels} levels there are {contrasts:,} contrasts to measure, and {limit}. "
                "Use fewer levels or predictors, or plan from the correlation matrix."
            )
        progress.step(f"Measuring the information at {levels} levels")
        found = of_pilot(self._prepared.rows, self._axes(levels), self._schema.names)
        if not found.least:
            raise Unsupported(
                f"At {levels} levels the pilot has no information on a direction in "
                f"{found.culprits}: some combinations of levels never occur. Use fewer levels, a "
                "larger pilot, or leave out one of these predictors."
            )
        return found

    def notes(self, levels: int) -> tuple[str, ...]:
        shape, rows, notes = self.shape(levels), self._prepared.n, []
        sizes = zip(self._schema.names, shape, strict=True)
        if others := ", ".join(f"'{name}' {size}" for name, size in sizes if size != levels):
            notes.append(f"Ties or categories give other level counts, which are used: {others}.")
        if dropped := sum(self._prepared.dropped.values()):
            notes.append(f"The pilot's usable rows are {rows:,} of {rows + dropped:,}.")
        contrasts = benchmark(shape, 5)
        if rows < _ROWS_PER_CONTRAST * contrasts:
            notes.append(
                f"The pilot has {rows:,} rows for {contrasts:,} contrasts. Chance makes the "
                "information of a small pilot look low, so the rows needed are likely overstated."
            )
        return tuple(notes)
