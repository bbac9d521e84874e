import gzip

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from retrodoe.errors import RODError
from retrodoe.files import delimited, is_large, read, reading, scan

N = 20_000


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(delimited, "SCAN_BYTES", 50_000)
    monkeypatch.setattr(reading, "BATCH_ROWS", 2_000)
    monkeypatch.setattr(reading, "PARQUET_BATCH_ROWS", 2_000)


def check(path, **options):
    whole, batches = read(path, **options), scan(path, **options)
    for _ in range(2):
        parts = list(batches())
        assert len(parts) > 2
        assert all(part.dtypes.equals(whole.dtypes) for part in parts)
        assert all(part.attrs == whole.attrs for part in parts)
        pd.testing.assert_frame_equal(pd.concat(parts, ignore_index=True), whole)
    return whole


@pytest.mark.parametrize(
    "pack",
    [
        str.encode,
        lambda text: gzip.compress(text.encode(), 1),
        lambda text: text.replace("\n", "\r").encode("utf-16"),
    ],
)
def test_late_cells_type_every_batch(file, pack):
    rows = "".join(f"{at};{at};1.234;{at};;TRUE\n" for at in range(N))
    text = f"Title\na;b;c;d;e;f\n{rows}1.5;NA;2,5;varies;é;\nSource: us\n"
    whole = check(file(pack(text)), columns=list("abcdef"))
    assert len(whole) == N + 1
    assert whole.iloc[1, :4].tolist() == [1, 1, 1234, "1"]
    assert whole.iloc[-1, [0, 2, 3, 4]].tolist() == [1.5, 2.5, "varies", "é"]


def test_cells_with_line_breaks_span_blocks(file):
    rows = "".join(f'{at},"one\n2,two\nthree"\n' for at in range(N))
    whole = check(file("x,t\n" + rows), columns=["x", "t"])
    assert whole["x"].tolist() == list(range(N))
    assert set(whole["t"]) == {"one\n2,two\nthree"}


def test_a_line_break_at_arrows_own_block_edge(file):
    before = "1,aaaaa\n" * ((1 << 17) - 1)
    frame = read(file("x,t\n" + before + '2,"bbbb\n3,c"\n' + before))
    assert frame["x"].value_counts().to_dict() == {1: 2 * ((1 << 17) - 1), 2: 1}


def test_a_fault_partway_is_named(file):
    rows = "123456,7890\n" * N
    with pytest.raises(RODError, match=f"line {N + 2:,}"):
        scan(file(f"x,y\n{rows}1,2,3\n{rows}"), columns=["x"])
    with pytest.raises(RODError, match="cut short"):
        scan(file(gzip.compress(f"x,y\n{rows}".encode())[:-20]), columns=["x"])


def test_a_file_that_changes_between_passes(file):
    batches = scan(file("x,y\n1,2\n"), columns=["x"])
    file("x,y\n1,2\n3,4\n")
    with pytest.raises(RODError, match="changed"):
        list(batches())


def test_parquet(tmp_path):
    table = pa.table({"x": [*range(N), None], "ok": [True] * N + [None], "t": ["a"] * (N + 1)})
    pq.write_table(table, tmp_path / "t.parquet", row_group_size=3_000)
    assert check(tmp_path / "t.parquet", columns=["x", "ok"])["x"].sum() == N * (N - 1) / 2
    check(tmp_path, columns=["t"])


def test_is_large(file, tmp_path, monkeypatch):
    text = b"x,y\n" + b"123456,7890\n" * N
    pq.write_table(pa.table({"x": [0] * N}), tmp_path / "t.parquet")
    paths = [file(text), file(gzip.compress(text, 1), "t.gz"), tmp_path / "t.parquet"]
    assert not any(map(is_large, paths))
    monkeypatch.setattr(reading, "LARGE_BYTES", 100_000)
    assert all(map(is_large, paths))
    assert not is_large("-")
