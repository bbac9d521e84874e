from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from groups.schools import schools
from scipy import integrate, linalg, optimize, stats

import retrodoe as rod
from retrodoe.api.model_file import container
from retrodoe.data.grouping import Nesting, Shrunk
from retrodoe.data.mixed import Expected
from retrodoe.families.family import FAMILIES

FORMULA = "y ~ ses + size + (1 | school)"


@pytest.fixture(scope="module")
def rows():
    return schools(context=0.5, of_classes=0.5)


@pytest.fixture(scope="module")
def fit(rows):
    return rod.fit(FORMULA, rows)


def test_shrinking_inverts_the_nested_covariance():
    random, parents = np.random.default_rng(0), np.array([[0, 0, 1, 1, 1], [0, 1, 2, 3, 4]])
    codes, ratios = np.repeat(np.arange(5), [3, 1, 4, 2, 5]), np.array([0.7, 0.4])
    weights, values = random.uniform(0.5, 2, len(codes)), random.normal(size=len(codes))
    shrunk = Shrunk(codes, weights, Nesting(parents, np.ones((2, 5)), ratios))
    shared = sum(r * (p[codes, None] == p[codes]) for r, p in zip(ratios, parents, strict=True))
    covariance = np.diag(1 / weights) + shared
    solved = linalg.solve(covariance, values)
    assert weights * shrunk.adjoint(shrunk(values)) == pytest.approx(solved)
    assert shrunk.by_row(shrunk.effects(values)) == pytest.approx(shared @ solved)
    assert shrunk.log_determinant == pytest.approx(np.linalg.slogdet(covariance * weights)[1])


def test_a_pair_of_binary_rows_has_its_marginal_likelihood_and_score():
    response, linear = np.array([1.0, 1.0]), np.array([0.3, -1.0])
    nesting = Nesting(np.zeros((1, 1), int), np.ones((1, 1)), np.array([2.0]))
    groups = Shrunk(np.zeros(2, int), np.ones(2), nesting)

    def log_likelihood(at):
        def density(u):
            return stats.logistic.cdf(at + u).prod() * stats.norm.pdf(u, scale=2**0.5)

        return np.log(integrate.quad(density, -15, 15)[0])

    found = Expected.of(FAMILIES["binomial"](), groups, response, linear)
    scores = [
        (log_likelihood(linear + s) - log_likelihood(linear - s)) / 2e-3 for s in np.eye(2) / 1e3
    ]
    assert found.deviance == pytest.approx(-2 * log_likelihood(linear), abs=1e-3)
    assert found.residuals * found.curvatures == pytest.approx(scores, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "formula", "family", "slack"),
    [
        ("linear", FORMULA, "gaussian", 0.02),
        ("nested", "y ~ ses + size + (1 | school/room)", "gaussian", 0.02),
        # glmer maximises the likelihood itself, which leaves the groups too little.
        ("binomial", "passed ~ ses + size + (1 | school)", "binomial", 0.04),
        ("poisson", "visits ~ ses + size + (1 | school)", "poisson", 0.07),
    ],
)
def test_it_agrees_with_lme4(rows, model, formula, family, slack):
    known = pd.read_csv(Path(__file__).with_name("r_lme4.csv"), index_col=0).loc[model]
    fit = rod.fit(formula, rows, family=family)
    table = fit.project("ses + size").table()
    for name in ("ses", "size"):
        gap = known[f"se_{name}"] / (100 if family == "gaussian" else 4)
        assert table["coef"][name] == pytest.approx(known[name], abs=gap)
        assert table["se"][name] == pytest.approx(known[f"se_{name}"], rel=0.35)
    parts = ["predictors", "school", "unexplained"]
    assert fit.variance()["part"][parts].tolist() == pytest.approx(known[parts].tolist(), abs=slack)


def test_a_context_effect_is_kept_out_of_the_slope():
    fit = rod.fit(FORMULA, schools(150, context=1.5))
    assert fit.slopes()["slope"].iloc[0] == pytest.approx(0.6, abs=0.08)
    context = fit.context(0.999)
    assert context.index.tolist() == ["ses"]
    assert 1 < context["low"].iloc[0] < 1.5 < context["high"].iloc[0]


