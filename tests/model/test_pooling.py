"""What is kept of an occupied cell's mean."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from core.samples import close, factorial
from statsmodels.stats.anova import anova_lm

import retrodoe as rod

LEVELS = {"a": list("pqr"), "b": list("stu"), "c": list("vw"), "d": list("xy")}


def test_a_well_measured_lattice_that_the_model_cannot_follow_keeps_its_means():
    frame = factorial(0, [150, 300], **LEVELS)
    fit = rod.fit("y ~ a + b + c + d", frame)
    cells = fit.cells()
    close(cells["mean"], frame.groupby(list("abcd"))["y"].mean())
    assert fit.completion == "pooled"
    assert cells["kept"].min() > 0.98
    kept = rod.fit("y ~ a + b + c + d", frame, completion="pairwise")
    close(fit.anova()["share"].dropna(), kept.anova()["share"].dropna(), 2e-3)
    widths = [f.intervals().eval("high - low").sum() for f in (fit, kept)]
    assert widths[0] == pytest.approx(widths[1], rel=0.2)


def test_a_cell_keeps_more_the_more_rows_it_has():
    frame = factorial(1, [1, 2, 8], **LEVELS)
    fit = rod.fit("y ~ a + b + c + d", frame)
    cells, error = fit.cells(), fit.anova().loc["(pure error)"]
    assert cells["kept"].between(0.05, 0.999).all()
    # kept / (1 - kept) is tau^2 over the variance of the cell's mean.
    missed = cells.eval("kept / (1 - kept) / rows") * error["ss"] / error["df"]
    close(missed, np.full(36, missed.mean()))
    assert 0 < missed.mean() < cells["mean"].var()
    model = (cells["value"] - cells["kept"] * cells["mean"]) / (1 - cells["kept"])
    four_way = model.to_numpy().reshape(3, 3, 2, 2)
    for at in range(4):
        four_way = np.diff(four_way, axis=at)
    close(four_way, np.zeros((2, 2, 1, 1)), 1e-7)


def test_where_the_model_fits_nothing_is_kept():
    frame = factorial(2, [2, 5], **LEVELS)
    frame["y"] = (frame.a == "p") + np.random.default_rng(0).normal(size=len(frame))
    cells = rod.fit("y ~ a + b + c + d", frame).cells()
    assert not cells["kept"].any()
    assert set(cells["source"]) == {"pooled"}
    assert cells["observed"].all()


@pytest.mark.parametrize("noise", ["uneven", "skewed"])
def test_noise_that_is_largest_in_thin_cells_is_no_lack_of_fit(noise):
    for seed in range(6):
        random = np.random.default_rng(seed)
        x, b = random.negative_binomial(2, 0.25, 800), random.integers(2, size=800)
        mean, normal = 1 + 0.3 * x + b, random.normal(size=800)
        y = mean + normal * (0.3 + x / 4) if noise == "uneven" else mean * np.exp(normal)
        assert not rod.fit("y ~ x + b", {"x": x, "b": b, "y": y}).cells()["kept"].any()


@pytest.mark.parametrize("completion", ["auto", "pooled"])
def test_a_balanced_design_keeps_its_textbook_table(completion):
    frame = factorial(3, 3, a=list("pqr"), b=list("stuv"))
    fit = rod.fit("y ~ a + b", frame, completion=completion)
    textbook = anova_lm(smf.ols("y ~ a * b", frame).fit())
    assert fit.completion == "pairwise"
    assert (fit.cells()["kept"] == 1).all()
    close(fit.anova()["ss"].drop("(higher order)"), textbook["sum_sq"])
    close(fit.tests()["statistic"], textbook["F"][:3])
    table = fit.intervals()
    assert table["adjusted"].equals(table["share"])
    assert table["share"].between(table["low"], table["high"]).all()


def test_one_predictor_with_distinct_values_is_no_design():
    x = np.linspace(0, 1, 80)
    y = 3 * x + np.random.default_rng(0).normal(size=80)
    fit = rod.fit("y ~ x", {"x": x, "y": y})
    assert np.abs(fit.predict({"x": x}) - 3 * x).max() < 0.7
    assert fit.tests()["p"]["x"] < 1e-6
