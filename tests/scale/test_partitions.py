"""Rows in memory, in a streamed file and in a Dask frame give the same fit."""

from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import retrodoe as rod
from retrodoe import limits
from retrodoe.files import reading

FORMULA = "y ~ a + b + kind | site"
SETTINGS = {
    "paper": {"method": "paper", "levels": [4, 7]},
    "adaptive": {"levels": 20, "design": rod.Survey(clusters="psu")},
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(reading, "BATCH_ROWS", 14_000)
    monkeypatch.setattr(reading, "PARQUET_BATCH_ROWS", 14_000)
    with dask.config.set(scheduler="synchronous"):
        yield


def partitioned(frame):
    edges = [0, 0, 3_000, 20_000, 20_000, 20_001, 70_000, len(frame), len(frame)]
    parts = [frame.iloc[start:end] for start, end in pairwise(edges)]
    return dd.from_map(lambda at: parts[at], range(len(parts)), meta=frame.iloc[:0])


def elsewhere(where, frame, folder):
    if where == "dask":
        return partitioned(frame), {}
    path = folder / f"rows.{where}"
    frame.to_csv(path, index=False) if where == "csv" else frame.to_parquet(
        path, row_group_size=9_000
    )
    return path, {"stream": True}


def same(left, right, tolerance=1e-8):
    pd.testing.assert_frame_equal(left, right, rtol=tolerance, atol=1e-10)


@pytest.mark.filterwarnings("ignore:.*(was filled|few rows|comes from how):retrodoe.RODWarning")
@pytest.mark.parametrize(
    ("where", "method"),
    [("dask", "paper"), ("dask", "adaptive"), ("parquet", "adaptive"), ("csv", "paper")],
)
def test_every_table_agrees_with_memory(awkward, tmp_path, where, method):
    options = SETTINGS[method] | {"weights": "w"}
    data, how = elsewhere(where, awkward, tmp_path)
    ours, theirs = rod.fit(FORMULA, data, **options, **how), rod.fit(FORMULA, awkward, **options)
    assert (ours.n, ours.dropped, ours.levels) == (theirs.n, theirs.dropped, theirs.levels)
    same(ours.anova(), theirs.anova())
    same(ours.rows(), theirs.rows().set_axis(ours.rows().index))
    same(ours.support(), theirs.support(), 1e-4)
    same(ours.intervals(), theirs.intervals(), 1e-3)
    # Only the paper's predictions go through the rank map, which is thinned.
    exact = 1e-8 if method == "adaptive" else 1e-4
    assert any("thinned" in note for note in ours.notes) == (method == "paper")
    assert ours.test_r2 == pytest.approx(theirs.test_r2, rel=exact)
    tables = [fit.project("center(a) + center(a):(b > 0) + kind").table() for fit in (ours, theirs)]
    same(*(table[["coef", "se"]] for table in tables), 100 * exact)


def test_the_default_is_the_same_outside_memory(awkward):
    ours, theirs = (rod.fit("y ~ a + b", data) for data in (partitioned(awkward), awkward))
    assert ours.levels == theirs.levels
    assert not ours.notes
    same(ours.intervals(), theirs.intervals(), 1e-5)


def test_kept_means_too_many_to_stream_give_a_coarser_lattice_and_say_so(awkward, monkeypatch):
    monkeypatch.setattr(limits, "STREAMED_CELLS", 500)
    fit = rod.fit("y ~ a + b", partitioned(awkward), completion="pairwise")
    assert len(fit.cells()) <= 1000
    assert any("coarser" in note for note in fit.notes)


def test_predictions_on_a_dask_frame_are_a_lazy_column(awkward):
    fit = rod.fit(FORMULA, awkward.iloc[::20], levels=6)
    lazy = fit.predict(partitioned(awkward.iloc[::20].reset_index(drop=True)))
    assert isinstance(lazy, dd.Series)
    np.testing.assert_array_equal(lazy.compute(), fit.predict(awkward.iloc[::20]))


def test_errors_give_the_row_in_the_whole_data(awkward):
    frame = awkward.assign(w=np.where(np.arange(len(awkward)) == 75_000, -1, 1.0))
    with pytest.raises(rod.RODError, match="row 75,001"):
        rod.fit(FORMULA, partitioned(frame), weights="w")


def test_a_file_that_is_unreadable_partway_gives_no_fit(awkward, tmp_path):
    path, _ = elsewhere("parquet", awkward, tmp_path)
    content = bytearray(path.read_bytes())
    middle = len(content) // 2
    content[middle : middle + 200_000] = bytes(200_000)
    path.write_bytes(content)
    with pytest.raises(rod.RODError, match=r"rows\.parquet"):
        rod.fit(FORMULA, path, stream=True)
    with pytest.raises(rod.RODError, match="Nothing was fitted"):
        rod.fit(FORMULA, dd.read_parquet(path))
