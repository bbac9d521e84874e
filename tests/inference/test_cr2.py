"""Errors and degrees of freedom against R's clubSandwich, and as the rows grow many."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inference.cluster_sample import cluster_sample
from numpy.testing import assert_allclose
from scipy import stats

import retrodoe as rod
from retrodoe.files import reading
from retrodoe.inference.design import regression

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")

FROM_R = pd.read_csv(Path(__file__).with_name("r_cr2.csv"), index_col=[0, 1])
DATA = cluster_sample().assign(triple=lambda d: (d.index + 2) // 3)
BY_UNIT = {"design": rod.Survey(clusters="unit")}
CASES = {
    "rows": ("", {}),
    "weighted rows": ("", {"weights": "w"}),
    "unequal clusters": ("", BY_UNIT),
    "weighted clusters": ("", BY_UNIT | {"weights": "w"}),
    "few treated": ("", BY_UNIT),
    "pairs": ("| C(pair)", {"design": rod.Survey(clusters="unit", strata="pair")}),
    "fixed effects": ("| C(unit)", BY_UNIT),
    "absorbed in rows": ("| C(person)", {"weights": "w"}),
    "absorbed in clusters": ("| C(person)", BY_UNIT | {"weights": "w"}),
    "absorbed across clusters": ("| C(person)", {"design": rod.Survey(clusters="triple")}),
}
LINEAR = {"completion": "main", "test_size": 0, "order": 1, "levels": 4}


def errors(table):
    """Each row's standard error, and its margin of error in those units."""
    return np.array([table["se"], (table["high"] - table["low"]) / table["se"] / 2])


def from_r(case):
    return np.array([FROM_R.loc[case, "se"], stats.t.ppf(0.975, FROM_R.loc[case, "df"])])


def projected(case, data=DATA, **more):
    (blocks, options), basis = CASES[case], " + ".join(FROM_R.loc[case].index)
    fit = rod.fit(f"y ~ {basis} {blocks}", data, **{"order": 1} | options | more)
    return errors(fit.project(basis).table().iloc[1:])


@pytest.mark.parametrize("case", CASES)
def test_coefficients_have_the_errors_and_df_of_clubsandwich(case):
    # Of rows, the correlations of the 500 with most leverage count in the df.
    tolerance = 1e-3 if "rows" in case or "across" in case else 1e-6
    assert_allclose(projected(case), from_r(case), rtol=tolerance)


@pytest.mark.parametrize("case", ["weighted rows", "few treated", "pairs", "fixed effects"])
def test_a_stream_agrees_with_memory_when_few_rows_are_held(case, tmp_path, monkeypatch):
    DATA.to_parquet(path := tmp_path / "rows.parquet", row_group_size=70)
    monkeypatch.setattr(reading, "PARQUET_BATCH_ROWS", 70)
    monkeypatch.setattr(regression, "_LEAST_HELD", 300)
    monkeypatch.setattr(regression, "_MOST_HELD", 300)
    held, streamed = (projected(case, path, stream=stream, **LINEAR) for stream in (False, True))
    assert_allclose(streamed, held, rtol=1e-6)


@pytest.mark.parametrize("clusters", [None, "unit"])
def test_a_rare_category_among_many_rows_keeps_its_own_df(clusters, monkeypatch):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.normal(size=8_000), "unit": np.arange(8_000) % 40})
    frame["rare"] = 1 * (frame.index % 2_001 == 0)
    frame["few"] = 1 * (frame["unit"] < 4)
    frame["y"] = frame["x"] + random.normal(size=8_000) + random.normal(size=40)[frame["unit"]]
    fit = rod.fit("y ~ x + rare + few", frame, order=1, design=rod.Survey(clusters=clusters))
    whole = errors(fit.project("x + rare + few").table())
    monkeypatch.setattr(regression, "_LEAST_HELD", 2_000)
    monkeypatch.setattr(regression, "_MOST_HELD", 2_000)
    assert_allclose(errors(fit.project("x + rare + few").table()), whole, rtol=0.02)
    assert whole[1, 2] == pytest.approx(stats.t.ppf(0.975, 3), rel=0.01)


@pytest.mark.parametrize("options", [{}, LINEAR])
def test_nothing_jumps_as_more_clusters_are_treated(options):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 2)), columns=["x", "y"])
    frame["unit"] = frame.index // 5
    for treated in range(7, 12):
        frame["z"] = 1 * (frame["unit"] < treated)
        fit = rod.fit("y ~ z + x", frame, **BY_UNIT, **options)
        parts = np.array([1 / treated, 1 / (100 - treated)])
        welch = parts.sum() ** 2 / np.sum(parts**2 / [treated - 1, 99 - treated])
        tables = [fit.project("z + x").table()] + [fit.slopes(level=0.95)] * bool(options)
        for table in tables:
            assert errors(table.loc["z"])[1] == pytest.approx(stats.t.ppf(0.975, welch), rel=0.02)
        assert not options or fit.tests().loc["z", "error_df"] == pytest.approx(welch, rel=0.1)


@pytest.mark.parametrize("options", [{}, LINEAR])
@pytest.mark.parametrize("survey", [None, rod.Survey(clusters="unit"), rod.Survey(strata="zone")])
def test_a_frequency_table_gives_the_errors_of_its_rows_written_out(survey, options):
    table = DATA.iloc[::4].assign(count=lambda d: 1 + d.index % 3, zone=lambda d: d["unit"] % 3)
    written = table.loc[table.index.repeat(table["count"])]
    fits = [
        rod.fit("y ~ arm + few | x", data, design=survey, **options | more)
        for data, more in ((table, {"frequency": "count"}), (written, {}))
    ]
    assert_allclose(*(errors(fit.project("arm + few").table()) for fit in fits), rtol=1e-3)
    if options:
        assert_allclose(*(errors(fit.slopes(level=0.95)) for fit in fits), rtol=1e-3)
        assert_allclose(*(fit.tests()[["statistic", "error_df"]] for fit in fits), rtol=1e-3)


def test_a_frequency_table_warns_of_varying_effects_as_its_rows_written_out_do():
    """Twenty alike rows of a pair make its slope look sure, where one does not."""
    table = DATA.groupby("pair").head(8).assign(count=20, x=lambda d: d["x"].round())
    written = table.loc[table.index.repeat(20)]
    said = [
        any("varies between" in text for text in rod.fit("y ~ x | C(pair)", data, **more).warnings)
        for data, more in ((table, {"frequency": "count"}), (written, {}), (table, {}))
    ]
    assert said == [True, True, False]
