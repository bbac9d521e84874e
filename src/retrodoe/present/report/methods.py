"""What was done, for a referee."""

import numpy as np

from retrodoe.data.imputations.imputing import IMPUTED
from retrodoe.errors import counted
from retrodoe.families.family import COX
from retrodoe.present.formats import confidence
from retrodoe.present.overview import Overview
from retrodoe.present.report import levels
from retrodoe.present.report.study import adjustment, is_shrunk
from retrodoe.present.view import FitView
from retrodoe.present.wording import joined


def methods(overview: Overview) -> list[str]:
    view = overview.view
    variant = view.settings.policy.description
    credit = (
        "The method was Retrospective Orthogonal Design (Fulton et al., 2026). This analysis used "
        f"{variant}, as implemented independently in the Python package retrodoe {view.version}."
    )
    estimation = [
        credit,
        *_rows(view),
        *_surface(view),
        *_baseline(view),
        *levels.method(view),
        *_decomposition(view),
        *_scores(view),
    ]
    inference = _inference(overview) if overview.has_tests or overview.has_limits else []
    return [" ".join(sentences) for sentences in (estimation, inference) if sentences]


def reference_measure(view: FitView) -> str:
    borrowed = view.settings.reference == "fit"
    if not all(axis.masses_are_weights for axis in view.axes):
        return "equal mass on every level of each predictor"
    weighted = "weighted " * (view.request.weights is not None and not borrowed)
    source = "the reference fit's sample" if borrowed else "this sample"
    return f"each predictor's {weighted}distribution in {source}"


def _rows(view: FitView) -> list[str]:
    dropped, said = view.fit.dropped, []
    if dropped:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items())
        total = sum(dropped.values())
        said.append(
            f"Of {counted(view.fit.n + total, 'observation')}, {total:,} "
            f"{'was' if total == 1 else 'were'} excluded ({reasons})."
        )
    said += _imputing(view)
    if count := view.fit.imputations:
        kind = "plausible values" if view.request.plausible else "imputations"
        said.append(
            f"Each of {count} {kind} was fitted on one lattice, and the results were pooled by "
            "Rubin's rules (Rubin, 1987), with small-sample degrees of freedom (Barnard & Rubin, "
            "1999)."
        )
    if isinstance(weights := view.request.weights, str):
        said.append(f"The sampling weight was {weights}.")
    return said


def _imputing(view: FitView) -> list[str]:
    request = view.request
    if not (note := next((n for n in view.fit.notes if n.startswith(IMPUTED)), None)):
        return []
    design = request.design
    sources = {
        "the response": True,
        "the other predictors": True,
        "the controls": bool(view.schema.controls),
        "the groups": bool(request.by),
        "the exposure": bool(view.exposure),
        "the weights": request.weights is not None,
        "the means of each stratum": bool(design and design.strata),
        "the means of each cluster": bool(design and design.clusters),
    }
    return [
        view.names.in_text(note),
        "They were taken to be missing at random, and were imputed by five rounds of chained "
        "equations (van Buuren & Groothuis-Oudshoorn, 2011) in scikit-learn, from "
        f"{joined([name for name, is_used in sources.items() if is_used])}.",
        "Each missing value was replaced by an observed one, drawn from the same leaf of a tree "
        "that was grown on those and on a bootstrapped ridge regression with squares and "
        "products with the response. The response was not imputed.",
    ]


def _surface(view: FitView) -> list[str]:
    adjusted = adjustment(view, "adjusted")
    if view.is_experiment and view.scale_name is None:
        if not view.keeps_means:
            return [f"The design was orthogonal, and was fitted by least squares{adjusted}."]
        return [f"The design was balanced, so each cell was estimated by its mean{adjusted}."]
    lattice = "a lattice of the predictors' values"
    if view.settings.reference == "fit":
        lattice = "the lattice of a reference fit"
    elif view.fit.selection()["lattice"].nunique() > 1:
        lattice += ", whose size was chosen by validation"
    mean = f"its {'weighted ' * (view.request.weights is not None)}mean response"
    if view.keeps_means:
        empty = f"Empty cells were filled {view.rule_description}."
        return [
            f"The observations were sorted into {lattice}.",
            f"Each occupied cell kept {mean}{adjusted}.",
            "No cell was empty." if view.cells.is_full else empty,
        ]
    verb = view.schema.family.words.verb
    shapes = "curves, steps and interactions" if view.axes[1:] else "curves and steps"
    return [
        f"The {view.scale_name or 'mean response'} {verb} estimated on "
        f"{lattice}{adjusted}{_likelihood(view)}.",
        "The estimate is the posterior mean of a hierarchical model with a trend for each "
        f"predictor, in which {shapes} have spike-and-slab priors (compare "
        "Scheipl et al., 2012), so that no single model was selected.",
        *[f"Any cell that the model clearly missed was drawn toward {mean}."]
        * (not (view.scale_name or view.schema.identifiers)),
    ]


