"""method="adaptive" against dense computations. Its filled values are taken as given."""

import numpy as np
import pandas as pd
import pytest
from core.literal import components, exact_polynomials, term_columns, terms_through, walk
from core.samples import (
    cell_masses,
    close,
    correlated,
    extrapolates,
    fixed,
    lattice,
    per_axis,
    predictors,
    row_levels,
)

import retrodoe as rod

CASES = [
    ((9,), 1, "pairwise", "marginal"),
    ((12, 7), 1, "pairwise", "marginal"),
    ((12, 7), 2, "pairwise", "uniform"),
    ((6, 6, 6), 1, "pairwise", "marginal"),
    ((8, 5, 6), 2, "pairwise", "marginal"),
    ((8, 5, 6), 3, "pairwise", "marginal"),
    ((5, 6, 4), 2, "main", "marginal"),
    ((5, 6, 4), 2, "idw", "uniform"),
    ((5, 6, 4), 3, "along:b", "marginal"),
    ((4, 5, 2, 3), 2, "pairwise", "marginal"),
    ((4, 5, 2, 3), 3, "pairwise", "uniform"),
    ((4, 5, 2, 3), 4, "pairwise", "marginal"),
    ((8, 5, 6), 2, "pooled", "marginal"),
    ((4, 5, 2, 3), 3, "pooled", "uniform"),
]


@pytest.fixture(scope="module", params=range(len(CASES)), ids=lambda at: str(CASES[at]))
def case(request):
    shape, order, rule, reference = CASES[request.param]
    # Beside pairs, the model would add a triple that it finds to the predictions.
    has_none = order == 2 and rule in ("pairwise", "pooled")
    frame = correlated(request.param, 250, len(shape), product=0 if has_none else 0.3)
    levels = dict(zip(predictors(frame), shape, strict=True))
    fit = fixed(frame, "adaptive", levels, rule, order=order, weights="w", reference=reference)
    return frame, fit, terms_through(len(shape), order), reference


def test_axes_are_means_and_masses_of_their_rows(case):
    frame, fit, _, reference = case
    for name, codes in row_levels(fit).items():
        axis, weights = fit.axes().loc[name], np.bincount(codes, frame.w)
        assert weights.min() > 0
        close(axis["knot"].astype(float), np.bincount(codes, frame.w * frame[name]) / weights)
        masses = weights if reference == "marginal" else np.ones(len(weights))
        close(axis["mass"], masses / masses.sum())
        ranges = frame[name].groupby(codes).agg(["min", "max"]).to_numpy()
        assert (ranges[:-1, 1] < ranges[1:, 0]).all()
        assert (axis["from"] <= ranges[:, 0]).all()
        assert (axis["to"] >= ranges[:, 1]).all()


def test_occupied_cells_keep_their_means(case):
    frame, fit, _, _ = case
    cells, w = fit.cells(), frame.w / frame.w.mean()
    at = np.ravel_multi_index(row_levels(fit).to_numpy().T, lattice(fit).shape)
    column = "mean" if fit.completion == "pooled" else "value"
    values, weights = cells[column].fillna(0).to_numpy(), np.bincount(at, w, len(cells))
    assert list(cells["observed"]) == list(weights > 0)
    close(values * weights, np.bincount(at, w * frame.y, len(cells)))
    close(cells["mass"], cell_masses(fit).ravel())
    close(fit.rows()["weight"], fit.n * cell_masses(fit).ravel()[at] * w / weights[at])
    pure_error = [fit.n - len(set(at)), w @ (frame.y - values[at]) ** 2]
    close(fit.anova().loc["(pure error)", ["df", "ss"]], pure_error)
    close(fit.cells(filled=False)["value"], cells["value"][weights > 0])


