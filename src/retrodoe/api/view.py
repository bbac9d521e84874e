"""The one place where a fit's insides are handed to `present/` and the command."""

from functools import partial
from typing import Any, Protocol

import pandas as pd

from retrodoe.analysis.extrapolation import outlying_pairs
from retrodoe.analysis.optimum import Section
from retrodoe.analysis.patterns import Patterns
from retrodoe.analysis.tally import tally
from retrodoe.analysis.thinning import thinned
from retrodoe.analysis.uncertainty import Uncertainty
from retrodoe.api.model import Attached, FittedModel
from retrodoe.arrays import Floats
from retrodoe.fitting.cross_validation import HeldOut
from retrodoe.inference.estimands import Linear, term_shares
from retrodoe.inference.experiments import has_one_variance, is_designed
from retrodoe.present.view import FitTables, FitView, GroupsView, GroupTables


class _Fit(FitTables, Protocol):
    """A `Fit`, which cannot be named here since it shows itself through this module."""

    _model: FittedModel
    _attached: Attached | None

    @property
    def _inputs(self) -> tuple[str, ...]: ...
    @property
    def _held_out(self) -> HeldOut: ...
    def _section(
        self, axes: tuple[int, int], goal: Any, fixed: Any, bounds: Any, level: float
    ) -> Section: ...
    @property
    def _has_parts(self) -> bool: ...
    def _uncertainty(self, data: Any) -> Uncertainty: ...
    def _linear(self, linear: Linear, level: float | None, data: Any) -> pd.DataFrame: ...


class _Groups(GroupTables, Protocol):
    @property
    def pooled(self) -> _Fit: ...
    def __getitem__(self, group: object) -> _Fit: ...


def view_of(fit: _Fit) -> FitView:
    model, attached = fit._model, fit._attached
    outcome, pipeline, withheld = model.outcome, model.outcome.pipeline, model.withheld
    return FitView(
        fit=fit,
        request=model.request,
        settings=model.settings,
        version=model.version,
        inputs=fit._inputs,
        schema=pipeline.schema,
        labels=model.request.labels or {},
        axes=pipeline.axes,
        cells=pipeline.cells,
        overlap=outcome.overlap,
        outlying_pairs=lambda: withheld.outlying_pairs if withheld else outlying_pairs(outcome),
        terms=tuple(pipeline.terms),
        shares=term_shares(outcome.estimate),
        confounded=pipeline.rule.confounded,
        intercept=float(outcome.estimate.surface.intercept[0]),
        rule_description=pipeline.rule.description.format(pipeline.rule.predictor),
        rule_smooths=pipeline.rule.smooths,
        keeps_means=pipeline.rule.keeps_means,
        is_experiment=is_designed(pipeline),
        has_one_variance=model.request.design is None and has_one_variance(pipeline),
        patterns=Patterns(
            pipeline, outcome.estimate, outcome.overlap, partial(fit._linear, data=None)
        ),
        section=fit._section,
        summed_shares=lambda weights, level: fit._uncertainty(None).sums(weights, level),
        has_parts=fit._has_parts,
        has_intervals=attached is not None or model.inference is not None,
        some_rows=partial(_some_rows, attached, pipeline.cells.fitted_rows) if attached else None,
        calibration=partial(_calibration, fit),
        tally=lambda: tally(attached.fitted, pipeline.schema.family) if attached else None,
        nested_block=lambda: fit._held_out.within,
    )


def view_of_groups(groups: _Groups) -> GroupsView:
    return GroupsView(
        groups, view_of(groups.pooled), lambda: {group: view_of(groups[group]) for group in groups}
    )


def _calibration(fit: _Fit) -> pd.DataFrame | None:
    family = fit._model.outcome.pipeline.schema.family
    if not family.gives_risks or (risks := fit._held_out.risks) is None:
        return None
    return pd.DataFrame(risks.groups, columns=["predicted", "observed", "rows"]).astype(
        {"rows": int}
    )


def _some_rows(attached: Attached, fitted: int, most: int) -> Floats:
    return thinned(attached.fitted.imputations[0], most / fitted)
