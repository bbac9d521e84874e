"""Splits, the choice among candidates, and what test rows may touch."""

import numpy as np
import pandas as pd
import pytest
from core.literal import Undetermined, r_squared
from core.samples import close, correlated, factorial, fixed, literal, shares

import retrodoe as rod


def literal_score(slow, frame):
    return r_squared(frame.y, slow.predict(frame[["a", "b"]].to_numpy()), frame.w)


@pytest.mark.parametrize(("seed", "step"), [(0, 0.25), (1, 0.25), (2, 1)])
def test_paper_selection_refit_and_score(seed, step):
    frame = correlated(seed, 200, 2)
    frame["b"] = (frame.b / step).round()
    fit = rod.fit("y ~ a + b", frame, method="paper", weights="w", seed=seed)
    part = fit.rows()["part"]
    assert part.value_counts().to_dict() == {"train": 120, "validation": 40, "test": 40}

    scores = {}
    for count in range(3, 9):
        for rule in ("main", "idw"):
            try:
                slow = literal(frame[part == "train"], (count, count), rule)
                scores[count, rule] = literal_score(slow, frame[part == "validation"])
            except Undetermined:
                scores[count, rule] = np.nan
    scores, table = pd.Series(scores), fit.selection().set_index(["levels", "completion"])
    assert list(table.index) == list(scores.index)
    assert list(table["admissible"]) == list(scores.notna())
    close(table["score"].dropna(), scores.dropna())
    count, rule = scores.round(11).idxmax()
    assert list(table.index[table["selected"]]) == [(count, rule)]
    assert (fit.levels, fit.completion) == ({"a": count, "b": count}, rule)

    refit = literal(frame[part != "test"], (count, count), rule)
    close(fit.anova()["ss"][:3], refit.ss)
    close(fit.rows()["weight"][part != "test"], refit.row_weights)
    assert not fit.rows()["weight"][part == "test"].any()
    close(fit.test_r2, literal_score(refit, frame[part == "test"]))
    close(fit.score(frame[part == "test"]), fit.test_r2)


@pytest.mark.parametrize("rules", [["main", "idw"], ["idw", "main"], ["along:b", "main"]])
def test_a_tie_goes_to_the_earlier_rule(rules):
    fit = rod.fit(
        "y ~ a + b", correlated(0, 400, 2, rho=0), method="paper", levels=3, completion=rules
    )
    assert fit.cells()["observed"].all()
    assert fit.completion == rules[0]


def test_a_tie_goes_to_the_smaller_lattice():
    frame = factorial(0, 60, a=[0, 1, 2], b=["u", "v"])
    frame["y"] = np.where(frame.b == "u", 1.0, 3.0)
    fit = rod.fit("y ~ a + b", frame, method="paper", levels=[3, 2], completion="main")
    close(fit.selection()["score"], [1, 1])
    assert fit.levels["a"] == 2


def with_other_test_rows(frame, fit):
    held_out = fit.rows()["part"] == "test"
    other = correlated(99, len(frame), 2)
    other = other.assign(a=5 * other.a + 3, y=other.y - 40)
    return frame.mask(held_out, other, axis=0)


def test_paper_test_rows_change_only_the_test_score():
    frame = correlated(3, 300, 2)
    first = rod.fit("y ~ a + b", frame, method="paper", weights="w")
    second = rod.fit("y ~ a + b", with_other_test_rows(frame, first), method="paper", weights="w")
    assert abs(first.test_r2 - second.test_r2) > 0.01
    for table in ("anova", "axes", "cells", "contrasts", "selection", "slopes"):
        pd.testing.assert_frame_equal(getattr(first, table)(), getattr(second, table)(), rtol=1e-10)
    close(first.predict(frame), second.predict(frame))
    close(first.project("a + b").coef, second.project("a + b").coef)


@pytest.mark.parametrize("n", [300, 7000], ids=["folds", "one split"])
def test_adaptive_test_rows_do_not_touch_the_choice(n):
    frame = correlated(4, n, 2)
    first = rod.fit("y ~ a + b", frame, levels=[4, 9], weights="w")
    second = rod.fit("y ~ a + b", with_other_test_rows(frame, first), levels=[4, 9], weights="w")
    assert abs(first.test_r2 - second.test_r2) > 0.01
    pd.testing.assert_frame_equal(first.selection(), second.selection(), rtol=1e-7)


@pytest.mark.parametrize(("levels", "rule"), [("auto", "pooled"), (6, "pairwise"), (6, "idw")])
def test_adaptive_scores_without_the_test_rows_then_refits_on_all(levels, rule):
    frame = correlated(5, 300, 2)
    fit = rod.fit("y ~ a + b", frame, levels=levels, completion=rule, weights="w")
    held_out = fit.rows()["part"] == "test"
    assert held_out.sum() == 60
    without = fixed(frame[~held_out], "adaptive", levels, rule, weights="w")
    test = frame[held_out]
    close(fit.test_r2, r_squared(test.y, without.predict(test), test.w), 1e-6)
    close(shares(fit), shares(fixed(frame, "adaptive", levels, rule, weights="w")), 1e-6)


@pytest.mark.parametrize("count", [8, 32, 100, 128])
def test_an_axis_has_no_more_levels_than_were_asked_for(count):
    assert fixed(correlated(6, 150, 1), "adaptive", count).levels["a"] <= count


def test_adaptive_does_not_choose_a_lattice_too_coarse_to_attribute():
    fit = rod.fit("y ~ x1 + x2 + x3", rod.datasets.simulate("LINEAR", 3000, rho=0.6))
    assert fit.selection()["selected"].sum() == 1
    assert min(fit.levels["x1"], fit.levels["x2"]) >= 8


def test_fixed_settings_make_no_split(method):
    fit = fixed(correlated(7), method)
    assert set(fit.rows()["part"]) == {"train"}
    assert np.isnan(fit.test_r2)


def test_the_seed_settles_the_split(method):
    frame = correlated(8, k=2)
    first, again, other = (
        rod.fit("y ~ a + b", frame, method=method, levels=[3, 5], seed=seed) for seed in (1, 1, 2)
    )
    assert first.test_r2 == again.test_r2
    assert first.anova().equals(again.anova())
    assert not first.rows()["part"].equals(other.rows()["part"])
