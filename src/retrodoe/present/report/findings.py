"""The paragraphs that the report opens with, written to be pasted into a paper."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from retrodoe.analysis.support import LATTICE
from retrodoe.errors import collected_warnings
from retrodoe.present.formats import confidence, percent
from retrodoe.present.overview import Overview
from retrodoe.present.report.amounts import Amounts, capitalised
from retrodoe.present.report.focus import effect_sentences
from retrodoe.present.report.study import LISTED, opening
from retrodoe.present.sets import Sets
from retrodoe.present.tables import largest
from retrodoe.present.view import FitView
from retrodoe.present.wording import joined, spelt

_NAMED_CONFOUNDED = 3
_DESCRIBED, _DESCRIBED_PAIRS = 3, 2
_TINY = 0.01  # an interaction's share, which is then left to the table
_LONG_LABEL = 32
_SLIGHT = 0.05  # of a pair's combinations or of the shares, too little for a gap to be named
_FEW_ROWS = 200  # which show only the largest gaps


def findings(
    overview: Overview,
    support: pd.DataFrame | None,
    focus: Sequence[int] = (),
    slopes: pd.DataFrame | None = None,
    sets: Any = None,
) -> list[str]:
    overview = copy(overview)
    overview.view = view = _with_long_labels_quoted(overview.view)
    first = opening(overview)
    if overview.is_flat:
        return [f"{first} The fitted surface was flat, so there was no variation to divide."]
    studied = [" ".join(_studied(overview, slopes, at)) for at in focus]
    if not overview.has_signal and not overview.is_evident.any():
        noise = (
            "The fitted surface could not be told from noise: no predictor had a clear effect, and "
            "the shares in Table 1 do not rank them."
        )
        return [first, *studied, noise] if focus else [f"{first} {noise}"]
    if sets:
        gathered = Sets(view, sets)
        between = {at for places in gathered.crossed.values() for at in places}
        overview.interactions = [at for at in overview.interactions if at in between]
        results = [_by_set(overview, gathered, sets, focus), _interactions(overview, focus, True)]
    else:
        results = [_predictors(overview, focus), _interactions(overview, focus, False)]
        leader = view.terms[int(largest(overview.terms["share"], 1)[0])]
        if len(leader) > 1 and not focus:
            results.reverse()
    return list(filter(None, [first, *studied, *map(" ".join, results), _limits(view, support)]))


def _with_long_labels_quoted(view: FitView) -> FitView:
    """A file's label can be a whole question, which would run into the sentence."""
    long = {name: f"“{label}”" for name, label in view.labels.items() if len(label) > _LONG_LABEL}
    return replace(view, labels={**view.labels, **long})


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


def _studied(overview: Overview, slopes: pd.DataFrame | None, at: int) -> list[str]:
    """A predictor in focus: its effect first, and its share after."""
    name, row = overview.view.names.predictors[at], overview.terms.iloc[at]
    said = effect_sentences(overview, slopes, at)
    if overview.has_tests and not overview.is_evident[at]:
        said.append(f"There was no clear {'main ' * (overview.view.order > 1)}effect of {name}.")
    if len(overview.terms) > 1:
        said.append(f"The share of {name} was {_share(overview, row)}.")
    elif overview.has_tests:
        said.append(f"The test of {name} gave {_p(row['p'])}.")
    return said


def _effect(overview: Overview, at: int) -> list[str]:
    """The end of a sentence about a predictor's share, and any sentence that follows."""
    if at not in overview.patterns:
        return ["."]
    amounts, pattern = Amounts(overview.view, overview.level), overview.patterns[at]
    return [f": {amounts.of_predictor(at, pattern)}.", *amounts.as_averages(at, pattern.changes)]


def _predictors(overview: Overview, focus: Sequence[int]) -> list[str]:
    view, terms, ranked = overview.view, overview.terms, overview.predictors
    if len(terms) == 1:
        return [] if focus else _only_predictor(overview, Amounts(view, overview.level))
    others = [at for at in ranked if at not in focus]
    evident = [at for at in others if overview.is_evident[at] or not overview.has_tests]
    described = evident[: _DESCRIBED + (len(evident) == _DESCRIBED + 1)]
    said = []
    for at in described:
        leads = at == largest(terms["share"], 1)[0]
        verb = "had the largest share," if leads else "accounted for"
        end, *more = _effect(overview, at)
        said += [
            f"{view.names.predictors[at]} {verb} {_share(overview, terms.iloc[at])}{end}",
            *more,
        ]
        if leads and overview.has_limits and len(ranked) > 1:
            both = {view.names.predictors[one]: view.schema.names[one] for one in ranked[:2]}
            said += _lead(overview, both)
    if smaller := evident[len(described) :]:
        said.append(_smaller(overview, smaller))
    if unclear := [at for at in others if at not in evident]:
        said.append(_unclear(overview, unclear))
    return said


