"""Best settings, and the figure that shows them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from surface.designs import TOP, composite, dome, factorial, observed

import retrodoe as rod
from retrodoe.analysis.extremes import Extremes


@pytest.fixture(scope="module")
def fit():
    return rod.fit("y ~ a + b + kind", observed())


@pytest.mark.parametrize(
    ("formula", "runs"), [("y ~ a + b | day", composite), ("y ~ a + b", factorial)]
)
def test_the_top_of_a_dome(formula, runs, tmp_path):
    fit = rod.fit(formula, runs())
    best = fit.optimum("max", level=0.99)
    np.testing.assert_allclose(best.setting, list(TOP.values()), atol=0.15)
    assert (best.range["low"] < pd.Series(TOP)).all()
    assert (pd.Series(TOP) < best.range["high"]).all()
    assert best.low < dome(best.setting) < best.high
    assert "edge" not in repr(best)
    assert "intervention" not in repr(best)
    assert repr(rod.load(fit.save(tmp_path / "m.rod")).optimum("max", level=0.99)) == repr(best)


def test_it_is_the_highest_prediction_within_the_bounds(fit):
    best = fit.optimum("max", bounds={"a": (-0.5, 1), "b": (-0.3, 0.3)})
    grid = pd.MultiIndex.from_product(
        [np.linspace(-0.5, 1, 151), np.linspace(-0.3, 0.3, 31), list("pqr")],
        names=["a", "b", "kind"],
    )
    assert best.value == pytest.approx(fit.predict(grid.to_frame(index=False)).max(), abs=2e-3)
    assert best.value == pytest.approx(fit.predict(pd.DataFrame([best.setting]))[0])
    assert best.setting["kind"] == "q"
    assert "your bound on 'b'" in best.notes[0]
    assert "no promise" in best.notes[-1]


def test_it_stays_where_there_are_rows(fit):
    rows, best = observed(), fit.optimum("max")
    departures = rows["b"] - 0.8 * rows["a"]
    assert best.setting["b"] - 0.8 * best.setting["a"] < departures.max() + 0.3
    assert "edge of the data" in best.notes[0]
    lowest = rod.fit("y ~ a + b | day", composite()).optimum("min")
    assert np.hypot(*lowest.setting) == pytest.approx(2**0.5, abs=0.01)


def test_a_target_in_a_logged_predictors_own_units():
    random = np.random.default_rng(0)
    dose, b = random.lognormal(3, 1, 400), random.normal(size=400)
    rows = {"dose": dose, "b": b, "y": 2 * np.log(dose) + b + random.normal(0, 0.3, 400)}
    best = rod.fit("y ~ log(dose) + b", rows).optimum(7, {"b": 1}, {"dose": (0, 500)}, 0.999)
    assert best.value == pytest.approx(7, abs=1e-3)
    low, high = best.range.loc["dose"]
    assert 17 < low < np.exp(3) < high < 24


def test_a_ridge_is_named():
    runs = factorial()
    runs["y"] -= dome(runs) + 3 * (runs["a"] - runs["b"]) ** 2
    assert "ridge" in repr(rod.fit("y ~ a + b", runs).optimum("max"))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"goal": 99}, "out of reach.*runs from"),
        ({"goal": "best"}, "The goal is"),
        ({"goal": np.nan}, "The goal is"),
        ({"bounds": {"a": (10, 20)}}, "no rows with 'a'"),
        ({"bounds": {"a": (1.5, 2), "b": (-2, -1.5)}}, "never seen in such a combination"),
        ({"bounds": {"a": (1, 0)}}, "low and then high"),
        ({"bounds": {"a": 1}}, "a pair"),
        ({"bounds": {"kind": ("p", "q")}}, "no order"),
        ({"fixed": {"a": 50}}, "no rows with 'a'"),
        ({"fixed": {"kind": "z"}}, "'z'"),
        ({"fixed": {"c": 1}}, "predictor"),
        ({"fixed": {"a": 0}, "bounds": {"a": (0, 1)}}, "both fixed and bounded"),
    ],
)
def test_what_cannot_be_found_is_explained(fit, given, message):
    with pytest.raises(rod.RODError, match=message):
        fit.optimum(**({"goal": "max"} | given))


def test_the_contour_shows_the_rows_the_optimum_and_the_gaps(fit):
    ax, best = fit.plot.contour("a", "b", ax=Figure().add_subplot()), fit.optimum("max")
    (star,) = (line for line in ax.lines if line.get_marker() == "*")
    np.testing.assert_allclose(star.get_xydata()[0], best.setting[["a", "b"]].astype(float))
    words = [text.get_text() for text in ax.get_legend().get_texts()]
    assert words == ["Rows", "Highest, 95% range", "Few or no rows", "At kind = q"]
    assert ax.collections[0].zmax == pytest.approx(best.value, abs=1.5)
    across = fit.plot.contour("kind", "a", ax=Figure().add_subplot())
    assert across.get_xticklabels()[int(across.lines[-1].get_xdata()[0])].get_text() == "q"


def test_rows_that_beat_the_highest_predictions_widen_the_limits():
    predictions = np.linspace(0, 1, 500)
    residuals = np.tile([-0.2, 0.2], 250) + 10 * np.maximum(predictions - 0.95, 0)
    found = Extremes.of(predictions, residuals, np.ones(500), has_picked=True)
    line = stats.linregress(predictions[-30:] - 1.1, residuals[-30:])
    assert found.miss_at(1.1) == pytest.approx(
        line.intercept + stats.t.ppf(0.975, 28) * line.intercept_stderr
    )
    assert found.miss_at(0.5) == found.miss_at(0) == 0


@pytest.mark.parametrize("highest", [0.7, 0.75])
def test_an_end_whose_predictions_all_but_one_agree_has_no_slope(highest):
    predictions = np.repeat([0.1, 0.7, highest], [250, 249, 1])
    residuals = np.tile([-0.2, 0.2], 250) + (predictions > 0.5)
    found = Extremes.of(predictions, residuals, np.ones(500), has_picked=False)
    assert found.miss_at(0.8) == pytest.approx(1 + stats.t.ppf(0.975, 28) * 0.2 / 28**0.5)
