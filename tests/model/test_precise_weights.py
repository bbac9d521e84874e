"""Rows that are averages of many, weighted by their size."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import retrodoe as rod


def districts(n, part, rows_each=1, seed=0):
    """`part` of the weighted noise falls with the weight."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(n, 2)), columns=["a", "b"])
    frame["w"] = np.exp(1.5 * random.normal(size=n // rows_each)).repeat(rows_each)
    noise = random.normal(size=n) * np.sqrt(1 - part + part * frame.w.mean() / frame.w)
    return frame.assign(y=frame.a + 0.6 * frame.b + noise, k=np.arange(n) // rows_each)


def worth(formula, frame):
    """The effective sample size, over Kish's."""
    return rod.fit(formula, frame, weights="w", levels=16)._pipeline.rule.posterior.noise.gain


def test_inverse_variances_give_the_errors_of_weighted_least_squares():
    frame = districts(200, 1)
    ours = rod.fit("y ~ a + b", frame, weights="w", levels=32).slopes(level=0.95)
    theirs = smf.wls("y ~ a + b", frame, weights=frame.w).fit()
    np.testing.assert_allclose(ours["se"], theirs.bse[["a", "b"]], rtol=0.25)


@pytest.mark.parametrize("part", [0, 1])
@pytest.mark.parametrize("blocks", ["", " | C(k)"])
def test_rows_are_worth_what_their_weights_mean(part, blocks):
    frame = districts(1_200, part, rows_each=4)
    frame["y"] += 3 * np.sin(frame.k) * bool(blocks)
    kish = np.mean(frame.w**2) / frame.w.mean() ** 2
    assert worth("y ~ a + b" + blocks, frame) == pytest.approx(kish if part else 1, rel=0.25)


def test_sampling_weights_stay_so_beside_an_outlier_or_a_row_without_weight():
    gains = []
    for seed in range(5):
        frame = districts(100, 0, seed=seed)
        lightest = frame.w.idxmin()
        far = frame.assign(y=frame.y + 8 * (frame.index == lightest))
        weightless = far.assign(w=far.w.mask(far.index == lightest, 1e-200))
        gains.append([worth("y ~ a + b", each) for each in (frame, far, weightless)])
    assert (np.median(gains, axis=0) < 1.3).all()


def test_a_response_without_noise_is_fitted():
    frame = districts(60, 1).round().assign(w=lambda d: d.w + 1, y=lambda d: d.a - d.b)
    slopes = rod.fit("y ~ a + b", frame, weights="w").slopes()
    np.testing.assert_allclose(slopes["slope"], [1, -1], atol=1e-3)
