"""The paragraphs that the report opens with, written to be pasted into a paper."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from retrodoe.analysis.support import LATTICE
from retrodoe.errors import collected_warnings, counted
from retrodoe.present.formats import confidence, percent
from retrodoe.present.overview import Overview
from retrodoe.present.report.amounts import Amounts, capitalised
from retrodoe.present.tables import largest
from retrodoe.present.view import FitView
from retrodoe.present.wording import joined, spelt

_NAMED_CONFOUNDED = 3
_DESCRIBED, _DESCRIBED_PAIRS = 3, 2
_TINY = 0.01  # an interaction's share, which is then left to the table
_LONG_LABEL = 32
_LISTED = 4  # names in one sentence
_SLIGHT = 0.05  # of a pair's combinations or of the shares, too little for a gap to be named
_FEW_ROWS = 200  # which show only the largest gaps


def findings(overview: Overview, support: pd.DataFrame | None) -> list[str]:
    overview = copy(overview)
    overview.view = view = _with_long_labels_quoted(overview.view)
    opening = _opening(overview)
    if overview.is_flat:
        return [f"{opening} The fitted surface was flat, so there was no variation to divide."]
    if not overview.has_signal and not overview.is_evident.any():
        return [
            f"{opening} The fitted surface could not be told from noise: no predictor had a clear "
            "effect, and the shares in Table 1 do not rank them."
        ]
    results = [_predictors(overview), _interactions(overview)]
    if len(view.terms[int(largest(overview.terms["share"], 1)[0])]) > 1:
        results.reverse()
    return list(filter(None, [opening, *map(" ".join, results), _limits(view, support)]))


def _with_long_labels_quoted(view: FitView) -> FitView:
    """A file's label can be a whole question, which would run into the sentence."""
    long = {name: f"“{label}”" for name, label in view.labels.items() if len(label) > _LONG_LABEL}
    return replace(view, labels={**view.labels, **long})


def _opening(overview: Overview) -> str:
    view = overview.view
    names, count = view.names, len(view.axes)
    listed = joined(names.predictors) if count <= _LISTED else f"{spelt(count)} predictors"
    blocks = [names.variable(block) for block in view.schema.all_blocks]
    adjusted = f", adjusting for {joined(blocks)}" if blocks else ""
    weighted = "weighted " * (view.request.weights is not None)
    subject = names.surface if view.scale_name else f"mean of {names.response}"
    pooled = ""
    if view.fit.imputations:
        kind = "plausible values" if view.request.plausible else "imputations"
        pooled = f", pooling {spelt(view.fit.imputations)} {kind}"
    said = [
        f"We modelled the {subject} as a function of {listed}{adjusted}, in "
        f"{counted(view.cells.fitted_rows, weighted + 'observation')}{pooled}.",
        *_prediction(view),
    ]
    if count > 1 and not overview.is_flat:
        measure = "" if view.is_experiment else ", as if the predictors varied independently"
        scale = f" in {view.scale_name}" if view.scale_name else ""
        said.append(
            f"Shares divide the variation{scale} that the predictors account for{measure}, and add "
            "up to 100%. Each effect is averaged over the other predictors."
        )
    return " ".join(said)


def _prediction(view: FitView) -> list[str]:
    fit = view.fit
    score = fit.r2 if view.is_cross_validated else fit.test_r2
    if np.isnan(score):
        return []
    where = "Under cross-validation"
    if not view.is_cross_validated:
        where = f"On {counted(fit.n - view.cells.fitted_rows, 'further observation')}"
    if block := view.scored_within:
        where += f" and within {view.names.variable(block)}"
    if score <= 0:
        return [f"{where}, the model predicted no better than a constant."]
    if view.scale_name is None:
        return [f"{where}, R² was {score:.{2 if 0.01 <= score < 0.99 else 3}f}."]
    auc = "" if np.isnan(view.auc) else f", and the area under the ROC curve was {view.auc:.2f}"
    return [f"{where}, the model explained {percent(score)} of the deviance{auc}."]


