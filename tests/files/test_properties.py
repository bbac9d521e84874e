import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from retrodoe.errors import RODError
from retrodoe.files import read
from retrodoe.files.records import records

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

PIECES = [*',,,;\t|\n\n\n\r"" .-', "x", "y", "1", "234", "2.5", "NA", "é", "TRUE", "2024-01-31"]
WORDS = st.sampled_from(["north", "a, b", "c;d", 'say "hi"', "two\nlines", "Zürich", "p|q"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


@seeded
@given(
    rows=st.lists(
        st.tuples(st.integers(-(10**6), 10**6), st.integers(0, 99), WORDS), min_size=1, max_size=8
    ),
    order=st.permutations(range(3)),
    sep=st.sampled_from(",;\t|"),
    comma=st.booleans(),
    end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    above=st.sampled_from([[], [["Wages, 2020"]], [["Wages", "", ""], []], [["Rows", "8"], []]]),
    below=st.sampled_from([[], [["Source: us; 2020"]], [[], ["Rounded", "", ""]], [["", "", ""]]]),
    gap=st.sampled_from([[], [[]], [["", "", ""]]]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_layout_gives_the_table(
    path, rows, order, sep, comma, end, quoting, above, below, gap, encoding
):
    cells = [[f"{x / 100:.2f}".replace(".", "," if comma else "."), n, t] for x, n, t in rows]
    table = [[row[at] for at in order] for row in [["x", "n", "t"], *cells]]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=sep, lineterminator=end, quoting=quoting)
    writer.writerows([*above, *table[:2], *gap, *table[2:], *below])
    path.write_bytes(text.getvalue().encode(encoding))
    found = read(path)[["x", "n", "t"]]
    assert list(found.itertuples(index=False)) == [(x / 100, n, t) for x, n, t in rows]


@seeded
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join), st.booleans())
def test_any_text_gives_aligned_rows_or_a_reason(path, body, named):
    path.write_bytes(("x,y\n" * named + body).encode())
    causes = []
    try:
        typed = read(path)
    except RODError as error:
        causes.append(error.__cause__)
    else:
        assert read(path, as_text=True).shape == typed.shape
    # A cause would be a failure that no rule of ours foresaw.
    assert not any(causes)


@seeded
@given(st.sampled_from([b"", b"x,y\n", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04"]), st.binary())
def test_any_bytes_give_a_table_or_a_reason(path, start, rest):
    path.write_bytes(start + rest)
    try:
        rows = len(read(path))
    except RODError:
        return
    assert rows > 0


@seeded
@given(st.lists(st.lists(st.text('a,"\n\r'), min_size=2, max_size=3), max_size=4))
def test_records_undo_the_csv_module(rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    assert [record.cells for record in records(text.getvalue(), ",")] == rows
