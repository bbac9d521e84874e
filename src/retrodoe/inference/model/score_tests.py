"""Each term's test: whether it adds to the other terms of the frozen ridge.

A term is tried in three ways: its trend, its smooth bends beyond that, and whatever other shapes
the model has found for it. Each has a part of the level, and the clearest decides.
"""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
from scipy import linalg, special

from retrodoe.arrays import Floats, Ints
from retrodoe.inference.design.probes import LEAST_SHOWN
from retrodoe.inference.model.quadratic_forms import chance_of, f_at
from retrodoe.inference.model.sought import Sought
from retrodoe.inference.model.system import System
from retrodoe.inference.testing import FTests
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Term, term_masses
from retrodoe.model import constants
from retrodoe.model.constants import Kind
from retrodoe.model.features import slices_of

WAYS = 3
_DETERMINED = 1e-7  # the part of a feature that the others leave, below which it is dropped
_LEAST_SIZE = 1e-3  # a mean square; of a feature that the blocks determine, only rounding is left
_LEAST_PRESENCE = 0.2  # of a shape that is worth a test; below it, none has so small a p


def score_tests(
    system: System,
    terms: Sequence[Term],
    aliases: Sequence[Sequence[Term]],
    sought: Sequence[Sought],
    marginals: Mapping[Term, Floats],
) -> FTests:
    """Terms by `WAYS`, with NaN where there is none. `marginals` are `marginal_errors`."""
    # Aliases would hide each other's evidence. One that has an alias of lower order gets no test.
    together = {term: own for own in aliases for term in own if len(term) == len(own[0])}
    hidden = {term for own in aliases for term in own} - together.keys()
    scores = np.zeros((len(terms), WAYS, max(len(own.features) for own in sought)))
    df, error_df = np.full((2, len(terms), WAYS), np.nan)
    first = len(system.frozen.sources)
    for own, place in zip(sought, slices_of([own.features for own in sought]), strict=True):
        if (term := own.features.term) not in hidden:
            at, without = terms.index(term), together.get(term, [term])
            found = _of_term(system, own, first + np.r_[place], without, marginals.get(term))
            for way, (standard, df[at, way], error_df[at, way]) in found.items():
                scores[at, way, : len(standard)] = standard
    return FTests(np.where(np.isnan(df), np.nan, np.sum(scores**2, axis=2)), df, error_df, scores)


def combined(ways: FTests, orders: Ints) -> FTests:
    """By Sidak's rule with unequal levels. The statistic is the F that is as rare."""
    has_bends = ~np.isnan(ways.df[:, 1:2])
    bends = np.where(orders == 1, *constants.BEND_LEVELS)
    levels = np.column_stack(
        [1 - bends - constants.SHAPE_LEVEL, bends, 0 * bends + constants.SHAPE_LEVEL]
    )
    with np.errstate(divide="ignore"):
        p = -np.expm1(np.log1p(-ways.p) / np.where(has_bends, levels, 1))
    best = np.arange(len(p)), np.argmin(np.nan_to_num(p, nan=2), axis=1)
    df, error_df = ways.df[best], ways.error_df[best]
    statistic = np.where(has_bends[:, 0], f_at(p[best], df, error_df), np.inf)
    return FTests(np.minimum(statistic, ways.statistic[best]), df, error_df)


def _found_shapes(system: System, term: Term) -> list[tuple[Ints, float]]:
    """The term's other groups in the model, each with its part of their level.

    That of a shape which was searched for is its family's odds, and so allows for the search.
    """
    frozen, found = system.frozen, []
    posterior, presence = frozen.posterior, frozen.posterior.chain.presence
    for part, place, at in zip(frozen.parts, slices_of(frozen.parts), frozen.groups, strict=True):
        group = posterior.groups[at]
        is_sought = group.kind in (Kind.TREND, Kind.FACTOR, Kind.TREND_PRODUCT)
        is_sought |= group.kind == Kind.CURVE and group.name != "rough"
        if part.term == term and not is_sought and presence[at] > _LEAST_PRESENCE:
            found.append((np.r_[place], min(group.odds, 1) / WAYS))
    return found


