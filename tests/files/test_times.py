"""Dates and durations keep their true values, whatever their display format."""

import datetime
import gzip

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from inputs.common import fit

from retrodoe.errors import RODError
from retrodoe.files import read

WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}
DAY = pd.Timestamp("2020-01-01")  # 21,915 days after 1960, and 159,690 after 14 October 1582
HOURS = pd.Timedelta(hours=25)


@pytest.mark.parametrize(
    ("suffix", "shown", "stored", "right"),
    [
        ("dta", "%tdDD/NN/CCYY", 21_915, DAY),
        ("dta", "%-tdMon_dd,_CCYY", 21_915, DAY),
        ("dta", "%dM_d,_CY", 21_915, DAY),
        ("dta", "%td", -109_572, pd.Timestamp(np.datetime64("1660-01-01", "us"))),
        ("dta", "%tcDDmonCCYY_HH:MM", 21_915 * 864e5 + 500, DAY + pd.Timedelta(seconds=0.5)),
        ("dta", "%tC", 21_915 * 864e5 + 27_000, DAY),  # 27 leap seconds since 1972
        ("dta", "%tcHH:MM", 9e7, HOURS),
        ("dta", "%tcHH:MM", 21_915 * 864e5, DAY),
        ("dta", "%tw", 60 * 52 + 1, pd.Timestamp("2020-01-08")),
        ("dta", "%tmCCYY-NN", -1, pd.Timestamp("1959-12-01")),
        ("dta", "%tq", 241, pd.Timestamp("2020-04-01")),
        ("dta", "%th", 121, pd.Timestamp("2020-07-01")),
        ("dta", "%ty", 2020, 2020),
        ("dta", "%9.0g", 21_915, 21_915),
        ("sav", "TIME8", 90_000, HOURS),
        ("sav", "DTIME11", -90_000, -HOURS),
        ("sav", "EDATE10", 159_690 * 86_400, DAY),
        ("sav", "MOYR8", 159_690 * 86_400, DAY),
        ("sav", "DATETIME23.2", 159_690 * 86_400 + 0.25, DAY + pd.Timedelta(seconds=0.25)),
        ("xpt", "TIME8", 90_000, HOURS),
        ("xpt", "HHMM", 90_000, HOURS),
        ("xpt", "MONYY7", 21_915, DAY),
        ("xpt", "DTDATE9", 21_915 * 86_400, DAY),
        ("xpt", "BEST12", 21_915, 21_915),
    ],
)
def test_a_stored_number_gets_its_meaning(tmp_path, suffix, shown, stored, right):
    path = tmp_path / f"t.{suffix}"
    WRITERS[suffix](pd.DataFrame({"t": [stored, np.nan]}), str(path), variable_format={"t": shown})
    first, second = read(path)["t"]
    assert first == right
    assert pd.isna(second)


def test_one_impossible_date_is_named_and_can_be_declared(tmp_path):
    path = str(tmp_path / "t.sav")
    table = pd.DataFrame({"y": [1.0, 2, 4], "visit": [1.363e10, 6.3e12, 1.364e10]})
    pyreadstat.write_sav(table, path, variable_format={"visit": "DATETIME20"})
    with pytest.raises(RODError, match=r"'visit'.*row 2.*--missing visit=6300000000000"):
        read(path, columns=["visit"])
    declared = read(path, columns=["visit"], missing={"visit": 6_300_000_000_000})
    assert declared["visit"].isna().tolist() == [False, True, False]
    assert list(read(path).attrs["faults"]) == ["visit"]


@pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")
def test_int96_times_in_any_year(tmp_path):
    # At midnight, since older pyarrow garbles other times before 1970 when it writes them.
    times = [datetime.datetime(year, 6, 1) for year in (1, 1500, 2020, 2300, 9999)] * 8
    table = pa.table({"t": times, "y": [time.year + at % 3 for at, time in enumerate(times)]})
    pq.write_table(table, tmp_path / "t", use_deprecated_int96_timestamps=True, store_schema=False)
    assert read(tmp_path / "t")["t"].tolist() == times
    found = fit("y ~ t", tmp_path / "t", levels=5)
    assert found.anova().loc["t", "ss"] > 0
    assert "9999-06-01" in found.effect("t").to_string()


def test_a_portable_file_is_known_without_its_suffix(tmp_path, file):
    pyreadstat.write_por(pd.DataFrame({"Y": [1.0, 2, 3]}), str(tmp_path / "t"))
    assert read(file(gzip.compress((tmp_path / "t").read_bytes())))["Y"].tolist() == [1, 2, 3]
