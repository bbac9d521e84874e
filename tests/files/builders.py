"""A small table, and ways to save rows as people do."""

import csv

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
