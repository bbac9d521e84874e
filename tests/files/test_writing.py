import csv
import errno
import io
import os
import stat

import pandas as pd
import pytest

from retrodoe.errors import RODError
from retrodoe.files import csv_text, read, replacing, write_table

posix = pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), RODError)],
)
def test_a_failure_leaves_the_old_file_whole(file, tmp_path, failure, raised):
    def fail():
        with replacing(target) as temporary:
            temporary.write_text("new")
            raise failure

    target = file("old")
    with pytest.raises(raised):
        fail()
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


@posix
def test_permission_bits_are_ordinary_or_kept(file, tmp_path):
    ordinary, private = file("", "ordinary"), file("", "private")
    private.chmod(0o600)
    (tmp_path / "link").symlink_to(private)
    for name in ("new", "link"):
        with replacing(tmp_path / name) as temporary:
            temporary.write_text("new")
    assert (tmp_path / "new").stat().st_mode == ordinary.stat().st_mode
    assert (private.read_text(), stat.S_IMODE(private.stat().st_mode)) == ("new", 0o600)


@posix
def test_an_input_is_never_overwritten(file, tmp_path):
    source = file("x\n1\n")
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    for name in (source.name, "soft.csv", "hard.csv"):
        with pytest.raises(RODError, match="overwrite the input"):
            write_table(pd.DataFrame({"x": [2]}), tmp_path / name, inputs=[source])
    assert source.read_text() == "x\n1\n"


@pytest.mark.parametrize(
    ("name", "message"), [("no/a.csv", "no folder"), ("", "is a folder"), ("a.dta", ".parquet")]
)
def test_targets_that_cannot_be_written(tmp_path, name, message):
    with pytest.raises(RODError, match=message):
        write_table(pd.DataFrame({"x": [1]}), tmp_path / name)


def test_formulas_stay_text_and_numbers_stay_numbers():
    run = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1", "\r=1"]
    kept = ["-3", "+1.5", "-1,5", "-1e-3", "-", "007", "a\r=1"]
    frame = pd.DataFrame({"=h": run + kept, "c": pd.Categorical(run + kept), "n": -3})
    rows = list(csv.reader(io.StringIO(csv_text(frame), newline="")))
    right = ["'" + cell for cell in run] + kept
    assert rows == [["'=h", "c", "n"], *([cell, cell, "-3"] for cell in right)]
    indexed = pd.DataFrame({"x": [1]}, pd.Index(["=a"], name="@i"))
    assert csv_text(indexed, index=True) == "'@i,x\n'=a,1\n"


@pytest.mark.parametrize("name", ["a.csv", "a.TSV", "a.csv.gz", "a.parquet"])
def test_a_table_reads_back(tmp_path, name):
    frame = pd.DataFrame({"x": [0.1 + 0.2, -1e-300], "t": ['a,"b"', "é\nf"]})
    write_table(frame, tmp_path / name)
    assert read(tmp_path / name).to_dict("list") == frame.to_dict("list")


def test_standard_output(capsys):
    write_table(pd.DataFrame({"id": ["007"], "x": [1.5]}), "-")
    assert capsys.readouterr().out == "id,x\n007,1.5\n"