def _by_set(overview: Overview, sets: Sets, given: Any, focus: Sequence[int]) -> list[str]:
    """Every set has a sentence, with the effect of its leading member."""
    view, shares, rows = overview.view, overview.terms["share"].to_numpy(), sets.ranked(sets.mains)
    most = max(np.nansum(shares[places]) for places in (sets.mains | sets.crossed).values())
    said = ["The share of a set includes the interactions among its members."] * (view.order > 1)
    smaller, unclear = [], []
    for rank, (name, places) in enumerate(rows.items()):
        members = [at for at in overview.predictors if at in places]
        first, is_set, leads = members[0], name in sets.names, np.nansum(shares[places]) == most
        verb = "had the largest share," if leads else "accounted for"
        share, (end, *more) = _share(overview, overview.together(places)), _effect(overview, first)
        if is_set:
            named = [view.names.predictors[at] for at in sorted(members)]
            listed = joined(named) if len(named) <= LISTED else f"{spelt(len(named))} predictors"
            said.append(f"The set {name} ({listed}) {verb} {share}.")
            if first in overview.patterns and first not in focus:
                leader = f"{view.names.predictors[first]} ({percent(shares[first])})"
                said += [f"Its largest main effect was that of {leader}{end}", *more]
        elif first in focus:
            continue
        elif overview.has_tests and not overview.is_evident[first]:
            unclear.append(first)
        elif rank < _DESCRIBED:
            said += [f"{name} {verb} {share}{end}", *more]
        else:
            smaller.append(first)
        if leads and overview.has_limits and len(rows) > 1 and first not in unclear:
            both = {shown: sets.players[shown][0] for shown in list(rows)[:2]}
            said += _lead(overview, both, of="main", sets=given)
    said += [_smaller(overview, smaller)] if smaller else []
    return said + ([_unclear(overview, unclear)] if unclear else [])


def _only_predictor(overview: Overview, amounts: Amounts) -> list[str]:
    name, p = overview.view.names.predictors[0], overview.terms["p"].iloc[0]
    if not overview.has_tests:
        return [f"As the only predictor, {name} had the whole share."]
    if not overview.is_evident[0]:
        return [f"There was no clear effect of {name} ({_p(p)})."]
    return [
        f"There was an effect of {name} ({_p(p)}): {amounts.of_predictor(0, overview.patterns[0])}."
    ]


def _lead(overview: Overview, both: dict[str, str], **options: Any) -> list[str]:
    """`both` has the two leaders as they are shown, and as the fit knows them."""
    (first, one), (second, other) = both.items()
    with collected_warnings():  # the shares' own intervals have given them
        gap = overview.view.fit.difference(one, other, overview.level, **options)
    low, high = 100 * gap[["low", "high"]].iloc[0]
    if np.isnan(low):
        return []
    limits = f"{low:z.1f} to {high:z.1f}".replace("-", "\N{MINUS SIGN}")
    verdict = "clearly exceeded" if low > 0 else "was not clearly larger than"
    return [
        f"The share of {first} {verdict} that of {second} "
        f"({confidence(overview.level)} CI for the difference {limits} percentage points)."
    ]


def _smaller(overview: Overview, places: list[int]) -> str:
    shares = overview.terms["share"].iloc[places]
    kind = "Smaller effects were found for" if overview.has_tests else "Smaller shares went to"
    if len(places) > LISTED:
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
    if len(places) <= LISTED:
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


def _interactions(overview: Overview, focus: Sequence[int], has_sets: bool) -> list[str]:
    view, every = overview.view, overview.estimable_interactions
    if not every:
        return []
    shares = overview.terms["share"].to_numpy()
    leading = [at for at in overview.leading_interactions(len(shares)) if shares[at] >= _TINY]
    leading.sort(key=lambda at: set(focus).isdisjoint(view.terms[at]))
    described = leading[:_DESCRIBED_PAIRS]
    pairs, amounts = overview.moderations(described), Amounts(view, overview.level)
    said = _evidence(overview, has_sets) if overview.has_tests and len(every) > 1 else []
    for at in described:
        term = view.terms[at]
        leads = at == largest(overview.terms["share"], 1)[0] and not has_sets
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


def _evidence(overview: Overview, has_sets: bool) -> list[str]:
    every = overview.estimable_interactions
    count = int(overview.is_evident[every].sum())
    first, largest_of = next((at for at in every if overview.is_evident[at]), None), ""
    if first is not None and (share := overview.terms["share"].iloc[first]) < _TINY:
        name = overview.view.names.term(overview.view.terms[first])
        largest_of = f"; {'the largest' if count > 1 else 'that'} was {name}, at {percent(share)}"
    none = "neither" if len(every) == 2 else "none"
    some = none if not count else "each" if count == len(every) else spelt(count)
    return [
        f"At a false discovery rate of {confidence(round(1 - overview.level, 9))}, there was "
        f"evidence for {some} of the {spelt(len(every))} interactions"
        f"{' that lay within no set' * has_sets}{largest_of}."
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
    said = (
        "The analysis itself does not establish that an effect is causal: that depends on the "
        "study's design, such as whether the predictor was randomised."
    )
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
