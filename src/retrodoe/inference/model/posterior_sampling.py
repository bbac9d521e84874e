"""Turn the averaged model's chain into draws whose spread is the sampling design's.

Given a state, a posterior draw is the ridge solution for scores with two errors added: one for the
noise and one for the prior. The first is taken from the sandwich, not from the likelihood.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.completion.pooled import Pooled
from retrodoe.completion.pooling import Pooling
from retrodoe.data.sample import Rows
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.inference.aliasing import alias_sets
from retrodoe.inference.design.counted import FEW
from retrodoe.inference.design.few_clusters import allowance_for_tests
from retrodoe.inference.design.interface import Design
from retrodoe.inference.design.multipliers import Multipliers
from retrodoe.inference.experiments import is_small_experiment
from retrodoe.inference.gaps import (
    categorical_axes,
    category_sizes,
    category_terms,
    count_categories,
)
from retrodoe.inference.model.absent_trends import AbsentTrends
from retrodoe.inference.model.averaged import AveragedInference
from retrodoe.inference.model.category_draws import unshrunk_categories
from retrodoe.inference.model.posterior_draws import CoefficientDraws, SurfaceDraws
from retrodoe.inference.model.sandwich import Sandwich, covariance_root, sandwich
from retrodoe.inference.model.score_tests import (
    Rest,
    Tested,
    marginal_errors,
    score_tests,
    tested_features,
)
from retrodoe.inference.model.unseen_detail import unseen_detail
from retrodoe.lattice.axis import Axis
from retrodoe.model.features import slices_of
from retrodoe.model.posterior import Posterior
from retrodoe.model.sampler import Conditional

DRAWS, _LEAST_DRAWS = 1_000, 40
_DRAWS_A_STATE = 5


def draws_for_one_of(imputations: int) -> int:
    """They share the usual number among them."""
    return max(-(-DRAWS // imputations), _LEAST_DRAWS)


def averaged_inference(
    pipeline: Pipeline,
    rule: Pooled,
    rows: Rows,
    multipliers: Multipliers,
    design: Design,
    seed: int,
    tested_like: Posterior | None = None,
    *,
    own_axes: bool,
    count: int,
) -> AveragedInference:
    """`rule` has the posterior. Draw d is the same resample for every subset of one design."""
    posterior, average = rule.posterior, rule.average
    assert posterior is not None
    assert average is not None
    # Groups of `fit_by` differ in their rows, and so get different streams for all but the design.
    random = np.random.default_rng([seed, 3, pipeline.cells.fitted_rows, len(posterior.chain.mean)])
    tested, rest = tested_features(tested_like or posterior, pipeline.terms), Rest.of(posterior)
    own = [test.features for test in tested]
    centre = Pipeline(pipeline.schema, Pooled(rule.lattice, average)).estimate().surface
    schema, counts = pipeline.schema, _category_rows(pipeline)
    found = sandwich(posterior, own, rest.parts, centre, schema, rows, multipliers, counts, random)
    residual_df = max(posterior.regression.equations.df - posterior.effective_df, 1.0)
    df = min(max(multipliers.df, 1.0), residual_df)
    score_errors, mixture, tails = _errors(posterior, found, df, seed, random, count)
    draws, for_shares = _coefficient_draws(
        posterior, found, tested, score_errors, tails, average.pooling, random
    )
    unshrunk = unshrunk_categories(
        posterior, found, tested, category_terms(pipeline), mixture, random
    )

    total = pipeline.cells.fitted_weight * posterior.binning.weight_scale
    are_sampled = own_axes and not is_small_experiment(pipeline, pipeline.cells.rows)
    masses = _masses(pipeline.axes, found.level_errors @ mixture * tails / total * are_sampled)
    equations, noise = found.regression.equations, posterior.chain.noise
    marginals = marginal_errors(tested, centre, masses, posterior.binning.scales[-1])
    allowance = allowance_for_tests(pipeline, rows, multipliers, df)
    allowance = replace(allowance, most_df=np.minimum(allowance.most_df, residual_df))
    terms, aliases = pipeline.terms, alias_sets(pipeline)
    tests = score_tests(
        terms, aliases, tested, rest, equations, found.covariance, marginals, noise, df, allowance
    )
    return AveragedInference(
        pipeline,
        seed,
        replace(draws, unshrunk=unshrunk),
        centre.mean_squares()[:, 0],
        *SurfaceDraws(pipeline, for_shares, seed).mean_squares(centre, masses),
        tests,
        df,
        average.has_signal,
        _counts(pipeline, rows, design, own_axes),
    )


def _category_rows(pipeline: Pipeline) -> dict[int, Floats]:
    cells = pipeline.cells
    counts = cells.counts * (cells.fitted_rows / cells.rows)
    places = categorical_axes(pipeline)
    return {at: np.bincount(cells.codes[at], counts, cells.shape[at]) for at in places}


def _counts(pipeline: Pipeline, rows: Rows, design: Design, own_axes: bool) -> Floats:
    """Independent rows borrow the model's variance, so for them only an empty category matters."""
    if own_axes and not (design.clustered or rows.in_memory):  # none is: save the pass
        return np.full(sum(category_sizes(pipeline)), float(FEW))
    counts = count_categories(pipeline, rows, design)
    return counts if design.clustered else np.where(counts > 0, np.maximum(counts, FEW), 0)


