"""Rows that are not independent, and for which no clusters are declared."""

import numpy as np
import pandas as pd
import pytest

import retrodoe as rod


def people(shared, *, moving=0.2, count=60):
    """Five rows each. `shared` and 1 - `moving` are a person's parts of the variances."""
    random, parts = np.random.default_rng(0), np.array([1 - moving, 1 - moving, shared])
    values = parts**0.5 * random.normal(size=(count, 3)).repeat(5, axis=0)
    a, b, noise = (values + (1 - parts) ** 0.5 * random.normal(size=values.shape)).T
    frame = pd.DataFrame({"a": a, "b": b, "t": random.normal(size=len(a)), "y": a + noise})
    return frame.assign(person=frame.index // 5)


def warns(frame, formula="y ~ a + b + t", **options):
    fit = rod.fit(formula, frame, **options)
    return any("do not look independent" in warning for warning in fit.warnings)


def test_a_panel_is_warned_of_until_its_people_are_declared():
    assert warns(people(0.6))
    assert not warns(people(0.6), design=rod.Survey(clusters="person"))
    assert not warns(people(0.6), "y ~ a + b + t | C(person)")


@pytest.mark.parametrize("shared", [0, 0.6])
def test_repeated_specimens_are_found_in_any_order(shared):
    assert warns(people(shared, moving=0).sample(frac=1, random_state=0)) == (shared > 0)


def test_the_order_of_independent_rows_sets_off_nothing():
    assert not warns(people(0).sort_values("y"))
    censored = people(0).eval("y = y * (y > 0)")
    assert not warns(censored.sort_values("y", key=np.sign, kind="stable"))
    grid = people(0).round({"a": 0}).sort_values(["a", "b"])
    assert not warns(grid.assign(y=grid["y"] + 3 * grid["a"] * grid["b"]))


def test_specimens_that_the_model_learns_by_heart_are_still_found():
    frame = people(0.8, moving=0, count=90)
    assert warns(frame.sample(frac=1, random_state=0))
    fit = rod.fit("y ~ a + b + t", frame, design=rod.Survey(clusters="person"))
    assert fit.anova()["share"]["a"] > 0.8


def test_a_model_file_keeps_the_warning(tmp_path):
    fit = rod.fit("y ~ a + b", people(0.6))
    assert "do not look independent" in " ".join(rod.load(fit.save(tmp_path / "m.rod")).warnings)


def outcomes(family, spread, base=0.0, count=600):
    """Ten rows to a plot, whose effects have that `spread`. Sites are not plots."""
    random = np.random.default_rng(1)
    a, b = random.normal(size=(2, count))
    frame = pd.DataFrame({"a": a, "b": b, "t": random.uniform(0.2, 5, count)})
    linear = base + a + spread * random.normal(size=count // 10).repeat(10)
    drawn = {
        "binomial": 1 * (random.logistic(size=count) < linear),
        "poisson": random.poisson(frame["t"] * np.exp(linear / 2)),
    }
    return frame.assign(
        y=drawn[family], plot=frame.index // 10, site=random.integers(9, size=count)
    )


LINKED = [{"family": "binomial"}, {"family": "poisson"}, {"family": "poisson", "exposure": "t"}]


@pytest.mark.parametrize("options", LINKED)
def test_events_and_counts_by_plot_are_warned_of_until_the_plots_are_declared(options):
    frame = outcomes(options["family"], 2)
    assert warns(frame, "y ~ a + b", **options)
    assert not warns(frame, "y ~ a + b", design=rod.Survey(clusters="plot"), **options)


@pytest.mark.parametrize("base", [0, -3])
@pytest.mark.parametrize("order", ["plot", "y", "a", ["site", "y"]])
@pytest.mark.parametrize("options", LINKED[::2])
def test_the_order_of_independent_events_sets_off_nothing(options, order, base):
    frame = outcomes(options["family"], 0, base).sort_values(order, kind="stable")
    assert not warns(frame, "y ~ a + b + C(site)", **options)


def test_a_table_of_frequencies_is_not_checked():
    assert not warns(people(0.6).assign(n=2), frequency="n")
