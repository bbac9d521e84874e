"""The Mincer analysis, on the bundled data and on an invented file in IPUMS's layout."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import retrodoe as rod
from replication.mincer import analysis, samples
from replication.mincer.__main__ import main

EDUC = [2, 10, 20, 30, 40, 50, 60, 71, 73, 81, 91, 92, 111, 123, 124, 125]


@pytest.fixture(scope="module")
def extract():
    random, n = np.random.default_rng(0), 3_000
    educ, age = random.choice(EDUC, n), random.integers(18, 66, n)
    schooling = pd.Series(educ).map(samples.YEARS)
    experience = (age - schooling - 6).clip(lower=0)
    log_wage = 8 + 0.1 * schooling + 0.06 * experience - 0.001 * experience**2
    men = pd.DataFrame({"YEAR": 2018, "AGE": age, "SEX": 1, "RACE": 100, "EDUC": educ}).assign(
        MARST=random.choice([1, 2], n),
        ASECWT=random.uniform(200, 4_000, n).round(2),
        INCWAGE=np.exp(log_wage + random.normal(0, 0.05, n)).round().astype(int),
    )
    flaws = [("SEX", 2), ("RACE", 200), ("MARST", 6), ("EDUC", 1), ("EDUC", 999), ("ASECWT", 0)]
    flaws += [("INCWAGE", code) for code in (0, 99_999_999, 99_999_998, 9_999_999)]
    return pd.concat([men, *(men[:1].assign(**{name: code}) for name, code in flaws)])


@pytest.fixture(scope="module")
def path(extract, tmp_path_factory):
    path = tmp_path_factory.mktemp("ipums") / "cps_00001.csv.gz"
    extract.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def rows(path):
    return samples.ipums(path).rows


@pytest.fixture(scope="module")
def study(rows):
    return analysis.study(rows)


def test_restrictions_and_missing_codes(rows, study):
    assert (len(rows), rows["schooling"].nunique(), rows["experience"].min()) == (3_000, 14, 0)
    assert study.parts.value_counts().to_dict() == {"train": 1_920, "test": 600, "validation": 480}


def test_the_true_coefficients_come_back(rows, study):
    found = study.coefficients[["schooling", "experience", "square", "peak"]]
    np.testing.assert_allclose(found, [[0.1, 0.06, -0.001, 30]] * 3, rtol=0.02)
    fitted = rows[study.parts != "test"]
    formula = "log_wage ~ schooling + experience + I(experience**2)"
    expected = smf.wls(formula, fitted, weights=fitted["weight"]).fit().params
    np.testing.assert_allclose(study.coefficients.loc["OLS"].iloc[:4], expected)


def test_the_centroids_are_those_of_the_projection(rows, study):
    points = analysis.centroids(rows[study.parts != "test"], study.fit.levels["schooling"])
    seen = {}

    def schooling(frame):
        seen[len(frame)] = frame
        return frame["schooling"]

    study.fit.project({"s": schooling, "e": lambda frame: frame["experience"]}, "centroids")
    theirs = seen[len(points)][points.columns]
    assert sorted(theirs.round(8).values.tolist()) == sorted(points.round(8).values.tolist())


def test_all_orderings_agree_with_the_subsets_of_compare(study):
    comparison, columns = study.fit.compare(), ["share", "poly_min", "poly_max"]
    np.testing.assert_allclose(study.shares[columns], comparison.ranges[columns], atol=1e-9)
    own = study.scores.loc[["ROD", "OLS-ME", "POLY"]]
    np.testing.assert_allclose(own["r2"], comparison.scores["r2"])
    np.testing.assert_allclose(own[["low", "high"]], comparison.scores[["low", "high"]], atol=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.drop(columns="MARST"), "lacks MARST"),
        (lambda frame: frame.assign(SEX="Male"), "numeric codes"),
        (lambda frame: frame.assign(EDUC=16), "no IPUMS CPS code"),
        (lambda frame: frame.assign(RACE=1), "No row"),
    ],
)
def test_refusals(extract, tmp_path, change, message):
    change(extract).to_csv(tmp_path / "cps.csv", index=False)
    with pytest.raises(rod.RODError, match=message):
        samples.ipums(tmp_path / "cps.csv")


def test_the_command_on_the_bundled_data(tmp_path, capsys):
    main(["--output", str(tmp_path)])
    assert "25,923 White men" in capsys.readouterr().out
    assert (tmp_path / "surface.png").read_bytes().startswith(b"\x89PNG")
    assert not pd.read_csv(tmp_path / "surface.csv")["observed"].all()
