import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import retrodoe as rod


@pytest.fixture(scope="session")
def data():
    """`a` and `b` are so correlated that two corners are empty."""
    rng = np.random.default_rng(0)
    a, noise = rng.normal(size=(2, 1500))
    b = 0.9 * a + 0.44 * noise
    kind = rng.choice(["red", "green", "blue"], len(a))
    y = 2 * a + b**2 + (kind == "red") + rng.normal(size=len(a))
    return pd.DataFrame({"y": y, "a": a, "b": b, "kind": kind, "w": rng.uniform(1, 2, len(a))})


@pytest.fixture(scope="session")
def fit(data):
    return rod.fit("y ~ a + b", data, levels=[{"a": 3, "b": 2}, {"a": 6, "b": 5}])


@pytest.fixture(scope="session")
def groups(data):
    return rod.fit_by("y ~ a + b", data, by="kind", levels=4)


@pytest.fixture(scope="session")
def frame():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(500, 4)), columns=["idle", "down", "hill", "e"])
    frame["sex"] = rng.choice(["female", "male"], 500)
    return frame.assign(
        y=-frame["down"] * (1 + 2 * (frame["sex"] == "male")) - frame["hill"] ** 2 + frame["e"]
    ).eval("y = y + 1.2 * (sex == 'male')")


@pytest.fixture(scope="session")
def known(frame):
    return rod.fit("y ~ idle + sex + hill + down", frame)


@pytest.fixture(scope="session")
def wide():
    """Twenty predictors with long names."""
    rng = np.random.default_rng(1)
    names = [f"answer_to_the_long_survey_question_{at}" for at in range(20)]
    frame = pd.DataFrame(rng.integers(2, size=(800, 20)), columns=names)
    frame["y"] = frame @ np.linspace(0.5, 2, 20) + rng.normal(size=800)
    return rod.fit("y ~ .", frame, levels=2, completion="main", test_size=0)


@pytest.fixture(scope="session")
def hostile_names():
    return ["<script>alert(1)</script>", r"=1+1 $\frac{$ 5% & [b]_x_", "_$a$\x1b[31m"]


@pytest.fixture(scope="session")
def hostile(data, hostile_names):
    """Groups in which the response, the predictors, the categories and the groups are hostile."""
    script, formula, escape = hostile_names
    labels = data["kind"].map(dict(zip(["red", "green", "blue"], hostile_names, strict=True)))
    halves = np.where(data.index % 2, script, escape)
    frame = pd.DataFrame({"$y^$": data["y"], script: data["a"], formula: labels, "$_$": halves})
    return rod.fit_by(f"`$y^$` ~ `{script}` + `{formula}`", frame, by="$_$", levels=4)


@pytest.fixture
def ax():
    return Figure(figsize=(6, 6), layout="constrained").add_subplot()
