"""Whether a fit of real data agrees with itself, and how wide its slopes' intervals are."""

import re

import numpy as np
import pandas as pd
import statsmodels.api as sm

import retrodoe as rod
from benchmarks.scoreboard.check import Check
from benchmarks.scoreboard.pooling import Mean, Percent
from benchmarks.scoreboard.prediction import analyses
from benchmarks.scoreboard.real_data import frame_of

RULES = ("Direction", "Limits", "Large, no evidence", "Evidence, no share", "Test and slope")
_SIGNS = {"rises": 1, "falls": -1}


def _directions(fit, terms):
    cells = (re.split(r"\s{2,}", line.strip()) for line in str(fit).splitlines())
    found = pd.Series({row[0]: row[-1] for row in cells if row[0] in terms})
    assert set(fit.levels) <= set(found.index), "the summary's table could not be read"
    return found.reindex(terms, fill_value="")


def _claimed_sign(direction):
    """Only "rises" and "falls", also if flattening or steepening, say which way the slope goes."""
    return 0 if "then" in direction else _SIGNS.get(direction.partition(",")[0], 0)


def _slope_signs(fit, level):
    """By predictor, for those with one slope: its sign, or 0 if its interval holds zero."""
    table = fit.slopes(level=level)
    signs = (table["low"] > 0) * 1 - (table["high"] < 0)
    signs.index = signs.index.str.replace(r"\[.*", "", regex=True)
    return signs[~signs.index.duplicated(keep=False)]


def _columns(frame):
    return pd.get_dummies(frame.drop(columns="y"), drop_first=True).astype(float)


def _inflation(frame, terms):
    """For each term, the largest variance inflation factor of its predictors."""
    columns = _columns(frame)
    factors = pd.Series(np.linalg.inv(columns.corr()).diagonal(), columns.columns)
    factors = factors.groupby(lambda column: column.partition("_")[0]).max()
    return pd.Series({term: factors[term.split(":")].max() for term in terms})


def contradictions(fit, frame):
    """By term: whether it has `evidence`, and which of the RULES it breaks."""
    shares, tests = fit.intervals(), fit.tests()
    terms, share = shares.index, shares["adjusted"]
    is_rejected = tests["p"].reindex(terms) < 0.05
    evidence = is_rejected & (terms.isin(fit.levels) | tests["selected"].reindex(terms))
    # The term's sum of squares in units of the noise, which is about t² if it is a line.
    size = share * fit.anova()["ss"][terms].sum() / (frame["y"].var() * (1 - fit.r2))
    claimed = _directions(fit, terms).map(_claimed_sign)
    sign, sure_sign = (_slope_signs(fit, level).reindex(terms) for level in (0.95, 0.99))
    is_binary = frame.nunique().reindex(terms) == 2
    broken = (
        (claimed != 0) & sign.notna() & (sign != claimed),
        (evidence & (shares["low"] <= 0))
        | (~is_rejected & (shares["low"] > 0))
        | ~share.between(shares["low"] - 1e-9, shares["high"] + 1e-9),
        ~is_rejected & (share >= 0.1) & (size >= 25 * _inflation(frame, terms)),
        evidence & (size < 1),
        (is_binary & (is_rejected != (sign != 0))) | (~is_rejected & (sure_sign.abs() == 1)),
    )
    return pd.DataFrame(dict(zip(RULES, broken, strict=True))).assign(evidence=evidence)


def _relative_widths(fit, frame):
    """Of the numeric predictors' slopes, over those of main-effects regression with HC3."""
    regression = sm.OLS(frame["y"], sm.add_constant(_columns(frame))).fit(
        cov_type="HC3", use_t=True
    )
    limits, ours = regression.conf_int(), fit.slopes(level=0.95)
    numbers = frame.select_dtypes("number").columns.drop("y")
    return (ours["high"] - ours["low"])[numbers] / (limits[1] - limits[0])[numbers]


def measure(half, table):
    frame = frame_of(half, table)
    fit = rod.fit("y ~ .", frame)
    found, widths = contradictions(fit, frame), _relative_widths(fit, frame)
    broken = found[list(RULES)].any(axis=1)
    return {rule: int(found[rule].sum()) for rule in RULES} | {
        "rows": int((found["evidence"] | broken).sum()),
        "contradictory": int(broken.sum()),
        "widths": float(widths.sum(skipna=False)),
        "slopes": len(widths),
    }


MEASURES = {
    "Contradictory %": Percent("contradictory", "rows"),
    **{f"{rule} %": Percent(rule, "rows") for rule in RULES},
    "Slopes' width over regression's": Mean("widths", "slopes"),
}
CONSISTENCY = Check("consistency", analyses, measure, {"Rows with evidence": MEASURES})