def test_a_mean_that_is_a_predictor_is_not_added_again(rows):
    rounded = rows.assign(mean_ses=rows["mean_ses"].round(2))
    assert rod.fit("y ~ ses + mean_ses + (1 | school)", rounded).context().empty


def test_within_and_between_are_the_columns_made_by_hand(rows):
    fit = rod.fit("y ~ within(ses) + between(ses) + (1 | school)", rows)
    made = rows.assign(own=rows["ses"] - rows["mean_ses"])
    by_hand = rod.fit("y ~ own + mean_ses + (1 | school)", made)
    assert fit.intervals()["share"].tolist() == pytest.approx(
        by_hand.intervals()["share"], abs=0.02
    )
    assert fit.predict(rows[:3]) == pytest.approx(by_hand.predict(made[:3]), abs=0.05)
    new = made[made["school"] == "school-002"].assign(school="new")
    assert fit.predict(new) == pytest.approx(by_hand.predict(new), abs=0.05)


def test_a_known_group_gets_its_shrunken_effect_and_a_new_one_none(rows):
    fit = rod.fit("y ~ size + (1 | school)", rows)
    average = fit.predict(rows.assign(school="new"))
    assert average == pytest.approx(fit.predict(rows[["size"]]))
    groups = (rows["y"] - average).groupby(rows["school"])
    icc, sizes = fit.variance().attrs["icc"]["icc"], groups.transform("size")
    expected = groups.transform("mean") * sizes * icc / (sizes * icc + 1 - icc)
    assert fit.predict(rows) - average == pytest.approx(expected, abs=0.02)


def test_the_levels_add_up(fit):
    parts, values = fit.variance(), fit.shapley()
    assert parts.index.tolist() == ["controls", "predictors", "school", "unexplained", "total"]
    assert (parts["within"] + parts["between"]).tolist() == pytest.approx(parts["part"])
    assert parts.iloc[:-1].sum()[["part", "between"]].tolist() == pytest.approx(
        [1, parts["between"]["total"]]
    )
    assert (values["within"] + values["between"]).tolist() == pytest.approx(values["r2"])
    assert (values["between_low"] <= values["between"]).all()
    assert "Groups: 40 of school" in repr(fit)


def test_a_lone_line_has_the_r2_of_each_level(rows):
    values = rod.fit("y ~ ses + (1 | school)", rows).shapley(linear=True).loc["ses"]
    whole = rows[["y", "ses"]]
    means = whole.groupby(rows["school"]).transform("mean")
    for name, own in (("between", means), ("within", whole - means)):
        explained = own.corr().iloc[0, 1] ** 2 * own["y"].var() / rows["y"].var()
        assert values[name] == pytest.approx(explained, abs=1e-6)


def test_a_deviance_splits_into_what_the_means_explain_and_what_the_rest_adds(rows):
    def deviance(*names):
        columns = np.column_stack([np.ones(len(rows)), rows[list(names)]])

        def loss(slopes):
            return np.logaddexp(0, (1 - 2 * rows["passed"]) * (columns @ slopes)).sum()

        return optimize.minimize(loss, np.zeros(columns.shape[1])).fun

    fit = rod.fit("passed ~ ses + size + (1 | school)", rows, family="binomial")
    values, null, of_means = fit.shapley(linear=True), deviance(), deviance("mean_ses", "size")
    between = (null - of_means + np.array([1, -1]) * (deviance("size") - deviance("mean_ses"))) / 2
    within = [of_means - deviance("mean_ses", "size", "ses"), 0]
    expected = np.column_stack([within, between]) / null
    assert values[["within", "between"]].to_numpy() == pytest.approx(expected, abs=1e-4)
    assert 0 < values["within_low"]["ses"] < expected[0, 0] < values["within_high"]["ses"]


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("visits", "poisson")])
def test_a_cluster_trial_has_no_value_within_groups(rows, response, family):
    values = rod.fit(f"{response} ~ mean_ses + (1 | school)", rows, family=family).shapley().iloc[0]
    assert values["between"] == pytest.approx(values["r2"])
    assert values["within_high"] < 0.01 < values["between_low"]