def test_anova_effects_and_importance(case):
    _, fit, terms, _ = case
    names, masses, table = list(fit.levels), cell_masses(fit), fit.anova()
    parts = components(lattice(fit), per_axis(fit, "mass"))
    ss = {term: fit.n * np.sum(masses * part**2) for term, part in parts.items() if term}
    df = {term: np.prod([masses.shape[at] - 1 for at in term]) for term in ss}
    for term in terms:
        members = [names[at] for at in term]
        close(table.loc[":".join(members), ["df", "ss"]], [df[term], ss[term]])
        close(fit.effect(*members)["effect"], parts[term].ravel())
        close(fit.effect(*members[::-1])["effect"], parts[term].T.ravel())
    rest = [sum(of[term] for term in ss if term not in terms) for of in (df, ss)]
    close(table.loc["(higher order)", ["df", "ss"]], rest, 1e-8)

    share = {term: ss[term] / sum(ss[t] for t in terms) for term in terms}
    if fit.completion == "pooled":  # the model's estimate, which the shrunken surface is near
        close(table["share"].dropna(), list(share.values()), 0.02)
        share = dict(zip(terms, table["share"], strict=False))
    close(table["share"].dropna(), list(share.values()))
    for at, name in enumerate(names):
        own = [term for term in terms if at in term]
        expected = [share[at,], sum(share[t] for t in own), sum(share[t] / len(t) for t in own)]
        close(fit.importance().loc[name, ["main", "total", "split"]], expected)


def test_contrasts_are_orthonormal_polynomials_in_the_knots(case):
    _, fit, terms, _ = case
    bases = list(map(exact_polynomials, per_axis(fit, "knot"), per_axis(fit, "mass")))
    x, w = np.hstack([term_columns(t, bases) for t in terms]), fit.n * cell_masses(fit).ravel()
    close(x.T @ (w[:, None] * x), fit.n * np.eye(x.shape[1]))
    close(fit.orthogonality().iloc[0], [fit.n, 1, 0])
    coefficients = fit.contrasts()["coef"]
    close(coefficients, x.T @ (w * lattice(fit).ravel()) / fit.n)
    for name in fit.levels:
        squares = fit.n * coefficients[name].to_numpy() ** 2
        found = fit.anova(split=True)["ss"][[f"{name} (linear)", f"{name} (nonlinear)"]]
        close(found, [squares[0], squares[1:].sum()])


def test_prediction_between_the_knots_is_a_simplex_walk(case):
    _, fit, terms, _ = case
    parts, knots = components(lattice(fit), per_axis(fit, "mass")), per_axis(fit, "knot")
    vertices, random = sum(parts[term] for term in [(), *terms]), np.random.default_rng(0)
    positions = random.uniform(0, np.subtract(vertices.shape, 1), (60, len(knots)))
    positions = np.vstack([positions, positions.round()])
    new = {
        name: np.interp(u, np.arange(len(at)), at)
        for name, u, at in zip(fit.levels, positions.T, knots, strict=True)
    }
    close(fit.predict(pd.DataFrame(new)), [walk(vertices, u) for u in positions])


@extrapolates
def test_prediction_is_continuous_and_bounded_past_the_knots(case):
    frame, fit, _, _ = case
    names, random = list(fit.levels), np.random.default_rng(1)
    for name, knots in zip(names, per_axis(fit, "knot"), strict=True):
        joints = [*knots, frame[name].min(), frame[name].max(), *fit.axes().loc[name, "to"]]
        rows = 2 * frame[: len(joints)]
        below, above = (
            fit.predict(rows.assign(**{name: np.add(joints, h)})) for h in (-1e-9, 1e-9)
        )
        close(below, above, 1e-6)
    signs = pd.DataFrame(random.choice([-1.0, 1.0], (30, len(names))), columns=names)
    far = fit.predict(1e3 * signs)
    close(fit.predict(1e300 * signs), far)
    assert np.abs(far - frame.y.mean()).max() < 3 * np.ptp(frame.y)


def test_an_input_far_outside_the_range_is_a_warning(method):
    frame = correlated(0)
    with pytest.warns(rod.RODWarning, match="'c'.* 2 rows"):
        fixed(frame, method).predict(frame[:3].assign(c=[1, 1e4, -1e4]))
