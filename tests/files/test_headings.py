"""Questions under the names, names on two rows, row names, and columns parted by spaces."""

import json

import pandas as pd
import pytest
from files.builders import people, rows_of, saved, workbook
from inputs.common import assert_same, fit, run

import retrodoe as rod
from retrodoe.errors import RODError
from retrodoe.files import read

CLEAN = people()
ROWS, NAMES = rows_of(CLEAN), list(CLEAN)
QUESTIONS = ["Where do you live?", "How old are you?", "Hours worked,\nper day", "Pay"]
CODES = [json.dumps({"ImportId": f"QID{at}"}) for at in range(4)]
UNDER = {
    "Qualtrics": [QUESTIONS, CODES],
    "questions alone": [QUESTIONS],
    "Census": [["Geography", "Estimate!!Age", "Estimate!!Hours", "Margin of Error!!Pay"]],
    "plain labels": [["Area", "Years", "Workload", "Earnings"]],
    "labels and units": [["Area", "Years", "Workload", "Earnings"], ["-", "(y)", "(h)", "(EUR)"]],
}


@pytest.mark.parametrize("name", UNDER)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_text_under_the_names_becomes_their_labels(tmp_path, name, suffix):
    path = saved(tmp_path, suffix, [NAMES, *UNDER[name], *ROWS])
    frame = read(path)
    pd.testing.assert_frame_equal(frame, CLEAN)
    assert list(frame.attrs["labels"].values()) == [" ".join(q.split()) for q in UNDER[name][0]]
    assert "labels" in frame.attrs["notes"][0]
    assert len(read(path, columns=["region"])) == len(CLEAN)
    assert len(read(path, as_text=True, **frame.attrs["layout"])) == len(CLEAN)


def test_a_survey_of_words_alone(tmp_path):
    answers = [["Agree", "Yes"], ["Disagree", "No"], ["Agree", "No"]] * 9
    rows = [["Q1", "Q2"], ["Was the staff kind?", "Would you come again?"], *answers]
    assert rows_of(read(saved(tmp_path, "csv", rows))) == answers


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_surveymonkey(tmp_path, suffix):
    upper = ["Respondent ID", "Where do you live?", "Age", "Rate these", None, "Fruit", None]
    lower = [None, "Response", "Open-Ended Response", "Food", "Service", "Apples", "Pears"]
    rows = [[11_000 + 7 * at, *cells, "Apples", "Pears"] for at, cells in enumerate(ROWS)]
    frame = read(saved(tmp_path, suffix, [upper, lower, *rows]))
    assert list(frame) == [*upper[:3], *lower[3:]]
    assert rows_of(frame) == rows
    assert frame.attrs["labels"]["Service"] == "Rate these Service"
    plain = read(saved(tmp_path, suffix, [cells[:3] for cells in [upper, lower, *rows]]))
    assert (list(plain), len(plain)) == (upper[:3], len(rows))


@pytest.mark.parametrize(
    "first",
    [
        ["east", "Refused", "Don't know", "No answer"],
        ["north", "young", "many", "little"],
        ["east", "<18", "4.5 p", "12*"],
        ["Why do you ask?", 30, 2.5, 10],
    ],
)
def test_an_odd_first_respondent_stays(tmp_path, first):
    assert len(read(saved(tmp_path, "csv", [NAMES, first, *ROWS]))) == len(ROWS) + 1


HEADERS = {
    "partly merged": (
        [["region", "Inputs", None, "pay"], [None, "age", "hours", None]],
        ["A1:A2", "B1:C1", "D1:D2"],
        NAMES,
    ),
    "repeated below": (
        [["region", "Before", None, "After"], [None, "pay", "hours", "pay"]],
        ["A1:A2", "B1:C1"],
        ["region", "Before pay", "hours", "After pay"],
    ),
    "under a title": (
        [["Wages", *[None] * 3], [], ["region", "Inputs", None, "pay"], [None, *NAMES[1:3], None]],
        ["A1:D1", "A3:A4", "B3:C3", "D3:D4"],
        NAMES,
    ),
    "three rows": (
        [
            ["region", "Person", None, None],
            [None, "Inputs", None, "pay"],
            [None, *NAMES[1:3], None],
        ],
        ["A1:A3", "B1:D1", "B2:C2", "D2:D3"],
        NAMES,
    ),
}


