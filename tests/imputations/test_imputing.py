"""imputations= with a number: what is filled, with what, and what is refused."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import retrodoe as rod
from retrodoe.cli.app import app
from retrodoe.data.imputations.imputing import imputed
from retrodoe.data.prepare import open_data
from retrodoe.data.request import Request


def tables(formula, data, count=3, seed=0, **options):
    request = Request(formula, imputations=count, **options)
    return [
        one.whole for one in imputed(request, open_data(request, data), seed).frames.imputations
    ]


def holed(frame, names, part=0.15):
    lost = np.random.default_rng(1).random((len(frame), len(names))) < part
    return frame.assign(
        **{name: frame[name].mask(own) for name, own in zip(names, lost.T, strict=True)}
    )


@pytest.fixture(scope="module")
def whole():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(1500, 4)), columns=["a", "b", "u", "e"])
    frame["kind"] = random.choice(["red", "green", "blue"], len(frame))
    return frame.eval("y = a + 0.5 * b + 0.5 * a * b + 0.5 * u**2 + (kind == 'red') + e")


@pytest.fixture(scope="module")
def small(whole):
    return holed(whole.iloc[:150], ["a", "kind"])


def test_slopes_curves_and_interactions_survive(whole):
    def coefficients(t):
        columns = [t.a, t.b, t.a * t.b, t.u**2, t.kind == "red", np.ones(len(t))]
        return np.linalg.lstsq(np.array(columns, float).T, t.y)[0][:5]

    each = tables("y ~ a + b + u + kind", holed(whole, ["a", "b", "u", "kind"]), 5)
    # Random donors would leave 0.85 of a main effect, and 0.72 of the product.
    kept = np.mean(list(map(coefficients, each)), axis=0) / coefficients(whole)
    assert kept[[0, 1, 3, 4]] == pytest.approx(np.ones(4), abs=0.11)
    assert 0.8 < kept[2] < 1.1


def test_a_hole_gets_a_value_that_occurs_in_the_columns_own_type(whole):
    frame = whole.iloc[:200].assign(
        grade=lambda t: pd.cut(t.b, [-9, -1, 1, 9], labels=["low", "mid", "high"]),
        day=lambda t: pd.Timestamp("2020-01-01") + pd.to_timedelta((9 * t.u).round(), "D"),
        kids=lambda t: (2 * t.a).abs().round().astype("Int64"),
    )
    names = ["grade", "day", "kids", "kind"]
    frame = holed(frame, names).set_axis(np.arange(200) % 7)
    before = frame.copy()
    for table in tables("y ~ grade + day + kids | kind", frame):
        assert table.dtypes.equals(frame.dtypes)
        for name in names:
            known = frame[name].notna().to_numpy()
            assert table[name].isin(frame[name].dropna()).all()
            assert table[name][known].equals(frame[name][known])
    assert frame.equals(before)


def test_the_seed_repeats_it_whatever_the_formulas_order(small):
    first, second, _ = tables("y ~ a + b + kind", small)
    assert not first.equals(second)
    assert first.equals(tables("y ~ kind + b + a", small)[0])
    assert not first.equals(tables("y ~ a + b + kind", small, seed=1)[0])


def test_a_missing_response_stays_missing_and_a_model_file_finds_its_rows(small, tmp_path):
    frame = small.assign(y=small["y"].mask(small.index < 9))
    fit = rod.fit("y ~ a + kind", frame, imputations=np.int64(2), seed=3)
    assert (fit.n, fit.dropped, fit.imputations) == (141, {"missing y": 9}, 2)
    rows = frame[["a", "kind"]].iloc[9:].isna().any(axis=1).sum()
    assert f"imputed in {rows} of 141 rows" in fit.notes[0]
    again = rod.load(fit.save(tmp_path / "fit.rod"), data=frame)
    pd.testing.assert_frame_equal(again.cells(), fit.cells())


def test_donors_come_only_from_rows_that_are_used(small):
    frame = small.assign(size=np.exp(small["a"]).mask(small.index % 10 == 0, 0))
    for table in tables("y ~ log(size) + kind", frame, where="b > -1"):
        filled = table["size"][frame["size"].isna()]
        assert filled.notna().equals(frame["b"][filled.index] > -1)
        assert filled.dropna().isin(frame.query("b > -1 and size > 0")["size"]).all()


def test_a_code_for_no_answer_is_a_hole(whole):
    frame = whole.iloc[:200].assign(q=lambda t: np.digitize(t.a, [-1, 0, 1]) + 1.0)
    frame.loc[:19, "q"] = 9
    frame.attrs["value_labels"] = {"q": {1: "Never", 4: "Always", 9: "Refused"}}
    assert all(table["q"].isin([1, 2, 3, 4]).all() for table in tables("y ~ q + b", frame))
    notes = rod.fit("y ~ q", frame, imputations=2).notes
    assert ["in 20 rows" in note for note in notes if "Refused" in note] == [True]


@pytest.mark.parametrize(
    ("groups", "design"),
    [("", rod.Survey(strata="area", clusters="number")), (" + (1 | area/number)", None)],
)
def test_a_trait_of_a_cluster_has_one_value_in_it(whole, groups, design):
    school = np.arange(300) // 10
    frame = whole.iloc[:300].assign(school=school, size=whole["u"].to_numpy()[school])
    gaps = holed(frame, ["size"]).assign(size=lambda t: t["size"].mask(school < 3))
    gaps = gaps.assign(area=school // 5, number=school % 5)
    for table in tables(f"y ~ a + size{groups}", gaps, design=design):
        assert table["size"][30:].equals(frame["size"][30:])
        assert (table.groupby("school")["size"].nunique() == 1).all()


def test_a_persons_other_rows_inform_a_hole(whole):
    person = np.arange(600) // 6
    frame = whole.iloc[:600].assign(id=person, x=lambda t: 3 * whole["u"].to_numpy()[person] + t.b)
    lost = (gaps := holed(frame, ["x"]))["x"].isna()
    assert tables("e ~ a + x | C(id)", gaps)[0]["x"][lost].corr(frame["x"][lost]) > 0.6


def test_a_table_without_holes_is_fitted_once(whole):
    fit = rod.fit("y ~ a", whole.iloc[:100], imputations=20)
    assert fit.imputations == 0
    assert "No value had to be imputed" in fit.notes[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(a=t["b"].where(t.index < 12)), {}, "'a' has a value in only 12 of 150"),
        (lambda t: t.assign(a=np.nan), {}, "'a' has no value"),
        (lambda t: t.assign(n=2), {"frequency": "n"}, "Write the rows out"),
        (lambda t: pd.concat([t.assign(_mi_m=1), t.assign(_mi_m=2)]), {}, "imputed copies already"),
        (lambda t: pd.concat(tables("y ~ a + kind", t, 4)), {}, "imputed copies already"),
        (lambda t: [t, t], {}, "several imputations"),
        (lambda t: t, {"imputations": 5000}, "at most 1,000"),
    ],
)
def test_refusals(small, change, options, message):
    with pytest.raises(rod.RODError, match=message):
        rod.fit("y ~ a + kind", change(small), **{"imputations": 2} | options)


def test_a_stream_is_refused(small, tmp_path):
    small.to_csv(path := tmp_path / "small.csv", index=False)
    with pytest.raises(rod.RODError, match="stream=False"):
        rod.fit("y ~ a + kind", path, imputations=2, stream=True)


def test_the_command_imputes_and_its_report_says_how(small, tmp_path):
    small.to_csv(path := tmp_path / "small.csv", index=False)
    flags = ["--imputations", "2", "--focus", "a", "--variance", "--json"]
    report = tmp_path / "report.html"
    arguments = ["fit", str(path), "y ~ a", *flags, "--report", str(report)]
    found = json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)
    assert (found["n"], found["imputations"], round(found["variance"][-1]["part"], 9)) == (
        150,
        2,
        1,
    )
    page = report.read_text("utf-8")
    for words in ("How y varies with a", "by five rounds of chained equations", "imputations=2"):
        assert words in page