def _p(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def _share(overview: Overview, row: pd.Series) -> str:
    """With all that is known of its uncertainty."""
    known = []
    if not overview.view.settings.has_one_share and pd.notna(row["adjusted"]):
        known.append(f"{percent(row['adjusted'])} after correction for noise")
    if pd.notna(row["low"]):
        known.append(
            f"{confidence(overview.level)} CI {percent(row['low'])} to {percent(row['high'])}"
        )
    if pd.notna(row["p"]):
        known.append(_p(row["p"]))
    return percent(row["share"]) + f" ({', '.join(known)})" * bool(known)


def _predictors(overview: Overview) -> list[str]:
    view, terms, ranked = overview.view, overview.terms, overview.predictors
    names, amounts = view.names.predictors, Amounts(view, overview.level)
    if len(terms) == 1:
        return _only_predictor(overview, amounts)
    evident = [at for at in ranked if overview.is_evident[at] or not overview.has_tests]
    described = evident[: _DESCRIBED + (len(evident) == _DESCRIBED + 1)]
    said = []
    for at in described:
        leads = at == largest(terms["share"], 1)[0]
        verb = "had the largest share," if leads else "accounted for"
        clause = (
            f": {amounts.of_predictor(at, overview.patterns[at])}" if overview.has_tests else ""
        )
        said.append(f"{names[at]} {verb} {_share(overview, terms.iloc[at])}{clause}.")
        if at in overview.patterns:
            said += amounts.as_risks(at, overview.patterns[at])
        if leads and overview.has_limits and len(ranked) > 1:
            said += _lead(overview, *ranked[:2])
    if smaller := evident[len(described) :]:
        said.append(_smaller(overview, smaller))
    if unclear := [at for at in ranked if at not in evident]:
        said.append(_unclear(overview, unclear))
    return said


def _only_predictor(overview: Overview, amounts: Amounts) -> list[str]:
    name, p = overview.view.names.predictors[0], overview.terms["p"].iloc[0]
    if not overview.has_tests:
        return [f"As the only predictor, {name} had the whole share."]
    if not overview.is_evident[0]:
        return [f"There was no clear effect of {name} ({_p(p)})."]
    return [
        f"There was an effect of {name} ({_p(p)}): {amounts.of_predictor(0, overview.patterns[0])}."
    ]


def _lead(overview: Overview, first: int, second: int) -> list[str]:
    view = overview.view
    names = view.schema.names
    with collected_warnings():  # the shares' own intervals have given them
        gap = view.fit.difference(names[first], names[second], overview.level)
    low, high = 100 * gap[["low", "high"]].iloc[0]
    if np.isnan(low):
        return []
    limits = f"{low:z.1f} to {high:z.1f}".replace("-", "\N{MINUS SIGN}")
    verdict = "clearly exceeded" if low > 0 else "was not clearly larger than"
    return [
        f"The share of {view.names.predictors[first]} {verdict} that of "
        f"{view.names.predictors[second]} "
        f"({confidence(overview.level)} CI for the difference {limits} percentage points)."
    ]


def _smaller(overview: Overview, places: list[int]) -> str:
    shares = overview.terms["share"].iloc[places]
    kind = "Smaller effects were found for" if overview.has_tests else "Smaller shares went to"
    if len(places) > _LISTED:
        return (
            f"{kind} {spelt(len(places))} more predictors, with shares from "
            f"{percent(shares.min())} to {percent(shares.max())}."
        )
    names = overview.view.names.predictors
    listed = [f"{names[at]} ({percent(share)})" for at, share in zip(places, shares, strict=True)]
    return f"{kind} {joined(listed)}."


def _unclear(overview: Overview, places: list[int]) -> str:
    """Absence of evidence is not a share of zero, so the upper limit goes with it."""
    names = overview.view.names.predictors
    if len(places) <= _LISTED:
        listed = joined([names[at] for at in places], "or")
    elif len(places) < len(names):
        listed = f"the other {spelt(len(places))} predictors"
    else:
        listed = "any predictor"
    highs = overview.terms["high"].iloc[places]
    said = f"There was no clear {'main ' * (overview.view.order > 1)}effect of {listed}"
    if highs.isna().any():
        return f"{said}."
    if len(places) == 1:
        return f"{said}, whose share could be up to {percent(highs.max())}."
    return f"{said}; the highest upper limit of their shares was {percent(highs.max())}."


def _interactions(overview: Overview) -> list[str]:
    view, every = overview.view, overview.estimable_interactions
    if not every:
        return []
    shares = overview.terms["share"].to_numpy()
    described = [
        at for at in overview.leading_interactions(_DESCRIBED_PAIRS) if shares[at] >= _TINY
    ]
    pairs, amounts = overview.moderations(described), Amounts(view, overview.level)
    said = _evidence(overview) if overview.has_tests and len(every) > 1 else []
    for at in described:
        term = view.terms[at]
        leads = at == largest(overview.terms["share"], 1)[0]
        said.append(
            f"The interaction of {joined([view.names.predictors[member] for member in term])} "
            f"{'had the largest share,' if leads else 'accounted for'} "
            f"{_share(overview, overview.terms.iloc[at])}."
        )
        if term in pairs:
            said.append(f"{capitalised(amounts.of_pair(pairs[term]))}.")
    if rest := [at for at in every if at not in described]:
        share = _share(overview, overview.together(rest))
        if len(every) > 1:
            count = f"{spelt(len(rest))} interactions" if rest[1:] else "interaction"
            subject = f"The other {count}" if described else f"Together, the {count}"
            if overview.has_tests and not overview.is_evident[every].any():
                subject = "Together they"
            said.append(f"{subject} accounted for {share}.")
        elif overview.is_evident[rest[0]] or not overview.has_tests:
            said.append(f"Their interaction accounted for {share}.")
        else:
            said.append(f"There was no clear interaction; its share was {share}.")
    return said


def _evidence(overview: Overview) -> list[str]:
    every = overview.estimable_interactions
    count = int(overview.is_evident[every].sum())
    first, largest_of = next((at for at in every if overview.is_evident[at]), None), ""
    if first is not None and (share := overview.terms["share"].iloc[first]) < _TINY:
        name = overview.view.names.term(overview.view.terms[first])
        largest_of = f"; {'the largest' if count > 1 else 'that'} was {name}, at {percent(share)}"
    some = "none" if not count else "each" if count == len(every) else spelt(count)
    return [
        f"At a false discovery rate of {confidence(round(1 - overview.level, 9))}, there was "
        f"evidence for {some} of the {spelt(len(every))} interactions{largest_of}."
    ]


def _limits(view: FitView, support: pd.DataFrame | None) -> str:
    """What rests on extrapolation, and what the results are not."""
    if view.confounded:
        names = joined([view.names.term(term) for term in view.confounded[:_NAMED_CONFOUNDED]])
        if view.confounded[_NAMED_CONFOUNDED:]:
            names = f"{spelt(len(view.confounded))} interactions"
        return f"The design could not estimate {names}, which the results take to be absent."
    if view.is_experiment and not view.cells.is_full:
        return (
            "The design was a fraction of the full factorial, so the results take interactions "
            f"above order {view.order} to be absent."
        )
    if view.is_experiment:
        return "The design was balanced and complete, so no result rests on extrapolation."
    said = "The results describe associations, and are not causal."
    if len(view.axes) == 1:
        return said
    if view.cells.is_full:
        return f"Every cell of the lattice had observations, so none was extrapolated. {said}"
    return said if support is None else f"{_extrapolation(view, support.drop(LATTICE))} {said}"


def _extrapolation(view: FitView, support: pd.DataFrame) -> str:
    # With main effects alone, each row has its predictor's worst pair.
    places = [at for at, term in enumerate(view.terms) if len(term) == min(view.order, 2)]
    gaps = support["unseen"].iloc[places]
    shares = support["share"].to_numpy()
    stakes = [shares @ [bool({*view.terms[at]} & {*t}) for t in view.terms] for at in places]
    material = gaps.where(np.array(stakes) >= _SLIGHT)
    worst = [at for at in largest(material, 2) if material.iloc[at] >= _SLIGHT]
    if not worst and (outlying := view.outlying_pairs()):
        names = joined([view.names.term(pair) for pair in outlying])
        return f"Most of the share of {names} was extrapolated to combinations beyond the data."
    if not worst:
        found = "No pair of predictors left a gap in the data beyond what chance would explain"
        if gaps.max() > 0:
            found = "Gaps in the data were small, or concerned only predictors with small shares"
        if view.cells.fitted_rows < _FEW_ROWS:
            return f"{found}, although a sample of this size reveals only large gaps."
        return f"{found}, so little rests on extrapolation."
    parts = []
    for at in worst:
        members = [view.names.predictors[member] for member in view.terms[places[at]]]
        parts.append(f"{gaps.iloc[at]:.0%} for {' with '.join([*members, 'another'][:2])}")
    return (
        "The shares rest partly on extrapolation, since some combinations of values that "
        f"independent predictors would produce do not occur in the data: {', and '.join(parts)}."
    )
