import datetime
import decimal
import gzip
import json

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from files.builders import workbook

from retrodoe.errors import RODError
from retrodoe.files import describe_columns, read

TABLE = pd.DataFrame({"wage": [12.5, 0.0, -3.75], "age": [34, 51, 90], "land": ["NA", "ZA", "BW"]})
WRITERS = {
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
    "ods": lambda path: TABLE.to_excel(path, index=False),
    "dta": lambda path: pyreadstat.write_dta(TABLE, str(path)),
    "sav": lambda path: pyreadstat.write_sav(TABLE, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(TABLE, str(path)),
    "parquet": lambda path: TABLE.set_axis([5, 3, 9]).to_parquet(path),
    "feather": TABLE.to_feather,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format(tmp_path, file, suffix):
    path = tmp_path / f"wages [1] é.{suffix}"
    WRITERS[suffix](path)
    assert read(path).to_dict("list") == TABLE.to_dict("list")
    assert read(path, as_text=True).to_dict("list") == TABLE.to_dict("list")
    ages = read(path, columns=["AGE"], missing={"age": "90"})
    assert ages.fillna(-1).to_dict("list") == {"age": [34, 51, -1]}
    with pytest.raises(RODError, match="Did you mean 'wage'"):
        read(path, columns=["wgae"])

    data = path.read_bytes()
    assert read(file(gzip.compress(data), "no suffix")).to_dict("list") == TABLE.to_dict("list")
    with pytest.raises(RODError):
        read(file(data[:-45], f"cut.{suffix}"))


def test_the_columns_pick_the_sheet(tmp_path):
    path = workbook(
        tmp_path / "book.xlsx",
        about=[["Read me"]],
        blank=[],
        old=[["x", "y"], [1, 2]],
        new=[["x", "z"], [3, 4]],
    )
    frame = read(path, columns=["x", "z"])
    assert frame.to_dict("list") == {"x": [3], "z": [4]}
    assert read(path, as_text=True, **frame.attrs["layout"])["x"].tolist() == [3]
    assert read(path, sheet="OLD")["x"].tolist() == read(path, sheet="3")["x"].tolist() == [1]
    for columns in (None, ["x"], ["q"]):
        with pytest.raises(RODError, match=r"'old', 'new'.*--sheet"):
            read(path, columns=columns)
    with pytest.raises(RODError, match="Did you mean 'new'"):
        read(path, sheet="neww")


def test_a_sheet_with_notes_and_mixed_cells(tmp_path):
    day = datetime.datetime(2024, 1, 31)
    rows = [
        [],
        [None, "Survey of 2024"],
        [None, "id", " x ", "when", "ok", "word"],
        [None, "007", 1.234, day, True, 1.5],
        [],
        [None, "008", "2,5", day.replace(hour=6), False, "varies"],
        [None, "009", "NA", None, None, 3],
        [None, "Source: us"],
    ]
    path = workbook(tmp_path / "book.xlsx", data=rows)
    frame = read(path)
    assert frame["x"].fillna(-1).tolist() == [1.234, 2.5, -1]
    assert frame["when"].tolist() == [day, day.replace(hour=6), pd.NaT]
    assert frame["ok"].tolist() == [True, False, pd.NA]
    assert frame["word"].tolist() == ["1.5", "varies", "3"]
    assert read(path, header=3, as_text=True)["id"].tolist() == ["007", "008", "009"]


def test_stata_labels_and_missing_values(tmp_path):
    path = tmp_path / "people.dta"
    pyreadstat.write_dta(
        pd.DataFrame({"age": [30, 90, "a"]}),
        str(path),
        column_labels=["Age in years"],
        variable_value_labels={"age": {90: "90 or more", "a": "refused"}},
        missing_user_values={"age": ["a"]},
    )
    frame = read(path)
    assert frame["age"].fillna(-1).tolist() == [30, 90, -1]
    assert frame.attrs["value_labels"] == {"age": {90: "90 or more"}}
    json.dumps(frame.attrs)
    assert describe_columns(frame).iloc[0].to_dict() == {
        "name": "age",
        "type": "integer (labelled)",
        "label": "Age in years",
        "missing": 1,
        "distinct": 2,
    }


def test_an_old_stata_file_with_accents_and_single_precision(tmp_path):
    table = pd.DataFrame({"city": ["Zürich", ""], "x": np.float32([1.5, 999.9])})
    table.to_stata(tmp_path / "old.dta", version=114, write_index=False)
    frame = read(tmp_path / "old.dta", missing=[999.9])
    assert frame.iloc[0].tolist() == ["Zürich", 1.5]
    assert frame.iloc[1].isna().all()


def test_spss_declared_missing_codes(tmp_path):
    path = tmp_path / "people.sav"
    ranges = {"x": [{"lo": 97, "hi": 99}, -1]}
    pyreadstat.write_sav(pd.DataFrame({"x": [1, 98, -1]}), str(path), missing_ranges=ranges)
    assert read(path)["x"].isna().tolist() == [False, True, True]


def test_parquet_types(tmp_path):
    grade = pd.Categorical(["low", "high"], ["low", "mid", "high"], ordered=True)
    table = pa.table(
        {
            "price": [decimal.Decimal("0.30"), None],
            "day": [datetime.date(2024, 1, 31), None],
            "id": [7, None],
            "grade": pa.array(grade),
            "list": [[1], [2, 3]],
        }
    )
    pq.write_table(table, tmp_path / "t.parquet")
    frame = read(tmp_path / "t.parquet")
    assert frame.iloc[0, :3].tolist() == [0.3, pd.Timestamp("2024-01-31"), 7]
    assert frame["grade"].dtype == grade.dtype
    kinds = ["number", "date", "integer", "ordered category", "text"]
    assert describe_columns(frame)["type"].tolist() == kinds
    assert str(read(tmp_path / "t.parquet", as_text=True)["id"][0]) == "7"


def test_a_parquet_folder(tmp_path):
    for year, part, values in [(2019, 2, [1, 2]), (2019, 10, [3]), (2020, 0, [4.5])]:
        folder = tmp_path / f"year={year}"
        folder.mkdir(exist_ok=True)
        pq.write_table(pa.table({"x": values}), folder / f"part-{part}.parquet")
    (tmp_path / "_SUCCESS").touch()
    years = [2019, 2019, 2019, 2020]
    assert read(tmp_path).to_dict("list") == {"x": [1, 2, 3, 4.5], "year": years}
    assert read(tmp_path, columns=["year"])["year"].tolist() == years


def test_what_older_readers_got_wrong(tmp_path):
    """Old versions of pyreadstat and python-calamine fail these."""
    table = pd.DataFrame({"s": ["a", "b"]})
    table.to_stata(tmp_path / "t.dta", write_index=False, version=119, convert_strl=["s"])
    assert read(tmp_path / "t.dta")["s"].tolist() == ["a", "b"]
    book = openpyxl.load_workbook(workbook(tmp_path / "t.xlsx", data=[["y", "x"], [1, 2], [3, 4]]))
    book.active["B3"].value = "#SPILL!"
    book.active["B3"].data_type = "e"
    book.save(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx")["x"].isna().tolist() == [False, True]


def test_a_library_s_warning_is_not_taken_for_damage(tmp_path, monkeypatch):
    def deprecated(*_, **__):
        raise DeprecationWarning("This will change.")  # as under -W error

    path = workbook(tmp_path / "t.xlsx", data=[["y", "x"], [1, 2], [3, 4]])
    monkeypatch.setattr("python_calamine.CalamineWorkbook.from_path", deprecated)
    with pytest.raises(DeprecationWarning, match="This will change"):
        read(path)


def test_categories_from_polars(tmp_path):
    grades = pl.Series(["low", "high"], dtype=pl.Enum(["low", "mid", "high"]))
    pl.DataFrame({"g": grades}).write_ipc(tmp_path / "t.arrow")
    found = read(tmp_path / "t.arrow")["g"]
    assert (found.tolist(), list(found.cat.categories)) == (["low", "high"], ["low", "mid", "high"])
