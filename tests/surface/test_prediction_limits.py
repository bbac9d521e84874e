"""Limits for the mean and for a new observation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from click.testing import CliRunner
from surface.designs import factorial, observed

import retrodoe as rod
from retrodoe.cli.predict import predict

FORMULA = "y ~ a + b + kind"


def covered(table, values):
    return np.mean((table["low"] <= values) & (values <= table["high"]))


@pytest.mark.parametrize(("interval", "column"), [("mean", "mean_ci"), ("new", "obs_ci")])
def test_a_factorial_gets_the_textbooks(interval, column, tmp_path):
    runs = factorial()
    peer = smf.ols("y ~ C(a) * C(b)", runs).fit().get_prediction(runs).summary_frame(0.1)
    fit = rod.fit("y ~ a + b", runs)
    for one in (fit, rod.load(fit.save(tmp_path / "m.rod"))):
        expected = peer[["mean", f"{column}_lower", f"{column}_upper"]]
        np.testing.assert_allclose(one.predict(runs, 0.9, interval), expected, rtol=1e-6)


def test_the_mean_is_covered_about_as_narrowly_as_by_the_true_model():
    new, found = observed(200, seed=99), []
    for seed in range(5):
        rows = observed(300, seed).assign(z=lambda d: 100 + d.index % 7)
        table = rod.fit("I(1000 + 10 * y + z) ~ a + b + kind | z", rows).predict(
            new.assign(z=101), 0.95
        )
        peer = smf.ols("y ~ a + I(a**2) + b + kind + z", rows).fit()
        width = 39.2 * peer.get_prediction(new.assign(z=101)).se_mean
        ratio = np.median((table["high"] - table["low"]) / width)
        found.append([covered(table, 1101 + 10 * new["mean"]), ratio])
    coverage, ratio = np.mean(found, axis=0)
    assert coverage > 0.88
    assert 0.9 < ratio < 2


def test_new_observations_follow_skewed_and_uneven_noise():
    random = np.random.default_rng(0)
    a = random.uniform(0, 2, 22_000)
    rows = pd.DataFrame({"a": a, "y": a + np.exp(a) * (random.exponential(size=len(a)) - 1)})
    new = rows[2_000:]
    table = rod.fit("y ~ a", rows[:2_000]).predict(new, 0.9, "new")
    for half in (new["a"] < 1, new["a"] >= 1):
        assert covered(table[half], new["y"][half]) == pytest.approx(0.9, abs=0.05)
    assert np.mean(new["y"] > table["high"]) == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_counts_and_proportions(family):
    random = np.random.default_rng(1)
    rows = pd.DataFrame({"a": random.uniform(-1, 1, 6_000), "size": random.integers(30, 90, 6_000)})
    if family == "poisson":
        means = rows["size"] * np.exp(rows["a"])
        rows["y"] = random.poisson(means * random.gamma(10, 0.1, len(rows)))
    else:
        means = 1 / (1 + np.exp(-rows["a"]))
        rows["y"] = random.binomial(rows["size"], means) / rows["size"]
    fit, new = rod.fit("y ~ a", rows[:1_000], family=family, exposure="size"), rows[1_000:]
    assert 0.87 < covered(fit.predict(new, 0.9, "new"), new["y"]) < 0.96
    table = fit.predict(new, 0.999)
    assert covered(table, means[1_000:]) > 0.9
    assert ((table["high"] - table["low"]) / table["prediction"]).median() < 0.25


def test_a_loaded_fit_the_command_and_dask_give_the_same(tmp_path):
    rows, new = observed(), observed(20, seed=1).set_axis(range(5, 25))
    new.loc[7, "a"] = np.nan
    fit = rod.fit(FORMULA, rows)
    table, path = fit.predict(new, 0.9, "new"), fit.save(tmp_path / "m.rod")
    assert table.index[table.isna().all(axis=1)].tolist() == [7]
    np.testing.assert_array_equal(table["prediction"], fit.predict(new))
    again = rod.load(rod.load(path).save(tmp_path / "again.rod"))
    pd.testing.assert_frame_equal(again.predict(new, 0.9, "new"), table)

    new.dropna().to_csv(tmp_path / "new.csv", index=False)
    flags = ["--level", "0.9", "--interval", "new", "-o", str(tmp_path / "out.csv")]
    assert not CliRunner().invoke(predict, [str(path), str(tmp_path / "new.csv"), *flags]).exit_code
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")[table.columns], table.dropna())

    lazy = pytest.importorskip("dask.dataframe").from_pandas(new, npartitions=2)
    pd.testing.assert_frame_equal(fit.predict(lazy, 0.9, "new").compute(), table)


def test_what_has_no_limits_is_refused():
    rows = observed().assign(person=lambda d: d.index // 2)
    binary = rod.fit("(y > 0) ~ a + b", rows, family="binomial")
    with pytest.raises(rod.RODError, match="a yes or a no"):
        binary.predict(rows, 0.9, "new")
    with pytest.raises(rod.RODError, match="needs a level"):
        rod.fit("y ~ a", rows).predict(rows, interval="new")
    with pytest.raises(rod.RODError, match="interval"):
        binary.predict(rows, 0.9, "prediction")
    best = rod.fit("y ~ a | C(person)", rows).optimum("max")
    assert np.isnan(best.low)
    assert "no limits at the average of" in " ".join(str(best).split())
