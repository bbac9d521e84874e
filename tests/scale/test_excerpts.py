"""The default outside memory, where only an excerpt of the rows is held."""

import pickle

import numpy as np
import pandas as pd
import pytest

import retrodoe as rod
from retrodoe import limits
from retrodoe.data.partitions import Streamed
from retrodoe.files import reading
from retrodoe.fitting.sketches import Sketch
from retrodoe.lattice.marginal import Marginal
from retrodoe.model import posterior

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")
ROWS, FINE, COARSE = 12_000, "y ~ a + b + c + kind | site", "y ~ steps + kind | site + c"


@pytest.fixture(autouse=True)
def small_excerpt(monkeypatch):
    monkeypatch.setattr(limits, "EXCERPT_ROWS", 6_000)
    monkeypatch.setattr(posterior, "PILOT_ROWS", 2_000)
    monkeypatch.setattr(reading, "PARQUET_BATCH_ROWS", 5_000)


@pytest.fixture(scope="module")
def frame():
    random = np.random.default_rng(0)
    a, b, c = (random.normal(size=(3, ROWS)) + random.normal(size=ROWS)) / 2**0.5
    kind, site = random.choice(list("uvw"), ROWS), random.choice(list("pq"), ROWS)
    site[1] = "r"  # which the excerpt lacks
    y = a + 0.5 * b**2 + 0.4 * a * c + (kind == "u") + (site == "p") + random.normal(size=ROWS)
    columns = {"y": y, "a": a, "b": b, "c": c, "kind": kind, "site": site, "steps": a.round()}
    return pd.DataFrame(columns).assign(w=random.integers(1, 4, ROWS), event=1 * (y > 2))


@pytest.fixture(scope="module")
def path(frame, tmp_path_factory):
    frame.to_parquet(path := tmp_path_factory.mktemp("excerpts") / "rows.parquet")
    return path


@pytest.fixture
def passes(monkeypatch):
    made, reduce = [], Streamed.reduce
    monkeypatch.setattr(Streamed, "reduce", lambda *given: made.append(1) or reduce(*given))
    return made


@pytest.mark.parametrize("formula", [FINE, COARSE])
def test_five_passes_give_the_answer_that_memory_gives(formula, frame, path, passes, tmp_path):
    held, streamed = (
        rod.fit(formula, frame, weights="w"),
        rod.fit(formula, path, weights="w", stream=True),
    )
    ours, theirs = streamed.intervals(), held.intervals()
    assert streamed.r2 == pytest.approx(held.r2, abs=0.02)
    assert streamed.test_r2 == pytest.approx(held.test_r2, abs=0.03)
    assert len(passes) <= 5
    assert streamed.levels == held.levels
    assert np.abs(ours - theirs).max().max() < 0.005
    width = (ours["high"] - ours["low"]).sum() / (theirs["high"] - theirs["low"]).sum()
    assert width == pytest.approx(1, abs=0.1)  # an excerpt's would be 1.4
    explained = [fit.anova()["ss"].iloc[: len(ours) + 1].sum() for fit in (streamed, held)]
    assert explained[0] == pytest.approx(explained[1], rel=0.01)
    assert np.allclose(streamed.slopes(), held.slopes(), atol=0.01)
    assert np.abs(streamed.predict(frame) - held.predict(frame)).mean() < 0.02
    assert ("project()" in streamed.notes[-1]) == (formula == FINE)

    basis = formula[4:].split("|")[0]
    coefficients = streamed.project(basis).table()
    gaps = (coefficients["coef"] - held.project(basis).coef).drop("Intercept")
    assert (gaps.abs() < 3 * coefficients["se"][gaps.index]).all()
    saved = streamed.save(tmp_path / "fit.rod")
    for again in (rod.load(saved, data=path), rod.load(saved, data=frame)):
        assert again.anova().equals(streamed.anova())
        assert np.allclose(again.project(basis).coef, streamed.project(basis).coef)
    assert pickle.loads(pickle.dumps(streamed)).intervals().equals(ours)


def test_batches_side_by_side_give_what_they_give_in_turn(path, monkeypatch):
    monkeypatch.setattr(reading, "PARQUET_BATCH_ROWS", 1_000)
    monkeypatch.setenv("RETRODOE_THREADS", "1")
    in_turn = rod.fit("y ~ a + b", path, stream=True).intervals()
    monkeypatch.setenv("RETRODOE_THREADS", "4")
    assert rod.fit("y ~ a + b", path, stream=True).intervals().equals(in_turn)


def test_dask_gives_the_same_for_a_binary_response(frame):
    import dask.dataframe as dd

    formula, parts = "event ~ a + b + c", dd.from_pandas(frame, npartitions=3)
    ours, theirs = (rod.fit(formula, data, family="binomial") for data in (parts, frame))
    assert np.abs(ours.anova()["share"] - theirs.anova()["share"]).max() < 0.005
    assert "An even 50% of them" in ours.notes[-1]


def test_rows_that_all_fit_in_the_excerpt_are_read_three_times(frame, path, passes, monkeypatch):
    monkeypatch.setattr(limits, "EXCERPT_ROWS", ROWS)
    streamed, held = rod.fit(COARSE, path, stream=True), rod.fit(COARSE, frame)
    assert np.allclose(streamed.intervals(), held.intervals(), atol=1e-9)
    assert (len(passes), streamed.notes) == (3, held.notes)


def test_a_merged_sketch_keeps_ranks_ties_extremes_and_a_long_tail():
    values = np.random.default_rng(1).lognormal(sigma=2, size=600_000) * (np.arange(600_000) % 3)
    parts = [Sketch.of(Marginal.of(some, np.ones(len(some)))) for some in np.split(values, 6)]
    sketch = Sketch.merged([Sketch.merged(parts[:3]), *parts[3:]]).marginal
    assert len(sketch.values) < 40_000
    assert (sketch.values[0], sketch.values[-1]) == (0, values.max())
    assert sketch.weights[0] == pytest.approx(200_000)
    assert np.average(sketch.values**2, weights=sketch.weights) == pytest.approx(
        np.mean(values**2), rel=1e-4
    )
    ranks = np.searchsorted(np.sort(values), sketch.values[1:]) / len(values)
    assert np.abs(ranks - sketch.ranks[1:]).max() < 1e-4


def test_a_sketch_of_some_rows_keeps_the_tails_and_every_one_of_few_values():
    random = np.random.default_rng(0)
    values, weights = np.exp(2 * random.normal(size=200_000)), random.random(200_000)
    some = np.arange(0, len(values), 10)
    sketch = Sketch.of_rows(values, weights, some).marginal
    assert sketch.weights.sum() == pytest.approx(weights.sum())
    assert sketch.weights @ sketch.values**2 == pytest.approx(weights @ values**2, rel=0.01)
    assert np.interp(1, sketch.values, sketch.ranks) == pytest.approx(0.5, abs=0.01)
    steps = np.r_[0, 1.5, np.arange(len(values) - 2) % 4]  # `some` lack the second
    assert Sketch.of_rows(steps, weights, some).marginal.values.tolist() == [0, 1, 1.5, 2, 3]
