import bz2
import gzip
import io
import json
import lzma
import sys
import zipfile

import pyarrow as pa
import pytest

from retrodoe.errors import RODError
from retrodoe.files import delimited, read

CLEAN = "wage,age,city\n12.5,34,Zürich\n1208.25,51,Genève\n-3.75,28,São Paulo\n"
BODY = CLEAN.partition("\n")[2]
RIGHT = {
    "wage": [12.5, 1208.25, -3.75],
    "age": [34, 51, 28],
    "city": ["Zürich", "Genève", "São Paulo"],
}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(*names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in names:
            archive.writestr(name, CLEAN)
    return buffer.getvalue()


SAME = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "zeros at the end": CLEAN + "\0" * 8,
    "decomposed": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped("a.csv", "__MACOSX/._a.csv"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1208", "1.208"),
    "thousands spaces": GERMAN.replace("1208", "1\u202f208"),
    "thousands commas": CLEAN.replace("1208.25", '"1,208.25"'),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Wages, 2020\n\n" + CLEAN,
    "title with commas": "Wages, by age, 2020\n" + GERMAN,
    "padded title": "Wages,,\n,,\n" + CLEAN,
    "export details": "Exported,2024-01-05\nRows,3\n\n" + CLEAN,
    "comments": '# made by a script, version 2\n# 5\'10" and "more\n' + CLEAN,
    "group headings": "Job,Person,Person\n" + CLEAN,
    "units": "wage,age,city\nCHF,years,\n" + BODY,
    "notes": CLEAN + "\nSource: office, 2020, table 3\n* provisional\n",
    "padded notes": CLEAN + "Figures are provisional,,\n",
    "total": CLEAN + "1217,113,Total\n",
    "mean and total": CLEAN + "405.67,37.67,Mean\n1217,113,Total\n" + ",,\n" * 500,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n  \n"),
    "spaces": CLEAN.replace(",", " , "),
    "spaces before quotes": CLEAN.replace(",São Paulo", ', "São Paulo"'),
    "separator after every line": CLEAN.replace("\n", ",\n"),
    "separator after the rows": "wage,age,city\n" + BODY.replace("\n", ",\n"),
    "separator after the names": "wage,age,city,\n" + BODY,
    "typographic minus": CLEAN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("name", SAME)
def test_an_ordinary_file_gives_the_clean_result(file, name):
    path = file(SAME[name], "wages [2020] é.CSV")
    frame = read(path)
    assert frame.to_dict("list") == RIGHT
    assert frame["age"].dtype == "int64"
    assert read(path, columns=["AGE", "wage"]).to_dict("list") == {
        "wage": RIGHT["wage"],
        "age": RIGHT["age"],
    }
    assert len(read(path, as_text=True)) == 3
    json.dumps(frame.attrs)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("word", ["päättää", "élevée", "öNt", "€Ô", "µg/m³", "X™"])
def test_short_words_that_look_like_no_prose_keep_their_letters(file, word, encoding):
    content = "x,t\n" + f"1,{word}\n" * 30
    assert set(read(file(content.encode(encoding)))["t"]) == {word}


@pytest.mark.parametrize(("word", "encoding"), [("Αθήνα", "cp1253"), ("北京", "gbk")])
def test_other_alphabets_ask_for_the_encoding(file, word, encoding):
    with pytest.raises(RODError, match="--encoding"):
        read(file(f"x,t\n1,{word}\n".encode(encoding)))


def test_encodings_that_differ_between_blocks_are_refused(file, monkeypatch):
    monkeypatch.setattr(delimited, "READ_BYTES", 1000)
    start = b"x,t\n" + b"1,abc\n" * 80_000
    assert read(file(start + b"2,\xe9t\xe9\n"))["t"].iloc[-1] == "été"
    with pytest.raises(RODError, match="mixes encodings"):
        read(file(start.replace(b"abc", "été".encode(), 1) + b"2,\xe9t\xe9\n"))


def test_a_very_long_cell(file):
    shape = "1 2, " * 50_000
    assert read(file(f'x,t\n1,"{shape}"\n2,b\n'))["t"].tolist() == [shape.strip(), "b"]


def test_guesses_are_noted_and_the_plain_case_is_not(file):
    assert read(file(CLEAN)).attrs["notes"] == []
    path = file(f"Löhne\n{GERMAN}Quelle: Amt\n".encode("cp1252"))
    notes = " ".join(read(path).attrs["notes"])
    for guess in ("Windows-1252", "semicolons", "line 2", "Quelle: Amt", "decimal comma"):
        assert guess in notes


def test_options_override_the_guesses(file):
    path = file("a:b\nx:y\n1,234:Москва\n".encode("cp1251"))
    with pytest.raises(RODError, match="--encoding"):
        read(path)
    frame = read(path, sep=":", encoding="cp1251", header=2, decimal=",")
    assert frame.to_dict("list") == {"x": [1.234], "y": ["Москва"]}


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";;"},
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"encoding": "ascii"},
        {"decimal": ";"},
        {"decimal": ",", "thousands": ","},
        {"header": 0},
        {"header": 99},
        {"sheet": "one"},
        {"columns": []},
        {"missing": {"wgae": 1}},
    ],
)
def test_bad_options_are_refused(file, options):
    with pytest.raises(RODError):
        read(file(CLEAN), **options)


def test_names(file):
    path = file("Age,age, x ,x,\n1,2,3,4,5\n")
    assert read(path, columns=["age"]).to_dict("list") == {"age": [2]}
    assert list(read(path).columns) == ["Age", "age", "x", "x", "column5"]
    with pytest.raises(RODError, match="'x' matches 2 columns"):
        read(path, columns=["x"])
    with pytest.raises(RODError, match="Did you mean 'wage'"):
        read(file("Title\n" + CLEAN), columns=["wgae", "age"])


