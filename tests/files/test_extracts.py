"""IPUMS extracts with their codebooks, and archives."""

import gzip
import io
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
from files.builders import people, workbook
from inputs.common import assert_same, fit, run

from retrodoe import limits
from retrodoe.errors import RODError
from retrodoe.files import extracts, read, scan

CLEAN = people()
STATES = {"north": 1, "south": 2, "west": 30}
LINES = "".join(
    f"2024{STATES[region]:02}{age:03}{round(100 * hours):04}{round(100 * (pay - 15)):06}\n"
    for region, age, hours, pay in CLEAN.itertuples(index=False)
)
RIGHT = pd.DataFrame(
    {
        "YEAR": 2024,
        "STATE": CLEAN["region"].map(STATES),
        "AGE": CLEAN["age"],
        "HOURS": CLEAN["hours"],
        "GAIN": (CLEAN["pay"] - 15).round(2),
    }
)


def variable(name, first, last, decimals=0, inside="", kind="numeric", records=""):
    return (
        f'<var ID="{name}" name="{name}" dcml="{decimals}" rectype="{records}">'
        f'<location StartPos="{first}" EndPos="{last}" width="{last + 1 - first}"/>'
        f'<labl>{name.title()} of a person</labl>{inside}<varFormat type="{kind}"/></var>'
    )


def codebook(*variables, structure=""):
    return (
        '<?xml version="1.0"?>\n<codeBook xmlns="ddi:codebook:2_5"><fileDscr><fileTxt>'
        f"<fileName>cps_00001.dat</fileName><fileStrc>{structure}</fileStrc></fileTxt></fileDscr>"
        f"<dataDscr>{''.join(variables)}</dataDscr></codeBook>"
    )


CATEGORIES = "".join(
    f"<catgry><catValu>{code:02}</catValu><labl>{name}</labl></catgry>"
    for name, code in STATES.items()
)
IN_PROSE = "<codInstr><![CDATA[Codes999 = N.I.U. (Not in Universe)\n998 = Missing.]]></codInstr>"
VARIABLES = [
    variable("YEAR", 1, 4),
    variable("STATE", 5, 6, inside=CATEGORIES),
    variable("AGE", 7, 9, inside=IN_PROSE),
    variable("HOURS", 10, 13, 2),
    variable("GAIN", 14, 19, 2),
]
BOOK = codebook(*VARIABLES)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("__", "."), content)
    return buffer.getvalue()


def test_an_extract_with_labels_and_implied_decimals(file, monkeypatch):
    monkeypatch.setattr(extracts, "BLOCK_BYTES", 150)
    archive = file(zipped(a__dat=LINES, a__xml=BOOK, a__cbk="Codebook"), "a.zip")
    pd.testing.assert_frame_equal(read(archive), RIGHT)
    data = file(gzip.compress(LINES.replace("\n", "\r\n").encode()), "cps_00001.dat.gz")
    for path in (file(BOOK, "renamed.xml"), data):
        frame = read(path)
        pd.testing.assert_frame_equal(frame, RIGHT, check_exact=True)
    assert frame.attrs["labels"]["AGE"] == "Age of a person"
    assert frame.attrs["value_labels"]["STATE"] == {1: "north", 2: "south", 30: "west"}
    for stream in (False, True):
        found = fit("gain ~ age + C(state)", data, stream=stream)
        assert_same(found, fit("pay ~ age + region", CLEAN))
    assert found.effect("C(state)").index.tolist() == list(STATES)


def test_a_decimal_point_that_is_written_in_some_lines(file, monkeypatch):
    monkeypatch.setattr(extracts, "BLOCK_BYTES", 30)
    file(codebook(variable("AGE", 1, 2), variable("WT", 3, 10), variable("BIG", 11, 30)), "a.xml")
    rows = [("00000012", "1.5"), ("0012.125", "2.5"), ("-0000.25", "3."), ("+1.5E+02", "4.0")]
    path = file("".join(f"41{weight}{big:0>20}\n" for weight, big in rows), "a.dat")
    right = {"AGE": [41] * 4, "WT": [12, 12.125, -0.25, 150], "BIG": [1.5, 2.5, 3, 4]}
    assert read(path).to_dict("list") == right
    assert pd.concat(scan(path)()).to_dict("list") == right


