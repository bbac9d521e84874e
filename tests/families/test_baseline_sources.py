"""Those families from streams, tables of counts, imputations and model files, and in reports."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from families.baselines import ANSWERS, BASIS, FORMULAS, rows

import retrodoe as rod
from retrodoe.api.model_file import container
from retrodoe.cli.app import app

ROWS = rows(400)
every_family = pytest.mark.parametrize("family", FORMULAS)


def fitted(family, data=ROWS, **more):
    formula, options = FORMULAS[family]
    return rod.fit(formula, data, **options, **more)


def assert_alike(first, second, tolerance=1e-8):
    assert np.asarray(first, float) == pytest.approx(np.asarray(second, float), abs=tolerance)


@every_family
def test_a_stream_and_a_dask_frame_give_the_tables_result(family, tmp_path):
    ROWS.to_parquet(path := tmp_path / "rows.parquet", row_group_size=150)
    whole = fitted(family).intervals()
    assert_alike(fitted(family, path, stream=True).intervals(), whole)
    assert_alike(fitted(family, dd.from_pandas(ROWS, npartitions=3)).intervals(), whole)


@pytest.mark.parametrize(
    "formula", ["rating ~ g", "Surv(month, died) ~ g", "yes ~ g | strata(centre)"]
)
def test_a_table_of_counts_gives_the_rows_result(formula):
    columns = [
        name
        for name in ROWS
        if name in formula.replace("(", " ").replace(")", "").replace(",", "").split()
    ]
    table = ROWS.groupby(columns, observed=True).size().reset_index(name="people")
    fits = rod.fit(formula, ROWS), rod.fit(formula, table, frequency="people")
    assert_alike(*(fit.project("g").table()[["coef", "se"]] for fit in fits), 1e-4)
    assert_alike(*(fit.slopes(level=0.95) for fit in fits), 0.01)


@every_family
def test_identical_imputations_and_a_group_give_their_own_rows_result(family):
    alone, (formula, options) = fitted(family), FORMULAS[family]
    other = ROWS.assign(b=ROWS["b"] + 1e-6 * (ROWS.index % 7 == 0))
    pooled = fitted(family, [ROWS, other])
    assert_alike(*(fit.project(BASIS).table()[["coef", "se"]] for fit in (alone, pooled)), 1e-3)
    assert_alike(*(np.log(fit.predict(ROWS[:3])) for fit in (alone, pooled)), 0.1)
    if family == "cox":
        assert_alike(*(fit.survival(ROWS[:3], [2]) for fit in (alone, pooled)), 0.02)
    both = pd.concat([ROWS.assign(wave=1), rows(400, 1).assign(wave=2, set=ROWS["set"] + 100)])
    group = rod.fit_by(formula, both, by="wave", **options)[1]
    assert_alike(group.project(BASIS).coef, alone.project(BASIS).coef, 0.02)


@every_family
def test_a_model_file_gives_the_same_and_names_no_set(family, tmp_path):
    frame = ROWS.assign(set=ROWS["set"].map("family {}".format))
    fit = fitted(family, frame)
    loaded = rod.load(path := fit.save(tmp_path / "fit.rod"))
    assert_alike(loaded.predict(frame), fit.predict(frame))
    assert_alike(*(own.predict(frame, 0.9, scale="link") for own in (loaded, fit)), 1e-4)
    assert (loaded.family, loaded.warnings) == (fit.family, fit.warnings)
    assert loaded.concordance == pytest.approx(fit.concordance, nan_ok=True)
    assert_alike(rod.load(path, data=frame).shapley(), fit.shapley())
    assert "family 7" not in json.dumps(container.read(path)[1])
    if family == "cox":
        assert_alike(loaded.survival(frame, [1.5, 2]), fit.survival(frame, [1.5, 2]))
        assert loaded.proportionality().equals(fit.proportionality())


def test_the_command_predicts_categories_and_survival(tmp_path):
    ROWS.to_csv(data := str(tmp_path / "rows.csv"), index=False)
    model, out = str(tmp_path / "fit.rod"), str(tmp_path / "out.csv")
    order = ["--categories", f"rating={','.join(ANSWERS)}"]
    for family, fitting, predicting in (("ordinal", order, []), ("cox", [], ["--time", "2"])):
        call = ["fit", data, FORMULAS[family][0], "--json", "--proportionality", "--save", model]
        found = json.loads(CliRunner().invoke(app, call + fitting).stdout)
        assert (found["family"], len(found["proportionality"])) == (family, 3)
        assert (
            CliRunner().invoke(app, ["predict", model, data, "-o", out, *predicting]).exit_code == 0
        )
        added, fit = pd.read_csv(out).filter(regex="^(p|survival)_"), fitted(family)
        assert_alike(
            added, fit.predict(ROWS) if family == "ordinal" else fit.survival(ROWS, 2), 1e-6
        )


@pytest.mark.parametrize(
    ("family", "phrases"),
    [
        (
            "ordinal",
            [
                "from “never” (lowest) to “always”",
                "the odds of a higher category of rating",
                "stacked from",
            ],
        ),
        (
            "cox",
            [f"in 3 strata (centre), with {ROWS.died.sum()} events", "concordance", "Efron, B."],
        ),
        ("matched", ["in 100 matched sets (set), with 100 events", "conditional likelihood"]),
    ],
)
def test_the_report_says_what_was_fitted(family, phrases, tmp_path):
    formula, options = FORMULAS[family]
    fit = rod.fit(formula.replace(BASIS, "a"), ROWS, **options)
    text = fit.report(tmp_path / "report.html").read_text()
    assert "could not be computed" not in text
    assert [phrase for phrase in phrases if phrase not in text] == []
