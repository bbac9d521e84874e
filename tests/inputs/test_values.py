"""Ties, scales, missing values and weights."""

import numpy as np
import pandas as pd
import pytest
from inputs.common import assert_same, fit

import retrodoe as rod


def levels_of(found):
    return found.rows().sort_index().iloc[:, -len(found.levels) :].to_numpy()


def test_equal_values_share_a_level_and_df_follow(data, method):
    data["rare"] = np.where(np.arange(len(data)) % 20, 0, data["b"])
    data["flag"] = (data["b"] > 11).astype(int)
    found = fit("y ~ rare + flag", data, method=method, completion="idw")
    for name, levels in zip(("rare", "flag"), levels_of(found).T, strict=True):
        assert (pd.Series(levels).groupby(data[name]).nunique() == 1).all()
        assert len(set(levels)) >= 2
        assert found.anova().loc[name, "df"] == found.levels[name] - 1
    if method == "adaptive":
        assert found.levels["flag"] == 2


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.sample(frac=1, random_state=1),
        lambda d: d.assign(a=d["a"] * 1e-12),
        lambda d: d.assign(b=d["b"] + 1e9),
        lambda d: d.assign(y=d["y"] + 1e9),
    ],
    ids=["shuffled", "tiny", "shifted", "response shifted"],
)
def test_order_and_scale_change_nothing(data, method, change):
    data["b"] = np.arange(len(data)) % 5  # the middle rank is exactly on a cut
    first, second = (fit("y ~ a + b", d, method=method, levels=4) for d in (data, change(data)))
    assert_same(first, second, rtol=1e-5)
    np.testing.assert_array_equal(levels_of(first), levels_of(second))


def test_a_row_keeps_its_cell_after_loading(data, method, tmp_path):
    data["b"] = np.arange(len(data)) % 5
    found = fit("y ~ a + b", data, method=method, levels=4)
    loaded = rod.load(found.save(tmp_path / "m.rod"), data=data)
    assert loaded.rows().equals(found.rows())
    assert np.array_equal(loaded.predict(data), found.predict(data))


@pytest.mark.parametrize("name", ["y", "a", "g"])
def test_a_constant_is_named(data, method, name):
    data[name] = data[name].iloc[0]
    with pytest.raises(rod.RODError, match=f"'{name}' is constant"):
        fit("y ~ a + b + g", data, method=method)


@pytest.mark.parametrize("seed", range(3))
def test_a_predictor_that_is_constant_in_one_fold(data, method, seed):
    data["once"] = (np.arange(len(data)) == 7).astype(int)
    found = rod.fit("y ~ a + once", data, method=method, levels=[2, 3], test_size=0, seed=seed)
    assert np.isfinite(found.predict(data)).all()


def test_one_mask_covers_scattered_gaps(data, method):
    holed = data.astype({"b": float})
    for name, rows in {"y": [0, 1], "a": [1, 2], "g": [3], "w": [4, 0]}.items():
        holed.loc[rows, name] = np.nan
    options = {"weights": "w", "method": method, "test_size": 0.2}
    found, clean = (fit("y ~ a + b | g", d, **options) for d in (holed, data.iloc[5:]))
    assert_same(found, clean)
    assert found.test_r2 == clean.test_r2
    assert found.dropped == {"missing y": 2, "missing a": 1, "missing g": 1, "missing w": 1}
    assert "2 missing y" in " ".join(repr(found).split())


@pytest.mark.parametrize("factor", [1e-200, 7.3, 1e200])
def test_weights_have_no_scale(data, method, factor):
    options = {"weights": "w", "method": method}
    scaled = data.assign(w=data["w"] * factor)
    assert_same(*(fit("y ~ scale(a) + b", d, **options) for d in (data, scaled)))


def test_zero_weights_are_deleted_rows(data, method):
    data.loc[::7, "w"] = 0
    options = {"weights": "w", "method": method, "levels": [2, 3], "test_size": 0.2}
    found, clean = (fit("y ~ a + b", d, **options) for d in (data, data[data["w"] > 0]))
    assert_same(found, clean)
    assert found.test_r2 == clean.test_r2
    assert found.selection().equals(clean.selection())


@pytest.mark.parametrize("bad", [-500.0, np.inf])
@pytest.mark.parametrize("formula", ["y ~ a", "y ~ a | poly(b, 2)"])
def test_unusable_weights(data, bad, formula):
    data.loc[[4, 9], "w"] = bad
    with pytest.raises(rod.RODError, match=r"'w' .* in 2 rows, first in row 5"):
        fit(formula, data, weights="w")


def test_weights_that_are_all_zero(data):
    with pytest.raises(rod.RODError, match="'w' are zero in all 240 rows, from row 1"):
        fit("y ~ a", data.assign(w=0), weights="w")


def test_a_series_of_weights_is_matched_by_its_index(data):
    assert_same(fit("y ~ a", data, weights=data["w"][::-1]), fit("y ~ a", data, weights="w"))


@pytest.mark.parametrize("factor", [1, -2.54])
def test_copies_are_both_named(data, method, factor):
    with pytest.raises(rod.RODError, match="'a' and 'twin' are copies"):
        fit("y ~ a + b + twin", data.assign(twin=factor * data["a"]), method=method)


def test_one_row_in_every_cell(method):
    design = pd.DataFrame({"a": np.repeat([1, 2, 3], 3), "b": np.tile([1, 2, 3], 3)})
    found = fit("y ~ a + b", design.assign(y=design["a"] * design["b"]), method=method)
    np.testing.assert_allclose(found.anova().loc[["a", "b", "a:b"], "ss"], [24, 24, 4])
    with pytest.warns(rod.RODWarning, match="unavailable: no cell has two rows"):
        assert found.tests(classical=True)["p"].isna().all()


@pytest.mark.parametrize(("code", "dtype"), [(99999999, float), (999.99, float), (999.99, "f4")])
def test_a_spike_of_nines_stops_the_fit_until_declared(data, code, dtype):
    data["a"] = data["a"].astype("f4").astype(float)
    clean = fit("y ~ a + b", data.iloc[6:])
    data.loc[:5, "a"] = code
    data["a"] = data["a"].astype(dtype)
    with pytest.raises(rod.RODError, match=f"'a' is {code} in 6 rows.*missing="):
        fit("y ~ a + b", data)
    assert_same(fit("y ~ a + b", data, missing={"a": code}), clean)
    assert_same(fit("y ~ a + b", data.astype({"a": float}), missing=[code]), clean)


def test_the_score_honours_the_weights_missing_codes(data):
    data.loc[:3, "w"] = 9999
    found = fit("y ~ a", data, weights="W", missing={"w": 9999})
    with pytest.warns(rod.RODWarning, match="leaves out 4 rows"):
        assert found.score(data) == found.score(data.iloc[4:])


def test_missing_codes_apply_to_clusters(data):
    data["psu"] = np.arange(len(data)) % 12
    found = fit("y ~ a", data, design=rod.Survey(clusters="psu"), missing={"psu": 11})
    assert found.dropped == {"missing psu": 20}


def test_values_too_large_to_square(data):
    data.loc[:1, "a"] = [1e308, -1e308]
    for formula in ("y ~ a + b", "y ~ scale(a) + b"):
        with pytest.raises(rod.RODError, match="Rescale"):
            fit(formula, data)
