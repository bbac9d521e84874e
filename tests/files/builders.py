"""A small table, and ways to save rows as people do."""

import csv
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
from odf import opendocument, table, text


def people(count=60, seed=0):
    random = np.random.default_rng(seed)
    age, hours = random.integers(18, 70, count), random.uniform(1, 9, count).round(2)
    region = np.array(["north", "south", "west"])[np.arange(count) * 3 // count]
    pay = (10 + 0.1 * age + hours + random.normal(size=count)).round(2)
    return pd.DataFrame({"region": region, "age": age, "hours": hours, "pay": pay})


def rows_of(frame):
    return frame.astype(object).to_numpy().tolist()


def delimited(path, rows, **how):
    with path.open("w", newline="", encoding="utf-8") as sink:
        csv.writer(sink, **how).writerows(rows)
    return path


def workbook(path, merged=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(path)
    return path


def saved(folder, suffix, rows):
    path = folder / f"table.{suffix}"
    return delimited(path, rows) if suffix == "csv" else workbook(path, data=rows)


def open_document(path, **sheets):
    """A cell is a value, or a value with its attributes. A number for a row skips that many."""
    book = opendocument.OpenDocumentSpreadsheet()
    for title, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=title))
        for row in rows:
            skipped = isinstance(row, int)
            sheet.addElement(line := table.TableRow(numberrowsrepeated=row if skipped else 1))
            for cell in [None] if skipped else row:
                value, given = cell if isinstance(cell, tuple) else (cell, {})
                if isinstance(value, str):
                    line.addElement(element := table.TableCell(valuetype="string", **given))
                    element.addElement(text.P(text=value))
                else:
                    typed = {} if value is None else {"valuetype": "float", "value": value}
                    line.addElement(table.TableCell(**typed, **given))
    book.save(path)
    return path


def binary_workbook(path, merged=(), **sheets):
    """An xlsb, whose sheets are rows by their number. No library at hand writes one."""

    def record(kind, data=b""):
        parts = ([n] if n < 128 else [n % 128 + 128, n // 128] for n in (kind, len(data)))
        return b"".join(map(bytes, parts)) + data

    def string(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell(column, value):
        place = struct.pack("<2I", column, 0)
        if isinstance(value, str):
            return record(6, place + string(value))
        return record(1, place) if value is None else record(5, place + struct.pack("<d", value))

    with zipfile.ZipFile(path, "w") as archive:
        for title, rows in sheets.items():
            content = record(129) + record(148, bytes(16)) + record(145)
            for number, row in rows.items():
                content += record(0, struct.pack("<I", number) + bytes(13))
                content += b"".join(cell(*item) for item in enumerate(row))
            ranges = b"".join(record(176, struct.pack("<4I", *cells)) for cells in merged)
            archive.writestr(f"xl/worksheets/{title}.bin", content + record(146) + ranges)
        listed = b"".join(record(156, bytes(8) + 2 * string(title)) for title in sheets)
        archive.writestr("xl/workbook.bin", listed + record(144) + record(132))
        links = "".join(f'<Relationship Id="{t}" Target="worksheets/{t}.bin"/>' for t in sheets)
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
        archive.writestr("[Content_Types].xml", "<Types/>")
    return path
