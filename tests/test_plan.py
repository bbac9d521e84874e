"""rod.plan and rod plan, against the paper's table and closed forms."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import linalg

import retrodoe as rod
from retrodoe.cli.app import app
from retrodoe.datasets import simulate

# By (k, L): resolutions V and IV at mean correlations of 0, .25, .5 and .75.
PUBLISHED = {
    (5, 5): (181, 85, 242, 114, 362, 170, 724, 340),
    (5, 10): (856, 370, 1142, 494, 1712, 740, 3424, 1480),
    (5, 15): (2031, 855, 2708, 1140, 4062, 1710, 8124, 3420),
    (5, 20): (3706, 1540, 4942, 2054, 7412, 3080, 14824, 6160),
    (10, 5): (761, 185, 1015, 247, 1522, 370, 3044, 740),
    (10, 10): (3736, 820, 4982, 1094, 7472, 1640, 14944, 3280),
    (10, 15): (8961, 1905, 11948, 2540, 17922, 3810, 35844, 7620),
    (10, 20): (16436, 3440, 21915, 4587, 32872, 6880, 65744, 13760),
    (15, 5): (1741, 285, 2322, 380, 3482, 570, 6964, 1140),
    (15, 10): (8641, 1270, 11522, 1694, 17282, 2540, 34564, 5080),
    (15, 15): (20791, 2955, 27722, 3940, 41582, 5910, 83164, 11820),
    (15, 20): (38191, 5340, 50922, 7120, 76382, 10680, 152764, 21360),
    (20, 5): (3121, 385, 4162, 514, 6242, 770, 12484, 1540),
    (20, 10): (15571, 1720, 20762, 2294, 31142, 3440, 62284, 6880),
    (20, 15): (37521, 4005, 50028, 5340, 75042, 8010, 150084, 16020),
    (20, 20): (68971, 7240, 91962, 9654, 137942, 14480, 275884, 28960),
}


def test_the_128_published_sizes_and_their_reverse():
    for (k, levels), sizes in PUBLISHED.items():
        for (rho, resolution), n in zip(product((0, 0.25, 0.5, 0.75), (5, 4)), sizes, strict=True):
            given = {"k": k, "rho": rho, "resolution": resolution}
            assert rod.plan(levels=levels, **given).n == n
            assert rod.plan(n=n, **given).levels == levels
            assert rod.plan(n=n - 1, **given).levels == levels - 1


@pytest.mark.parametrize(("rho", "times"), [(0.9, 10), (0.8, 5), (5 / 6, 6), (0.999999, 10**6)])
def test_ceilings_are_exact(rho, times):
    assert rod.plan(k=5, levels=5, rho=rho).n == 181 * times
    assert rod.plan(levels=5, correlation=rho + (1 - rho) * np.eye(5)).n == 181 * times


def test_a_matrix_names_its_weakest_direction():
    matrix = pd.DataFrame([[1, 0, -0.8], [0, 1, 0], [-0.8, 0, 1]], columns=list("abc"))
    plan = rod.plan(levels=3, correlation=matrix)
    assert (plan.n, plan.k, plan.benchmark, plan.information) == (95, 3, 19, 0.2)
    assert plan.direction.to_dict() == pytest.approx({"a": 0.5, "c": 0.5, "b": 0})
    assert "a 50%, c 50%" in repr(plan)


def test_a_balanced_pilot_loses_nothing():
    pilot = pd.DataFrame(list(product(range(4), range(4), "xy")), columns=["a", "b c", "g"])
    plan = rod.plan(levels=4, pilot=pilot)
    assert (plan.n, plan.information) == (1 + 7 + 9 + 3 + 3, 1)
    assert rod.plan(levels=4, pilot=pilot, columns=["a", "b c"], resolution=4).n == 16
    assert rod.plan(n=1_000, pilot=pilot).levels == 4


def test_a_weighted_pilot_matches_a_generalised_eigenproblem():
    random = np.random.default_rng(0)
    cells = np.array(list(product(range(3), repeat=3)))
    weights = random.uniform(0.2, 1, 27) + 2 * (cells[:, 0] == cells[:, 2])
    weights /= weights.sum()
    independent = np.prod([np.bincount(c, weights)[c] for c in cells.T], axis=0)
    powers = cells[(cells > 0).sum(axis=1) <= 2]
    basis = np.prod(cells[:, None] ** powers, axis=2)
    values, vectors = linalg.eigh(basis.T * weights @ basis, basis.T * independent @ basis)
    least, weakest = values[0], basis @ vectors[:, 0]
    pilot = pd.DataFrame(cells, columns=list("abc")).assign(w=weights)
    plan = rod.plan(levels=3, pilot=pilot, weights="w")
    assert plan.information == pytest.approx(least)
    assert plan.n == np.ceil(19 / least)
    over_b = [np.bincount(3 * cells[:, 0] + cells[:, 2], independent * v) for v in (weakest, 1)]
    without_b = plan.direction[["Intercept", "a", "c", "a:c"]].sum()
    assert without_b == pytest.approx(np.sum(over_b[0] ** 2 / over_b[1]))


def test_two_normals_at_two_levels():
    pilot = simulate("LINEAR", 100_000, rho=0.5)
    plan = rod.plan(levels=2, pilot=pilot, columns=["x1", "x2"])
    assert plan.information == pytest.approx(1 - 2 * np.arcsin(0.5) / np.pi, abs=0.015)


def test_the_reverse_stops_where_the_pilot_does():
    pilot = simulate("LINEAR", 300, rho=0.8)[["x1", "x2"]]
    plan = rod.plan(n=10**6, pilot=pilot)
    assert "pilot's limit" in plan.notes[0]
    with pytest.raises(rod.RODError, match="no information on a direction in 'x1:x2'"):
        rod.plan(levels=plan.levels + 1, pilot=pilot)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"k": 3, "rho": 1}, "copies of each other"),
        ({"k": 3, "rho": -0.2}, "absolute"),
        ({"k": 3, "rho": np.nan}, "mean correlation"),
        ({"k": 2.5}, "whole number"),
        ({}, "number of predictors"),
        ({"k": 3, "n": 100}, "either"),
        ({"k": 3, "resolution": 3}, "resolution"),
        ({"k": 9, "levels": None, "n": 20}, "Even 2 levels need 46"),
        ({"k": 3, "correlation": np.eye(2)}, "2 predictors were given"),
        ({"rho": 0.1, "correlation": np.eye(2)}, "only one"),
        ({"correlation": 0.5}, "shape"),
        ({"correlation": "high"}, "table of numbers"),
        ({"correlation": [[2, 0], [0, 1]]}, "diagonal"),
        ({"correlation": [[1, 0.2], [0.3, 1]]}, "symmetric"),
        ({"correlation": [[1, np.nan], [0.3, 1]]}, "missing"),
        ({"correlation": 1.9 * np.eye(3) - 0.9}, "negative eigenvalue"),
        ({"correlation": np.ones((2, 2))}, "'x1', 'x2' has no variance"),
        ({"k": 2, "columns": ["a"]}, "pilot"),
        ({"pilot": {"a": range(5), "b": [3, 1, 4, 0, 2]}}, "the pilot has 5 rows"),
        ({"pilot": {"a": range(5)}, "columns": "a"}, "list of column names"),
        ({"pilot": {"age": range(5)}, "columns": ["agee"]}, "Did you mean 'age'"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(rod.RODError, match=message):
        rod.plan(**{"levels": 3} | given)


def command(*arguments):
    result = CliRunner().invoke(app, ["plan", *map(str, arguments)], catch_exceptions=False)
    return result.stdout


def test_the_command(tmp_path):
    assert "2,708 rows" in command("--predictors", 5, "--levels", 15, "--rho", 0.25)
    assert json.loads(command("--predictors", 5, "--rows", 1000, "--json"))["levels"] == 10
    matrix = pd.DataFrame([[1, 0.5], [0.5, 1]], list("ab"), list("ab"))
    for index in (True, False):
        matrix.to_csv(tmp_path / "r.csv", index=index)
        found = json.loads(command("--correlation", tmp_path / "r.csv", "--levels", 3, "--json"))
        assert (found["n"], found["direction"]) == (18, {"a": 0.5, "b": 0.5})
    assert "educ:exper" in command("--pilot=example:card", "--columns=educ,exper", "--levels=2")
