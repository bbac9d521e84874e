"""Changes to the input that must change nothing, or only in a known way."""

import numpy as np
import pandas as pd
import pytest
from core.samples import by_members, close, correlated, fixed, lattice, shares

import retrodoe as rod

SETTINGS = [
    ("paper", "main"),
    ("paper", "idw"),
    ("paper", "along:b"),
    ("adaptive", "main"),
    ("adaptive", "idw"),
    ("adaptive", "pairwise"),
]
every_rule = pytest.mark.parametrize(("method", "rule"), SETTINGS)


def same_results(first, second, new, tolerance=1e-8):
    close(by_members(first.anova()["ss"]), by_members(second.anova()["ss"]), tolerance)
    close(first.predict(new), second.predict(new), tolerance)


@every_rule
@pytest.mark.parametrize("order", [2, 3])
def test_order_of_predictors(method, rule, order):
    frame, levels = correlated(0, 300, 4), {"a": 5, "b": 4, "c": 4, "d": 3}
    first, second = (
        fixed(frame, method, levels, rule, model=model, order=order, weights="w")
        for model in ("y ~ a + b + c + d", "y ~ c + d + b + a")
    )
    same_results(first, second, 1.5 * correlated(1, k=4))


@pytest.mark.parametrize("seed", range(3))
def test_order_of_predictors_under_selection(method, seed):
    frame = correlated(seed, 250)
    first, second = (rod.fit(m, frame, method=method) for m in ("y ~ a + b + c", "y ~ c + b + a"))
    assert first.levels == second.levels
    same_results(first, second, frame)


@every_rule
def test_order_of_rows(method, rule):
    frame = correlated(2, 300)
    first, second = (
        fixed(rows, method, 6, rule, weights="w")
        for rows in (frame, frame.sample(frac=1, random_state=0))
    )
    same_results(first, second, frame)
    close(first.rows()["weight"], second.rows()["weight"].sort_index())


@every_rule
@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (-1e12, 0), (1, 1e7)])
def test_units_of_the_response(method, rule, scale, shift):
    frame = correlated(3)
    first = fixed(frame, method, 5, rule)
    second = fixed(frame.assign(y=scale * frame.y + shift), method, 5, rule)
    close(second.anova()["ss"] / scale**2, first.anova()["ss"], 1e-6)
    close((second.predict(frame) - shift) / scale, first.predict(frame), 1e-6)


def test_units_of_the_predictors(method):
    frame = correlated(4)
    moved = frame.assign(a=frame.a * 1e-9, b=frame.b + 1e9, c=frame.c * 1e12)
    first, second = fixed(frame, method, 5), fixed(moved, method, 5)
    close(second.anova()["ss"], first.anova()["ss"], 1e-5)
    close(second.predict(moved), first.predict(frame), 1e-5)


def test_the_paper_sees_only_ranks():
    frame = correlated(5)
    bent = frame.assign(a=np.exp(3 * frame.a), b=frame.b**3)
    close(fixed(bent, "paper").anova()["ss"], fixed(frame, "paper").anova()["ss"])


@every_rule
def test_names_of_unordered_categories(method, rule):
    frame = correlated(6, 120)
    frame["c"] = pd.qcut(frame.c, 5, labels=False)
    first, second = (
        fixed(frame.assign(c=np.array(list(names))[frame.c]), method, 6, rule)
        for names in ("pqrst", "sptqr")
    )
    close(first.anova()["ss"], second.anova()["ss"], 1e-7)


@pytest.mark.parametrize("rule", ["main", "idw", "along:a"])
def test_the_pipeline_is_linear_in_the_response(method, rule):
    frame = correlated(7)
    other = np.random.default_rng(7).normal(size=len(frame))
    first, second, mixed = (
        fixed(frame.assign(y=y), method, 5, rule, weights="w")
        for y in (frame.y, other, 2 * frame.y - 3 * other)
    )
    new = 1.2 * frame
    close(lattice(mixed), 2 * lattice(first) - 3 * lattice(second))
    close(mixed.predict(new), 2 * first.predict(new) - 3 * second.predict(new))


def test_number_of_threads(method):
    frame, results = correlated(8, 70_000), []
    try:
        for count in (1, 2):
            rod.set_threads(count)
            fit = rod.fit("y ~ a + b + c", frame, method=method, levels=12, weights="w")
            results.append([shares(fit), fit.test_r2, fit.predict(frame), fit.project("a*b").coef])
    finally:
        rod.set_threads(None)
    for one, two in zip(*results, strict=True):
        np.testing.assert_array_equal(one, two)