def test_a_variance_of_zero_is_a_result(rows):
    noise = pd.Series(np.random.default_rng(1).normal(size=len(rows)))
    flat = rows.assign(y=rows["ses"] + noise - noise.groupby(rows["school"]).transform("mean"))
    school = rod.fit(FORMULA, flat).variance().loc["school"]
    assert school["part"] == school["low"] == 0 < school["high"] < 0.1


def test_a_group_counts_by_its_weight(rows):
    is_heavy = rows["school"] < "school-012"
    copies = [rows[is_heavy].assign(school=rows["school"] + mark) for mark in "abc"]
    repeated = rod.fit(FORMULA, pd.concat([rows, *copies]))
    weighted = rod.fit(FORMULA, rows, weights=np.where(is_heavy, 400, 100))
    assert weighted.variance()["part"].tolist() == pytest.approx(
        repeated.variance()["part"], abs=0.03
    )
    coefficients = [one.project("ses + size").table()["coef"] for one in (weighted, repeated)]
    assert coefficients[0].tolist() == pytest.approx(coefficients[1], abs=0.03)


def test_a_stream_and_dask_give_what_a_frame_does(rows, fit, tmp_path):
    import dask.dataframe

    rows.to_csv(path := tmp_path / "rows.csv", index=False)
    shuffled = dask.dataframe.from_pandas(rows.sample(frac=1, random_state=0, ignore_index=True), 3)
    for other in (rod.fit(FORMULA, path, stream=True), rod.fit(FORMULA, shuffled)):
        assert other.variance().to_numpy() == pytest.approx(fit.variance().to_numpy(), abs=1e-4)
        assert other.predict(rows) == pytest.approx(fit.predict(rows), abs=0.02)


def test_plausible_values_widen_the_intervals(rows, fit):
    errors = np.random.default_rng(0).normal(size=(3, len(rows)))
    values = {f"pv{at}": rows["y"] + own * (0.1 + at) for at, own in enumerate(errors)}
    pooled = rod.fit(
        FORMULA, rows.drop(columns="y").assign(**values), plausible={"y": list(values)}
    )
    each = [rod.fit(FORMULA, rows.assign(y=own)).variance() for own in values.values()]
    parts = pooled.variance()
    assert parts["part"].tolist() == pytest.approx(sum(own["part"] for own in each) / 3)
    assert (parts["high"] - parts["low"]).iloc[3] > max(
        (e["high"] - e["low"]).iloc[3] for e in each
    )
    assert pooled.context()["se"].iloc[0] > 0
    assert np.corrcoef(pooled.predict(rows), fit.predict(rows))[0, 1] > 0.97


def test_fit_by_has_each_group_its_own_parts(rows):
    halves = rows.assign(half=np.where(rows["school"] < "school-020", "a", "b"))
    groups = rod.fit_by(FORMULA, halves, by="half")
    alone = rod.fit(FORMULA, halves, where="half == 'b'")
    assert groups["b"].variance()["part"].tolist() == pytest.approx(alone.variance()["part"])
    assert np.isfinite(groups.differences()["low"]).all()
    assert np.isfinite(groups.shapley(table="groups")["low"]).all()


@pytest.mark.parametrize("terms", ["ses + size + (1 | school/room)", "within(ses) + (1 | school)"])
def test_a_model_file_names_no_group_unless_asked(rows, tmp_path, terms):
    fit = rod.fit(f"y ~ {terms}", rows)
    path, expected = fit.save(tmp_path / "plain.rod"), fit.predict(rows)
    assert "school-0" not in str(container.read(path)[1])
    loaded = rod.load(path)
    assert max(map(len, loaded._pipeline.schema.states.values())) <= 2
    assert loaded.variance(0.9).equals(fit.variance(0.9))
    assert repr(loaded) == repr(fit)
    with pytest.raises(rod.RODError, match="data="):
        loaded.predict(rows)
    assert loaded.predict(rows, data=rows) == pytest.approx(expected)
    assert rod.load(fit.save(tmp_path / "whole.rod", cells=True)).predict(rows) == pytest.approx(
        expected
    )


