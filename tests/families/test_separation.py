"""Parts of the predictors' space without events, and ordinary lacks of them."""

import json

import numpy as np
import pandas as pd
import pytest

import retrodoe as rod
from retrodoe.analysis.separation import separations
from retrodoe.fields import Field
from retrodoe.fitting.separation import Separation

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")


def people(count=1_500, seed=0):
    random = np.random.default_rng(seed)
    columns = {
        "x": random.normal(size=count),
        "grade": random.integers(1, 5, count),
        "g": random.choice(list("pqr"), count),
        "s": random.choice(list("fm"), count),
    }
    return pd.DataFrame(columns), random


def drawn(family, linear, random):
    if family == "binomial":
        return 1 * (random.logistic(size=len(linear)) < linear)
    return random.poisson(np.exp(np.minimum(linear, 4)) * random.gamma(1, size=len(linear)))


def found_in(frame, formula="y ~ x + grade + g + s", **options):
    fit = rod.fit(formula, frame, **options)
    said = " ".join(warning for warning in fit.warnings if warning.startswith("Separation"))
    return fit, said, separations(fit._pipeline, fit._estimate, fit._rows(None).fitted)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize(
    ("where", "term", "words"),
    [
        ("grade == 4", (1,), "'grade' is 4."),
        ("grade == 2", (1,), "'grade' is 2."),
        ("x > 0.5", (0,), "'x' is above about 0."),
        ("x < -0.5", (0,), "'x' is below about -0."),
        ("0.5 < x < 1", (0,), "'x' is about 0."),
        ("g == 'p' and s == 'm'", (2, 3), "'s' is 'm' and 'g' is 'p'."),
        ("s == 'f' and x > 0", (0, 3), "'s' is 'f' and 'x' is above"),
    ],
)
def test_a_part_without_events_is_named_and_recorded(family, where, term, words):
    frame, random = people()
    is_empty = frame.eval(where).to_numpy()
    frame["y"] = drawn(family, frame["x"] / 4, random) * ~is_empty
    fit, said, (record,) = found_in(frame, family=family)
    assert f"no events where {words}" in said
    assert (record.term, record.direction) == (term, -1)
    values = fit._pipeline.schema.encode(frame, fit._pipeline.schema.predictors)
    levels = [np.searchsorted(fit._pipeline.axes[at].cuts, values[at], "right") for at in term]
    inside = record.mask[tuple(levels)]
    assert not frame["y"][inside].any()
    assert inside[is_empty].mean() > 0.85


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_where_the_prior_sets_the_size_the_limits_are_open(family, tmp_path):
    frame, random = people()
    frame["y"] = drawn(family, frame["x"], random) * (frame["g"] != "r")
    fit = rod.fit("y ~ x + g", frame, family=family)
    for each in (fit, rod.load(fit.save(tmp_path / "fit.rod"))):
        limits, slopes = each.intervals(), each.slopes(level=0.95)
        assert (limits.loc["g", "high"], limits.loc["x", "low"]) == (1, 0)
        assert slopes.loc["g[r]", "low"] < -20 < slopes.loc["g[r]", "high"] < 0
        assert slopes.loc["g[q]", "se"] < 0.3


def test_a_cell_with_only_events_is_recorded_and_restored():
    frame, random = people()
    frame["y"] = drawn("binomial", frame["x"], random) | frame.eval("g == 'r' and s == 'f'")
    fit, said, (record,) = found_in(frame, family="binomial")
    assert "only events where 's' is 'f' and 'g' is 'r'" in said
    saved = Field(json.loads(json.dumps(record.saved())), [])
    restored = Separation.restore(saved, fit._pipeline.cells.shape)
    assert (restored.term, restored.direction) == ((2, 3), 1)
    assert restored.mask.tolist() == [[False, False], [False, False], [True, False]]


@pytest.mark.parametrize("as_trials", [False, True])
def test_a_table_s_empty_cell_is_found(as_trials):
    frame, random = people()
    frame["y"] = drawn("binomial", 0 * frame["x"], random) * frame.eval("g != 'p' or s != 'm'")
    if as_trials:
        table = frame.groupby(["g", "s", "grade"])["y"].agg(y="mean", n="size").reset_index()
    else:
        table = frame.value_counts(["g", "s", "grade", "y"]).reset_index(name="n")
    options = {"exposure" if as_trials else "frequency": "n"}
    _, said, _ = found_in(table, "y ~ grade + g + s", family="binomial", **options)
    assert "no events where 's' is 'm' and 'g' is 'p'" in said


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("truth", ["x / 2 - 3", "2.5 * x - 3", "-1 - x**2", "1.5 * log(z) - 2"])
def test_rare_events_and_steep_trends_are_not_separation(family, truth):
    frame, random = people(seed=1)
    frame["z"] = random.lognormal(size=len(frame))
    frame["y"] = drawn(family, frame.eval(truth), random)
    assert found_in(frame, "y ~ x + z + g + s", family=family)[1:] == ("", ())


def test_a_rare_indicator_may_lack_events_as_a_small_category_may():
    frame, random = people(300)
    frame["rare"] = 1 * (frame.index < 4)
    frame["y"] = drawn("binomial", frame["x"] - 2, random) * (1 - frame["rare"])
    assert found_in(frame, "y ~ x + rare", family="binomial")[1:] == ("", ())
