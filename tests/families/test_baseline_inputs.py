"""What those families refuse, and how they read a response."""

import numpy as np
import pandas as pd
import pytest
from families.baselines import rows

import retrodoe as rod

ROWS = rows(200)


def changed(column, value, row=7):
    return ROWS.assign(**{column: ROWS[column].mask(ROWS.index == row - 1, value)})


@pytest.mark.parametrize(
    ("formula", "frame", "options", "message"),
    [
        (
            "Surv(time, died) ~ a",
            changed("time", -1),
            {},
            "'time' is negative in 1 row, first in row 7",
        ),
        ("Surv(start, stop, died) ~ a", changed("start", -1), {}, "'start' is negative .* row 7"),
        (
            "Surv(start, stop, died) ~ a",
            changed("stop", 0.01),
            {},
            "'stop' is before .*'start' .* row 7",
        ),
        (
            "Surv(time, died) ~ a",
            changed("died", 2),
            {},
            r"'died' is neither .* row 7 .* died == 2",
        ),
        (
            "Surv(time, g) ~ a",
            ROWS.assign(g=["no"] * 6 + ["dead"] * 194),
            {},
            "row 7 .* g == 'dead'",
        ),
        ("Surv(time, died) ~ a", ROWS.assign(died=0), {}, "died.* has no events.* row 1"),
        (
            "Surv(day, died) ~ a",
            ROWS.assign(day=pd.date_range("2020", periods=200)),
            {},
            "holds dates",
        ),
        ("Surv(time, died, type='left') ~ a", ROWS, {}, "other kinds of censoring"),
        ("log(Surv(time, died)) ~ a", ROWS, {}, "whole response"),
        ("Surv(time, died) ~ a", ROWS, {"family": "poisson"}, "is a survival time"),
        ("time ~ a", ROWS, {"family": "cox"}, r"Surv\(time, event\)"),
        ("Surv(time, died) ~ a + (1 | psu)", ROWS, {}, r"Random intercepts .* strata\(psu\)"),
        ("Surv(time, died) ~ a * strata(centre)", ROWS, {}, "stands alone"),
        ("Surv(time, died) ~ a | C(set)", ROWS, {}, r"too far from 0.* strata\(group\)"),
        ("Surv(time, died) ~ a", ROWS, {"method": "paper"}, "at their defaults"),
        ("centre ~ a", ROWS, {}, "'centre' has categories without an order.* 'east' in row 9"),
        ("centre ~ a", ROWS, {"family": "ordinal"}, "without an order.* row 9.* categories="),
        ("rating ~ a", ROWS, {"family": "gaussian"}, "leave out family="),
        ("rating ~ a | strata(centre)", ROWS, {}, r"write C\(\)"),
        ("rating ~ a + (1 | psu)", ROWS, {}, r"Survey\(clusters='psu'\)"),
        (
            "cost ~ a",
            changed("cost", 0),
            {"family": "gamma"},
            'zero in 1 row, first in row 7.*"poisson"',
        ),
        ("cost ~ a", changed("cost", -1), {"family": "gamma"}, "negative in 1 row, first in row 7"),
        ("cost ~ a | strata(set)", ROWS, {"family": "gamma"}, r"write C\(\)"),
        ("case ~ a + psu | strata(set)", ROWS, {}, "'psu' does not vary within"),
        (
            "case ~ a | strata(set)",
            changed("w", 9),
            {"weights": "w"},
            "differ within a set.* row 7",
        ),
        ("case ~ a | strata(set)", ROWS, {"design": rod.Survey(clusters="g")}, "in two clusters"),
        ("case ~ a | strata(set, g)", ROWS, {}, "Number them in one column"),
        (
            "case ~ a | strata(own)",
            ROWS.assign(own=ROWS["case"]),
            {},
            "No set .* has both outcomes",
        ),
    ],
)
def test_a_refusal_names_the_cause(formula, frame, options, message):
    with pytest.raises(rod.RODError, match=message):
        rod.fit(formula, frame, **options)


def test_every_way_to_write_a_survival_time_gives_one_fit():
    frame = ROWS.assign(
        flag=ROWS["died"] == 1,
        word=np.where(ROWS["died"], "Yes", "no"),
        status=ROWS["died"] + 1,
        zero=0,
    )
    right = rod.fit("Surv(time, died) ~ a | strata(centre)", frame).project("a").coef["a"]
    for formula in (
        "Surv(time, flag) ~ a + strata(centre)",
        "Surv(event=word, time=365 * time) ~ strata(centre) + a",
        "Surv(zero, time, status == 2) ~ a | strata(C(centre))",
    ):
        assert rod.fit(formula, frame).project("a").coef["a"] == pytest.approx(right)
    dotted = rod.fit(
        "Surv(time, died) ~ . + strata(centre)", frame[["time", "died", "a", "centre"]]
    )
    assert list(dotted.levels) == ["a"]


def test_a_row_without_time_at_risk_is_counted_out():
    with pytest.warns(rod.RODWarning, match="In 1 row the stop is the start"):
        fit = rod.fit("Surv(start, stop, died) ~ a", changed("stop", ROWS["start"]))
    assert fit.dropped == {"no time at risk": 1}


def test_a_labelled_rating_stays_a_number_and_says_so(tmp_path):
    labels = {"answer": {1: "Never", 2: "Seldom", 3: "Often", 4: "Always"}}
    ROWS[["answer", "a"]].to_stata(path := tmp_path / "rows.dta", value_labels=labels)
    fit = rod.fit("answer ~ a", path)
    assert fit.family == "gaussian"
    assert "from 1 ('Never') to 4 ('Always')" in fit.notes[-1]
    assert 'family="ordinal"' in fit.notes[-1]
    ordinal = rod.fit("answer ~ a", path, family="ordinal")
    assert ordinal.predict({"a": [0]}).columns.tolist() == list(labels["answer"].values())


def test_an_event_whose_1_is_labelled_as_censored_is_refused(tmp_path):
    labels = {"died": {0: "Dead", 1: "Censored"}}
    ROWS[["time", "died", "a"]].to_stata(path := tmp_path / "rows.dta", value_labels=labels)
    with pytest.raises(rod.RODError, match=r"1 is labelled 'Censored'.* died == 0"):
        rod.fit("Surv(time, died) ~ a", path)


def test_a_logarithm_that_drops_zeros_points_to_poisson():
    with pytest.warns(rod.RODWarning, match='family="poisson"'):
        rod.fit("log(cost) ~ a", changed("cost", 0))


@pytest.mark.parametrize(
    ("formula", "call", "message"),
    [
        ("Surv(time, died) ~ a", lambda fit: fit.survival(ROWS, [-1]), "numbers from 0 up"),
        ("Surv(time, died) ~ a", lambda fit: fit.predict(ROWS, 0.9, "new"), r"survival\(\)"),
        ("Surv(time, died) ~ a", lambda fit: fit.slopes(scale="response"), "hazard ratio"),
        ("Surv(time, died) ~ a | strata(set)", lambda fit: fit.survival(ROWS, 1), "too small"),
        ("rating ~ a", lambda fit: fit.survival(ROWS, 1), "need a fit of Surv"),
        ("cost ~ a", lambda fit: fit.proportionality(), "Only a fit of a rating"),
    ],
)
def test_a_result_that_has_no_meaning_is_refused(formula, call, message):
    with pytest.raises(rod.RODError, match=message):
        call(rod.fit(formula, ROWS))
