import json
import tempfile

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import retrodoe as rod
from retrodoe.cli.app import app
from retrodoe.present.sections import SECTIONS, Content, Section
from retrodoe.present.tables import Table


@pytest.fixture
def file(data, tmp_path):
    data.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_compare_as_text_and_json(file):
    command = ("fit", file, "y ~ a + b", "--levels", 4, "--compare", "--level", 0.9)
    expected = rod.fit("y ~ a + b", file, levels=4).compare(level=0.9)
    assert str(expected) in run(*command).stdout
    found = json.loads(run(*command, "--json").stdout)["comparison"]
    for key, table in (("scores", expected.scores), ("ranges", expected.ranges)):
        pd.testing.assert_frame_equal(pd.DataFrame(found[key]), table.reset_index())


def test_report_and_export_follow_the_options(file, tmp_path):
    report, export = tmp_path / "r.html", tmp_path / "t.xlsx"
    options = ("--levels", 4, "--intervals", "--level", 0.8, "--basis", "a + a^2", "--json")
    result = run("fit", file, "y ~ a", *options, "--report", report, "--export", export)
    (projection,) = json.loads(result.stdout)["projections"]
    sheets = pd.read_excel(export, sheet_name=None, engine="openpyxl")
    assert list(sheets) == ["anova", "intervals", "coefficients"]
    assert list(sheets["coefficients"].coef) == pytest.approx(
        [t["coef"] for t in projection["terms"]]
    )
    assert str(report) in result.stderr
    page = report.read_text(encoding="utf-8")
    assert all(words in page for words in ("80% intervals", "a + a^2", "<dd>data.csv</dd>"))


@pytest.mark.parametrize("where", [{"flag": "tests"}, {"always": True}])
def test_a_section_added_to_the_list_is_shown_everywhere(file, tmp_path, request, where):
    def compute(view, _):
        frame = pd.DataFrame({"tally": [view.fit.n + 1]}, pd.Index(["all"], name="part"))
        return Content([Table("extra", "One more", frame)])

    SECTIONS.append(Section("extra table", compute, chapter="extras", **where))
    request.addfinalizer(SECTIONS.pop)
    report, export = tmp_path / "r.html", tmp_path / "t.md"
    command = ("fit", file, "y ~ kind", "--tests")
    assert "1,501" in run(*command, "--split", "--report", report, "--export", export).stdout
    assert "1,501" in export.read_text()
    assert "1,501" in report.read_text(encoding="utf-8").split("<summary>Extras</summary>")[1]
    assert json.loads(run(*command, "--json").stdout)["extra"] == [{"part": "all", "tally": 1501}]
    fit = rod.fit("y ~ kind", file, method="paper")
    assert ("1,501" in repr(fit)) == ("1,501" in fit._repr_html_()) == ("always" in where)


def test_groups_are_exported_each_by_name(file, tmp_path):
    run("fit", file, "y ~ a", "--levels", 3, "--by", "kind", "--export", tmp_path / "t.xlsx")
    names = openpyxl.load_workbook(tmp_path / "t.xlsx").sheetnames
    assert sorted(names) == ["anova", "anova blue", "anova green", "anova red", "shares"]


def test_hopeless_targets_are_refused_before_the_fit(file, tmp_path):
    before = file.read_bytes()
    for option, target, message in [
        ("--export", file, "overwrite the input"),
        ("--report", file, "overwrite the input"),
        ("--export", tmp_path / "t.doc", "end its name with"),
    ]:
        with pytest.raises(rod.RODError, match=message):
            run("fit", file, "y ~ absent", option, target)
    assert file.read_bytes() == before


def test_demo(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    *story, where = run("demo").stdout.splitlines()
    (report,) = tmp_path.glob("*/report.html")
    assert where.strip() == str(report)
    assert "experience^2" in report.read_text(encoding="utf-8")
    assert report.stat().st_size < 3_000_000
    assert max(map(len, story)) <= 80
    told = " ".join(story)
    assert 25 < float(told.split("the peak at ")[1].split()[0]) < 35
    assert "rises, then falls" in told
