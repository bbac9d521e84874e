"""The model of the noise's variance, and when rows are weighed by it."""

import numpy as np
import pandas as pd
import pytest

import retrodoe as rod

ROWS = 3_000


def weights_and_variances(response):
    """Of a row with x = 1, over those of one with x = 0."""
    random = np.random.default_rng(0)
    x, z = random.integers(2, size=ROWS), random.normal(size=ROWS)
    fit = rod.fit("y ~ x + z", pd.DataFrame({"x": x, "z": z, "y": response(x, z, random)}))
    noise = fit._pipeline.rule.posterior.noise
    codes = np.array([[1, 0], [64, 64]], np.uint8)
    return np.divide(*noise.precisions(codes)), np.divide(*noise.in_cells(codes, np.ones(2)))


def test_noisier_rows_weigh_less():
    weight, variance = weights_and_variances(lambda x, z, r: z + (1 + x) * r.normal(size=ROWS))
    assert variance == pytest.approx(4, rel=0.15)
    assert weight == pytest.approx(4 ** -(1 / (1 + ROWS / 5_000)), rel=0.1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("response", "ratio"),
    [
        (lambda x, _, r: r.exponential(1 + x), 4),
        (lambda x, _, r: (1 + 4 * x) * r.normal(1, 0.3, ROWS), 25),
    ],
    ids=["skewed", "far apart"],
)
def test_but_not_where_the_noise_is_a_factor_on_the_mean(response, ratio, sign):
    weight, variance = weights_and_variances(lambda *given: sign * response(*given))
    assert weight == 1
    assert variance == pytest.approx(ratio, rel=0.3)
