"""The report's first paragraph: what was modelled, in which rows, and how to read the figures."""

import numpy as np

from retrodoe.errors import counted
from retrodoe.families.family import COX
from retrodoe.present import variance
from retrodoe.present.formats import percent
from retrodoe.present.overview import Overview
from retrodoe.present.view import FitView
from retrodoe.present.wording import joined, spelt

LISTED = 4  # names in one sentence


def opening(overview: Overview) -> str:
    view = overview.view
    names, count = view.names, len(view.axes)
    listed = joined(names.predictors) if count <= LISTED else f"{spelt(count)} predictors"
    subject = names.surface if view.scale_name else f"mean of {names.response}"
    said = [
        f"We modelled the {subject} as a function of {listed}{adjustment(view, 'adjusting')}.",
        *_response(view),
        *_rows(view),
        *_prediction(view),
        *variance.sentences(view, overview.level),
    ]
    if count > 1 and not overview.is_flat:
        measure = "" if view.is_experiment else ", as if the predictors varied independently"
        scale = f" in {view.scale_name}" if view.scale_name else ""
        said.append(
            f"Shares divide the variation{scale} that the predictors account for{measure}, and add "
            "up to 100%. Each effect is averaged over the other predictors."
        )
    if not overview.is_flat:
        said += _ratios(view) + shrinkage(overview)
    return " ".join(said)


def adjustment(view: FitView, verb: str) -> str:
    """The blocks, as a phrase to end a sentence with."""
    names, blocks = view.names, view.schema.controls
    parts = [names.variable(block) for block in blocks if not block.is_category]
    fixed = [
        names.variable(block) + f" ({count:,} levels)" * (count > 1)
        for block in blocks
        if (count := len(block.kind.labels))  # a model file keeps no absorbed categories
    ]
    parts += [f"fixed effects of {joined(fixed)}"] if fixed else []
    return f", {verb} for {joined(parts)}" if parts else ""


def _response(view: FitView) -> list[str]:
    """What a reader needs to tell which way an effect goes."""
    names, response = view.names, view.schema.response
    if view.schema.family == COX:
        *start, stop = (
            joined([*map(names.column, a.columns)] or ["0"]) for a in response.node.args[:-1]
        )
        return [f"Each observation was at risk from {start[0] if start else 'time 0'} to {stop}."]
    if (cuts := view.fit.cuts) is None:
        return []
    low, *_, high = cuts.attrs["categories"]
    return [
        f"The {spelt(len(cuts) + 1)} categories ran from “{low}” (lowest) to “{high}” (highest)."
    ]


def _rows(view: FitView) -> list[str]:
    design, tally, family = view.request.design, view.tally(), view.schema.family
    weighted = "weighted " * (view.request.weights is not None)
    rows = f"The analysis used {counted(view.cells.fitted_rows, weighted + 'observation')}"
    for group, count in reversed(
        list(zip(view.schema.groups, view.schema.group_counts, strict=True))
    ):
        rows += f" in {count:,} groups of {view.names.variable(group)}"
    grouped_by = [name for group in view.schema.groups[:1] for name in group.node.columns]
    if tally and (strata := view.schema.strata):
        kind = "matched sets" if family.is_binary else "strata"
        columns = joined([*map(view.names.column, strata.node.columns)])
        rows += f" in {tally.strata:,} {kind} ({columns})"
        grouped_by += strata.node.columns
    if tally and tally.units and design and design.clusters not in (None, *grouped_by):
        rows += f" in {counted(tally.units, 'cluster')} ({view.names.column(str(design.clusters))})"
    if tally and tally.events is not None:
        events = round(tally.events)
        rows += f", with {counted(events, 'event')}"
        if family.gives_risks and tally.exposure:
            rows += f" in {counted(round(tally.exposure), 'trial')}"
        rows += " before weighting" * bool(weighted)
    if view.fit.imputations:
        kind = "plausible values" if view.request.plausible else "imputations"
        rows += f", and pooled {spelt(view.fit.imputations)} {kind}"
    said = [f"{rows}."]
    if lost := sum(n for reason, n in view.fit.dropped.items() if reason.startswith("missing ")):
        said.append(
            f"Missing values excluded {counted(lost, 'other')} "
            f"({percent(lost / (lost + view.fit.n))} of those eligible)."
        )
    return said


def _prediction(view: FitView) -> list[str]:
    fit = view.fit
    score = fit.r2 if view.is_cross_validated else fit.test_r2
    if np.isnan(score):
        return []
    where = "Under cross-validation"
    if not view.is_cross_validated:
        where = f"On {counted(fit.n - view.cells.fitted_rows, 'further observation')}"
    where += " in new groups" * bool(view.schema.groups)
    if block := view.scored_within:
        where += f" and within {view.names.variable(block)}"
    if score <= 0:
        return [f"{where}, the model predicted no better than a constant."]
    controls = ", controls included," * any(b is not block for b in view.schema.controls)
    if view.scale_name is None:
        return [f"{where}, R²{controls} was {score:.{2 if 0.01 <= score < 0.99 else 3}f}."]
    auc = "" if np.isnan(view.auc) else f", and the area under the ROC curve was {view.auc:.2f}"
    if view.schema.family.has_baseline and not np.isnan(fit.concordance):
        auc = f", and its concordance was {fit.concordance:.2f}"
    return [f"{where}, the model{controls} explained {percent(score)} of the deviance{auc}."]


def _ratios(view: FitView) -> list[str]:
    """A reader would take a ratio for that of two averages. With interactions it is not."""
    quantity = view.schema.family.words.ratio_of
    if quantity not in ("rate", "mean") or view.order < 2:
        return []
    return [
        f"A ratio of {quantity}s is thus a geometric mean over those predictors, and can differ "
        f"from the ratio of the two overall {quantity}s."
    ]


def is_shrunk(view: FitView) -> bool:
    return not (view.keeps_means or (view.is_experiment and view.scale_name is None))


def shrinkage(overview: Overview) -> list[str]:
    view = overview.view
    if not is_shrunk(view):
        return []
    said = "Effects are shrunken estimates, drawn toward zero where the evidence is weak"
    if view.schema.family.words.ratio_of:
        said = "Ratios are shrunken estimates, drawn toward 1 where the evidence is weak"
    limits = "; their intervals follow the unshrunk trends, and need not be centred on them"
    return [f"{said}{limits * overview.has_limits}."]
