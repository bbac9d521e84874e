"""What a family takes as its response, what it refuses, and what it warns of."""

import numpy as np
import pandas as pd
import pytest
from families.made_up import rows

import retrodoe as rod

DATA = rows(200)


def fit(frame, formula="y ~ a", family="binomial", **options):
    return rod.fit(formula, frame, family=family, levels=4, **options)


def with_value(column, value, frame=DATA):
    changed = frame.astype({column: object if isinstance(value, str) else float})
    changed.loc[6, column] = value
    return changed


WORDS = DATA.assign(y=np.where(DATA.y, "yes", "no"))


@pytest.mark.parametrize(
    ("values", "event"),
    [
        (DATA.y == 1, "1"),
        (WORDS.y, "yes"),
        (np.where(DATA.y, "true", "untrue"), "true"),
        (np.where(DATA.y, "dead", "alive"), "dead"),
    ],
)
def test_every_coding_gives_one_fit(values, event):
    found = fit(DATA.assign(y=values))
    assert found.event == event
    np.testing.assert_allclose(found.predict(DATA), fit(DATA).predict(DATA))
    assert found.score(DATA.assign(y=values)) == pytest.approx(fit(DATA).score(DATA))


def test_the_event_is_named_and_can_be_chosen():
    assert "The event is y = yes" in fit(WORDS).notes[0]
    other = fit(WORDS, categories={"y": ["yes", "no"]})
    assert other.event == "no"
    assert other.predict(DATA).mean() == pytest.approx(1 - DATA.y.mean(), abs=0.01)


@pytest.mark.parametrize("codes", [(1, 2), (1, 5), (-1, 1)])
def test_a_1_is_the_event_only_beside_a_0(codes):
    coded = DATA.assign(y=np.take(codes, DATA.y.astype(int)))
    with pytest.raises(rod.RODError, match="either may be the event") as refusal:
        fit(coded, "C(y) ~ a")
    remedy = str(refusal.value).partition("like ")[2].rstrip(".")
    for found in (fit(coded, f"{remedy} ~ a"), fit(DATA, "C(y) ~ a")):
        np.testing.assert_allclose(found.predict(DATA), fit(DATA).predict(DATA))


def test_the_default_family_names_the_option_for_two_values():
    assert any('family="binomial"' in note for note in fit(DATA, family="gaussian").notes)
    assert not fit(with_value("y", 0.5), family="gaussian").notes
    with pytest.raises(rod.RODError, match='family="binomial"'):
        fit(WORDS, family="gaussian")


