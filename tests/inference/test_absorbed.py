"""A block of too many categories for a column each, against a regression with their dummies."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import retrodoe as rod

FORMULA, NAMES = "y ~ a + b | C(id) + z", ["a", "b"]
FIXED = {"levels": {"a": 7, "b": 2}, "test_size": 0}
RULES = [
    {},
    FIXED | {"method": "paper", "completion": "main", "levels": {"a": 5, "b": 2}},
    *(FIXED | {"completion": rule} for rule in ("idw", "along:a", "pairwise")),
]


def panel(people=300, seed=0):
    """Shuffled, with 1 to 6 rows a person, whose level follows their means."""
    random = np.random.default_rng(seed)
    person = random.permutation(np.repeat(np.arange(people), np.resize([1, 2, 4, 5, 6], people)))
    means = random.normal(size=(people, 3))[person]
    a, b, z = (means + random.normal(size=means.shape)).T
    frame = pd.DataFrame({"id": 1000 + person, "a": a.round().clip(-3, 3), "b": 1.0 * (b > 0)})
    frame = frame.assign(z=z, w=np.exp(0.3 * random.normal(size=people))[person], born=means[:, 0])
    mean = frame["a"] + 0.5 * frame["b"] + 0.3 * z + 3 * means.sum(axis=1)
    return frame.assign(mean=mean, y=mean + random.normal(size=len(person)))


DATA = panel()


def with_dummies(frame, columns=("a", "b", "z"), weights=1.0, **options):
    design = pd.concat([*map(frame.get, columns), pd.get_dummies(frame["id"], dtype=float)], axis=1)
    return sm.WLS(frame["y"], design, weights).fit(**options)


OLS = with_dummies(DATA)


@pytest.fixture(scope="module")
def fit():
    return rod.fit(FORMULA, DATA)


@pytest.mark.parametrize("options", RULES)
def test_coefficients_errors_and_df_are_a_within_regressions(options):
    fitted = rod.fit(FORMULA, DATA, **options)
    table, se = fitted.project("a + b").table().loc[NAMES], OLS.bse[NAMES]
    assert ((table["coef"] - OLS.params[NAMES]).abs() < 0.5 * se).all()
    assert_allclose(table["se"], se, rtol=0.15)
    slopes = fitted.slopes(level=0.95).loc[["b", "z"]]
    assert ((slopes["slope"] - OLS.params[slopes.index]).abs() < 0.6 * slopes["se"]).all()
    assert_allclose(slopes["se"], OLS.bse[slopes.index], rtol=0.15)
    assert fitted.anova().loc["C(id)", "df"] == 299
    error_df = fitted.tests().loc["b", "error_df"]
    assert 100 < error_df < OLS.df_resid + 1  # Satterthwaite's, which test_cr2.py has exactly


@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"completion": "idw"}])
def test_a_mean_in_the_basis_is_recovered_exactly(options):
    frame = DATA.assign(a=DATA["a"] + DATA["z"] / 3, y=DATA["mean"])
    projection = rod.fit("y ~ a + b | C(id) + z", frame, weights="w", **options).project("a + b")
    assert_allclose(projection.coef[NAMES], [1, 0.5], rtol=1e-6)
    assert_allclose(projection.predict(frame), frame["y"], atol=1e-5)


@pytest.mark.parametrize("options", RULES[:2])
def test_weights_and_clusters_give_the_cluster_sandwich(options):
    frame = DATA.assign(y=DATA["y"] + DATA["a"] * np.sin(DATA["id"]))  # slopes differ by person
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": frame["id"], "use_correction": False}}
    expected = with_dummies(frame, weights=frame["w"], **robust)
    fitted = rod.fit(FORMULA, frame, weights="w", design=rod.Survey(clusters="id"), **options)
    assert_allclose(fitted.project("a + b").table()["se"][NAMES], expected.bse[NAMES], rtol=0.15)


@pytest.mark.parametrize("options", RULES[:3:2])
def test_a_lone_row_is_no_cluster(options):
    design, options = rod.Survey(clusters="id"), options | {"levels": 2}
    fitted = rod.fit("y ~ b | C(id)", DATA, design=design, **options)
    assert fitted._own_uncertainty.design.df == 300 - 60 - 1


def test_only_the_people_who_change_count_as_clusters():
    frame = DATA.assign(b=DATA["b"].where(DATA["id"].isin([1003, 1004, 1008]), DATA["id"] % 2))
    options = RULES[2] | {"levels": 2}
    fitted = rod.fit("y ~ b | C(id)", frame, design=rod.Survey(clusters="id"), **options)
    assert frame.groupby("id")["b"].nunique().eq(2).sum() == 1
    with pytest.warns(rod.RODWarning, match="'b' rests on so few clusters"):
        assert fitted.tests()["error_df"].item() == 1
    for table in (fitted.slopes, fitted.project("b").table):
        with pytest.warns(rod.RODWarning, match="no interval for 'b'"):
            assert np.isnan(table(level=0.95).loc["b", "se"])


@pytest.mark.parametrize("options", [{}, {"levels": 8, "completion": "main"}])
def test_the_marginals_are_as_uncertain_as_the_people_are_few(options):
    random, person = np.random.default_rng(3), np.repeat(np.arange(600), 6)
    values = (random.random((600, 2)) < 0.5)[person] ^ (random.random((3600, 2)) < 0.02)
    frame = pd.DataFrame(1 * values, columns=NAMES).assign(id=person)
    frame["b"] *= random.integers(1, 3, size=600)[person]
    frame["y"] = frame["a"] + frame["b"] + 0.001 * random.normal(size=3600)
    widths = [
        rod.fit("y ~ a + b | C(id)", frame, design=design, **options)
        .intervals()
        .eval("high - low")["a"]
        for design in (None, rod.Survey(clusters="id"))
    ]
    assert widths[0] == pytest.approx(widths[1], rel=0.2)


def test_many_pairs_give_the_paired_test():
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"id": np.repeat(np.arange(400), 2), "t": np.tile([0, 1], 400)})
    frame["y"] = frame["id"] % 7 + 0.2 * frame["t"] + random.normal(size=800)
    fitted, ols = rod.fit("y ~ t | C(id)", frame), with_dummies(frame, "t")
    row = fitted.tests().loc["t", ["statistic", "df", "error_df"]].astype(float)
    assert_allclose(row, [ols.tvalues["t"] ** 2, 1, 399])
    assert_allclose(fitted.slopes(level=0.95).loc["t", ["low", "high"]], ols.conf_int().loc["t"])
    between = sm.OLS(frame["y"], sm.add_constant(frame["t"])).fit().ssr - ols.ssr
    assert_allclose(fitted.anova().loc[["C(id)", "(pure error)"], "ss"], [between, ols.ssr])


def test_incomplete_blocks_give_the_limits_of_least_squares():
    treatments = np.resize([0, 1, 1, 2, 2, 0], 600)
    frame = pd.DataFrame({"id": np.repeat(np.arange(300), 2), "t": treatments})
    frame["y"] = frame["id"] % 3 + np.random.default_rng(2).normal(size=600)
    ols = with_dummies(frame.assign(one=1 * (treatments == 1), two=treatments // 2), ["one", "two"])
    limits = rod.fit("y ~ C(t) | C(id)", frame).slopes(level=0.95)[["low", "high"]]
    assert_allclose(limits, ols.conf_int().iloc[:2])


def test_whole_people_are_held_out_and_scored_within(fit):
    assert (fit.rows()["part"].groupby(DATA["id"]).nunique() == 1).all()
    assert fit.rows().index.equals(DATA.index)
    within = 1 - OLS.ssr / with_dummies(DATA, []).ssr
    assert fit.r2 == pytest.approx(within, abs=0.01)
    scores = fit.compare().scores["r2"]
    assert scores["ROD"] == pytest.approx(fit.test_r2)
    is_test = fit.rows()["part"] == "test"
    trained = with_dummies(DATA[~is_test]).params[["a", "b", "z"]]
    test = (DATA - DATA.groupby("id").transform("mean"))[is_test]
    errors = test["y"] - test[trained.index] @ trained
    assert scores["OLS"] == pytest.approx(1 - (errors**2).sum() / (test["y"] ** 2).sum())


def test_shapley_values_are_what_predictors_add_to_the_dummies(fit):
    none, a, b = (with_dummies(DATA, [*names, "z"]).rsquared for names in ("", "a", "b"))
    expected = np.array([a - b, b - a]) / 2 + (OLS.rsquared - none) / 2
    assert_allclose(fit.shapley(linear=True)["r2"], expected)
    assert_allclose(fit.shapley()["r2"], expected, atol=3e-4)


@pytest.mark.parametrize("ids", [DATA["id"], "p" + DATA["id"].astype(str)])
def test_predictions_have_each_persons_effect_also_when_loaded(ids, tmp_path):
    frame = DATA.assign(id=ids)
    fitted = rod.fit(FORMULA, frame, **RULES[2])
    loaded = rod.load(fitted.save(tmp_path / "panel.rod"), data=frame)
    pd.testing.assert_frame_equal(loaded.anova(), fitted.anova())
    assert np.std(loaded.predict(frame) - OLS.fittedvalues) < 0.15
    new = frame.iloc[[0, 0, 0]].assign(id=[ids[0], ids[0] * 2, np.nan])
    with pytest.warns(rod.RODWarning, match="the fit did not have, in 1 row"):
        known, stranger, missing = loaded.predict(new)
    level = OLS.params[DATA["id"]]
    assert known - stranger == pytest.approx(level.iloc[0] - level.mean(), abs=0.3)
    assert np.isnan(missing)


def test_a_stream_and_dask_give_the_fit_in_memory(fit, tmp_path, monkeypatch):
    DATA.to_parquet(tmp_path / "panel.parquet")
    parts = dd.from_pandas(DATA, npartitions=3)
    for other in rod.fit(FORMULA, parts), rod.fit(FORMULA, tmp_path / "panel.parquet", stream=True):
        pd.testing.assert_frame_equal(other.anova(), fit.anova())
        assert "gathered in memory" in other.notes[-1]
    monkeypatch.setattr("retrodoe.limits.ABSORBED_ROWS", 1_000)
    with pytest.raises(rod.RODError, match="over the limit of 1,000"):
        rod.fit(FORMULA, parts)


def test_groups_and_imputations_absorb_it_too():
    groups = rod.fit_by(FORMULA, DATA.assign(half=DATA["id"] % 2), by="half", **RULES[2])
    assert "150 categories" in groups[0].notes[0]
    shifted = DATA.assign(y=DATA["y"] + 0.2 * DATA["b"])
    one, pooled = (rod.fit(FORMULA, data, **RULES[2]) for data in (DATA, [DATA, shifted]))
    assert pooled.slopes().loc["b", "slope"] == pytest.approx(one.slopes().loc["b", "slope"] + 0.1)


def test_the_notes_name_lone_rows_clusters_and_a_forgotten_c(fit):
    assert "the 60 with a single row" in fit.notes[0]
    assert "Survey(clusters='id')" in fit.notes[0]
    assert "write C(id)" in rod.fit("y ~ a + b | id", DATA, **RULES[2]).notes[0]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a + born | C(id)", {}, "values of 'born' never change"),
        ("y ~ a | C(id) + born", {}, "values of 'born' never change"),
        ("born ~ a | C(id)", {}, "leaves nothing to explain"),
        ("y ~ b + I(born + z) | C(id) + z", {}, r"combination of 'z', 'I\(born \+ z\)'"),
        ("y ~ a | C(id) + C(born)", {}, "only one such"),
        ("y ~ a | C(z)", {}, "a category of its own for each"),
        ("y ~ a + C(id)", {}, "looks like an identifier"),
        ("b ~ a | C(id)", {"family": "binomial"}, "cannot be absorbed"),
        ("y ~ b + I(a + 9 * (id == 1000)) | C(id)", {"completion": "idw"}, "occur only in"),
    ],
)
def test_what_cannot_be_absorbed_is_refused_with_the_reason(formula, options, message):
    with pytest.raises(rod.RODError, match=message):
        rod.fit(formula, DATA, **options)


def test_a_block_with_columns_is_scored_within_too_if_clusters_hold_its_categories(tmp_path):
    frame = panel(120)
    fit = rod.fit(FORMULA, frame, design=rod.Survey(clusters="id"))
    within = frame[["y", "mean"]] - frame.groupby("id")[["y", "mean"]].transform("mean")
    true_r2 = 1 - ((within["y"] - within["mean"]) ** 2).sum() / (within["y"] ** 2).sum()
    assert fit.r2 == pytest.approx(true_r2, abs=0.03)
    assert "R-squared within C(id): " in str(rod.load(fit.save(tmp_path / "m.rod")))
    across = rod.Survey(clusters="batch")
    frame["batch"] = np.arange(len(frame)) % 30
    assert "R-squared within" not in str(rod.fit(FORMULA, frame, design=across))


@pytest.mark.parametrize("people", [40, 300])
def test_a_predictor_that_moves_little_within_people_is_not_shrunk_away(people):
    random, ratios = np.random.default_rng(0), []
    for _ in range(max(800 // people, 3)):
        person = np.repeat(np.arange(people), 4)
        a, b, z, noise = random.normal(size=(4, len(person)))
        a = 0.1 * a + random.normal(size=people)[person]
        y = a + 0.3 * b + np.sin(person) + noise * np.sqrt(people) / 25
        frame = pd.DataFrame({"y": y, "a": a, "b": b, "z": z, "id": person})
        within = frame - frame.groupby("id").transform("mean")
        theirs = np.linalg.lstsq(within[[*"abz"]], within["y"])[0][0]
        ratios.append(rod.fit("y ~ a + b + z | C(id)", frame).slopes().loc["a", "slope"] / theirs)
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)
