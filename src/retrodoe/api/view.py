"""The one place where a fit's insides are handed to `present/` and the command."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from retrodoe.analysis.extrapolation import outlying_pairs
from retrodoe.analysis.patterns import Patterns
from retrodoe.analysis.thinning import thinned
from retrodoe.api.model import Attached
from retrodoe.arrays import Floats
from retrodoe.inference.experiments import has_one_variance, is_designed
from retrodoe.present.view import FitView, GroupsView

if TYPE_CHECKING:
    from retrodoe.api.groups import Groups
    from retrodoe.api.result import Fit


def view_of(fit: "Fit") -> FitView:
    model, attached = fit._model, fit._attached
    outcome, pipeline = model.outcome, model.outcome.pipeline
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
        outlying_pairs=partial(outlying_pairs, outcome),
        terms=tuple(pipeline.terms),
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
        summed_shares=lambda weights, level: fit._uncertainty(None).sums(weights, level),
        has_intervals=attached is not None or model.inference is not None,
        some_rows=partial(_some_rows, attached, pipeline.cells.fitted_rows) if attached else None,
        calibration=partial(_calibration, fit),
        nested_block=lambda: fit._held_out.within,
    )


def view_of_groups(groups: "Groups") -> GroupsView:
    return GroupsView(groups, view_of(groups.pooled))


def _calibration(fit: "Fit") -> pd.DataFrame | None:
    if fit.family != "binomial" or (risks := fit._held_out.risks) is None:
        return None
    return pd.DataFrame(risks.groups, columns=["predicted", "observed", "rows"]).astype(
        {"rows": int}
    )


def _some_rows(attached: Attached, fitted: int, most: int) -> Floats:
    return thinned(attached.fitted.imputations[0], most / fitted)
