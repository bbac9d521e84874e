"""From the model's posterior and one pass over the rows, to all its intervals and tests."""

import numpy as np

from retrodoe import progress
from retrodoe.completion.pooled import Pooled
from retrodoe.data.sample import Rows
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.inference.aliasing import alias_sets
from retrodoe.inference.design.interface import Design
from retrodoe.inference.experiments import is_small_experiment
from retrodoe.inference.gaps import category_sizes, category_terms, count_categories
from retrodoe.inference.model import pooled_cells, share_draws
from retrodoe.inference.model.averaged import AveragedInference
from retrodoe.inference.model.bands import bands_of, probes_of
from retrodoe.inference.model.frozen import Frozen
from retrodoe.inference.model.sandwich import sandwich
from retrodoe.inference.model.score_tests import marginal_errors, score_tests
from retrodoe.inference.model.sought import sought_shapes
from retrodoe.inference.model.system import System
from retrodoe.lattice.surface import shares_of
from retrodoe.model.posterior import Posterior

DRAWS, _LEAST_DRAWS = 1_000, 40


def draws_for_one_of(imputations: int) -> int:
    """They share the usual number among them."""
    return max(2 * -(-DRAWS // 2 // imputations), _LEAST_DRAWS)


def averaged_inference(
    pipeline: Pipeline,
    rule: Pooled,
    rows: Rows,
    design: Design,
    seed: int,
    tested_like: Posterior | None = None,
    *,
    own_axes: bool,
    count: int,
) -> AveragedInference:
    """`rule` has the posterior. Draw d is the same resample for every subset of one design."""
    posterior, average, terms, cells = rule.posterior, rule.average, pipeline.terms, pipeline.cells
    assert posterior is not None
    assert average is not None
    assert rule.squares is not None
    progress.step("Measuring the sampling error")
    frozen, graded = (
        Frozen.of(posterior),
        [t for t in category_terms(pipeline) if pipeline.axes[t[0]].ordered],
    )
    sought = sought_shapes(tested_like or posterior, terms, graded)
    centre = Pipeline(pipeline.schema, Pooled(rule.lattice, average)).estimate().surface
    tested, has_baseline = [own.features for own in sought], pipeline.schema.family.has_baseline
    found = sandwich(frozen, tested, centre, cells, rows, design, has_baseline=has_baseline)
    is_simulated = not (design.independent or design.exact)
    system = System(frozen, found, 1 / (1 / design.df + is_simulated / design.count + 1e-300))

    mixture = np.random.default_rng([seed, 4]).standard_normal((design.count, count // 2))
    mixture /= np.sqrt(design.count)
    are_sampled = own_axes and not is_small_experiment(pipeline, cells.rows)
    total = cells.fitted_weight * posterior.binning.weight_scale
    masses = share_draws.mass_draws(
        pipeline.axes, np.kron([1, -1], found.level_errors @ mixture) / total * are_sampled
    )
    *scales, scale = posterior.binning.scales
    progress.step("Testing the terms")
    marginals = marginal_errors(sought, centre, masses, scale)
    tests = score_tests(system, terms, alias_sets(pipeline), sought, marginals)
    design_df = min(design.df, frozen.residual_df)
    df = np.fmin(tests.error_df[:, 0], design_df)

    progress.step("Drawing the shares")
    # Groups of `fit_by` differ in their rows, and so get different streams for all but the design.
    random = np.random.default_rng([seed, 3, cells.fitted_rows, len(posterior.chain.mean)])
    drawn = scale * share_draws.coefficient_draws(
        system, mixture, dict(zip(terms, df, strict=True)), random
    )
    coefficients, blocks = drawn[: -system.blocks], drawn[len(drawn) - len(scales) :]
    squares = share_draws.mean_square_draws(posterior.parts, coefficients, centre, masses)
    bands = bands_of(system, sought, graded, pipeline)
    if_present = share_draws.squares_if_present(bands, terms, pipeline.axes, count, random)
    if (pooling := average.pooling) is not None:
        blocks = blocks / np.reshape(scales, (-1, 1))
        squares += pooled_cells.added_squares(
            pipeline, pooling, posterior.parts, coefficients, blocks, random
        )
        bands = pooled_cells.with_cells(bands, pipeline, pooling)
    counts = np.full(sum(category_sizes(pipeline)), 2.0)
    if design.clustered or not own_axes:  # independent rows have the model's variance to lean on
        counts = count_categories(pipeline, rows, design)
        counts = counts if design.clustered else 2.0 * (counts > 0)
    return AveragedInference(
        pipeline,
        shares_of(np.array(list(rule.squares.values()))),
        np.maximum(squares, 0),
        np.where(squares > 0, 0, if_present),
        tests,
        bands,
        probes_of(system, pipeline, df[len(pipeline.axes) :]),
        design_df,
        average.has_signal,
        counts,
    )
