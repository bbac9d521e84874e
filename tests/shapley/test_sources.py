"""The same values from memory, a streamed file, Dask and a model file."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from shapley.refits import fit_to, normal, over_orders, worth_of

import retrodoe as rod
from retrodoe.analysis.shapley import excerpt
from retrodoe.files import reading

FORMULA = "y ~ a + b + kind | site"


@pytest.fixture
def frame(monkeypatch):
    """Sorted, longer than its excerpt, and with categories of one row that the excerpt lacks."""
    monkeypatch.setattr(excerpt, "MOST_ROWS", 1_000)
    frame = normal(5_000, "ab", 0.5).sort_values("a", ignore_index=True)
    frame = frame.eval("y = a * b + (a > 1) + e").assign(
        w=1 + frame.index % 3, psu=frame.index % 37
    )
    frame = frame.assign(kind=np.resize([*"pq"], 5_000), site=np.resize([*"uvw"], 5_000))
    frame.loc[1, "kind"] = frame.loc[3, "site"] = "rare"
    return frame


@pytest.mark.parametrize("design", [None, rod.Survey(clusters="psu")])
def test_partitions_agree_with_memory(frame, design, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "PARQUET_BATCH_ROWS", 1_800)
    options = {"weights": "w", "design": design, "where": "a > -0.5"}  # empties a partition
    expected = fit_to(FORMULA, frame, **options).shapley()
    assert "'a:b'" in expected.attrs["notes"][0]
    frame.to_parquet(tmp_path / "rows.parquet", row_group_size=1_200)
    with dask.config.set(scheduler="synchronous"):
        for data, stream in ((tmp_path / "rows.parquet", True), (dd.from_pandas(frame, 4), None)):
            table = fit_to(FORMULA, data, stream=stream, **options).shapley()
            pd.testing.assert_frame_equal(table, expected, rtol=1e-8)


def test_every_row_counts_though_the_excerpt_or_the_test_part_lacks_it(frame):
    table = fit_to(FORMULA, frame, test_size=0.2, completion="idw").shapley(linear=True)
    players = {name: [name] for name in table.index}
    expected = over_orders(worth_of(frame, players, ["site"]), list(players))
    np.testing.assert_allclose(table["r2"], expected, rtol=0, atol=1e-11)


def test_a_saved_fit_needs_its_rows_and_a_pickled_one_has_them(frame, tmp_path):
    fit = fit_to("y ~ a + b", frame)
    table, loaded = fit.shapley(), rod.load(fit.save(tmp_path / "model.rod"))
    with pytest.raises(rod.RODError, match="needs the rows"):
        loaded.shapley()
    pd.testing.assert_frame_equal(loaded.shapley(data=frame), table)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).shapley(), table)