def _likelihood(view: FitView) -> str:
    words = view.schema.family.words
    if words.likelihood is None:
        return ""
    said = f", with a {words.likelihood} likelihood"
    if view.exposure:
        said += f" and {view.exposure} as the {words.exposure}"
    return said if np.isnan(view.dispersion) else f"{said} (dispersion {view.dispersion:.2f})"


def _baseline(view: FitView) -> list[str]:
    family, strata = view.schema.family, view.schema.strata
    if not family.words.assumption:
        return []
    said = [
        "The cut points were estimated with it, and the intervals allow for that (McCullagh, 1980)."
    ]
    if family == COX:
        hazard = "Each stratum's baseline hazard" if strata else "The baseline hazard"
        said = [f"{hazard} was left unspecified (Cox, 1972), and ties followed Efron (1977)."]
    p = view.fit.proportionality()["p"].dropna()
    if len(p):
        said.append(
            f"The assumption of {family.words.assumption} was checked for each predictor by a "
            "score test for a trend in its effect (Grambsch & Therneau, 1994); the smallest "
            f"unadjusted p was {'below 0.001' if p.min() < 0.001 else f'{p.min():.3f}'}."
        )
    return said


def _decomposition(view: FitView) -> list[str]:
    if len(view.axes) == 1:
        return []
    order = view.order
    terms = {1: "main effects", 2: "main effects and two-way interactions"}.get(
        order, f"main effects and interactions through order {order}"
    )
    return [
        f"The surface was decomposed into orthogonal {terms} (Hoeffding, 1948; Sobol', 2001), "
        f"taking the predictors as independent, with {reference_measure(view)}.",
        f"A share is {'the posterior centre of ' * is_shrunk(view)}a term's variance over the sum "
        "for all these terms, and does not depend on their order.",
    ]


def _scores(view: FitView) -> list[str]:
    score = "The deviance explained" if view.scale_name else "R²"
    if view.is_cross_validated:
        design = view.request.design
        together = ", keeping each cluster in one fold" * bool(design and design.clusters)
        if not view.settings.needs_folds(view.fit.n):
            return [
                f"{score} is that of a fit made without a random {view.settings.test_size:.0%}."
            ]
        return [f"{score} was cross-validated in five folds{together}."]
    if np.isnan(view.fit.test_r2):
        return []
    return [f"{score} is that of held-out observations, which took no part in the estimates."]


def _design(view: FitView) -> str:
    design = view.request.design
    if design is None:
        return "treats the observations as independent, with unequal variances"
    if design.replicate_weights:
        return f"uses the survey's replicate weights ({design.replicate_method or 'given scale'})"
    roles = {"strata": design.strata, "clusters": design.clusters, "population sizes": design.fpc}
    parts = [f"{role} ({column})" for role, column in roles.items() if column]
    return f"follows the design's {joined(parts or ['weights'])} (Binder, 1983)"


def _inference(overview: Overview) -> list[str]:
    view, level = overview.view, overview.level
    if view.has_one_variance:
        said = [
            "Terms were tested by F tests against the residual mean square, from which the "
            "intervals also derive."
        ]
        if view.cells.fitted_rows == len(view.cells):
            order = max(len(term) for term in view.terms if term not in view.confounded)
            said.append(f"With no replicates, interactions above order {order} served as error.")
    else:
        if view.rule_smooths and not (view.keeps_means and view.cells.is_full):
            source, tests = "posterior draws", "a score test"
            source += " and a ridge regression with the model's variances, whose spread was set by"
        else:
            source, tests = "a linearisation of the estimates, with", "an F test"
        sandwich = "bias-reduced sandwich variance (Bell & McCaffrey, 2002)"
        if view.request.design and view.request.design.replicate_weights:
            sandwich = "sandwich variance"
        said = [
            f"Intervals come from {source} a {sandwich} that {_design(view)}.",
            f"Each term was tested, given the others, by {tests} with approximate degrees of "
            "freedom (Satterthwaite, 1946).",
        ]
    if overview.estimable_interactions[1:]:
        said.append(
            "Among interactions the false discovery rate was held at "
            f"{confidence(round(1 - level, 9))} (Benjamini & Hochberg, 1995); the p-values shown "
            "are unadjusted."
        )
    nearer = " (20th and 80th in an interaction)" * (view.order > 1)
    if any(axis.ordered and axis.size > 2 for axis in view.axes):
        said.append(
            "An ordered predictor's effect is quoted between values near its 10th and 90th "
            f"percentiles{nearer}."
        )
    if any(axis.size > 2 for axis in view.axes):
        said.append(
            "A turning point, or a gap between two of several categories, is reported only if it "
            "survives a Bonferroni correction for the search, but its interval is not widened."
        )
    if (caveat := view.schema.family.words.ratio_caveat) and view.axes[1:]:
        said.append(caveat)
    if not (view.cells.is_full or view.is_experiment):
        said.append("No interval allows for error in extrapolating to regions without data.")
    return said
