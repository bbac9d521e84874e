import numpy as np
import pandas as pd
import pytest

import retrodoe as rod

OPTIONS = {"levels": 5, "test_size": 0}


def two_groups(seed, n=1_200):
    """Shares of a are 0.8 and 0.5. The second group has a narrower spread of a."""
    random = np.random.default_rng(seed)
    a, b, noise = random.normal(size=(3, n))
    second = np.arange(n) % 2
    y = a + np.where(second, 1, 0.5) * b + noise
    return pd.DataFrame({"y": y, "a": a, "b": b, "g": second + 1, "c": np.arange(n) // 20})


def test_groups_are_fits_of_their_own_rows_on_the_pooled_lattice():
    frame = two_groups(0)
    frame.loc[:4, "g"] = np.nan
    groups = rod.fit_by("y ~ .", frame.drop(columns="c"), by="g", **OPTIONS)
    assert list(groups) == ["1", "2"]
    assert groups.pooled.dropped == {"missing g": 5}
    for value in (1, 2):
        rows = frame[frame["g"] == value]
        alone = rod.fit("y ~ a + b", rows, reference=groups.pooled, test_size=0)
        pd.testing.assert_frame_equal(groups[value].anova(), alone.anova())
        pd.testing.assert_frame_equal(groups[value].axes(), groups.pooled.axes())
        np.testing.assert_allclose(groups.shares()[str(value)], alone.anova()["share"].dropna())


def test_differences_cover_the_true_gap():
    rows = [
        rod.fit_by("y ~ a + b", two_groups(seed), by="g", **OPTIONS).differences(0.8).iloc[0]
        for seed in range(25)
    ]
    found = pd.DataFrame(rows)
    assert found["adjusted"].mean() == pytest.approx(0.3, abs=0.03)
    assert 0.62 < ((found["low"] <= 0.3) & (found["high"] >= 0.3)).mean() < 0.96


def test_groups_that_share_clusters_share_their_errors():
    frame = two_groups(1, 4_000)
    slopes = np.random.default_rng(2).normal(size=200)
    frame["y"] = (frame["y"] - frame["a"]) + frame["a"] * (1 + 1.5 * slopes[frame["c"]])
    groups = rod.fit_by("y ~ a + b", frame, by="g", design=rod.Survey(clusters="c"), **OPTIONS)
    each, gap = groups.intervals().xs("a", level="term"), groups.differences().iloc[0]
    if_independent = np.hypot(*(each["high"] - each["low"]))
    assert gap["high"] - gap["low"] < 0.8 * if_independent


def test_a_group_that_cannot_be_fitted_is_named():
    frame = two_groups(0)
    frame.loc[0, "g"] = 9
    with pytest.raises(rod.RODError, match="In the group g = 9"):
        rod.fit_by("y ~ a + b", frame, by="g", **OPTIONS)


def test_an_identifier_is_no_grouping():
    with pytest.raises(rod.RODError, match="2 to 50"):
        rod.fit_by("y ~ a + b", two_groups(0), by="c", **OPTIONS)