def test_a_balanced_design_tests_a_factor_between_groups_against_them():
    random, subject = np.random.default_rng(0), np.repeat(np.arange(12), 4)
    y = random.normal(size=12)[subject] * 2 + random.normal(size=48) + 2 * (subject % 2)
    rows = pd.DataFrame({"y": y, "arm": subject % 2, "time": list("abcd") * 12, "id": subject})
    means = rows.groupby("id")["y"].mean()
    expected = stats.ttest_ind(means[1::2], means[::2])
    found = rod.fit("y ~ arm + time + (1 | id)", rows).project("arm + time").table().loc["arm"]
    assert (found["coef"] / found["se"], found["p"]) == pytest.approx(tuple(expected), rel=0.02)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ ses + (1 + ses | school)", {}, r"random slope.*Write \(1 \| school\)"),
        ("y ~ ses + (ses || school)", {}, "random slope"),
        ("y ~ ses + (1 | school) + (1 | room)", {}, r"crossed.*\(1 \| school/room\).*C\(room\)"),
        ("y ~ ses + (1 | school:room)", {}, "district/school"),
        ("y ~ (1 | school)", {}, "needs a predictor"),
        ("y ~ ses + (1 | hours)", {}, "one row in each"),
        ("y ~ ses + (1 | school)", {"where": "school == 'school-001'"}, "has one group"),
        (
            "y ~ ses + (1 | school)",
            {"where": "school in ['school-001', 'school-002']"},
            "fixed effect",
        ),
        ("y ~ ses + (1 | school/size)", {}, "larger groups first"),
        ("size ~ ses + (1 | school)", {}, "never changes within"),
        ("y ~ within(ses)", {}, "formula with groups"),
        ("y ~ log(between(w)) + (1 | school)", {}, "stands alone"),
        ("y ~ within(size) + (1 | school)", {}, "does not vary within"),
        ("y ~ within(C(room)) + (1 | school)", {}, "needs numbers"),
        (FORMULA, {"method": "paper"}, "no random intercepts"),
    ],
)
def test_refusals_say_what_to_write(rows, formula, options, message):
    with pytest.raises(rod.RODError, match=message):
        rod.fit(formula, rows, **options)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ (1|`school`) + ses | hours",
        "y ~ ses | hours + (1|school)",
        "y ~ ses | (1|school) + hours",
    ],
)
def test_the_groups_may_stand_anywhere(rows, formula):
    schema = rod.fit(formula, rows[:200])._pipeline.schema
    labels = [
        [v.label for v in own] for own in (schema.predictors, schema.declared_blocks, schema.groups)
    ]
    assert labels == [["ses"], ["hours"], ["school"]]


def test_a_split_plot_names_its_whole_plots(rows):
    table = rod.fit("y ~ ses + room + (1 | school/room) | w", rows).variance()
    assert table.index[2:4].tolist() == ["school", "school/room"]
    assert table["high"]["controls"] < 0.1


def test_the_report_counts_the_groups_and_draws_the_levels(fit, tmp_path):
    page = " ".join(fit.report(tmp_path / "schools.html").read_text(encoding="utf-8").split())
    assert "among the 40 groups of school" in page
    assert "The variance in y, by level" in page
    assert "adjusting for" not in page


def test_one_group_decides_no_context(tmp_path):
    rows = pd.DataFrame({"g": np.repeat(np.arange(15), 4), "time": np.tile(np.arange(4), 15)})
    rows = rows.assign(y=np.random.default_rng(0).normal(size=len(rows)))
    assert rod.fit("y ~ time + (1 | g)", rows[1:]).context().empty  # a visit was missed
    rows["time"] += 3 * (rows["g"] == 0)
    fit = rod.load(rod.fit("y ~ time + (1 | g)", rows).save(tmp_path / "fit.rod"))
    assert fit.context().loc["time"].isna().tolist() == [False, True, True, True, True]
    assert fit.slopes().index.tolist() == ["time"]
