"""Effects and slopes against closed forms."""

import numpy as np
import pandas as pd
import pytest
from core.samples import close, correlated, factorial, fixed

import retrodoe as rod


def test_bilinear_surface_on_a_grid(method):
    a, b = np.array([0.0, 1, 4, 9]), np.array([-2.0, 0, 5])
    frame = factorial(0, 2, a=a, b=b)
    frame["y"] = 7 + 2 * frame.a - frame.b + 0.5 * frame.a * frame.b
    fit = fixed(frame, method, {"a": 4, "b": 3})
    slopes = [2 + 0.5 * b.mean(), -1 + 0.5 * a.mean()]
    close(fit.slopes()["slope"], slopes)
    close(fit.effect("a").index, a)
    close(fit.effect("a")["effect"], slopes[0] * (a - a.mean()))
    close(fit.effect("a", "b")["effect"], 0.5 * np.outer(a - a.mean(), b - b.mean()).ravel())
    assert fit.effect("a:b").equals(fit.effect("a", "b"))


@pytest.mark.parametrize("count", [2, 3, 8])
@pytest.mark.parametrize("name", ["a", "b", "c"], ids=["normal", "tied", "skewed"])
def test_slope_of_a_line_is_exact(method, name, count):
    frame = correlated(1)
    fit = fixed(
        frame.assign(y=1 - 3 * frame[name]), method, count, model=f"y ~ {name}", weights="w"
    )
    close(fit.slopes()["slope"], [-3])


def test_slope_of_a_curve_is_its_mean_derivative(method):
    a = np.random.default_rng(2).exponential(size=5000)
    fit = fixed(pd.DataFrame({"a": a, "y": np.log1p(a)}), method, 32)
    assert fit.slopes(scale="response")["slope"].item() == pytest.approx(
        np.mean(1 / (1 + a)), rel=0.02
    )


def test_slopes_of_binary_and_categorical_predictors_are_differences(method):
    frame = factorial(3, range(4, 7), a=list("pqr"), b=[10, 14])
    frame["y"] = frame.a.map({"p": 1, "q": 4, "r": -1}) + 0.5 * frame.b
    slopes = fixed(frame, method, 2).slopes()["slope"]
    assert list(slopes.index) == ["a[q]", "a[r]", "b"]
    close(slopes, [3, -2, 0.5])


@pytest.mark.parametrize("seed", range(4))
def test_slope_of_a_noisy_line_is_not_thrown_by_close_knots(seed):
    """Least squares has a standard error near 0.1 here."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": random.normal(size=200), "b": random.poisson(1, 200)})
    frame["y"] = frame.a * frame.b + random.normal(size=200)
    for fit in (rod.fit("y ~ a + b", frame), fixed(frame, "adaptive", 128)):
        assert fit.slopes()["slope"]["a"] == pytest.approx(frame.b.mean(), abs=0.6)


@pytest.mark.parametrize(
    ("names", "message"), [(("a", "b", "c"), "order=3"), (("z",), "'z'"), (("a", "a"), "different")]
)
def test_only_retained_terms_have_effects(names, message):
    with pytest.raises(rod.RODError, match=message):
        fixed(correlated(4), "paper").effect(*names)
