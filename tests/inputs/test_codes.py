"""Codes for no answer, flagged numbers and lists of ticks."""

import ast
import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from inputs.common import assert_same, fit, run, run_fit

import retrodoe as rod
from retrodoe.vocabulary import means_no_answer


def remedies(message):
    """Each option that a message offers, with its flags."""
    offers = re.findall(r"missing=(\{.*?\}) \((--missing .*?)\)", str(message))
    return [(ast.literal_eval(option), shlex.split(flags)) for option, flags in offers]


@pytest.fixture
def labelled(data, tmp_path):
    """The first six rows gave no answer."""
    frame = data.assign(b=[13, 13, 13, 0, 0, 0, *data["b"][6:]])
    labels = {1: "Low", 13: "Refused", 0: "Don\u2019t know", 14: "Not applicable"}
    pyreadstat.write_dta(
        frame, path := str(tmp_path / "t.dta"), variable_value_labels={"b": labels}
    )
    return path


@pytest.mark.parametrize("formula", ["b ~ a", "y ~ a + log(b + 1)", "y ~ a | b", "(b > 6) ~ a"])
def test_labelled_codes_are_missing_with_a_note_that_says_how_to_keep_them(data, labelled, formula):
    found = fit(formula, labelled)
    assert_same(found, fit(formula, data[6:]))
    assert (found.dropped, found.warnings) == ({"missing b": 6}, ())
    (note,) = (note for note in found.notes if "no answers" in note)
    assert "0 ('Don\u2019t know') in 3 rows and 13 ('Refused') in 3 rows" in note
    ((option, flags),) = remedies(note)
    assert fit(formula, labelled, missing=option).n == len(data)
    assert run_fit(labelled, formula, *flags).json["n"] == len(data)


def test_labelled_codes_in_other_roles(data, labelled):
    assert "Refused" in fit("y ~ a + C(b)", labelled).effect("b").index
    assert fit("(b == 'Refused') ~ a", labelled).dropped == {"missing b": 3}
    assert fit("y ~ a", labelled, where="b > 6").n == (data["b"][6:] > 6).sum()
    assert fit("y ~ a", labelled, where="b != 6").n == 6 + (data["b"][6:] != 6).sum()
    assert fit("y ~ a", labelled, weights="b").n == len(data) - 6
    for declared in (12, None):
        kept = (data["b"][6:] != declared).sum()
        assert fit("y ~ b", labelled, missing={"b": declared}).n == kept


def test_reading_keeps_labelled_codes_and_names_them(labelled):
    with pytest.warns(rod.RODWarning, match="--missing b=0,13"):
        assert rod.read(labelled)["b"].notna().all()
    assert "--missing b=0,13" in run("columns", labelled, "--json").json["warnings"][0]


def test_a_saved_fit_treats_the_codes_as_the_fit_did(labelled, tmp_path):
    for missing, lost in ((None, 6), ({"b": []}, 0)):
        path = fit("y ~ a + b", labelled, missing=missing).save(tmp_path / "model")
        assert np.isnan(rod.load(path, data=labelled).predict(labelled)).sum() == lost


def test_new_rows_with_a_code_that_the_fit_never_saw(data, labelled, tmp_path):
    fit("y ~ a + b", data).save(model := tmp_path / "model")
    found = run("predict", model, labelled)
    assert "13 ('Refused') in 3 rows" in found.err
    assert (found.table["prediction"] == "").tolist() == (data.index < 6).tolist()


def test_no_answer_as_the_top_of_an_ordered_factor(data):
    data.loc[:4, "g"] = "Refused, or no answer"
    order = ["low", "mid", "high", data["g"][0]]
    assert fit("y ~ g", data).n == fit("y ~ g", data, categories={"g": order}).n == len(data)
    data["g"] = pd.Categorical(data["g"], order, ordered=True)
    assert_same(fit("y ~ g", data), fit("y ~ g", data[5:]))
    assert fit("y ~ g", data, missing={"g": []}).n == fit("y ~ a | g", data).n == len(data)


def test_not_sure_in_the_middle_of_a_scale_is_an_answer(data):
    for order, lost in ((["low", "Not sure", "high"], False), (["low", "high", "Not sure"], True)):
        scale = pd.Categorical(data["g"].replace("mid", "Not sure"), order, ordered=True)
        assert bool(fit("y ~ g", data.assign(g=scale)).dropped) == lost


def test_codes_in_several_columns_share_one_error_and_keep_what_was_declared(data):
    clean = fit("y ~ a + b", data[5:])
    data.loc[:1, "a"], data.loc[2:3, "b"], data.loc[4, "b"] = -999, 9999, 0
    with pytest.raises(rod.RODError, match=r"'a' is -999 in 2 rows.*; 'b' is 9999 in 2") as caught:
        fit("y ~ a + b", data, missing={"B": 0})
    (dropping, _), (keeping, _) = remedies(caught.value)
    assert_same(fit("y ~ a + b", data, missing=dropping), clean)
    assert 'where="b != 0"' in str(caught.value)
    assert fit("y ~ a + b", data, missing=keeping, where="b != 0").n == len(data) - 1


