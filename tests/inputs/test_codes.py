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
    """The option and the flags that a warning tells the user to add."""
    option, flags = re.search(r"missing=(\{.*\}) \((--missing .*)\)", message).groups()
    return ast.literal_eval(option), shlex.split(flags)


@pytest.mark.parametrize("formula", ["b ~ a", "y ~ a + C(b)"])
def test_labelled_codes_are_kept_with_the_exact_remedy(data, tmp_path, formula):
    clean, path = fit(formula, data[9:]), str(tmp_path / "t.dta")
    data.loc[:8, "b"] = [13, 13, 13, 0, 0, 0, -1, -1, -1]
    labels = {1: "Low", 13: "Refused", 0: "Don\u2019t know", 14: "Not applicable"}
    pyreadstat.write_dta(data, path, variable_value_labels={"b": labels})
    with pytest.warns(rod.RODWarning, match=r"13 \('Refused'\) in 3 rows") as caught:
        assert fit(formula, path, missing={"b": -1}).n == len(data) - 3
    option, flags = remedies(str(caught[0].message))
    assert option == {"b": [-1, 0, 13]}
    assert_same(fit(formula, path, missing=option), clean)
    assert run_fit(path, formula, *flags).json["n"] == clean.n
    with pytest.warns(rod.RODWarning, match="--missing b=0,13"):
        assert rod.read(path)["b"].notna().all()
    assert "--missing b=0,13" in run("columns", path, "--json").json["warnings"][0]


def test_codes_in_several_columns_share_one_warning_and_one_remedy(data):
    clean = fit("y ~ a + b", data[4:])
    data.loc[:1, "a"], data.loc[2:3, "b"] = -999, 9999
    with pytest.warns(rod.RODWarning, match="'a' is -999 in 2 rows.*; 'b' is 9999 in 2 rows"):
        (message,) = fit("y ~ a + b", data).warnings
    assert_same(fit("y ~ a + b", data, missing=remedies(message)[0]), clean)


def test_new_rows_with_a_code_that_the_fit_never_saw(data, tmp_path):
    fit("y ~ a + b", data).save(model := tmp_path / "model")
    data.loc[:1, "b"], path = 13, str(tmp_path / "t.sav")
    pyreadstat.write_sav(data, path, variable_value_labels={"b": {13: "Refused"}})
    assert "--missing b=13" in run("predict", model, path).err
    declared = run("predict", model, path, "--missing", "b=13")
    assert "Refused" not in declared.err
    assert (declared.table["prediction"] == "").sum() == 2


def test_no_answer_as_the_top_of_an_ordered_factor(data):
    data.loc[:4, "g"] = "Refused, or no answer"
    assert fit("y ~ g", data).warnings == ()
    data["g"] = pd.Categorical(data["g"], ["low", "mid", "high", data["g"][0]], ordered=True)
    with pytest.warns(rod.RODWarning, match="""--missing 'g="Refused, or no answer"'"""):
        assert fit("y ~ g", data).n == len(data)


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
    with pytest.warns(rod.RODWarning, match="far from its other values") as caught:
        assert fit("y ~ a + b", tmp_path / "t.csv").n == len(data)
    option, flags = remedies(str(caught[0].message))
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
