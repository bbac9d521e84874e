"""rod.export: tables as Word, LaTeX, Markdown, CSV or Excel."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from retrodoe.errors import RODError
from retrodoe.files import check_target, csv_text, replacing
from retrodoe.present.formats import columns, flat
from retrodoe.present.latex import latex
from retrodoe.present.markup import markdown_table
from retrodoe.present.tables import Table

PathLike = str | os.PathLike[str]
Tabular: TypeAlias = pd.DataFrame | pd.Series


def export(tables: Tabular | Mapping[str, Tabular], path: PathLike) -> Path:
    """Write a table, or a dict of tables by title, in the format that the path's ending names.

    Parameters
    ----------
    tables : pandas.DataFrame, pandas.Series or dict of them
        Any table, such as ``fit.anova()``. Its index becomes the first columns.
    path : str or path
        ``.docx`` gives Word tables in APA style. It, ``.tex`` and ``.md`` are rounded for reading,
        with shares in percent. The LaTeX needs the booktabs package, and longtable for a table
        that is longer than a page. ``.csv`` and ``.xlsx`` hold the numbers unrounded.

    Returns
    -------
    pathlib.Path
        The file written. An existing one is replaced only once the new one is complete.

    Examples
    --------
    >>> import retrodoe as rod
    >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
    >>> rod.export({"Shares": fit.intervals(), "Slopes": fit.slopes()}, "tables.docx").name
    'tables.docx'
    """
    titled = isinstance(tables, Mapping)
    given = dict(tables) if titled else {"table": tables}
    if not given:
        raise RODError("There is nothing to export: the dict is empty. Give at least one table.")
    found = [Table(str(name), str(name), _frame(table)) for name, table in given.items()]
    return write_tables(found, path, titled=titled)


def _frame(table: object) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        return table.to_frame("value" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise RODError(
            f"export takes a pandas table or a dict of them, not a {type(table).__name__}. "
            "Pass one such as fit.anova()."
        )
    if not flat(table.iloc[:0])[0].shape[1]:
        raise RODError("There is nothing to export: a table has no columns. Leave it out.")
    return table


def export_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".docx", ".md", ".tex", ".csv", ".xlsx"):
        raise RODError(
            f"Cannot export to '{path}': end its name with .docx, .md, .tex, .csv or .xlsx."
        )
    return suffix


def write_tables(
    tables: Sequence[Table], path: PathLike, *, titled: bool, inputs: Iterable[PathLike] = ()
) -> Path:
    target = check_target(path)
    suffix = export_format(target)
    if suffix == ".xlsx":
        from retrodoe.present.workbook import workbook

        content = workbook(tables)
    elif suffix == ".docx":
        from retrodoe.present.word import word_tables

        content = word_tables(tables, titled=titled)
    elif suffix == ".tex":
        content = latex(tables, titled=titled).encode()
    else:
        blocks = [_text(table, suffix, table.title if titled else None) for table in tables]
        content = "\n".join(blocks).encode(errors="replace")
    with replacing(target, inputs=inputs) as temporary:
        temporary.write_bytes(content)
    return target


def _text(table: Table, suffix: str, title: str | None) -> str:
    if suffix == ".csv":
        top = "" if title is None else csv_text(pd.DataFrame(columns=[title]))
        return top + csv_text(flat(table.frame)[0])
    return markdown_table(columns(table.frame, table.shares), title)