def test_a_spike_is_a_category_of_a_factor_and_a_value_to_the_estimators(data):
    data.loc[:5, "b"] = -9999
    assert fit("y ~ a + C(b)", data).warnings == ()
    model = rod.RODRegressor(levels=3, completion="main").fit(data[["a", "b"]], data["y"])
    assert model.fit_.n == len(data)


def test_a_negative_code_below_values_that_are_never_negative(data):
    data["b"] = (data["b"] * 1000).mask(data.index < 4, -9)
    with pytest.raises(rod.RODError, match="'b' is -9 in 4 rows"):
        fit("y ~ b", data)
    data["b"] = np.resize(range(-9, 10), len(data))
    assert fit("y ~ b", data).n == len(data)


def test_which_labels_mean_no_answer():
    for label in [
        *("REFUSED", "-8. Don't know (vol.)", "DK/NA", "N/A", "NIU", "Prefer not to say", "IAP"),
        *("Not ascertained", "Valid skip", "[9] Keine Angabe", "Ne sait pas", "Unknown/missing"),
    ]:
        assert means_no_answer(label), label
    for label in ["Refused treatment", "Never refused", "Missing teeth", "No", "None", "90+", ""]:
        assert not means_no_answer(label), label


@pytest.mark.parametrize(
    "codes",
    [[-666666666], [-888888888, -222222222], [77, 88, 99], [8888.88], [32767], [-(2**31)], [255]],
)
def test_a_far_spike_of_any_digit_or_of_a_types_limit(data, tmp_path, codes):
    data["b"] = data["b"].astype(float)
    clean = fit("y ~ a + b", data[:-6])
    data.loc[len(data) - 6 :, "b"] = np.resize(codes, 6)
    data.to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(rod.RODError, match="far from its other values") as caught:
        fit("y ~ a + b", tmp_path / "t.csv")
    (option, flags), (keeping, keeping_flags) = remedies(caught.value)
    assert fit("y ~ a + b", data, missing=keeping).n == len(data)
    assert run_fit(tmp_path / "t.csv", "y ~ a + b", *keeping_flags).json["n"] == len(data)
    assert np.ravel(option["b"]).tolist() == codes
    assert_same(fit("y ~ a + b", data, missing=option), clean)
    assert run_fit(tmp_path / "t.csv", "y ~ a + b", *flags).json["n"] == clean.n


@pytest.mark.parametrize("values", [range(18, 89), [*range(1, 12), 22], [*range(60), 77, 88, 127]])
def test_a_true_value_of_88_passes_in_silence(data, values):
    data["b"] = np.resize(values, len(data))
    found = fit("y ~ b", data)
    assert (found.n, found.warnings) == (len(data), ())


@pytest.mark.parametrize("every", [1, 2, 50])
@pytest.mark.parametrize(
    ("form", "flag"), [("{} p", "p"), ("{}*", r"\*"), ("{} (e)", r"\(e\)"), ("<{}", "<")]
)
def test_flags_are_named_however_many(data, tmp_path, form, flag, every):
    data["a"] = [a if at % every else form.format(a) for at, a in enumerate(data["a"])]
    data.to_csv(tmp_path / "t.csv", index=False)
    for source, formula in [(data, "a ~ b"), (tmp_path / "t.csv", "y ~ a")]:
        with pytest.raises(rod.RODError, match=f"'a' holds numbers with the flag '{flag}'"):
            fit(formula, source)
    with pytest.warns(rod.RODWarning, match="with the flag"):
        rod.read(tmp_path / "t.csv")


@pytest.mark.parametrize(
    "names", [["1a", "1b", "2a"], ["0.5 mg", "1 mg", "2.5 mg"], ["2WD", "4WD"]]
)
def test_categories_that_start_with_a_number(data, names):
    data["g"] = np.resize(names, len(data))
    assert sorted(fit("y ~ g", data).effect("g").index) == names


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("ticks", [["1", "2", "1,1", "1,10", "1,2"], ["1", "3", "1,2,3", "2;3"]])
def test_ticks_are_categories_as_typed(data, tmp_path, suffix, ticks):
    path = tmp_path / f"t.{suffix}"
    data["g"] = np.resize(ticks, len(data))
    (data.to_csv if suffix == "csv" else data.to_excel)(path, index=False)
    found = fit("y ~ g", path)
    assert sorted(found.effect("g").index) == sorted(ticks)
    assert_same(found, fit("y ~ g", data.assign(g="ticked " + data["g"])))
    np.testing.assert_array_equal(found.predict(path), found.predict(data))


def test_decimal_commas_are_not_ticks(tmp_path):
    path = tmp_path / "t.csv"
    for content, options, right in [
        ('x,y\n"1,2",7\n3,8\n', {}, [1.2, 3]),
        ('x,y\n"37,5",0.5\n"1,2",0.7\n', {}, [37.5, 1.2]),
        ('x,y\n"1,2",0.5\n3,0.7\n', {"decimal": ","}, [1.2, 3]),
    ]:
        path.write_text(content)
        assert rod.read(path, columns=["x"], **options)["x"].tolist() == right
