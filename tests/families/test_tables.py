"""A table with frequencies, against the same rows written out."""

import numpy as np
import pytest
from families.made_up import RESPONSES, rows

import retrodoe as rod

TABLE = rows(120).round({"a": 0, "b": 0}).assign(n=1 + np.arange(120) % 9)
WRITTEN = TABLE.loc[TABLE.index.repeat(TABLE["n"])].reset_index(drop=True)


@pytest.fixture(scope="module", params=[*RESPONSES, "z"])
def both(request):
    formula, options = f"{request.param} ~ a + g", RESPONSES.get(request.param, {})
    table = rod.fit(formula, TABLE, frequency="n", **options)
    return table, rod.fit(formula, WRITTEN, **options)


pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")


def test_the_regressions_have_the_same_scores_and_ranges(both):
    ours, theirs = (fit.compare() for fit in both)
    ours_, theirs_ = ours.scores.iloc[1:], theirs.scores.iloc[1:]
    assert ours_["r2"].to_numpy() == pytest.approx(theirs_["r2"].to_numpy(), abs=1e-6)
    widths = [(own["high"] - own["low"]).to_numpy() for own in (ours_, theirs_)]
    assert widths[0] == pytest.approx(widths[1], rel=0.2)
    ranges = [own.ranges.drop(columns="share").to_numpy() for own in (ours, theirs)]
    assert ranges[0] == pytest.approx(ranges[1], abs=1e-4, nan_ok=True)


def test_the_shapley_values_of_the_lines_are_the_same(both):
    ours, theirs = (fit.shapley(linear=True, level=None)["r2"].to_numpy() for fit in both)
    assert ours == pytest.approx(theirs, abs=1e-6)


def test_events_are_counted_by_their_frequency():
    table = TABLE.assign(y=1 * (TABLE.index == 8))
    fit = rod.fit("y ~ a", table, family="binomial", frequency="n")
    assert any("only 9 of its rarer outcome" in warning for warning in fit.warnings)
    table.loc[8, "n"] = 50
    fit = rod.fit("y ~ a", table, family="binomial", frequency="n")
    assert not any("rarer outcome" in warning for warning in fit.warnings)
