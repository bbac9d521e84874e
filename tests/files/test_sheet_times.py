"""Clock times and durations in workbooks."""

import pytest
import xlsxwriter
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow

from retrodoe.errors import RODError
from retrodoe.files import read


def written(path, hours, shown="h:mm", **how):
    with xlsxwriter.Workbook(path, how) as book:
        sheet, style = book.add_worksheet(), book.add_format({"num_format": shown})
        sheet.write_row(0, 0, ["y", "bed"])
        for row, hour in enumerate(hours, 1):
            sheet.write(row, 0, 1.37 * row**2)
            sheet.write(row, 1, hour if isinstance(hour, str) else hour / 24, style)
    return path


def hours_in(path, **options):
    return (read(path, **options)["bed"].dt.total_seconds() / 3600).fillna(-1).tolist()


@pytest.mark.parametrize("date_1904", [False, True])
@pytest.mark.parametrize("shown", ["h:mm", "[h]:mm:ss"])
def test_times_on_both_sides_of_midnight(tmp_path, shown, date_1904):
    hours = [0, 22.5, 24, 25, "NA", 49.5, "26:15"]
    path = written(tmp_path / "t.xlsx", hours, shown, date_1904=date_1904)
    assert hours_in(path) == [0, 22.5, 24, 25, -1, 49.5, 26.25]


def test_times_that_are_all_past_midnight_and_dates_that_are_as_early(tmp_path):
    assert hours_in(written(tmp_path / "t.xlsx", [24, 25, 26.5])) == [24, 25, 26.5]
    days = read(written(tmp_path / "t.xlsx", [24, 48, 96], "yyyy-mm-dd"))["bed"]
    assert days.dt.day.tolist() == [1, 2, 4]


@pytest.mark.parametrize("date_1904", [False, True])
@pytest.mark.parametrize("shown", ["h:mm", "[h]:mm:ss"])
def test_times_below_zero(tmp_path, shown, date_1904):
    hours = [2, -6, -0.5, -24, -30, 18]
    assert hours_in(written(tmp_path / "t.xlsx", hours, shown, date_1904=date_1904)) == hours


def test_a_word_among_times(tmp_path):
    path = written(tmp_path / "t.xlsx", [21, "varies", 25, 22])
    with pytest.raises(RODError, match=r"holds times, but 'varies'.*--missing bed=varies"):
        read(path, columns=["bed"])
    assert hours_in(path, missing={"bed": "varies"}) == [21, -1, 25, 22]


def test_opendocument_durations(tmp_path):
    book, table = OpenDocumentSpreadsheet(), Table(name="t")
    spans = ["PT23H00M00S", "PT25H30M00S", "-PT02H00M00S", "PT100H00M00S"]
    cells = [TableCell(valuetype="time", timevalue=span) for span in spans]
    for cell in [TableCell(valuetype="string", stringvalue="bed"), *cells]:
        table.addElement(row := TableRow())
        row.addElement(cell)
    book.spreadsheet.addElement(table)
    book.save(str(tmp_path / "t.ods"))
    assert hours_in(tmp_path / "t.ods") == [23, 25.5, -2, 100]
