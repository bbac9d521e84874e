import numpy as np
import pandas as pd
import pyreadstat
import pytest
from inputs.common import fit, run, run_fit, table

import retrodoe as rod


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_options_reach_the_fit(data, csv, method):
    data["g"] = data["g"].replace({"mid": "mid, or so"})
    data.to_csv(csv, index=False)
    options = {"weights": "w", "where": "a > -1"}
    order = ["low", "mid, or so", "high"]
    expected = fit(
        "y ~ .", data, missing={"b": [1, 2]}, categories={"g": order}, method=method, **options
    )
    printed = run_fit(
        csv,
        "y ~ .",
        *("--weights", "w", "--where", options["where"], "--method", method, "--split"),
        *("--missing", "b=1", "--missing", "B=2", "--categories", 'g=low, "mid, or so", high'),
    ).json
    assert (printed["n"], printed["dropped"]) == (expected.n, expected.dropped)
    assert printed["test_r2"] is None
    table = pd.DataFrame(printed["anova"]).set_index("term")
    np.testing.assert_allclose(table["ss"], expected.anova(split=True)["ss"])


def test_warnings_go_to_standard_error_once(data, csv):
    ran = run_fit(csv, "y ~ a + log(b - 1)")
    assert ran.json["n"] == (data["b"] > 1).sum()
    assert ran.err.count("Warning: log(b - 1) is undefined") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["y ~ aa"], "Did you mean 'a'"),
        (["y ~ a", "--levels", "many"], "--levels takes"),
        (["y ~ a", "--levels", "1"], "from 2 to 256"),
        (["y ~ a", "--order", "x"], "--order"),
        (["y ~ a", "--weight", "w"], "--weights"),
        (["y ~ a", "--missing", "a=9", "--missing", "8"], "COLUMN=8"),
        (["y ~ a", "--categories", "low,high"], "COLUMN=VALUE"),
        (["y ~ a", "--where", ""], "Cannot read"),
        (["y ~ a", "--completion", ""], "completion rule"),
        (["y ~ a", "--reference", "absent.rod"], "absent.rod"),
        (["y ~ a", "--save", "absent/m.rod"], "no folder"),
    ],
)
def test_bad_input_exits_with_2(csv, arguments, message):
    ran = run("fit", csv, *arguments)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_columns_are_spelt_for_a_formula(tmp_path):
    path = tmp_path / "odd.csv"
    path.write_text("hours worked;âge;in;red\x1b[31m\n1,5;30;x;1\n;99;y;1\n2;30;x;1\n", "utf-8")
    ran = run("columns", path, "--missing", "âge=99")
    assert [" ".join(line.split()) for line in ran.out.splitlines()] == [
        "3 rows, 4 columns",
        "",
        "name type missing distinct",
        "`hours worked` number 1 2",
        "âge integer 1 1",
        "`in` text 0 2",
        "`red [31m` integer 0 1",
    ]
    assert "decimal comma" in ran.err


def test_columns_show_labels(tmp_path):
    path = str(tmp_path / "survey.sav")
    labels = {"column_labels": ["Sex at birth"], "variable_value_labels": {"sex": {1: "male"}}}
    pyreadstat.write_sav(pd.DataFrame({"sex": [1, 2, None]}), path, **labels)
    assert "Sex at birth" in run("columns", path).out
    assert run("columns", path, "--json").json["columns"] == [
        {
            "name": "sex",
            "type": "integer (labelled)",
            "label": "Sex at birth",
            "missing": 1,
            "distinct": 2,
        }
    ]


def test_the_cells_are_saved_only_when_asked_for(tmp_path):
    table().to_csv(data := tmp_path / "t.csv", index=False)
    assert "Give --save too" in run_fit(data, "y ~ a + g", "--cells").err
    run_fit(data, "y ~ a + g", "--save", tmp_path / "whole", "--cells")
    assert rod.load(tmp_path / "whole").cells()["rows"].sum() == 240
    run_fit(data, "y ~ a + g", "--save", tmp_path / "plain")
    with pytest.raises(rod.RODError, match="needs the cells"):
        rod.load(tmp_path / "plain").cells()
