"""Candidates that are rejected, and sizes that are refused."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from core.samples import correlated, fixed

import retrodoe as rod
from retrodoe import limits


def wide(k, n=300):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(n, k))).add_prefix("x")
    return frame.assign(y=frame.x0 + frame.x1)


def test_an_empty_level_rules_out_main_effects():
    frame = correlated(0, k=2)
    frame["b"] = np.sign(frame.b + 0.01)
    table = rod.fit("y ~ a + b", frame, method="paper").selection().set_index("completion")
    assert not table.loc["main", "admissible"].any()
    assert table.loc["main", "reason"].str.contains("'b'").all()
    assert table.loc["main", "score"].isna().all()
    assert table.loc["idw", "admissible"].all()
    assert set(table.loc["idw", "reason"]) == {""}
    with pytest.raises(rod.RODError, match=r"'main'.*'b'"):
        fixed(frame, "paper", 4, "main")


def test_disconnected_cells_rule_out_main_effects(method):
    frame = pd.DataFrame({"a": list("ppqqrrss"), "b": list("tutuvwvw"), "y": np.arange(8.0) ** 2})
    with pytest.raises(rod.RODError, match="'main'"):
        fixed(frame, method, completion="main")
    frame.loc[8] = ["p", "w", 3.0]
    assert fixed(frame, method, completion="main").cells()["observed"].sum() == 9


def test_rank_is_judged_over_all_axes_together(method):
    """Each pair of axes is connected, yet c is the sum of a and b."""
    a, b = np.indices((3, 3)).reshape(2, -1)
    frame = pd.DataFrame({"a": a, "b": b, "c": a + b}).map("pqrst".__getitem__)
    frame["y"] = np.sin(a + 3 * b)
    with pytest.raises(rod.RODError, match="1 main effect of 9 undetermined"):
        fixed(frame, method, completion="main")


@pytest.mark.parametrize("rule", ["idw", "along:x0"])
def test_a_huge_lattice_is_refused_before_it_is_allocated(method, rule):
    frame = wide(9)
    fixed(frame, method, 2, rule, model="y ~ .")
    tracemalloc.start()
    try:
        with pytest.raises(rod.RODError, match=f"{8**9:,}"):
            fixed(frame, method, 8, rule, model="y ~ .")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6


def test_selection_passes_over_a_lattice_too_large_for_one_rule():
    fit = rod.fit("y ~ .", wide(12), method="paper", levels=6)
    table = fit.selection().set_index("completion")
    assert fit.completion == "main"
    assert f"{6**12:,}" in table["reason"]["idw"]
    assert fit.anova()["df"][:-1].sum() == 6**12 - 1
    assert fit.cells()["observed"].all()
    with pytest.raises(rod.RODError, match="filled=False"):
        fit.cells(filled=True)


@pytest.mark.parametrize(
    ("k", "options", "message"),
    [
        (limits.PREDICTORS + 1, {}, str(limits.PREDICTORS)),
        (2, {"levels": limits.LEVELS + 1}, str(limits.LEVELS)),
        (2, {"levels": 1}, "levels"),
        (2, {"levels": 2.5}, "levels"),
        (2, {"levels": {"x0": 3}}, "x1"),
        (2, {"order": 0}, "order"),
        (2, {"test_size": 1}, "test_size"),
        (2, {"completion": "along:x9"}, "x9"),
        (2, {"completion": "idv"}, "idw"),
        (30, {"order": 5, "levels": 2}, "order"),
        (5, {"order": 5, "levels": 64}, "order|levels"),
    ],
)
def test_limits_and_bad_settings_are_refused(method, k, options, message):
    with pytest.raises(rod.RODError, match=message):
        rod.fit("y ~ .", wide(k), method=method, **options)


def test_too_many_categories_are_refused(method):
    frame = wide(2, 2000).assign(code=[f"c{at % (limits.FACTOR_LEVELS + 1)}" for at in range(2000)])
    with pytest.raises(rod.RODError, match="code"):
        rod.fit("y ~ x0 + code", frame, method=method)
