import numpy as np
import pandas as pd
import pytest
from groups.schools import schools
from scipy import linalg, stats

import retrodoe as rod

FORMULA = "y ~ ses + (1 | school/room)"


@pytest.fixture(scope="module")
def rows():
    rows = schools(60, context=0.5, of_classes=0.6)
    return rows.assign(y=rows["y"] - 0.5 * rows["size"])


@pytest.fixture(scope="module")
def fit(rows):
    return rod.fit(FORMULA, rows)


def errors(limits):
    return ((limits["high"] - limits["low"]) / 2 / stats.norm.ppf(0.975)).to_numpy()


def test_a_known_group_has_the_error_of_hendersons_equations(rows, fit):
    rooms = rows["school"] + rows["room"].astype(str)
    fixed = [np.ones(len(rows)), rows["ses"], rows["ses"].groupby(rooms).transform("mean")]
    random = [pd.get_dummies(own, dtype=float) for own in (rows["school"], rooms)]
    columns, parts = np.column_stack([*fixed, *random]), fit.variance()["part"] * rows["y"].var()
    penalties = np.repeat([0, *1 / parts.iloc[2:4]], [3, *(own.shape[1] for own in random)])
    information = columns.T @ columns / parts["unexplained"] + np.diag(penalties)
    variances = np.sum(columns * linalg.solve(information, columns.T).T, axis=1)
    ratios = errors(fit.predict(rows, 0.95)) / np.sqrt(variances)
    assert 1 < np.quantile(ratios, 0.02) < np.quantile(ratios, 0.98) < 1.15
    new = errors(fit.predict(rows, 0.95, "new"))
    assert new.mean() == pytest.approx(np.sqrt(variances + parts["unexplained"]).mean(), rel=0.1)


def test_each_unknown_level_adds_its_variance(rows, fit):
    parts, some = fit.variance()["part"] * rows["y"].var(), rows[rows["ses"].abs() < 1]
    frames = some[["ses"]], some[["ses"]].assign(school="new"), some.assign(school="new")
    average, school, room = (np.mean(errors(fit.predict(own, 0.95)) ** 2) for own in frames)
    assert school - average == pytest.approx(parts["school"], rel=0.25)
    context = fit.context()["context"].iloc[0] * rows.groupby(["school", "room"])["ses"].mean()
    assert room - school == pytest.approx(parts["room"] + context.var(), rel=0.25)
    for own in frames[:2]:
        assert errors(fit.predict(own, 0.95, "new")) == pytest.approx(
            errors(fit.predict(frames[2], 0.95, "new"))
        )


def test_an_absorbed_category_has_the_error_of_its_indicator():
    rows = schools(260).groupby("school").head(7)[3:]
    columns = np.column_stack([rows[["ses", "hours"]], pd.get_dummies(rows["school"], dtype=float)])
    noise = linalg.lstsq(columns, rows["y"])[1] / -np.diff(columns.shape)[0]
    leverages = np.sum(linalg.qr(columns, mode="economic")[0] ** 2, axis=1)
    fit = rod.fit("y ~ ses + hours | C(school)", rows)
    ratios = errors(fit.predict(rows, 0.95)) / np.sqrt(noise * leverages)
    assert 0.97 < ratios.min() < np.median(ratios) < 1.05  # ours allow for curves too


def test_a_new_groups_counts_lie_within_their_limits():
    rows = schools(300)
    is_fitted = rows["school"] < "school-060"
    fit = rod.fit("visits ~ ses + size + (1 | school)", rows[is_fitted], family="poisson")
    limits, counts = fit.predict(rows[~is_fitted], 0.9, "new"), rows["visits"][~is_fitted]
    assert 0.01 < (counts > limits["high"]).mean() < 0.06


def test_files_need_no_group_for_an_average_one(rows, fit, tmp_path):
    new = rows[["ses"]][:5]
    new.to_csv(path := tmp_path / "new.csv", index=False)
    loaded = rod.load(fit.save(tmp_path / "fit.rod"))
    for interval in ("mean", "new"):
        expected = fit.predict(new, 0.9, interval).to_numpy()
        assert loaded.predict(path, 0.9, interval).to_numpy() == pytest.approx(expected)
    known = loaded.predict(rows[:5], 0.9, data=rows).to_numpy()
    assert known == pytest.approx(fit.predict(rows[:5], 0.9).to_numpy())
    with pytest.raises(rod.RODError, match=r"known group.*data="):
        rod.load(fit.save(tmp_path / "whole.rod", cells=True)).predict(rows[:5], 0.9)


def test_a_groups_mean_is_that_of_all_the_imputations(rows):
    noises = np.random.default_rng(0).normal(size=(2, len(rows)))
    values = {f"pv{at}": rows["ses"] + own for at, own in enumerate(noises)}
    given = rows.drop(columns="ses").assign(**values)
    fit = rod.fit("y ~ ses + (1 | school)", given, plausible={"ses": list(values)})
    means = (sum(values.values()) / 2).groupby(rows["school"]).transform("mean")
    schema = fit._pipeline.schema
    assert schema.encode(rows, schema.blocks)[0] == pytest.approx(means)
    one = rod.fit("y ~ ses + (1 | school)", rows.assign(ses=values["pv0"]))
    assert np.median(errors(fit.predict(rows, 0.95)) / errors(one.predict(rows, 0.95))) < 1.5
