import numpy as np
import pandas as pd
import pytest
from groups.schools import schools
from scipy import stats

import retrodoe as rod


def unexplained(rows, *names):
    """One less the adjusted R²."""
    columns = pd.get_dummies(rows[list(names)], drop_first=True).assign(one=1).to_numpy(float)
    squares = np.linalg.lstsq(columns, rows["y"])[1][0]
    return squares / (len(rows) - columns.shape[1]) / rows["y"].var()


@pytest.mark.parametrize(
    ("control", "count", "options"),
    [("size", 20, {}), ("size", 20, {"method": "paper"}), ("school", 20, {}), ("school", 270, {})],
)
def test_the_parts_are_steps_in_the_adjusted_r2(control, count, options):
    rows = schools(count, of_schools=0.7 * (control == "school"))
    table = rod.fit(f"y ~ ses + hours | {control}", rows, **options).variance()
    first, last = unexplained(rows, control), unexplained(rows, control, "ses", "hours")
    assert table["part"].tolist() == pytest.approx([1 - first, first - last, last, 1], abs=0.003)
    assert ((table["low"] < table["part"]) & (table["part"] < table["high"]))[:-1].all()
    assert table.columns.tolist() == ["part", "low", "high"]


def test_the_interval_is_as_wide_as_that_of_a_squared_correlation():
    x, noise = np.random.default_rng(0).normal(size=(2, 4000))
    table = rod.fit("y ~ x", {"x": x, "y": x + noise}).variance()
    part, low, high = table.loc["predictors"]
    assert high - low == pytest.approx(2 * 1.96 * 2 * part**0.5 * (1 - part) / 4000**0.5, rel=0.1)
    assert table.loc["controls"].tolist() == [0, 0, 0]


def test_a_binary_response_has_a_latent_variance():
    random = np.random.default_rng(0)
    x = random.normal(size=5000)
    fit = rod.fit(
        "y ~ x", {"x": x, "y": 1.5 * x + random.logistic(size=5000) > 0}, family="binomial"
    )
    assert fit.variance()["part"]["predictors"] == pytest.approx(
        2.25 / (2.25 + np.pi**2 / 3), abs=0.04
    )
    assert "Latent variance: predictors" in repr(fit)


def test_frequencies_count_as_rows():
    rows = schools(10).assign(count=lambda own: own["room"] + 1)
    counted = rod.fit("y ~ ses | size", rows, frequency="count").variance()
    listed = rod.fit(
        "y ~ ses | size", rows.loc[rows.index.repeat(rows["count"])], imputations=False
    )
    assert counted.to_numpy() == pytest.approx(listed.variance().to_numpy(), abs=0.005)


@pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")
@pytest.mark.parametrize("seed", range(3))
def test_few_groups_reach_the_exact_upper_limit_of_the_intraclass_correlation(seed):
    random, group = np.random.default_rng(seed), np.arange(120) // 10
    noise, x = random.normal(size=120) + random.normal(0, 0.7, 12)[group], np.tile([0, 1], 60)
    means = noise.reshape(12, 10).mean(axis=1)
    ratio = 10 * means.var(ddof=1) / (np.sum((noise - means[group]) ** 2) / 108)
    ratio /= stats.f.ppf(0.025, 11, 108)
    fit = rod.fit("y ~ x + (1 | g)", {"y": x + noise, "x": x, "g": group})
    assert -0.02 < fit.variance().attrs["icc"]["high"] - (ratio - 1) / (ratio + 9) < 0.2


def test_a_composite_design_leaves_what_its_quadratic_does():
    corners = np.transpose(np.unravel_index(range(8), (2, 2, 2))) * 2 - 1
    runs = np.vstack([corners, 1.68 * np.eye(3), -1.68 * np.eye(3), np.zeros((4, 3))])
    first, second = np.triu_indices(3)
    columns = np.column_stack([np.ones(18), runs, runs[:, first] * runs[:, second]])
    y = columns.sum(axis=1) + np.random.default_rng(0).normal(0, 0.4, 18)
    fit = rod.fit("y ~ a + b + c", pd.DataFrame(runs, columns=list("abc")).assign(y=y))
    left = np.linalg.lstsq(columns, y)[1][0] / 8 / y.var(ddof=1)
    assert fit.variance()["part"]["unexplained"] == pytest.approx(left, rel=0.05)
    assert fit.shapley()["r2"].sum() == pytest.approx(1 - left, abs=0.002)