@pytest.mark.parametrize("title", ["", "Output by year\n"])
def test_years_as_names(file, title):
    frame = read(file(title + "country,2019,2020\nChad,1.5,2\nPeru,3.5,4\n"))
    assert frame.to_dict("list") == {
        "country": ["Chad", "Peru"],
        "2019": [1.5, 3.5],
        "2020": [2, 4],
    }


def test_sparse_rows_of_data_are_not_notes(file):
    rows = "name,x,y\nAl,,\nBo,1,2\nCy,3,4\nDi,NA,\nEd,,\n"
    for foot in ("", "\nSource: us\n", "Note: rounded,,\n"):
        assert read(file(rows + foot))["name"].tolist() == ["Al", "Bo", "Cy", "Di", "Ed"]
    assert len(read(file("sex,n\nmale,1\nTotal,1\nmale,2\nTotal,2\n"))) == 4
    assert len(read(file("name,x,y\nAl,refused,refused\nBo,1,2\nCy,3,4\n"))) == 3


@pytest.mark.parametrize(
    ("content", "last"),
    [
        ("a;b;c;x\n" + "p;q;r;1,5\n" * 200, ["p", "q", "r", 1.5]),
        ("x,tags\n" + "1,p;q;r\n" * 200, [1, "p;q;r"]),
        ("x,tags\n" + "1.5,p;q;r\n" * 200, [1.5, "p;q;r"]),
        ("Pay, 2020\nx;place\n" + "1,5;Paris, TX\n" * 200, [1.5, "Paris, TX"]),
        ("x\tplace\n" + "1\tp, q, r\n" * 200, [1, "p, q, r"]),
        ("pay, gross;pay, net\n" + "1,5;2,5\n" * 200, [1.5, 2.5]),
    ],
    ids=[
        "one decimal comma",
        "lists",
        "lists and fractions",
        "a title",
        "addresses",
        "commas in names",
    ],
)
def test_a_rival_separator_on_every_line(file, content, last):
    assert read(file(content)).to_numpy().tolist() == [last] * 200


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#WERT!", "Err:502"])
def test_a_spreadsheets_error_is_missing_in_every_column(file, error):
    rows = f"x,day,t\n1.5,2024-01-31,a\n{error},{error},{error}\n2.5,2024-02-01,b\n"
    frame = read(file(rows))
    assert frame.isna().to_numpy().tolist() == [[False] * 3, [True] * 3, [False] * 3]
    assert [dtype.kind for dtype in frame.dtypes[:2]] == ["f", "M"]


def test_one_column(file):
    assert read(file("x\n1,5\n2,25\n3\n"))["x"].tolist() == [1.5, 2.25, 3]
    assert read(file('x\n1\n""\n\n3\n'))["x"].fillna(-1).tolist() == [1, -1, 3]


def test_quotes(file):
    frame = read(file('x,t\n1,"a,""b""\nc"\n2,5\'10"\n3,"d"\n'))
    assert frame.to_dict("list") == {"x": [1, 2, 3], "t": ['a,"b"\nc', "5'10\"", "d"]}


ROWS = "1,2,a\n" * 300


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("x,y\n", "no rows"),
        ("1.5,2\n3.5,4\n", "no row of names"),
        ("x,y,t\n" + ROWS + "1,2\n" + ROWS, "2 cells on line 302"),
        ("x,y,t\n" + ROWS + "1,2,5,a\n" + ROWS, "4 cells on line 302"),
        ("x,y,t\n" + ROWS + "1,2,5,\n" + ROWS, "4 cells on line 302"),
        ("x,y,t\n" + ROWS + "1,2", "line 302"),
        ("t,x,y\na,1,2\nb,3,4\nc,5", "line 4"),
        ("x,y\n1,5,2\n3,5,4\n", "3 cells on line 2"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "line 2|no row of names"),
        ("x,y,t\n" + ROWS + '1,2,"a\n' + ROWS, "quotation mark on line 302"),
        ("x,y,t\n" + ROWS + '1,2,"a\n' + ROWS + '1,2,"b"\n', "quotation mark on line 302"),
        ("x,y,t\n" + ROWS + '1,2,"a', "quotation mark on line 302"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (zipped("a.csv", "b.csv"), "'a.csv', 'b.csv'"),
        (CLEAN.encode().replace("ü".encode(), b"\xfc"), "mixes encodings.*'Zürich'.*--encoding"),
        (bytes(range(256)) * 4, "not text"),
        ("<!DOCTYPE html><p>Not found", "web page"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_faults_are_named(file, content, message):
    with pytest.raises(RODError, match=message):
        read(file(content))


def test_what_is_no_file(tmp_path):
    for path, message in [(tmp_path / "no.csv", "no file"), (tmp_path, "folder"), (3, "name")]:
        with pytest.raises(RODError, match=message):
            read(path)


def test_standard_input_can_be_read_twice(monkeypatch):
    piped = io.BytesIO(gzip.compress(b"id,x,t\n007, 1.50,NA\n,,\n008,,\n"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(piped))
    assert read("-", columns=["x"])["x"].fillna(-1).tolist() == [1.5, -1]
    assert read("-", as_text=True).to_numpy().tolist() == [["007", " 1.50", "NA"], ["008", "", ""]]


def test_the_frame_can_be_edited(file):
    frame = read(file(CLEAN))
    frame.loc[0, ["wage", "age"]] = 1
    assert frame["age"].tolist() == [1, 51, 28]
