"""Every pass over a Dask frame, and every reader of a folder, sees the same rows."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from inputs.common import assert_same, fit, table

import retrodoe as rod
from retrodoe.data.on_dask import OnDask, read_lazily
from retrodoe.files import reading

DATA = table(600).assign(key=np.arange(600) % 97)


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def in_any_order(part):
    """What a shuffle does now and then, done on every pass."""
    return part.sample(frac=1)


@pytest.mark.parametrize("step", ["merge", "shuffle", "set_index"])
def test_a_shuffled_frame_gives_one_fit(step):
    frame = dd.from_pandas(DATA, npartitions=3)
    other = dd.from_pandas(pd.DataFrame({"key": range(97)}), npartitions=2)
    frame = frame.merge(other, on="key") if step == "merge" else getattr(frame, step)("key")
    frame = frame.map_partitions(in_any_order)
    parts = OnDask.of(frame)
    first, second = (pd.concat(parts.collect(lambda part: part)) for _ in range(2))
    assert first.to_numpy().tolist() == second.to_numpy().tolist()
    assert sorted(first["y"]) == sorted(DATA["y"])
    if step == "shuffle":
        found = fit("y ~ a + b", frame, test_size=0.3)
        same_order = pd.concat(OnDask.of(frame[["y", "a", "b"]]).collect(lambda part: part))
        right = fit("y ~ a + b", same_order, test_size=0.3)
        assert found.test_r2 == pytest.approx(right.test_r2)
        pd.testing.assert_frame_equal(found.intervals(), right.intervals(), rtol=1e-3)
        assert "shuffles" in found.notes[0]


@pytest.mark.parametrize("change", [in_any_order, lambda part: part.sample(frac=0.5)])
def test_rows_that_change_for_another_reason_are_refused(change):
    frame = dd.from_pandas(DATA, npartitions=2).map_partitions(change)
    with pytest.raises(rod.RODError, match=r"other rows on a later pass.*persist"):
        fit("y ~ a + b", frame)
    assert fit("y ~ a + b", frame.persist()).n in (300, 600)


def test_workers_read_the_folder_that_a_local_fit_reads(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "PARQUET_BATCH_ROWS", 40)
    keys = [(1998, "1.1"), (2000, "1.10"), (2011, "1.1"), (2011, "1.2")]
    parts = [DATA[at * 150 : at * 150 + 150] for at in range(4)]
    for (year, version), part, name in zip(keys, parts, ["a.parquet", "0_0"] * 2, strict=True):
        folder = tmp_path / f"year={year}" / f"version={version}"
        folder.mkdir(parents=True)
        part.to_parquet(folder / name, row_group_size=35)
    (tmp_path / "_temporary").mkdir()
    DATA.to_parquet(tmp_path / "_temporary" / "part-0.parquet")
    years, versions = (np.repeat(key, 150) for key in zip(*keys, strict=True))
    whole = DATA.assign(year=years, version=pd.Categorical(versions))
    for formula in ("y ~ a + year", "y ~ a + version"):
        right = fit(formula, whole, test_size=0.2)
        for data in (tmp_path, read_lazily(tmp_path, {})):
            assert_same(fit(formula, data, test_size=0.2), right)
        assert_same(fit(formula, tmp_path, test_size=0.2, stream=True), right)


@pytest.mark.parametrize(
    ("keys", "right"),
    [(["01", "2"], [1, 2]), (["0.50", "1.25"], [0.5, 1.25]), (["1.9", "1.10"], ["1.9", "1.10"])],
)
def test_partition_keys_are_numbers_only_where_that_loses_nothing(tmp_path, keys, right):
    for key in keys:
        (tmp_path / f"k={key}").mkdir()
        DATA[:1].to_parquet(tmp_path / f"k={key}" / "part")
    assert rod.read(tmp_path)["k"].tolist() == right


@pytest.mark.parametrize(
    ("log", "kind"), [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg")]
)
def test_a_table_with_a_log_is_refused_by_name(tmp_path, log, kind):
    for path in (tmp_path / log, tmp_path / "data" / "k=1" / "part.parquet"):
        path.parent.mkdir(parents=True)
        DATA.to_parquet(path)
    for folder in (tmp_path, path.parent):
        for data in (folder, read_lazily(folder, {})):
            with pytest.raises(rod.RODError, match=kind):
                fit("y ~ a", data)
