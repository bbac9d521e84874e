"""Every way to pass imputations gives one fit, and tables that disagree are refused."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from imputations.imputed_sample import imputed_sample, tables_of

import retrodoe as rod
from retrodoe.cli.app import app

LONG = imputed_sample(120, 3)
TABLES = tables_of(LONG)
WIDE = TABLES[0].drop(columns="x2").assign(**{f"PV{j}X": TABLES[j - 1]["x2"] for j in (3, 1, 2)})
STATA = LONG.rename(columns={".imp": "_mi_m", ".id": "_mi_id"})
FORMULA = "y ~ x1 + x2 | g"
OPTIONS = {"method": "paper", "levels": 2, "completion": "main"}
FLAGS = ["--method", "paper", "--levels", "2", "--completion", "main", "--json"]


def fit(data, formula=FORMULA, **options):
    return rod.fit(formula, data, **OPTIONS | options)


def assert_same(found, expected):
    assert (found.n, found.imputations) == (expected.n, expected.imputations)
    assert found.test_r2 == pytest.approx(expected.test_r2)
    pd.testing.assert_frame_equal(found.anova(), expected.anova())
    pd.testing.assert_frame_equal(found.slopes(level=0.9), expected.slopes(level=0.9))


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


def mlong():
    incomplete = STATA["_mi_id"].isin(STATA.loc[STATA["x2"].isna(), "_mi_id"])
    return STATA[(STATA["_mi_m"] == 0) | incomplete]


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (LONG, {"imputations": ".imp"}),
        (LONG.sort_values([".id", ".imp"]).drop(columns=".id"), {"imputations": ".imp"}),
        (pd.concat([LONG[:240], shuffled(LONG[240:])]), {"imputations": ".imp"}),
        (LONG[120:].assign(copy="set " + LONG[".imp"].astype(str)), {"imputations": "copy"}),
        (STATA, {"imputations": "_mi_m"}),
        (mlong(), {"imputations": "_mi_m"}),
        ([TABLES[0], shuffled(TABLES[1]), TABLES[2].iloc[:, ::-1]], {}),
        ([table for _, table in LONG[120:].groupby(".imp")], {}),
        (WIDE, {"plausible": {"x2": "pv*x"}}),
        (WIDE.assign(x2=np.nan), {"plausible": {"x2": ["PV1X", "PV2X", "PV3X"]}}),
        ([WIDE] * 3, {"plausible": {"x2": "PV*"}}),
    ],
)
def test_every_form_gives_the_same_fit(data, options):
    assert_same(fit(data, **options), fit(TABLES))


def test_files_streams_and_dask_give_the_same_fit(tmp_path):
    import dask.dataframe as dd

    people = {"population": lambda frame: 16 + frame["stratum"]}
    design = {"weights": "w", "design": rod.Survey(strata="stratum", fpc="population")}
    expected = fit([table.assign(**people) for table in TABLES], **design)
    long, path = LONG.assign(**people), tmp_path / "long.parquet"
    long.to_parquet(path)
    assert_same(fit(path, imputations=".imp", stream=True, **design), expected)
    parts = dd.from_pandas(long, npartitions=2)
    found = fit(parts, imputations=".imp", **design)
    pd.testing.assert_frame_equal(found.anova(), expected.anova())
    with pytest.raises(rod.RODError, match="another order than the first"):
        fit(dd.from_pandas(shuffled(LONG[:360]).reset_index(drop=True), 1), imputations=".imp")
    with pytest.raises(rod.RODError, match="mi convert flong"):
        fit(dd.from_pandas(mlong(), 1), imputations="_mi_m")


def test_the_command_takes_each_form(tmp_path):
    paths = [str(tmp_path / f"{name}.csv") for name in ("long", "wide", "1", "2", "3")]
    for frame, path in zip([STATA, WIDE, *TABLES], paths, strict=True):
        frame.to_csv(path, index=False)
    expected = fit(TABLES).anova()["ss"].tolist()
    for arguments in (
        [paths[0], "--imputations", "_mi_m"],
        [paths[2], "--imputed", paths[3], "--imputed", paths[4]],
        [paths[1], "--plausible", "x2=PV*X", "--missing", "x2=-99"],
    ):
        found = json.loads(CliRunner().invoke(app, ["fit", *arguments, FORMULA, *FLAGS]).stdout)
        assert (found["n"], found["imputations"]) == (120, 3)
        assert [row["ss"] for row in found["anova"]] == pytest.approx(expected)
    assert found["plausible"] == {"x2": "PV*X"}
    arguments = ["fit", paths[2], FORMULA, "--imputed", paths[3], "--export", paths[3]]
    assert "overwrite the input" in str(CliRunner().invoke(app, arguments).exception)


def test_the_original_rows_are_left_out_with_a_note_and_the_dot_skips_the_bookkeeping():
    found = fit(LONG[[".imp", ".id", "y", "x1", "x2"]], "y ~ .", imputations=".imp")
    assert (list(found.levels), found.dropped) == (["x1", "x2"], {})
    assert "Imputation 0 in '.imp' is the original data, and was left out." in found.notes
    wide = WIDE.filter(regex="y|x1|PV")
    assert list(fit(wide, "y ~ .", plausible={"x2": "PV*X"}).levels) == ["x1", "x2"]


def test_categories_and_centres_are_those_of_all_the_imputations():
    tables = [table.assign(kind=np.where(table["x2"] > 0, "high", "low")) for table in TABLES]
    tables[2].loc[:9, "kind"] = "rare"
    found = rod.fit("y ~ kind + center(x2)", tables, levels=3, completion="idw")
    assert found.effect("kind")["rows"]["rare"] == pytest.approx(10 / 3)
    assert np.dot(*found.axes().loc["center(x2)", ["knot", "mass"]].T.to_numpy()) == pytest.approx(
        0, abs=1e-9
    )
    single, pooled = (fit(data, "y ~ x1 + x2", levels=4) for data in (TABLES[0], TABLES))
    ratio = pooled.project("poly(x1, 1) + x2").coef / single.project("poly(x1, 1) + x2").coef
    assert ratio.iloc[1] == pytest.approx(1, abs=0.2)


def changed(**columns):
    return [TABLES[0], TABLES[1].assign(**columns)]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TABLES[:1], {}, "two or more imputed tables"),
        ([{"y": 1}, {"y": 2}], {}, "list of rows"),
        (dict(enumerate(TABLES)), {}, r"list\(data.values"),
        ([TABLES[0], 3], {}, "In table 2 of the list: Cannot take data"),
        ([TABLES[0], TABLES[1][1:]], {}, "imputation 1 has 120 and imputation 2 has 119"),
        ([TABLES[0][1:], TABLES[1][:-1]], {}, "table 2 lacks '119'"),
        (changed(extra=1), {}, "'extra' is in only one of tables 1 and 2"),
        ([TABLES[0], shuffled(TABLES[1]).reset_index(drop=True)], {}, "in another order"),
        ([LONG[:120], LONG[120:240]], {}, r"different rows \(missing x2: \d+ and 0\)"),
        (
            changed(cluster=np.arange(120) % 7),
            {"design": rod.Survey(clusters="cluster")},
            "clusters or frequencies of imputation 2",
        ),
        (
            changed(w=-1.0),
            {"weights": "w"},
            "In imputation 2: The weights 'w' are negative or infinite in 120 rows",
        ),
        (TABLES, {"where": "x2 > 0"}, "columns that were not imputed"),
        (TABLES, {"imputations": "g"}, "A list of tables needs none"),
        (LONG, {"imputations": 1}, "whole number of 2 or more"),
        (LONG, {"imputations": "imp"}, "Did you mean '.imp'"),
        (LONG[:240], {"imputations": ".imp"}, "has 1 value other than 0"),
        (LONG[:-1], {"imputations": ".imp"}, "imputation 3 has 119"),
        (LONG.drop(index=[120, 241, 360]), {"imputations": ".imp"}, "different values of '.id'"),
        (LONG, {"imputations": "x2"}, "'x2' is missing in"),
        (LONG, {"imputations": ".imp", "weights": np.ones(480)}, "as a column's name"),
        (mlong().drop(columns="_mi_id"), {"imputations": "_mi_m"}, "mlong"),
        (WIDE, {"plausible": "PV*X"}, "takes a dict"),
        (WIDE, {"plausible": {"x2": 3}}, "a list of columns, or a pattern"),
        (WIDE, {"plausible": {"x2": "PV*READ"}}, "are 0 columns"),
        (WIDE.assign(PV1Z=1, PV2Z=2), {"plausible": {"x2": "PV*"}}, "several series"),
        (WIDE.assign(p1v1=0, p1v2=0, p2v1=0), {"plausible": {"x2": "p?v?"}}, "several series"),
        ([WIDE] * 2, {"plausible": {"x2": "PV*X"}}, "has 3 and there are 2 imputed tables"),
    ],
)
def test_faults_are_named(data, options, message):
    with pytest.raises(rod.RODError, match=message):
        fit(data, **options)


def test_stacked_imputations_without_the_option_stop_the_fit(tmp_path):
    LONG.to_csv(path := tmp_path / "long.csv", index=False)
    for data in (STATA, path, *(LONG.rename(columns={".imp": n}) for n in ("imputation", "imp"))):
        with pytest.raises(rod.RODError, match=r"seems to number 3 imputed copies.*imputations="):
            fit(data)
        assert not fit(data, imputations=False).warnings
    assert not fit(LONG, where="`.imp` == 1").warnings
    assert not fit(TABLES[0].assign(imp=np.arange(120) % 11)).warnings
    with pytest.warns(rod.RODWarning, match="every 120 rows, as in 2 imputed tables"):
        fit(pd.concat(TABLES[:2]))
    with pytest.warns(rod.RODWarning, match=r"one of several plausible values.*PV\*MATH"):
        fit(TABLES[0].rename(columns={"y": "PV1MATH"}), "PV1MATH ~ x1")


def test_a_note_names_the_option_when_missing_values_remove_many_rows():
    def notes(lost):
        return " ".join(fit(TABLES[0].assign(x2=TABLES[0]["x2"][lost:])).notes)

    assert "removed 25% of the rows" in notes(30)
    assert "imputations=" in notes(30)
    assert "imputations=" not in notes(5)
