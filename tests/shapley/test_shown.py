"""The comparison, the report and the command."""

import html
import json

import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from shapley.refits import fit_to, normal

import retrodoe as rod
from retrodoe.cli.app import app
from retrodoe.present.plots import terms

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")


def compared(mean, rho):
    frame = normal(3_000, "ab", rho).assign(c=normal(3_000, "c", seed=1)["c"])
    return rod.fit("y ~ a + b + c", frame.eval(f"y = {mean} + e / 2"), levels=16).compare()


def test_a_stand_in_is_named_with_what_it_stands_in_for():
    comparison = compared("a", 0.8)
    table = comparison.shapley
    assert table.loc["b", "share"] < 0.01
    assert table.loc["b", "shapley"] == pytest.approx(0.32, abs=0.02)
    assert [bool(reason) for reason in table["reason"]] == [False, True, False]
    assert "does little itself, and stands in for 'a'" in " ".join(str(comparison).split())


def test_effects_that_cancel_are_said_to():
    reasons = compared("a - b + c / 2", 0.8).shapley["reason"]
    assert "masked by 'b'" in reasons["a"]
    assert "No overlap of its own" in reasons["c"]


def test_independent_predictors_need_no_reason():
    table = compared("a * b + c", 0).shapley
    assert table["shapley"].tolist() == pytest.approx([0.25, 0.25, 0.5], abs=0.03)
    assert not table["reason"].any()


def test_the_figure_draws_both_answers():
    ax = Figure().add_subplot()
    terms.two_answers(ax, pd.DataFrame([[0.9, 0.6], [0.1, 0.3], [0, 0.1]], list("abc")), top=2)
    assert [bar.get_width() for bar in ax.patches] == [0.9, 0.1, 0.6, 0.3]
    assert "2 of 3 predictors" in ax.get_xlabel()


def test_the_report_has_the_figure_the_sentence_and_the_table(tmp_path):
    frame = normal(600, ["a", "<b>"], 0.8).eval("y = a + e")
    fit = rod.fit("y ~ a + `<b>`", frame, levels=8, order=1)
    page = fit.report(tmp_path / "report.html").read_text()
    chapter = page.split('id="shapley"')[1].split("</section>")[0]
    assert "<b>" not in chapter
    assert chapter.count("<img") == 1
    assert "stands in for 'a'" in html.unescape(chapter)
    assert f"{fit.shapley().loc['a', 'high']:.3f}" in chapter


@pytest.fixture
def command(tmp_path):
    frame = normal(300, ["a", "b", "predictor"], 0.5).eval("y = a * b + a + e")
    frame.assign(g=frame.index % 2).to_csv(tmp_path / "rows.csv", index=False)

    def run(*flags):
        cheap = ["--levels", "2", "--completion", "main", "--test-size", "0"]
        arguments = ["fit", str(tmp_path / "rows.csv"), "y ~ a + b + predictor", *cheap, *flags]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout

    return run, fit_to("y ~ a + b + predictor", frame)


def test_the_command_gives_the_librarys_tables(command):
    run, fit = command
    found = json.loads(run("--shapley", "--level", "0.9", "--json"))
    pd.testing.assert_frame_equal(
        pd.DataFrame(found["shapley"]).set_index("predictor"), fit.shapley(0.9)
    )
    assert "dominance" not in found
    found = json.loads(run("--dominance", "--linear", "--sets", "both=a,b", "--json"))
    table = fit.shapley(sets={"both": ["a", "b"]}, linear=True)
    assert [row["r2"] for row in found["shapley"]] == pytest.approx(table["r2"].tolist())
    assert found["dominance"]["conditional"]["both"] == pytest.approx(
        table.loc["both", ["first", "last"]].tolist()
    )
    assert found["dominance"]["complete"]["both"] == {"both": 0, "predictor": 1}
    assert "not the sum" in found["shapley_notes"][0]
    r2, low, high, share = fit.shapley().iloc[0, :4]
    assert f"a {r2:.3f} {low:.3f} {high:.3f} {share:.1%}" in " ".join(run("--dominance").split())


def test_the_command_compares_groups(command):
    found = json.loads(command[0]("--shapley", "--by", "g", "--json"))
    first, second = (group["shapley"][0]["r2"] for group in found["groups"].values())
    assert found["shapley_differences"][0]["r2"] == pytest.approx(first - second)