def _of_term(
    system: System, sought: Sought, own: Ints, without: Sequence[Term], marginal: Floats | None
) -> dict[int, tuple[Floats, float, float]]:
    """By way: scores whose squares sum to an F statistic, and its two degrees of freedom."""
    shapes = _found_shapes(system, sought.features.term) * (len(own) > sought.trend)
    columns = np.concatenate([own, *(places for places, _ in shapes)])
    scores, gram = system.scores(columns, without), system.found.gram
    covariance = scores.covariance
    if marginal is not None:
        errors = scores.information[:, : len(own)] @ marginal
        covariance = covariance + errors @ errors.T / errors.shape[1]
    information = scores.information - system.flat_trace(scores.slopes, without)
    sizes = np.maximum(
        gram.diagonal()[columns], _LEAST_SIZE * system.frozen.posterior.regression.equations.df
    )

    trend, whitening = (
        sought.trend,
        _whitening(information[: len(own), : len(own)], sizes[: len(own)]),
    )
    forms = np.split(
        np.pad(
            whitening * np.sqrt(sought.weights)[:, None], ((0, 0), (0, len(columns) - len(own)))
        ),
        [trend],
    )
    for place in slices_of([own, *(places for places, _ in shapes)])[1:]:
        # Each feature is net of the trend, and keeps the size that its prior gives it.
        form = np.eye(len(columns))[place]
        form -= information[place] @ forms[0].T @ forms[0]
        forms.append(
            form * (np.sum(form @ information * form, axis=1) > _DETERMINED * sizes[place])[:, None]
        )
    is_tried = [bool(form.any()) for form in forms]
    if not any(is_tried):
        return {}
    tried = np.vstack(list(compress(forms, is_tried))).T
    starts = np.array([place.start for place in slices_of(list(compress(forms, is_tried)))])
    places = np.append(columns, system.without(without)[0].present)
    degrees = system.satterthwaite(places, np.vstack([tried, -scores.slopes @ tried]), starts)

    found, least = {}, 1.0
    for way, error_df, shown in zip(
        np.flatnonzero(is_tried), degrees.df, degrees.shown, strict=True
    ):
        if shown < _DETERMINED:
            continue
        # A cluster that is fitted exactly is given the others' noise, and the least trust.
        form, error_df = forms[way], error_df if shown > LEAST_SHOWN else 1.0
        values, variances = form @ scores.values, form @ covariance @ form.T / shown
        standard, df = _standardised(values, variances, error_df, system)
        if way < WAYS - 1:
            found[int(way)] = standard, df, error_df
        elif (p := special.fdtrc(df, error_df, standard @ standard) / shapes[way - 2][1]) < least:
            statistic = min(f_at(p, df, error_df), standard @ standard)
            found[WAYS - 1], least = (np.sqrt([statistic]), df, error_df), p
    return found


def _standardised(
    scores: Floats, covariance: Floats, error_df: float, system: System
) -> tuple[Floats, float]:
    """The scores, scaled so that their squares sum to an F statistic, and Satterthwaite's df."""
    # Rounding error is no evidence, even where there is no noise.
    mean = max(np.trace(covariance), 1e-16 * system.frozen.posterior.regression.equations.total)
    most = max(int(np.count_nonzero(covariance.diagonal())), 1)
    df = float(np.clip(mean**2 / max(np.sum(covariance**2), 1e-300), 1, most))
    statistic = scores @ scores / mean
    p = chance_of(statistic, covariance / mean, df, error_df)
    as_rare = f_at(p, df, error_df) if p > 1e-250 else statistic
    return scores * np.sqrt(min(as_rare, 1e300) / max(statistic, 1e-300) / mean), df


def _whitening(information: Floats, sizes: Floats) -> Floats:
    """Each row gives what a feature adds to those before it, at unit size; or else is 0."""
    left, factor, kept = information.copy(), np.zeros_like(information), []
    for at in range(len(left)):
        if left[at, at] > _DETERMINED * max(sizes[at], 1e-9 * sizes.max(), 1e-12):
            factor[at:, at] = left[at:, at] / np.sqrt(left[at, at])
            left[at:, at:] -= np.outer(factor[at:, at], factor[at:, at])
            kept.append(at)
    whitening, own = np.zeros_like(information), np.ix_(kept, kept)
    if kept:
        whitening[own] = linalg.lapack.dtrtri(factor[own], lower=True)[0]
    return whitening


def marginal_errors(
    sought: Sequence[Sought], surface: Surface, masses: Sequence[Floats], scale: float
) -> dict[Term, Floats]:
    """Features by draws: the coefficients that a term gets from the sampling of other marginals.

    A term is an average of its interactions over the other axes. So one that is zero in the
    population is not quite zero under a sample's masses, of which `masses` are draws.
    """
    axes = surface.axes
    features = {own.features.term: own.features for own in sought}
    moments: dict[Term, Floats] = {}
    for term, table in surface.material_tables().items():
        for side, at in enumerate(term):
            if (rest := term[:side] + term[side + 1 :]) in features:
                by_level = np.moveaxis(table[..., 0], side, 0) * term_masses(rest, axes)
                errors = masses[at] - axes[at].masses[:, None]
                moments[rest] = moments.get(rest, 0) + features[rest].inner(by_level).T @ errors
    return {
        term: np.linalg.pinv(features[term].gram(axes), 1e-9, hermitian=True) @ found / scale
        for term, found in moments.items()
    }