COUNTS = {"formula": "count ~ a", "family": "poisson"}
PARTS = {"formula": "part ~ a", "exposure": "trials"}


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (with_value("y", 2), {}, r"'y' is neither 0 nor 1 in 1 row, first in row 7 \(2\)"),
        (with_value("y", 0.5), {}, "row 7.*exposure="),
        (with_value("y", "maybe", WORDS), {}, "'y' has a third value.*'maybe'.*row 7"),
        (with_value("count", -1), COUNTS, "'count' is negative.*row 7"),
        (with_value("time", 0), COUNTS | {"exposure": "time"}, "'time' is zero.*row 7"),
        (with_value("trials", -2), PARTS, "'trials' is zero, negative.*row 7"),
        (with_value("part", 3), PARTS, "'part' is over 1.*row 7.*part / trials"),
        (DATA.assign(y=0), {}, "'y' has no events.*row 1 "),
        (DATA.assign(y=1), {}, "'y' has only events"),
        (DATA.assign(y="no"), {}, "'y' has no events"),
        (DATA.assign(count=0), COUNTS, "'count' has no events"),
        (WORDS, {"family": "poisson"}, "'y' must be a count"),
        (DATA, {"family": "logistic"}, "no family 'logistic'"),
        (DATA, {"family": "gaussian", "exposure": "time"}, "exposure= goes with"),
        (DATA, {"exposure": DATA["trials"]}, "a column's name"),
        (DATA, {"method": "paper"}, "'paper' keeps each cell's own mean.*no finite log odds"),
        (DATA, {"completion": ["pooled", "idw"]}, "'idw' keeps each cell's own mean"),
        (DATA, COUNTS | {"completion": "pairwise"}, "no finite log mean"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(rod.RODError, match=message):
        fit(frame, **options)


def test_only_used_rows_are_checked_and_a_missing_exposure_drops_its_row():
    frame = with_value("time", np.nan, with_value("count", -1))
    assert fit(frame, **COUNTS, exposure="time").dropped == {"missing time": 1}


def test_new_rows_and_options_are_checked():
    counts = fit(DATA, **COUNTS, exposure="time")
    for call, message in [
        (lambda: counts.predict(DATA.drop(columns="time")), "'time'"),
        (lambda: counts.predict(with_value("time", -1)), "'time' is zero, negative.*row 7"),
        (lambda: counts.score(with_value("count", -1)), "'count' is -1 in row 7"),
        (lambda: counts.predict(DATA, scale="log"), "no scale 'log'"),
        (lambda: counts.tests(classical=True), "log rate has none"),
    ]:
        with pytest.raises(rod.RODError, match=message):
            call()


@pytest.mark.parametrize(
    ("formula", "y", "cause"),
    [
        ("y ~ a + b", DATA.a > 0, "a cut on 'a'"),
        ("y ~ a + b", DATA.a > DATA.b, "the predictors together"),
        ("y ~ a + g", DATA.y * (DATA.g != "w"), "no events where 'g' is 'w'"),
        ("y ~ a | g", DATA.y | (DATA.g == "w"), "only events where 'g' is 'w'"),
    ],
)
def test_separation_gives_finite_results_and_a_warning(formula, y, cause):
    with pytest.warns(rod.RODWarning, match=f"Separation: .*{cause}"):
        found = rod.fit(formula, DATA.assign(y=y), family="binomial", levels=16)
    assert any(cause in warning for warning in found.warnings)
    assert np.abs(found.predict(DATA, scale="link")).max() < 100
    assert np.isfinite(found.intervals()).all(axis=None)
    assert np.isfinite(found.slopes(level=0.95)).all(axis=None)


def test_a_separated_coefficient_is_not_called_precise():
    with pytest.warns(rod.RODWarning, match="Separation"):
        found = fit(DATA.assign(y=DATA.y * (DATA.g != "w")), "y ~ a + g")
    with pytest.warns(rod.RODWarning, match=r"Separation.*g\[w\]"):
        table = found.project("a + g").table()
    assert np.isfinite(table[["coef", "se"]]).all(axis=None)
    assert table["se"]["g[w]"] > 2


def test_a_single_event_gives_a_fit_and_no_r2():
    frame = DATA.assign(y=DATA.a == np.sort(DATA.a)[120])
    with pytest.warns(rod.RODWarning, match="only 1 of its rarer outcome"):
        found = fit(frame)
    assert np.isnan([found.r2, found.auc, found.test_r2]).all()
    assert 0 < found.predict(frame).mean() < 0.02


def test_a_response_in_other_units_gives_the_same_shares():
    costs = DATA.assign(count=DATA["count"] * 1e-4)
    expected = fit(DATA, "count ~ a + b", "poisson").anova()["share"]
    np.testing.assert_allclose(fit(costs, "count ~ a + b", "poisson").anova()["share"], expected)


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("levels", [["control", "case"], ["yes", "no"], ["1", "2"]])
def test_a_factor_s_second_level_is_the_event(levels, ordered):
    found = fit(DATA.assign(y=pd.Categorical.from_codes(DATA.y, levels, ordered)))
    assert found.event == levels[1]
    assert found.predict(DATA) == pytest.approx(fit(DATA).predict(DATA))
