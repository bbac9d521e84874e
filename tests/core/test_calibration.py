"""Exact recovery of a declared basis, and what happens where it is impossible."""

import numpy as np
import pandas as pd
import pytest
from core.literal import least_squares
from core.samples import close, correlated, factorial, fixed

import retrodoe as rod

BASIS = "a + b + log(c) + a^2 + a:b + b:c"
both_points = pytest.mark.parametrize("points", ["rows", "centroids"])


def noiseless(frame, coefficients):
    a, b, c = frame.a, frame.b, frame.c
    return np.column_stack([a**0, a, b, np.log(c), a**2, a * b, b * c]) @ coefficients


@both_points
@pytest.mark.parametrize(
    "truth",
    [[5, 3, -2, 1, 0.5, 1.5, -1], [5, 3, 0, 0, 0, 0, 0], [0, 100, 50, 0, 0, 1e-5, 0]],
    ids=["all terms", "zeros", "a faint pair"],
)
def test_a_noiseless_basis_is_recovered(method, truth, points):
    frame = correlated(0, 400, rho=0.5)
    frame["y"] = noiseless(frame, truth)
    found = fixed(frame, method, 8, weights="w").project(BASIS, points)
    close(found.coef, truth, 1e-8)
    close(found.predict(frame), frame.y, 1e-8)
    assert np.abs(found.raw - truth).max() > 1e-6


def test_recovery_after_selection_and_a_test_split(method):
    frame, truth = correlated(1, 500, rho=0.5), [5, 3, -2, 1, 0, 1.5, 0]
    fit = rod.fit("y ~ a + b + c", frame.assign(y=noiseless(frame, truth)), method=method)
    close(fit.project(BASIS).coef, truth, 1e-8)


@both_points
def test_terms_shrunk_away_on_a_sparse_lattice_are_still_calibrated(points):
    frame = correlated(2, 600, 5, rho=0.4)
    fit = fixed(frame.assign(y=2 * frame.a), "adaptive", 12)
    assert fit.anova()["share"][["d", "e", "d:e"]].max() < 1e-3
    close(fit.project("a + d + e + d^2 + d:e", points).coef, [0, 2, 0, 0, 0, 0], 1e-8)


@both_points
def test_recovery_with_blocks(method, points):
    frame, truth = correlated(3, 400, rho=0.5), [5, 3, -2, 1, 0.5, 1.5, 0]
    random = np.random.default_rng(3)
    frame["t"] = 20 + frame.a + random.normal(size=400)
    frame["site"] = np.where(frame.b + random.normal(size=400) > 0.5, "u", "v")
    frame["y"] = noiseless(frame, truth) + 0.7 * frame.t + np.where(frame.site == "u", 2, -2)
    found = fixed(frame, method, 6, model="y ~ a + b + c | t + site", weights="w").project(
        BASIS, points
    )
    close(found.coef, truth, 1e-8)
    close(found.predict(frame), frame.y, 1e-8)


@both_points
def test_recovery_with_a_category_and_a_binary_predictor(method, points):
    frame = correlated(4, 400, rho=0.3)
    frame = frame.assign(b=np.where(frame.b > 0, "u", "v"), c=1.0 * (frame.c > 1))
    frame["y"] = 1 + 2 * frame.a + (frame.b == "v") * (3 - frame.a) + 4 * frame.c
    found = fixed(frame, method, {"a": 6, "c": 2}).project("a + b + c + a:b", points)
    close(found.coef, [1, 2, 3, 4, -1], 1e-8)


def test_recovery_at_a_sample_of_too_many_centroids(method):
    frame = correlated(5, 500, 5, rho=0.2)
    fit = fixed(frame.assign(y=1 + frame.a - 2 * frame.e), method, 8, "main")
    first, second = (fit.project("a + e", "centroids") for _ in range(2))
    close(first.coef, [1, 1, -2], 1e-8)
    assert first.raw.equals(second.raw)


@both_points
def test_a_dict_of_functions_is_the_same_basis(method, points):
    frame = correlated(6, 300)
    fit = fixed(frame, method, 5)
    found = fit.project({"line": lambda x: x["a"], "both": lambda x: x["a"] * x["b"]}, points)
    typed = fit.project("a + a:b", points)
    assert list(found.coef.index) == ["Intercept", "line", "both"]
    close(found.coef, typed.coef)
    close(found.predict(frame), typed.predict(frame))


def test_a_dict_basis_opens_its_pairs_too():
    frame = correlated(7, 600, 5, rho=0.4)
    frame["y"] = 2 * frame.a + np.random.default_rng(7).normal(size=600)
    fit = fixed(frame, "adaptive", 12)
    found = fit.project({"a": lambda x: x["a"], "d:e": lambda x: x["d"] * x["e"]})
    assert found.condition_number < 10
    np.testing.assert_allclose(found.coef, [0, 2, 0], atol=0.25)


def test_raw_coefficients_are_least_squares_of_the_predictions(method):
    frame = correlated(12, 300)
    fit = fixed(frame, method, 6, weights="w")
    design = np.column_stack([np.ones(300), frame.a, frame.b * frame.c])
    close(fit.project("a + b:c").raw, least_squares(design, fit.predict(frame), frame.w.to_numpy()))


def test_a_basis_far_from_zero(method):
    frame = correlated(8, 300, 2)
    frame["a"] = 2000 + 10 * frame.a
    frame["y"] = 3 + 0.5 * (frame.a - 2000) ** 2
    found = fixed(frame, method, 6).project("a + a^2").coef
    np.testing.assert_allclose(found, [2_000_003, -2000, 0.5], rtol=1e-8)


def test_collinear_terms_are_named(method):
    with pytest.raises(rod.RODError, match=r"'I\(a - b\)'.*'a'.*'b'"):
        fixed(correlated(9), method).project("a + b + c + I(a - b)")


@both_points
def test_a_term_that_the_lattice_cannot_see_is_named(method, points):
    frame = factorial(10, 2, a=[-3.0, -1, 1, 3], b=[-1.0, 0, 1])
    with pytest.raises(rod.RODError, match=r"singular.*a:b"):
        fixed(frame, method, {"a": 4, "b": 3}, order=1).project("a + b + a:b", points)
    with pytest.raises(rod.RODError, match=r"a\^2"):
        fixed(frame, method, {"a": 2, "b": 3}).project("a + b + a^2", points)


def test_a_term_that_the_lattice_barely_sees_is_a_warning(method):
    frame = pd.DataFrame({"a": np.linspace(-1, 1, 3000)})
    frame["y"] = frame.a
    basis = {"a": lambda x: x["a"], "ripple": lambda x: np.cos(200 * x["a"]) + 0.05 * x["a"] ** 2}
    with pytest.warns(rod.RODWarning, match="badly conditioned.*ripple"):
        found = fixed(frame, method, 4).project(basis)
    assert found.condition_number > 100
    close(found.coef, [0, 1, 0], 1e-8)


@pytest.mark.parametrize(
    ("basis", "points", "message"),
    [("log(a)", "rows", r"log\(a\)"), ("a + w", "rows", "'w'"), ("a", "centres", "centroids")],
)
def test_bad_requests(basis, points, message):
    with pytest.raises(rod.RODError, match=message):
        fixed(correlated(11), "paper").project(basis, points)
