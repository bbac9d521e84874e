"""method="paper" against the slow literal version, with ties, weights and empty cells."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from core.literal import components
from core.samples import (
    REMAINDERS,
    close,
    correlated,
    extrapolates,
    fixed,
    lattice,
    literal,
    per_axis,
    predictors,
    row_levels,
)

LATTICES = [
    ((6, 6), 1),
    ((8, 8), 2),
    ((3, 7), 2),
    ((4, 4, 4), 1),
    ((5, 5, 5), 2),
    ((4, 4, 4), 3),
    ((5, 2, 4), 2),
    ((3, 5, 4), 3),
    ((3, 3, 3, 3), 2),
    ((3, 4, 2, 3), 3),
    ((3, 3, 3, 3), 4),
]
CASES = list(product(LATTICES, ["main", "idw", "along:a", "along:b"]))


@pytest.fixture(scope="module", params=range(len(CASES)), ids=lambda at: str(CASES[at]))
def case(request):
    (shape, order), rule = CASES[request.param]
    frame = correlated(request.param, 90, len(shape), rho=0.8)
    levels = dict(zip(predictors(frame), shape, strict=True))
    slow = literal(frame, shape, rule, order)
    assert len(slow.members) < np.prod(shape)
    return fixed(frame, "paper", levels, rule, order=order, weights="w"), slow


def test_rows_and_cells(case):
    fit, slow = case
    np.testing.assert_array_equal(row_levels(fit), slow.codes)
    close(fit.rows()["weight"], slow.row_weights)
    cells = fit.cells()
    members = [slow.members.get(cell, []) for cell in np.ndindex(slow.shape)]
    assert list(cells.index) == list(np.ndindex(slow.shape))
    assert list(cells["rows"]) == [len(rows) for rows in members]
    assert list(cells["observed"]) == [bool(rows) for rows in members]
    assert list(cells["source"]) == ["observed" if rows else fit.completion for rows in members]
    close(cells["weight"], [slow.w[rows].sum() for rows in members])
    close(cells["value"], slow.lattice)


def test_anova_and_contrasts(case):
    fit, slow = case
    names = list(fit.levels)
    table = fit.anova()
    labels = [":".join(names[at] for at in term) for term in slow.terms]
    assert list(table.index) == labels + REMAINDERS
    assert list(table["df"][labels]) == [block.shape[1] for block in slow.columns.values()]
    close(table["ss"][labels], slow.ss)
    close(table["share"][labels], slow.ss / np.sum(slow.ss))
    close(table.loc[REMAINDERS, ["df", "ss"]], [slow.higher_order(), slow.pure_error()])
    assert table["share"][REMAINDERS].isna().all()
    close(fit.contrasts()["coef"], slow.coefficients)
    close(fit.orthogonality()["c"].item(), slow.c)

    families = fit.anova(split=True)
    for at, name in enumerate(names):
        squares = (slow.columns[at,].T @ slow.W @ slow.lattice) ** 2 / slow.c
        found = families.loc[[f"{name} (linear)", f"{name} (nonlinear)"], ["df", "ss"]]
        close(found, [[1, squares[0]], [len(squares) - 1, squares[1:].sum()]])


@extrapolates
def test_effects_and_predictions(case):
    fit, slow = case
    names = list(fit.levels)
    tables = components(slow.lattice.reshape(slow.shape), [np.ones(n) for n in slow.shape])
    for term in slow.terms:
        close(fit.effect(*(names[at] for at in term))["effect"], tables[term].ravel())
    new = np.vstack([slow.x, np.random.default_rng(0).normal(0, 2, (40, slow.k))])
    close(fit.predict(pd.DataFrame(new, columns=names)), slow.predict(new))


def test_nodes_are_bin_centres_mapped_back_through_the_ranks():
    frame = correlated(1)
    fit, slow = fixed(frame, "paper", 5, weights="w"), literal(frame, (5, 5, 5), "idw")
    centres = np.tile([0.1, 0.3, 0.5, 0.7, 0.9], (3, 1))
    close(per_axis(fit, "z"), 6 * centres - 3)
    close(per_axis(fit, "knot"), slow.units(centres.T).T)


@pytest.mark.parametrize(("n", "count"), [(5, 2), (15, 6), (35, 10), (49, 14), (21, 6)])
def test_a_rank_on_a_cut_goes_to_the_upper_level(n, count):
    frame = pd.DataFrame({"a": np.arange(n) / 10, "y": np.sin(np.arange(n)), "w": 0.1})
    fit = fixed(frame, "paper", count, weights="w")
    assert list(row_levels(fit)["a"]) == [count * (2 * i + 1) // (2 * n) for i in range(n)]


@pytest.mark.parametrize("rule", ["idw", "along:a", "along:b"])
def test_levels_that_ties_leave_empty_are_filled(rule):
    frame = correlated(2, k=2)
    frame["b"] = frame.b.round().clip(0, 2)
    fit, slow = fixed(frame, "paper", 7, rule, weights="w"), literal(frame, (7, 7), rule)
    assert len(set(slow.codes[:, 1])) == 3
    close(lattice(fit).ravel(), slow.lattice)
    new = frame.assign(b=np.linspace(-1, 3, len(frame)))
    close(fit.predict(new), slow.predict(new[["a", "b"]].to_numpy()))


@pytest.mark.parametrize(("n", "shape"), [(5, (4, 4)), (8, (5, 5)), (9, (5, 5)), (30, (9, 9, 9))])
def test_inverse_distance_on_a_nearly_empty_lattice(n, shape):
    frame = correlated(n, n, len(shape))
    fit = fixed(frame, "paper", shape[0], weights="w")
    close(lattice(fit).ravel(), literal(frame, shape, "idw").lattice)


@pytest.mark.parametrize("points", ["rows", "centroids"])
@pytest.mark.parametrize("rule", ["main", "idw", "along:b"])
@pytest.mark.parametrize("shape", [(4, 4, 4), (5, 4, 3)])
def test_calibration(shape, rule, points):
    def basis(x):
        a, b, c = x.T
        return np.column_stack([np.ones(len(x)), a, b, np.log(c), a**2, a * b])

    frame = correlated(3, rho=0.5)
    fit = fixed(frame, "paper", dict(zip("abc", shape, strict=True)), rule, weights="w")
    slow = literal(frame, shape, rule)
    recover, matrix = slow.recovery(basis, points)
    found = fit.project("a + b + log(c) + a^2 + a:b", points)
    expected = np.linalg.solve(matrix, recover(slow.y))
    assert list(found.coef.index) == ["Intercept", "a", "b", "log(c)", "a^2", "a:b"]
    close(found.raw, recover(slow.y))
    close(found.coef, expected)
    close(found.predict(frame), basis(slow.x) @ expected)
    triangle = np.linalg.qr(basis(slow.x) * np.sqrt(slow.w)[:, None], mode="r")
    close(found.condition_number, np.linalg.cond(triangle @ matrix @ np.linalg.inv(triangle)))
