"""Response-surface designs: their coefficients, their smooth surface and their peaks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from surface.designs import QUADRATIC, TOP, composite, dome, factorial, regression

import retrodoe as rod

pytestmark = pytest.mark.filterwarnings("ignore:The variances have only")
TERMS = {"a": "a", "b": "b", "a:b": "a:b", "a^2": "I(a ** 2)", "b^2": "I(b ** 2)"}


@pytest.mark.parametrize(("reach", "lost"), [(2**0.5, []), (1, []), (2, []), (2**0.5, [2])])
def test_a_blocked_design_gets_least_squares_and_its_lack_of_fit(reach, lost):
    runs = composite(reach=reach).drop(index=lost)
    projection, peer = rod.fit("y ~ a + b | day", runs).project(QUADRATIC), regression(runs)
    expected = pd.concat([peer.params, peer.bse, peer.pvalues], axis=1).loc[list(TERMS.values())]
    found = projection.table().loc[list(TERMS), ["coef", "se", "p"]]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    np.testing.assert_allclose(projection.predict(runs), peer.fittedvalues)

    points = runs.assign(point=runs.groupby(["a", "b"]).ngroup())
    ratio, p, df = smf.ols("y ~ day + C(point)", points).fit().compare_f_test(peer)
    test = projection.lack_of_fit().loc["lack of fit", ["F", "p", "df"]]
    np.testing.assert_allclose(test, [ratio, p, df], rtol=1e-6)
    assert "Lack of fit: F(" in repr(projection)


def test_lack_of_fit_needs_replicates():
    runs = composite().drop_duplicates(["a", "b"])
    with pytest.raises(rod.RODError, match="no setting was run twice"):
        rod.fit("y ~ a + b", runs).project("a + b").lack_of_fit()


def test_a_quadratic_is_exact_between_the_settings_and_only_for_the_default(tmp_path):
    runs = factorial().assign(y=dome)
    new = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (50, 2)), columns=["a", "b"])
    fit = rod.fit("y ~ a + b", runs)
    for one in (fit, rod.load(fit.save(tmp_path / "m.rod"))):
        np.testing.assert_allclose(one.predict(new), dome(new))
    fixed = rod.fit("y ~ a + b", runs, levels=3, completion="main")
    start, middle, end = fixed.predict({"a": [0, 0.5, 1], "b": [0, 0, 0]})
    assert middle == pytest.approx((start + end) / 2)


def test_a_long_last_gap_gets_no_peak():
    doses = np.repeat([0, 1, 10, 100.0], 3)
    runs = {"dose": doses, "y": np.log1p(doses) + np.tile([-0.1, 0, 0.1], 4)}
    curve = rod.fit("y ~ dose", runs).predict({"dose": np.linspace(0, 100, 401)})
    assert (np.diff(curve) > 0).all()


def test_a_peak_is_named_and_placed(tmp_path):
    fit = rod.fit("y ~ a + b | day", composite())
    assert repr(fit).count("rises, then falls") == 2
    text = fit.report(tmp_path / "r.html").read_text().replace("\N{MINUS SIGN}", "-")
    places = sorted(float(part.split(". ")[0]) for part in text.split(", near ")[1:3])
    np.testing.assert_allclose(places, [TOP["b"], TOP["a"]], atol=0.2)
    x, y = fit.plot.effect("a", ax=Figure().add_subplot()).lines[0].get_data()
    assert x[y.argmax()] == pytest.approx(places[1], abs=0.1)


@pytest.mark.parametrize("lost", [[], [0], [8]])
def test_clear_curvature_is_hardly_shrunk_even_if_a_run_is_lost(lost):
    runs = composite(noise=0.5).drop(index=lost)
    line = pd.DataFrame({"a": [-1, 0, 1], "b": 0, "day": "cube"})
    bends = [
        np.diff(one.predict(line), 2)[0]
        for one in (rod.fit("y ~ a + b | day", runs), regression(runs))
    ]
    assert bends[0] == pytest.approx(bends[1], rel=0.15)


def test_scattered_runs_of_a_quadratic_are_fitted_nearly_as_by_least_squares():
    errors = np.zeros(2)
    for random in map(np.random.default_rng, range(8)):
        runs, new = (pd.DataFrame(random.uniform(-r, r, (30, 2)), columns=[*"ab"]) for r in (2, 1))
        runs["y"] = dome(runs) + random.normal(0, 0.7, 30)
        fits = rod.fit("y ~ a + b", runs), smf.ols("y ~ a * b + I(a**2) + I(b**2)", runs).fit()
        errors += [np.var(fit.predict(new) - dome(new)) for fit in fits]
    assert errors[0] < 3 * errors[1]


def test_a_plateau_is_no_peak():
    runs = factorial()
    runs["y"] += 3 * (runs["a"] > -1) + runs["b"] - dome(runs)
    assert "then falls" not in repr(rod.fit("y ~ a + b", runs))
