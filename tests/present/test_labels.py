import re

import pandas as pd
import pyreadstat
import pytest
from inputs.common import run
from matplotlib.figure import Figure

import retrodoe as rod
from retrodoe.api.view import view_of, view_of_groups
from retrodoe.present.document import Cautions, Paragraph
from retrodoe.present.formats import columns
from retrodoe.present.report.contents import document_of
from retrodoe.present.sections import TableOptions
from retrodoe.present.tables import Table

QUICK = {"levels": 3, "completion": "main", "test_size": 0}
OF_FILE = {"inc": "Income", "sch": "Schooling", "exp": "Experience", "reg": "Region"}


@pytest.fixture(scope="module")
def table(data):
    table = data.set_axis(["inc", "sch", "exp", "reg", "w"], axis=1)[:600]
    return table.assign(inc=table["inc"] + 20)


@pytest.fixture(scope="module", params=["dta", "sav"])
def file(table, tmp_path_factory, request):
    path = tmp_path_factory.mktemp("labelled") / f"survey.{request.param}"
    getattr(pyreadstat, f"write_{request.param}")(table, str(path), column_labels=OF_FILE)
    return path


def words_of(view):
    """All the prose and tables, but for the call that repeats the fit."""
    found = []
    for block in (b for c in document_of(view, TableOptions()).chapters for b in c.blocks):
        if isinstance(block, Table):
            found += [block.title, *block.notes, *columns(block.frame)[0].cells]
        found += [block.text] if isinstance(block, Paragraph) else []
        found += block.items if isinstance(block, Cautions) else []
    return " ".join(found)


def test_given_labels_are_shown_and_the_tables_keep_their_names(table):
    labels = {"SCH": "Years, in all", "log( inc )": "Log income", "w": "Not used"}
    fit = rod.fit("log(inc) ~ sch + exp", table, labels=labels, **QUICK)
    assert fit.labels == {"sch": "Years, in all", "log(inc)": "Log income"}
    assert re.search("^Years, in all +\\d", str(fit), re.MULTILINE)
    ax = fit.plot.effect("sch", level=None, ax=Figure().add_subplot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Years, in all", "Log income, centred")
    pd.testing.assert_frame_equal(fit.anova(), rod.fit(fit.formula, table, **QUICK).anova())


def test_a_files_labels_are_the_default_in_reports_and_are_saved(file, tmp_path):
    fit = rod.fit("log(inc) ~ sch + exp | C(reg)", file, labels={"exp": "Tenure"}, **QUICK)
    assert fit.labels == OF_FILE | {"exp": "Tenure"}
    assert "Schooling" not in str(fit)
    text = words_of(view_of(fit))
    assert (
        "log(Income) as a function of Schooling and Tenure, adjusting for fixed effects of Region"
        in text
    )
    assert "combinations of Schooling and Tenure (" in text
    assert not re.search(r"\b(inc|sch|exp|reg)\b", text)
    assert rod.load(fit.save(tmp_path / "m.rod"), data=file).labels == fit.labels


def test_the_groups_column_has_a_label_too(table):
    groups = rod.fit_by("inc ~ sch", table, by="REG", labels={"reg": "Region"}, **QUICK)
    assert "Rows by Region" in str(groups)
    assert "three groups of Region" in words_of(view_of_groups(groups))


def test_two_predictors_with_one_label_stay_apart(table):
    fit = rod.fit("inc ~ sch + exp", table, labels={"sch": "Years", "exp": "Years"}, **QUICK)
    assert view_of(fit).names.predictors == ["Years (sch)", "Years (exp)"]


def test_the_flag_and_the_key(file):
    command = ("fit", file, "inc >= 20 ~ sch", "--levels", 3, "--completion", "main", "--labels")
    ran = run(*command, "inc >= 20=Rich, 1=yes", "--json")
    assert ran.json["labels"] == {"inc": "Income", "sch": "Schooling", "inc >= 20": "Rich, 1=yes"}
    for entry, message in (("sch", "COLUMN=LABEL"), ("shc=Years", "Did you mean 'sch'")):
        assert message in run(*command, entry).err


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["Years"], "takes a dict"),
        ({"sch": {1: "low"}}, "must be some text"),
        ({"sch": " "}, "must be some text"),
        ({"shc": "Years"}, "no column to label 'shc'. Did you mean 'sch'"),
    ],
)
def test_bad_labels_are_refused(table, labels, message):
    with pytest.raises(rod.RODError, match=message):
        rod.fit("inc ~ sch", table, labels=labels, **QUICK)
