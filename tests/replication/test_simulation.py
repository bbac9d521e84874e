"""The simulation's command, its journal, and its summaries."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.multitest import multipletests

import retrodoe as rod
from replication.simulation import conditions, runner, statistics, tables
from replication.simulation.__main__ import main
from replication.simulation.conditions import Condition
from retrodoe.datasets import simulate


def test_the_grid_is_the_papers():
    grid = conditions.grid(conditions.REPLICATIONS)
    assert len(grid) == len({tuple(condition.seeds()) for condition in grid}) == 6_480


def test_quick_runs_and_resumes_from_a_torn_journal(tmp_path, capsys):
    arguments = ["--quick", "--workers", "1", "--output", str(tmp_path)]
    assert main(arguments) == 0
    first, journal = capsys.readouterr().out, tmp_path / "conditions.jsonl"
    assert "36 conditions, of which 0 failed" in first
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:30]) + lines[30][:40])

    assert main(arguments) == 0
    second, resumed = capsys.readouterr().out, journal.read_text().splitlines(keepends=True)
    assert "This run did 6 of them" in second
    assert (resumed[:30], len(resumed)) == (lines[:30], 36)
    assert first.splitlines()[1:] == second.splitlines()[1:]
    assert (tmp_path / "tables.md").read_text(encoding="utf-8") == second

    means = pd.DataFrame(map(json.loads, lines)).groupby("process")[["rod", "poly"]].mean()
    assert (means["rod"] - means["poly"])[["THRESHOLD", "XOR"]].min() > 0.15
    assert (means["rod"] - means["poly"])[["LINEAR", "QUAD"]].abs().max() < 0.002


def test_a_journal_that_cannot_be_trusted_is_refused(tmp_path):
    journal = tmp_path / "conditions.jsonl"
    old = json.dumps(Condition("XOR", 500, 3, 0.0, 0)._asdict() | {"version": "0"})
    for line, message in ((old, "another version"), ("{", "damaged")):
        journal.write_text(line + "\n")
        with pytest.raises(rod.RODError, match=message):
            runner.recover(journal)


def test_a_failure_is_recorded_and_reported():
    results = [conditions.run(Condition("XOR", n, 3, 0.0, 0)) for n in (2, 500)]
    assert results[0]["error"].startswith("RODError")
    report = "\n".join(tables.report(pd.DataFrame(results), "", comparable=True))
    assert "of which 1 failed" in report
    assert results[0]["error"] in report
    assert "**no**" in report


def test_the_regressions_match_statsmodels():
    condition = Condition("QUAD", 500, 3, 0.8, 0)
    (data_seed, split_seed), found = condition.seeds(), conditions.measure(condition)
    data = simulate("QUAD", 500, rho=0.8, seed=data_seed)
    fit = rod.fit("y ~ x1 + x2 + x3", data, method="paper", seed=split_seed)
    test = fit.rows()["part"] == "test"
    full = "(x1 + x2 + x3)**2 + I(x1**2) + I(x2**2) + I(x3**2)"
    for name, terms in (("ols", "x1 + x2 + x3"), ("poly", full)):
        model, y = smf.ols(f"y ~ {terms}", data[~test]).fit(), data["y"][test]
        errors = y - model.predict(data[test])
        assert found[name] == pytest.approx(1 - np.mean(errors**2) / np.var(y))
    assert found["regression_coef"] == pytest.approx(model.params["x1:x2"])


def test_sign_tests_and_holm():
    assert statistics.sign_test(pd.Series([1, 1, 1, 1, 1, 0])) == pytest.approx(2 / 32)
    p = pd.Series([0.04, 0.001, 0.03, 0.6, 0.9])
    np.testing.assert_allclose(statistics.holm(p), multipletests(p, method="holm")[1])


def test_the_bootstrap_ignores_differences_between_strata():
    noise, n = np.random.default_rng(0).normal(size=400), np.repeat([0, 100], 200)
    results = pd.DataFrame({"n": n, "k": 3, "rho": 0, "r2": n + noise})
    low, high = statistics.stratified_intervals(results, ["r2"])["r2"]
    assert high - low == pytest.approx(2 * 1.96 * noise.std() / 20, rel=0.06)
