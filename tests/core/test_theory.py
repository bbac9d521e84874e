"""Theorem 1, its corollary and the three propositions."""

import numpy as np
import pytest
from core.samples import close, correlated, fixed, lattice, literal, row_levels, shares
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm


@pytest.mark.parametrize("shape", [(2, 2, 2), (5, 5, 5), (3, 3, 3, 3), (2, 5, 3)])
def test_gram_matrix_is_c_times_the_identity(shape):
    frame, k = correlated(0, k=len(shape)), len(shape)
    slow = literal(frame, shape, "idw", order=k)
    close(slow.X.T @ slow.W @ slow.X, slow.c * np.eye(np.prod(shape) - 1))
    fit = fixed(frame, "paper", dict(zip("abcd", shape, strict=False)), order=k, weights="w")
    close(fit.orthogonality().iloc[0], [slow.c, 1, 0])
    close(slow.X @ fit.contrasts()["coef"] + lattice(fit).mean(), lattice(fit).ravel())


def test_a_contrasts_ss_is_c_times_its_square(method):
    fit = fixed(correlated(1), method, order=3, weights="w")
    squares = (fit.contrasts()["coef"] ** 2).groupby("term", sort=False).sum()
    close(fit.orthogonality()["c"].item() * squares, fit.anova()["ss"][squares.index])


@pytest.mark.parametrize("rule", ["main", "idw", "along:c"])
def test_a_term_does_not_depend_on_which_others_are_retained(method, rule):
    frame = correlated(2, k=4)
    full = fixed(frame, method, 3, rule, order=4)
    for order in (1, 2, 3):
        fit = fixed(frame, method, 3, rule, order=order)
        terms, contrasts = shares(fit).index, fit.contrasts()["coef"]
        close(fit.anova()["ss"][terms], full.anova()["ss"][terms])
        close(contrasts, full.contrasts()["coef"][contrasts.index])
        close(fit.anova()[["df", "ss"]].sum(), full.anova()[["df", "ss"]].sum())
        close(fit.anova()["ss"]["(pure error)"], full.anova()["ss"]["(pure error)"])


@pytest.mark.parametrize("kind", [1, 2, 3])
@pytest.mark.parametrize("rule", ["main", "idw"])
def test_all_three_types_of_ss_on_the_completed_lattice(kind, rule):
    fit = fixed(correlated(3), "paper", 4, rule, weights="w")
    cells = fit.cells().reset_index()
    assert not cells["observed"].all()
    model = ols("value ~ (C(c, Sum) + C(a, Sum) + C(b, Sum)) ** 2", cells).fit()
    theirs = anova_lm(model, typ=kind)["sum_sq"] * fit.n / len(cells)
    for term in shares(fit).index:
        members = sorted(term.split(":"), key="cab".index)
        close(fit.anova()["ss"][term], theirs[":".join(f"C({m}, Sum)" for m in members)])
    close(fit.anova()["ss"]["(higher order)"], theirs["Residual"])


@pytest.mark.parametrize("rule", ["main", "idw", "along:a"])
def test_coefficient_error_is_the_contrast_of_the_lattice_error(rule):
    frame = correlated(4)
    error = np.random.default_rng(4).normal(size=len(frame))
    clean, noisy = (
        fixed(frame.assign(y=y), "paper", 4, rule, weights="w").contrasts()["coef"]
        for y in (frame.y, frame.y + error)
    )
    slow = literal(frame, (4, 4, 4), rule)
    close(noisy - clean, slow.X.T @ slow.W @ slow.complete(error) / slow.c)


def test_pure_error_is_unbiased(method):
    """A quadratic form's mean under unit noise is its trace, the sum over unit responses."""
    frame = correlated(5, 24, 2)
    fit = fixed(frame, method, 3, "idw")
    cell_means = row_levels(fit).to_numpy() @ [5.0, -2.0]
    trace = sum(
        fixed(frame.assign(y=cell_means + unit), method, 3, "idw").anova()["ss"]["(pure error)"]
        for unit in np.eye(len(frame))
    )
    df = fit.anova()["df"]["(pure error)"]
    assert df == len(frame) - len(row_levels(fit).drop_duplicates())
    close(trace, df)


@pytest.mark.parametrize("points", ["rows", "centroids"])
def test_calibration_error_and_its_bound(points):
    def basis(x):
        return np.column_stack([np.ones(len(x)), x, x.prod(axis=1)])

    frame, truth = correlated(6, k=2), np.array([1, -2, 0.5, 3])
    slow = literal(frame, (5, 5), "idw")
    error = np.random.default_rng(6).normal(size=len(frame))
    fit = fixed(frame.assign(y=basis(slow.x) @ truth + error), "paper", 5, weights="w")
    gap = fit.project("a + b + a:b", points).coef - truth
    recover, matrix = slow.recovery(basis, points)
    close(gap, np.linalg.solve(matrix, recover(error)))
    bound = np.linalg.norm(np.linalg.inv(matrix), 2) * np.linalg.norm(recover(error))
    assert 0 < np.linalg.norm(gap) <= bound
