"""Merged labels, and faults of a workbook that are not damage."""

import datetime
import struct
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from files.builders import binary_workbook, open_document, people, rows_of, workbook
from inputs.common import fit, run
from xlwt.CompoundDoc import XlsDoc

import retrodoe as rod
from retrodoe.errors import RODError
from retrodoe.files import read

CLEAN = people()
ROWS, NAMES = rows_of(CLEAN), list(CLEAN)


@pytest.mark.parametrize("suffix", ["xlsx", "xlsb", "xls", "ods"])
def test_a_merged_label_fills_its_range_and_no_more(tmp_path, suffix):
    path, starts = tmp_path / f"t.{suffix}", (0, 20, 40)
    rows = [[cells[0] if at in starts else None, *cells[1:]] for at, cells in enumerate(ROWS)]
    if suffix == "xlsx":
        ranges = [f"B{at + 3}:B{at + 21}" for at in starts]
        workbook(path, ranges, data=[[], *([None, *cells] for cells in [NAMES, *rows])])
    elif suffix == "xlsb":
        ranges = [(at + 1, at + 19, 0, 0) for at in starts]
        binary_workbook(path, ranges, data=dict(enumerate([NAMES, *rows])))
    elif suffix == "ods":
        for at in starts:
            rows[at][0] = (rows[at][0], {"numberrowsspanned": 19})
        open_document(path, data=[2, NAMES, *rows])
    else:
        book = xlwt.Workbook()
        sheet = book.add_sheet("data", cell_overwrite_ok=True)
        for at, cells in enumerate([NAMES, *rows]):
            for column, cell in enumerate(cells):
                sheet.write(at, column, cell)
        for at in starts:
            sheet.merge(at + 1, at + 19, 0, 0)
        book.save(path)
    right = CLEAN.assign(region=CLEAN["region"].where(CLEAN.index % 20 < 19, ""))
    pd.testing.assert_frame_equal(read(path).fillna(""), right)


def with_formulas(path, writer):
    rows = [[*cells, f"=D{at}*2"] for at, cells in enumerate(ROWS, 2)]
    if writer == "openpyxl":
        return workbook(path, data=[[*NAMES, "twice"], *rows])
    if writer == "odfpy":
        rows = [[*cells[:-1], (None, {"formula": "of:=[.D2]*2"})] for cells in rows]
        return open_document(path, data=[[*NAMES, "twice"], *rows])
    with xlsxwriter.Workbook(path) as book:  # it stores 0 unless it is given the result
        sheet = book.add_worksheet()
        for at, cells in enumerate([[*NAMES, "twice"], *rows]):
            sheet.write_row(at, 0, cells)
            if at and writer == "calculated":
                sheet.write_formula(at, 4, cells[4], None, 2 * cells[3] if at > 1 else 0)
    return path


@pytest.mark.parametrize("writer", ["openpyxl", "xlsxwriter", "odfpy"])
def test_formulas_that_were_never_calculated(tmp_path, writer):
    path = with_formulas(tmp_path / "t", writer)
    for formula in ("twice ~ age", "pay ~ ."):
        with pytest.raises(RODError, match=r"'twice' has 60 formulas.*never calculated, from E2"):
            fit(formula, path)
    assert fit("pay ~ age", path).n == 60
    with pytest.warns(rod.RODWarning, match="never calculated"):
        assert rod.read(path)["twice"].isna().all()
    assert "never calculated" in run("columns", path).err


def test_calculated_formulas_and_an_uncalculated_total(tmp_path):
    twice = read(with_formulas(tmp_path / "t", "calculated"), columns=["twice"])["twice"]
    assert twice.tolist() == [0, *(2 * CLEAN["pay"][1:])]
    total = ["Alle", "=AVERAGE(B2:B61)", "=SUM($C$2:$C$61)", "=SUBTOTAL(9,D2:D61)"]
    path = workbook(tmp_path / "t.xlsx", data=[NAMES, *ROWS, total])
    pd.testing.assert_frame_equal(read(path, columns=NAMES), CLEAN)


@pytest.mark.parametrize("suffix", ["xlsx", "xlsb", "ods"])
def test_a_far_cell_stops_only_its_own_sheet(tmp_path, suffix):
    path = tmp_path / f"t.{suffix}"
    if suffix == "ods":
        far = [(None, {"numbercolumnsrepeated": 16_383}), "end"]
        open_document(path, notes=[["note"], 1_048_574, far], data=[NAMES, *ROWS])
    elif suffix == "xlsb":
        notes = {0: ["note"], 1_048_575: [*[None] * 16_383, "end"]}
        binary_workbook(path, notes=notes, data=dict(enumerate([NAMES, *ROWS])))
    else:
        book = openpyxl.load_workbook(workbook(path, notes=[["note"]], data=[NAMES, *ROWS]))
        book["notes"]["XFD1048576"] = "end"
        book["data"]["XFD1048576"].number_format = "0.0"  # a format alone takes no room
        book.save(path)
    pd.testing.assert_frame_equal(read(path), CLEAN)
    assert "'notes' is too large" in " ".join(read(path).attrs["notes"])
    for options in ({"sheet": "notes"}, {"columns": ["note"]}):
        with pytest.raises(RODError, match=r"reaches to XFD1048576.*limit is 5,000,000"):
            read(path, **options)


def test_a_password_is_named(tmp_path, file):
    book = xlwt.Workbook()
    book.add_sheet("a").write(0, 0, "y")
    records, lock = book.get_biff_data(), struct.pack("<HHH", 0x2F, 54, 1) + bytes(52)
    XlsDoc().save(str(tmp_path / "old"), records[:20] + lock + records[20:])
    package = (
        (tmp_path / "old")
        .read_bytes()
        .replace(
            "Workbook".ljust(16, "\0").encode("utf-16-le"), "EncryptedPackage".encode("utf-16-le")
        )
    )
    with zipfile.ZipFile(tmp_path / "ods", "w") as archive:
        archive.writestr("content.xml", bytes(range(256)))
        archive.writestr("META-INF/manifest.xml", "<manifest:encryption-data/>")
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("t.csv", "x\n1\n")
        archive.getinfo("t.csv").flag_bits |= 1
    others = [file(package, "new"), file(b"\x1c" + bytes(7) + b"ENCRYPTEDSAV" + bytes(99), "sav")]
    for path in [tmp_path / "old", tmp_path / "ods", tmp_path / "zip", *others]:
        with pytest.raises(RODError, match="has a password"):
            read(path)


def test_members_whose_two_time_stamps_differ(tmp_path, file):
    path = workbook(tmp_path / "t.xlsx", data=[NAMES, *ROWS])
    content = bytearray(path.read_bytes())
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            content[member.header_offset + 10] ^= 1
    pd.testing.assert_frame_equal(read(file(bytes(content))), CLEAN)


def test_one_impossible_date_in_a_sheet(tmp_path):
    rows = [["x", "day"], *([at % 3, datetime.date(2024, 1, at)] for at in range(1, 9))]
    book = openpyxl.load_workbook(workbook(tmp_path / "t.xlsx", data=rows))
    book.active["B4"].value = 20_240_103
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(RODError, match="'day' holds dates, but '20240103'"):
        read(tmp_path / "t.xlsx", columns=["day"])