def _errors(
    posterior: Posterior,
    found: Sandwich,
    df: float,
    seed: int,
    random: np.random.Generator,
    draws: int,
) -> tuple[Floats, Floats, Floats]:
    """In the scores of the model's features and the blocks; and the mixture that made them.

    Their covariance is itself an estimate. The third result gives each draw Student's tails.
    """
    shared, count = np.random.default_rng([seed, 4]), found.level_errors.shape[1]
    mixture = shared.standard_normal((count, draws)) / np.sqrt(count)
    tails = np.sqrt(df / shared.chisquare(df, draws))
    columns = np.r_[: len(posterior.chain.mean), -len(found.regression.block_inverse) : 0]
    if found.score_errors is None:
        width = len(posterior.chain.mean)
        ranks = np.r_[:width, width + found.regression.block_ranks]
        ranked = columns[np.argsort(ranks)]
        root = covariance_root(found.covariance.take(ranked, axis=0).take(ranked, axis=1))
        scores = (root @ random.standard_normal((len(columns), draws)))[ranks]
    else:
        scores = found.score_errors[columns] @ mixture
    return scores, mixture, tails


def _masses(axes: Sequence[Axis], level_errors: Floats) -> list[Floats]:
    """Lognormal, so that they stay positive. Equal masses on fixed values have no error."""
    masses = []
    pieces = np.split(level_errors, np.cumsum([axis.size for axis in axes])[:-1])
    for axis, errors in zip(axes, pieces, strict=True):
        relative = errors / np.where(axis.populated, axis.weights, np.inf)[:, None]
        if axis.exact and not axis.masses_are_weights:
            relative = 0 * relative
        variance = np.mean(relative**2, axis=1, keepdims=True) + 1e-300
        logs = relative * np.sqrt(np.log1p(variance) / variance) - np.log1p(variance) / 2
        drawn = axis.masses[:, None] * np.exp(np.minimum(logs, 30))
        masses.append(drawn / drawn.sum(axis=0))
    return masses


def _coefficient_draws(
    posterior: Posterior,
    found: Sandwich,
    tested: Sequence[Tested],
    errors: Floats,
    tails: Floats,
    pooling: Pooling | None,
    random: np.random.Generator,
) -> tuple[CoefficientDraws, CoefficientDraws]:
    """For the bands, which take their tails from a t quantile; and for the shares.

    An interaction that is too slight to show can still move correlated main effects' shares far. So
    each draw for the shares has one more interaction than its state. Each draw for the bands has
    what its state would miss of some unseen detail.
    """
    chain, hierarchy = posterior.chain, posterior.prior
    width, scales, count = len(chain.mean), posterior.binning.scales, len(tails)
    regression = found.regression.on_first(width)
    noises = chain.noise * np.repeat(hierarchy.design_effects, hierarchy.sizes)
    absent = AbsentTrends(posterior, found, tested)
    from_prior, from_noise, moved = np.zeros((3, width, count))
    if_present, added = np.zeros((2, absent.width, count))
    missed = unseen_detail(posterior, count, random.spawn(1)[0])
    detailed = missed.any(axis=1)
    detail_scores = regression.equations.gram[:, detailed] @ missed[detailed]
    for states, draws in chain.spread_over(count, count // _DRAWS_A_STATE):
        penalties = hierarchy.penalties(states)
        given = Conditional(regression.equations, penalties)
        present, normal = given.present, random.standard_normal((len(given.present), len(draws)))
        pulls = np.sqrt(noises[present] * penalties[present])[:, None] * normal
        own = np.ix_(present, draws)
        from_prior[own] = given.mean[:, None] + given.solve(pulls)
        from_noise[own] = given.solve(errors[own])
        missed[own] -= given.solve(detail_scores[own])
        trends = absent.draw(given, states, len(draws), random)
        if_present[:, draws], added[:, draws], moved[own] = trends.each, trends.added, trends.moved
    places = slices_of(posterior.parts)
    means = np.concatenate([part.means(posterior.binning.axes) for part in posterior.parts])

    def in_units(coefficients: Floats, stretch: Floats | float) -> CoefficientDraws:
        ever = [at for at, place in enumerate(places) if coefficients[place].any()]
        coefficients = coefficients + from_noise * stretch
        blocks = regression.block_coefficients(coefficients)
        blocks += regression.block_inverse @ errors[width:] * stretch
        return CoefficientDraws(
            tuple(posterior.parts[at] for at in ever),
            coefficients[np.r_[tuple(places[at] for at in ever)]] * scales[-1],
            absent.parts,
            if_present * scales[-1],
            blocks[1:] * scales[-1] / scales[:-1, None],
            pooling,
            intercepts=blocks[0] + means @ coefficients if posterior.binning.link else None,
        )

    wider = in_units(from_prior + moved, tails)
    of_blocks = absent.on_blocks[1:] @ added * scales[-1] / scales[:-1, None]
    return in_units(from_prior + missed, 1.0), replace(
        wider,
        parts=wider.parts + absent.parts,
        coefficients=np.vstack([wider.coefficients, added * scales[-1]]),
        if_present=(if_present - added) * scales[-1],
        block_coefficients=wider.block_coefficients - of_blocks,
    )