@pytest.mark.parametrize("name", ["cps_00001.csv.gz", "cps_00001.dta", "mine.CSV"])
def test_a_codebook_names_the_extract_of_another_format(file, name):
    book = file(BOOK, "mine.xml")
    with pytest.raises(RODError, match="not beside it"):
        read(book)
    file("AGE\n1\n", name)
    with pytest.raises(RODError, match=f"codebook of '{name}'"):
        read(book)


def test_codes_in_the_codebooks_prose_are_missing(file):
    file(BOOK, "cps.xml")
    path = file(LINES + "2024019990100000100\n", "cps.dat")
    found = fit("GAIN ~ AGE", path)
    assert (found.n, found.dropped) == (60, {"missing AGE": 1})
    assert any("999 ('N.I.U." in note for note in found.notes)


def test_households_pass_their_variables_to_their_persons(file, monkeypatch):
    monkeypatch.setattr(extracts, "BLOCK_BYTES", 7)
    groups = (
        '<recGrp keyvar="ID" recidvar="TYPE" rectype="P"/><recGrp recidvar="TYPE" rectype="H"/>'
    )
    variables = [
        variable("TYPE", 1, 1, kind="character", records="H P"),
        variable("ROOMS", 2, 3, records="H"),
        variable("AGE", 2, 4, records="P"),
    ]
    file(codebook(*variables, structure=groups), "h.xml")
    path = file("H04\nP031\nP029\nP002\nH09\nH01\nP077", "h.dat")
    right = {"TYPE": ["P"] * 4, "ROOMS": [4, 4, 4, 1], "AGE": [31, 29, 2, 77]}
    assert read(path).to_dict("list") == right
    file(codebook(*variables, structure=groups + '<recGrp rectype="A"/>'), "h.xml")
    with pytest.raises(RODError, match="rectangular"):
        read(path)


@pytest.mark.parametrize(
    ("lines", "book", "message"),
    [
        (LINES, "<other/>", r"fixed-width.*DDI codebook.*'cps.xml'"),
        (LINES, codebook(*VARIABLES[:4]), "Line 1 .* 19 characters.* describes 13"),
        (LINES[:-4], BOOK, "Line 60 .* cut short"),
        (LINES + "202401x310100000100", BOOK, "Line 61 .* 'x31'.* AGE"),
        (LINES, BOOK.replace("<codeBook", '<!DOCTYPE a [<!ENTITY e "e">]><codeBook'), "entity 'e'"),
    ],
    ids=["none", "another extract's", "cut short", "a letter", "an entity"],
)
def test_a_codebook_that_does_not_fit(file, lines, book, message):
    file(book, "cps.xml")
    path = file(lines, "cps.dat")
    with pytest.raises(RODError, match=message):
        read(path)
    assert run("columns", path).status == 2


PROSE = "These data were gathered in spring.\nPlease cite us, if you can.\nThank you.\n"


@pytest.mark.parametrize(
    "others",
    [
        {"README": PROSE, "LICENSE__txt": PROSE},
        {"about__txt": PROSE, "guide__pdf": "%PDF-"},
        {"ACS-Column-Metadata__csv": "name,label\na,b\n", "ACS-Table-Notes__txt": PROSE},
    ],
)
def test_a_zip_of_one_table_and_its_read_me(file, others):
    path = file(zipped(**others, data__csv=CLEAN.to_csv(index=False)))
    pd.testing.assert_frame_equal(read(path), CLEAN)


def test_two_tables_in_a_zip_are_not_chosen_between(file):
    table = CLEAN.to_csv(index=False)
    with pytest.raises(RODError, match=r"'a.csv', 'b.txt'"):
        read(file(zipped(a__csv=table, b__txt=table, README=PROSE)))


def test_unpacking_stops_at_the_limit(file, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1_500_000)
    content = b"x,y\n" + b"1000000,2000000\n" * 100_000
    for packed in (pa.compress(content, "zstd", asbytes=True), zipped(t__csv=content)):
        with pytest.raises(RODError, match=r"limit is 1,500,000 bytes or 200 times.*--stream"):
            read(file(packed))
        assert sum(map(len, scan(file(packed))())) == 100_000
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100)
    assert len(read(file(gzip.compress(CLEAN.to_csv().encode())))) == len(CLEAN)
    path = workbook(tmp_path / "t.xlsx", data=[["x"], [1]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(5_000_000))
    with pytest.raises(RODError, match="unpacks from"):
        read(path)
