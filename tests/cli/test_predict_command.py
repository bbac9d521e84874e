import numpy as np
import pandas as pd
import pyreadstat
import pytest
from inputs.common import fit, run

import retrodoe as rod


@pytest.fixture
def model(data, tmp_path):
    return fit("y ~ a + b | g", data, missing={"b": -9}).save(tmp_path / "m.rod")


@pytest.fixture
def new(tmp_path):
    path = tmp_path / "new.csv"
    path.write_text(
        "id,g,b,a,note\n007,low,2.0,0.50,=1+1\n008,mid,-9,0,NA\n009,,,,x\n010,high,13,1e0,-3\n"
    )
    return path


def test_rows_keep_their_order_and_their_spelling(model, new):
    ran = run("predict", model, new)
    assert ran.table.drop(columns="prediction").to_numpy().tolist() == [
        ["007", "low", "2.0", "0.50", "'=1+1", "0"],
        ["008", "mid", "-9", "0", "NA", "0"],
        ["009", "", "", "", "x", "0"],
        ["010", "high", "13", "1e0", "-3", "1"],
    ]
    first, last = rod.load(model).predict({"g": ["low", "high"], "b": [2, 13], "a": [0.5, 1]})
    assert ran.table["prediction"].tolist() == [repr(float(first)), "", "", repr(float(last))]
    assert "no prediction for 2 rows" in ran.err


def test_whole_numbers_from_spss_stay_whole(model, tmp_path):
    new = pd.DataFrame({"id": [7, None], "a": [0.5, 1], "b": [2, 3], "g": ["low", "mid"]})
    pyreadstat.write_sav(new, str(tmp_path / "new.sav"))
    assert run("predict", model, tmp_path / "new.sav").table["id"].tolist() == ["7", ""]


def test_parquet_and_more_missing_codes(model, new, tmp_path):
    ran = run("predict", model, new, "-o", tmp_path / "out.parquet", "--missing", "B=13")
    assert (ran.status, ran.out) == (0, "")
    written = pd.read_parquet(tmp_path / "out.parquet")
    assert written["id"].tolist() == ["007", "008", "009", "010"]
    assert np.isnan(written["prediction"]).tolist() == [False, True, True, True]


def test_existing_columns_are_not_replaced(model, data, csv):
    data.assign(Prediction="mine", outside="yes", outside_2="no").to_csv(csv, index=False)
    ran = run("predict", model, csv)
    assert list(ran.table.columns[-2:]) == ["prediction_2", "outside_3"]
    assert set(ran.table["Prediction"]) == {"mine"}
    assert "'prediction_2'" in ran.err


def test_categories_that_look_like_numbers_or_truth_values(data, tmp_path, csv):
    data["g"] = data["g"].map({"low": "01", "mid": "TRUE", "high": "NA"})
    found = fit("y ~ a + C(g)", data)
    for label in ("01", "TRUE", "NA"):
        data[data["g"] == label].to_csv(csv, index=False)
        predictions = run("predict", found.save(tmp_path / "m.rod"), csv).table["prediction"]
        expected = found.predict(data[data["g"] == label])
        np.testing.assert_allclose(pd.to_numeric(predictions), expected)
        np.testing.assert_array_equal(found.predict(csv), expected)


def test_no_input_is_overwritten(model, new):
    for target in (model, new):
        before = target.read_bytes()
        ran = run("predict", model, new, "-o", target)
        assert ran.status == 2
        assert "overwrite the input" in ran.err
        assert target.read_bytes() == before


def test_a_failure_leaves_the_old_output(model, new, tmp_path):
    new.write_text("a,b,g\n0,2,huge\n")
    (old := tmp_path / "out.csv").write_text("old")
    ran = run("predict", model, new, "-o", old)
    assert (ran.status, old.read_text()) == (2, "old")
    assert "'huge'" in ran.err


def test_swapped_arguments(model, new):
    ran = run("predict", new, model)
    assert ran.status == 2
    assert "not a retrodoe model file" in ran.err


def test_an_example(tmp_path):
    model = fit("log(wage) ~ education", "example:cps1988").save(tmp_path / "m.rod")
    assert len(run("predict", model, "example:cps1988").table) == 28_155
