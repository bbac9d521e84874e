"""Draws of the categories' main effects, without the pull of the prior.

The model shrinks a factor's categories together. That is right on average, but a small category
that truly stands out is pulled further than the posterior's spread would admit.
"""

from collections.abc import Sequence

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.inference.model.sandwich import Sandwich, covariance_root
from retrodoe.inference.model.score_tests import Tested, independent
from retrodoe.lattice.tables import Term
from retrodoe.model.features import Features, components_by_term, slices_of
from retrodoe.model.posterior import Posterior
from retrodoe.model.sampler import Conditional

_FLAT = 1e-3  # a penalty, in rows: it shrinks one row's effect by this much
_MOST_STATES = 40


def unshrunk_categories(
    posterior: Posterior,
    found: Sandwich,
    tested: Sequence[Tested],
    terms: Sequence[Term],
    mixture: Floats,
    random: np.random.Generator,
) -> dict[Term, Floats]:
    """Levels by draws for each of `terms`. `mixture` turns the design's errors into the draws'."""
    if not terms:
        return {}
    chain, prior, equations = posterior.chain, posterior.prior, found.regression.equations
    width, count = len(chain.mean), mixture.shape[1]
    free: list[Features] = []
    columns = list(range(width))
    for test, place in zip(tested, slices_of([test.features for test in tested]), strict=True):
        if test.features.term in terms:
            own = width + np.r_[place]
            gram = equations.gram[np.ix_(own, own)]
            kept = independent(gram, gram.diagonal())[0]  # without categories that have no rows
            free += [test.features.subset(kept)] * bool(len(kept))
            columns += own[kept].tolist()
    errors = np.zeros((len(equations.moments), count))
    if found.score_errors is None:
        root = covariance_root(found.covariance[np.ix_(columns, columns)])
        errors[columns] = root @ random.standard_normal((len(columns), count))
    else:
        errors[columns] = found.score_errors[columns] @ mixture

    penalties, noises = np.full(len(errors), np.inf), np.full(len(errors), chain.noise)
    penalties[columns[width:]] = _FLAT
    noises[:width] *= np.repeat(prior.design_effects, prior.sizes)
    coefficients = np.zeros_like(errors)
    for states, draws in chain.spread_over(count, _MOST_STATES):
        penalties[:width] = prior.penalties(states)
        given = Conditional(equations, penalties)
        present, own = given.present, np.ix_(given.present, draws)
        pulls = np.sqrt(noises[present] * penalties[present])[:, None]
        pulls = pulls * random.standard_normal((len(present), len(draws)))
        coefficients[own] = given.mean[:, None] + given.solve(pulls + errors[own])
    coefficients = coefficients[columns] * posterior.binning.scales[-1]
    components = components_by_term([*posterior.parts, *free], posterior.binning.axes)
    return {t: components[t][0].table(coefficients[components[t][1]]) for t in terms}
