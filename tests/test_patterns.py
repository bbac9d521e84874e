"""A direction or shape in words, against surfaces whose shape is known and against regression."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import retrodoe as rod
from retrodoe.analysis.patterns import Shape
from retrodoe.analysis.patterns.points import Contrasts
from retrodoe.api.view import view_of
from retrodoe.present.wording import pattern_words

CURVES = {
    (Shape.RISES, None): lambda x: 2 * x,
    (Shape.FALLS, None): lambda x: -2 * x,
    (Shape.RISES, "upper"): lambda x: 4 * np.minimum(x, 0),
    (Shape.FALLS, "lower"): lambda x: -4 * np.maximum(x, 0),
    (Shape.PEAK, None): lambda x: x - 3 * x**2,
    (Shape.DIP, None): lambda x: 3 * x**2,
    (Shape.WAVE, None): lambda x: np.sin(5 * x),
    (Shape.UNCLEAR, None): lambda x: 0 * x,
}


def patterns_of(formula, frame, **options):
    return view_of(rod.fit(formula, frame, **options)).patterns


def test_known_curves_get_their_shapes_and_their_sizes():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (len(CURVES), 1500))
    y = sum(f(column) for f, column in zip(CURVES.values(), x, strict=True))
    frame = pd.DataFrame(x.T).add_prefix("x").assign(y=y + rng.normal(0, 0.5, 1500))
    found = patterns_of("y ~ .", frame, order=1).of_predictors(0.999)
    assert [(pattern.shape, pattern.flat_half) for pattern in found] == list(CURVES)
    for pattern, f in zip(found, CURVES.values(), strict=True):
        for change in pattern.changes:
            assert change.low < f(change.end) - f(change.start) < change.high
    assert (found[0].changes[0].start, found[0].changes[0].end) == pytest.approx((-0.8, 0.8), 0.06)


def test_a_noisy_straight_line_is_seldom_said_to_turn():
    rng, shapes = np.random.default_rng(1), []
    for _ in range(40):
        x = rng.integers(9, size=200)
        frame = {"x": x, "y": 0.15 * x + rng.normal(size=200)}
        found = patterns_of("y ~ x", frame, levels=9, completion="main", test_size=0)
        shapes.append(found.of_predictors(0.95)[0].shape)
    assert sum(shape in (Shape.PEAK, Shape.DIP, Shape.WAVE, Shape.FALLS) for shape in shapes) <= 1
    assert shapes.count(Shape.RISES) >= 30


@pytest.fixture(scope="module")
def experiment():
    cells = pd.MultiIndex.from_product([list("pqr"), [10, 20], range(4)], names=["g", "dose", "i"])
    frame = cells.to_frame(index=False)
    slope = frame["g"].map({"p": 0.1, "q": -0.5, "r": 0.8})
    noise = np.random.default_rng(2).normal(size=len(frame))
    return frame.assign(y=slope * (frame["dose"] - 12) + noise)


def test_the_widest_gap_has_the_interval_of_least_squares(experiment):
    (gap,) = patterns_of("y ~ g + dose", experiment).of_predictors(0.9)[0].changes
    ols = smf.ols("y ~ C(g, Treatment('q')) * I(dose - 15)", experiment).fit()
    assert (gap.start, gap.end) == (1, 2)
    assert [gap.low, gap.high] == pytest.approx(ols.conf_int(0.1).iloc[2].tolist())


def test_two_values_keep_their_gap_when_its_interval_holds_zero():
    frame = {"x": [0, 0, 0, 1, 1, 1], "y": [1.0, 2, 6, 2, 5, 5]}
    view = view_of(rod.fit("y ~ x", frame))
    (pattern,) = view.patterns.of_predictors(0.95)
    limits = stats.ttest_ind(frame["y"][3:], frame["y"][:3]).confidence_interval()
    assert (pattern.changes[0].low, pattern.changes[0].high) == pytest.approx(tuple(limits))
    assert pattern_words(view, 0, pattern)[0] == "perhaps higher if 1"


def test_simple_effects_are_those_of_least_squares(experiment):
    found = patterns_of("y ~ g + dose", experiment).of_pairs([(0, 1)], 0.95)[0, 1]
    assert (found.focal, found.moderator, found.at, found.reverses) == (1, 0, (1, 2), True)
    limits = 10 * smf.ols("y ~ g + g:dose", experiment).fit().conf_int().iloc[-2:].to_numpy()
    assert np.array([[c.low, c.high] for c in found.changes]) == pytest.approx(limits)


def test_simple_effects_are_not_read_where_there_are_no_rows():
    rng = np.random.default_rng(3)
    a, e, noise = rng.normal(size=(3, 1000))
    for spread, pairs in ((0.15, []), (3, [(0, 1)])):
        b = a + spread * e
        frame = {"a": a, "b": b, "y": a * b + a + 0.1 * noise}
        assert list(patterns_of("y ~ a + b", frame).of_pairs([(0, 1)], 0.95)) == pairs


@pytest.mark.parametrize("df", [3, 40, np.inf])
def test_a_searched_difference_must_pass_bonferronis_bound(df):
    bound = stats.t.isf(0.025 / 10, df)
    estimates, errors = np.array([1.001, 0.999, -1.001, 9]) * bound, np.array([1, 1, 1, np.nan])
    found = Contrasts(estimates, errors, estimates, stats.t.isf(0.025, df) * errors, 0.95)
    assert found.signs(10).tolist() == [1, 0, -1, 0]
    assert found.signs().tolist() == [1, 1, -1, 0]