@pytest.mark.parametrize("name", HEADERS)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_several_rows_make_the_names(tmp_path, name, suffix):
    header, merged, names = HEADERS[name]
    path = saved(tmp_path, suffix, [*header, *ROWS])
    if suffix == "xlsx":
        workbook(path, merged, data=[*header, *ROWS])
    frame = read(path)
    pd.testing.assert_frame_equal(frame, CLEAN.set_axis(names, axis=1))
    pd.testing.assert_frame_equal(read(path, columns=names[2:]), frame[names[2:]])
    assert list(read(path, as_text=True, **frame.attrs["layout"])) == names


def test_merged_cells_show_that_years_are_names(tmp_path):
    rows = [["region", "Pay", None, None], [None, 2019, 2020, 2021], *ROWS]
    path = workbook(tmp_path / "t.xlsx", ["A1:A2", "B1:D1"], data=rows)
    assert list(read(path)) == ["region", "2019", "2020", "2021"]
    assert read(path, columns=["Pay 2021"])["Pay 2021"].tolist() == CLEAN["pay"].tolist()


def as_r_writes(sep, quote='"', decimal="."):
    def line(cells):
        return sep.join(
            f"{quote}{c}{quote}" if isinstance(c, str) else str(c).replace(".", decimal)
            for c in cells
        )

    return "\n".join([line(NAMES), *(line([str(at), *cells]) for at, cells in enumerate(ROWS, 1))])


WITH_ROW_NAMES = {
    "write.table": as_r_writes(" "),
    "with tabs": as_r_writes("\t"),
    "with commas, unquoted": as_r_writes(",", ""),
    "with decimal commas": as_r_writes(" ", decimal=","),
    "write.csv": '"",' + as_r_writes(","),
    "printed": CLEAN.to_string(),
    "printed with names": CLEAN.rename(index="car no {}".format).to_string(),
    "pandas": CLEAN.to_csv(),
}


@pytest.mark.parametrize("name", WITH_ROW_NAMES)
def test_the_dot_leaves_out_row_names(file, name):
    path = file(WITH_ROW_NAMES[name])
    pd.testing.assert_frame_equal(read(path).iloc[:, 1:], CLEAN)
    right = fit("pay ~ .", CLEAN)
    for data, options in [(path, {}), (path, {"stream": True}), (rod.read(path), {})]:
        assert_same(fit("pay ~ .", data, **options), right)


def test_a_first_column_without_a_name_may_be_data(file):
    path = file(CLEAN.rename(columns={"region": ""}).to_csv(index=False))
    assert_same(fit("pay ~ .", path), fit("pay ~ .", CLEAN))


def test_aligned_columns_with_blanks_and_spaces_in_cells(file, tmp_path):
    table = CLEAN.replace("north", "New South Wales")
    table.loc[[3, 40], "hours"] = None
    path = file(f"Wages by region\n\n{table.to_string(index=False, na_rep='')}\n\nSource: us\n")
    pd.testing.assert_frame_equal(read(path), table)
    fit("pay ~ age", path).save(tmp_path / "model")
    assert run("predict", tmp_path / "model", path).table["region"].tolist() == list(table.region)


def test_quotes_and_blanks_between_single_spaces(file):
    frame = read(file('"t" "x" "y"\n"1" "a b"  2\n"2" "5\\" disk" 3 \n"3" "c" 4 5\n'))
    assert rows_of(frame.fillna(0)) == [[1, "a b", 0, 2], [2, '5" disk', 3, 0], [3, "c", 4, 5]]


def test_a_short_row_between_spaces_is_refused(file):
    with pytest.raises(RODError, match="line 152"):
        read(file("x  y  z\n" + "1  2  3.5\n" * 150 + "4  5\n" + "1  2  3.5\n"))


@pytest.mark.parametrize(
    "lines",
    [
        ["full name", "Al Roe", "Bo Poe", "Cy Doe"],
        ["net pay", "1 234", "5 678", "12 000"],
        ["weight", "12 kg", "13 kg", "15 kg"],
        ["hours worked", "12", "13", "15"],
        ["start time", "2024-01-31 10:00", "2024-02-01 11:00", "2024-02-02 12:00"],
    ],
)
def test_one_column_with_spaces_stays_one(file, lines):
    frame = read(file("\n".join(lines)))
    assert (list(frame), len(frame)) == (lines[:1], 3)
