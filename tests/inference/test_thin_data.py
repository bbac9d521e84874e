"""Rare and absent categories, and terms that a linear rule cannot see."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import retrodoe as rod

pytestmark = pytest.mark.filterwarnings("ignore:.*(of the lattice was|comes from how .*) filled")


def with_rare(rows, n=120, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": random.normal(size=n), "k": np.resize(["s", "t"], n)})
    frame.loc[: rows - 1, "k"] = "z"
    return frame.assign(y=frame["a"] + random.normal(size=n), flag=1 * (frame["k"] == "z"))


def fit(formula, frame, **options):
    return rod.fit(formula, frame, **{"levels": 3, "completion": "main", "test_size": 0} | options)


@pytest.mark.parametrize("method", ["paper", "adaptive"])
@pytest.mark.parametrize("formula", ["y ~ a + k", "y ~ a | k", "y ~ k"])
def test_a_category_of_one_row_gets_no_interval_and_the_others_do(formula, method, tmp_path):
    fitted = fit(formula, with_rare(1), method=method)
    for found in (fitted, rod.load(fitted.save(tmp_path / "fit.rod", cells=True))):
        with pytest.warns(rod.RODWarning, match="no interval for"):
            table = found.slopes(level=0.95)
        assert table["slope"].notna().all()
        assert table.loc["k[z]", ["se", "low", "high"]].isna().all()
        assert "a" not in table.index or table.loc["a", "se"] > 0


@pytest.mark.parametrize("formula", ["y ~ flag", "y ~ a | flag"])
def test_so_does_a_rare_indicator(formula):
    with pytest.warns(rod.RODWarning, match="'flag'.*one row"):
        assert np.isnan(fit(formula, with_rare(1)).slopes(level=0.95).loc["flag", "low"])


@pytest.mark.parametrize("completion", ["main", "pooled"])
def test_clusters_count_in_place_of_rows(completion):
    frame = with_rare(6).assign(c=np.arange(120) // 6)
    with pytest.warns(rod.RODWarning, match="one cluster"):
        table = fit("y ~ k", frame, design=rod.Survey(clusters="c"), completion=completion).slopes(
            level=0.95
        )
    assert table["se"].isna().tolist() == [False, True]


@pytest.mark.parametrize("rows", [2, 3, 4, 14, 15])
def test_a_small_category_has_its_own_degrees_of_freedom(rows):
    frame = with_rare(rows)
    row = fit("y ~ k", frame).slopes(level=0.95).loc["k[z]"]
    groups = frame.groupby("k")["y"]
    sizes = groups.size()[["s", "z"]]
    df = (1 / sizes).sum() ** 2 / (1 / sizes**2 / (sizes - 1)).sum()
    assert row["se"] == pytest.approx(np.hypot(*groups.sem()[["s", "z"]]))
    assert row["high"] - row["slope"] == pytest.approx(stats.t.ppf(0.975, df) * row["se"])


def with_a_rare_value(rows):
    a = np.append(np.resize([0, 1, 2], 120 - rows), [3] * rows)
    return pd.DataFrame({"a": a, "y": a + np.random.default_rng(0).normal(size=120)})


@pytest.mark.parametrize("rule", ["main", "idw"])
def test_a_value_of_a_number_that_one_row_has_gets_no_interval(rule):
    fitted = fit("y ~ a", with_a_rare_value(1), levels=4, completion=rule)
    with pytest.warns(rod.RODWarning, match="no interval for '3"):
        assert fitted.effect("a", level=0.95)["se"].isna().tolist() == [False] * 3 + [True]


def test_with_more_rows_it_has_their_degrees_of_freedom():
    table = fit("y ~ a", with_a_rare_value(5), levels=4).effect("a", level=0.95)
    quantiles = (table["high"] - table["effect"]) / table["se"]
    np.testing.assert_allclose(quantiles, stats.t.ppf(0.975, [75, 75, 75, 4]), rtol=0.035)


def test_nor_do_the_effects_that_one_row_dominates():
    fitted = fit("y ~ k", with_rare(1), reference="uniform")
    with pytest.warns(rod.RODWarning, match="'s', 't', 'z'"):
        assert fitted.effect("k", level=0.95)["se"].isna().all()
    with pytest.warns(rod.RODWarning, match="no interval"):
        assert fitted.contrasts(level=0.95)["se"].isna().iloc[-1]


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("rows", [1, 4])
def test_the_default_band_of_a_thin_category_allows_for_its_shrinkage(rows, ordered, tmp_path):
    frame = with_rare(rows, 300)
    frame.loc[rows:, "k"] = np.resize(list("pqrstu"), 300 - rows)
    frame["y"] += 2 * frame["flag"]
    fitted = rod.fit("y ~ a + k", frame, categories={"k": list("pqrstuz")} if ordered else None)
    ols, row = smf.ols("y ~ a + k", frame).fit(), fitted.slopes(level=0.95).loc["k[z]"]
    shrinkage = ols.params["k[T.z]"] - row["slope"]
    assert shrinkage > 0.5 * ols.bse["k[T.z]"]
    low, high = ols.conf_int().loc["k[T.z]"]
    assert row["low"] <= min(row["slope"], low + 0.3 * ols.bse["k[T.z]"])
    assert row["high"] > high - 0.5 * ols.bse["k[T.z]"]
    robust = ols.HC2_se["k[T.z]"] if rows > 1 else 0
    assert row["se"] < 1.7 * max(ols.bse["k[T.z]"], robust)
    loaded = rod.load(fitted.save(tmp_path / "fit.rod"))
    assert loaded.slopes(level=0.95).loc["k[z]", "se"] == row["se"]


@pytest.mark.parametrize(
    "options",
    [{}, *({"method": m, "levels": 3, "completion": "idw"} for m in ("paper", "adaptive"))],
)
def test_a_category_that_a_group_lacks_gets_no_interval(options):
    frame = with_rare(100, 600).assign(s=lambda d: (d.index > 300) * 1)
    groups = rod.fit_by("y ~ a + k", frame, by="s", **options)
    assert groups[0].slopes(level=0.95)["se"].notna().all()
    with pytest.warns(rod.RODWarning, match="'k' has no rows in 'z'"):
        assert np.isnan(groups[1].slopes(level=0.95).loc["k[z]", "low"])
    with pytest.warns(rod.RODWarning, match="'k' has no rows in 'z'"):
        assert groups.differences()[["low", "high"]].isna().all(axis=None)


@pytest.mark.parametrize("rule", ["main", "idw", "along:a"])
def test_a_term_that_the_rule_cannot_see_gets_no_interval(rule):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 5)), columns=list("abcde"))
    fitted = fit("I(a + b * c + e) ~ a + b + c + d", frame, levels=8, completion=rule)
    with pytest.warns(rod.RODWarning, match="far too small"):
        assert fitted.intervals().loc["b:c", ["low", "high"]].isna().all()
    with pytest.warns(rod.RODWarning, match="far too small"):
        assert fitted.effect("b", "c", level=0.95)["se"].isna().all()


def test_a_badly_filled_corner_does_not_make_a_null_term_significant():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(8, size=(20_000, 2)), columns=["a", "b"])
    frame = frame.query("a > 0 or b < 7").assign(y=lambda d: d.a + random.normal(size=len(d)))
    fitted = fit("y ~ a + b", frame, levels=8, completion="idw")
    # The fill alone gives the interaction its 49 df's worth of noise again.
    assert fitted.anova().loc["a:b", "ss"] > 2 * 49
    with pytest.warns(rod.RODWarning, match="'a:b' comes from how 'idw' filled"):
        assert (fitted.tests()["p"] > 0.05).tolist() == [False, True, True]
    with pytest.warns(rod.RODWarning, match="lower limits leave"):
        assert (fitted.intervals()["low"] == 0).tolist() == [False, True, True]


@pytest.mark.filterwarnings("ignore:.*rests on so few")
def test_a_lone_corner_rows_error_is_not_hidden_by_its_neighbours_bias():
    frame = pd.DataFrame(np.random.default_rng(0).integers(6, size=(20_000, 2)), columns=["a", "b"])
    frame = frame.query("a > 0 or b < 5").assign(y=lambda d: d.a + 0.01 * np.cos(d.index))
    # Its error of 1 puts it about level with its neighbours' mean.
    frame.loc[-1] = 0, 5, 1.0
    fitted = fit("y ~ a + b", frame, levels=6, completion="idw", reference="uniform")
    assert (fitted.tests()["p"] > 0.05).tolist() == [False, True, True]


def test_a_share_that_an_unseen_term_inflates_is_still_covered():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 4)), columns=list("abce"))
    with pytest.warns(rod.RODWarning, match="lower limits are 0"):
        row = fit("I(a + b * c + e) ~ a + b + c", frame, levels=10).intervals().loc["a"]
    assert row["low"] < 0.5 < 0.7 < row["share"] < row["high"]


@pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")
@pytest.mark.parametrize("block", ["k", "first", "flag", "C(flag)"])
def test_a_block_level_among_the_test_rows_changes_nothing_else(block, tmp_path):
    frame = with_rare(0, 60).assign(a=lambda d: d["a"].round().clip(-1, 1))
    options = {"method": "paper", "test_size": 0.2}
    parts = fit("y ~ C(a)", frame, **options).rows()["part"]
    frame.loc[parts.eq("test").idxmax(), ["k", "flag"]] = "z", 1
    frame["first"] = frame["k"].replace("z", "b")
    fitted = fit(f"y ~ C(a) | {block}", frame, **options)
    rest = " | k" * (block in ("k", "first"))
    expected = fit("y ~ C(a)" + rest, frame[parts != "test"], method="paper").anova()
    for found in (fitted, rod.load(fitted.save(tmp_path / "fit.rod"))):
        table = found.anova().query("df > 0")[["df", "ss"]]
        np.testing.assert_allclose(table, expected.query("df > 0")[["df", "ss"]])
        assert found.slopes(level=0.95).iloc[-1].isna().all()
        assert "among the test rows" in found.notes[0]
