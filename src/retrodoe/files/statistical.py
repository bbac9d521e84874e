"""Stata, SPSS and SAS: codes for arithmetic, labels for display, missing as missing."""

import contextlib
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from retrodoe.errors import RODError
from retrodoe.files import clocks, layout, text, typed
from retrodoe.files.options import Options, option
from retrodoe.files.source import InputFile

READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
# Python's names for encodings, where iconv has another.
_ICONV = {"iso8859-1": "latin1", "mac-roman": "macintosh", "euc_jp": "euc-jp", "euc_kr": "euc-kr"}


def read_statistical(source: InputFile, kind: str, options: Options) -> pd.DataFrame:
    notes: list[str] = []
    with source.on_disk() as path:
        # A transport file does not state its number of rows, but its records are 80 bytes long.
        if kind == "SAS transport" and path.stat().st_size % 80:
            raise RODError(f"{source.name} is cut short. Copy or export it again.")
        _, meta = _load(source, path, kind, options, notes, metadataonly=True)
        header = layout.names_in(meta.column_names)
        wanted, codes = options.positions(header), options.codes(header)
        stored, rows = [meta.column_names[at] for at in wanted], meta.number_rows
        data, meta = _load(source, path, kind, options, notes, usecols=stored)
    if rows and len(data) < rows:
        raise RODError(f"{source.name} is cut short: it has {len(data):,} of its {rows:,} rows.")
    code_lists = _catalog(source, meta, notes) if kind == "SAS" else meta.variable_value_labels

    columns, labels, value_labels = [], {}, {}
    faults: dict[str, str] = {}
    for at, key in zip(wanted, stored, strict=True):
        column = pa.array(data[key], from_pandas=True)
        if meta.readstat_variable_types.get(key) == "float" and column.type == pa.float64():
            column = column.cast(pa.float32())
        clock = clocks.of_format(kind, meta.original_variable_types.get(key) or "")
        if clock and (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
            column, fault = clock.read(header[at], text.without_numbers(column, codes[at]))
            if fault:
                options.fault(faults, header[at], fault)
        if options.as_text and pa.types.is_floating(column.type):
            with contextlib.suppress(pa.ArrowInvalid):  # SPSS and SAS store an identifier 7 as 7.0
                column = column.cast(pa.int64())
        values = typed.converted(column, codes[at], options.as_text)
        single = values.dtype == "float32" and not options.as_text
        columns.append(values.astype("float64") if single else values)
        if label := meta.column_names_to_labels.get(key):
            labels[header[at]] = label
        if coded := value_labels_of(code_lists.get(key, {}), text.is_text(column)):
            value_labels[header[at]] = coded
    names = [header[at] for at in wanted]
    return text.frame_of(
        names, columns, notes, labels=labels, value_labels=value_labels, faults=faults
    )


def _load(
    source: InputFile, path: Path, kind: str, options: Options, notes: list[str], **how: Any
) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    def attempt(encoding: str | None) -> Any:
        given = {"encoding": encoding} if encoding and kind != "SPSS portable" else {}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = getattr(pyreadstat, READERS[kind])(
                str(path), disable_datetime_conversion=True, **how, **given
            )
        notes.extend(str(item.message) for item in caught if item.category is UserWarning)
        return result

    for encoding in [options.encoding] if options.encoding else [None, "cp1252"]:
        try:
            data, meta = attempt(encoding and _ICONV.get(encoding, encoding))
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            words = str(error).lower()
            if not any(clue in words for clue in ("codec", "encoding", "character set")):
                raise
        else:
            if encoding != options.encoding:
                notes.append(f"Text was read as Windows-1252 ({option('encoding', 'cp1252')}).")
            return data, meta
    raise RODError(
        f"The text in {source.name} cannot be decoded. "
        f"Name its encoding, as in {option('encoding', 'cp1251')}."
    )


def _catalog(source: InputFile, meta: Any, notes: list[str]) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a file of their own, beside the data."""
    import pyreadstat

    if source.path is None:
        return {}
    for file in (source.path.with_suffix(".sas7bcat"), source.path.with_name("formats.sas7bcat")):
        if file.is_file():
            try:
                formats = pyreadstat.read_sas7bcat(str(file))[1].value_labels
            except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
                notes.append(f"The value labels in '{file.name}' could not be read.")
                continue
            notes.append(f"Value labels were taken from '{file.name}'.")
            return {name: formats.get(key, {}) for name, key in meta.variable_to_label.items()}
    return {}


def value_labels_of(labels: dict[Any, str], is_text: bool) -> dict[Any, str]:
    if is_text:
        return {str(code).strip(): label for code, label in labels.items()}
    # A letter among numeric codes labels a kind of missing value, such as .a.
    return {
        int(code) if float(code).is_integer() else float(code): label
        for code, label in labels.items()
        if isinstance(code, int | float) and abs(code) < float("inf")
    }
