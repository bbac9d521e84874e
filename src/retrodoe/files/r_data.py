"""R's .rds and .RData files. Their objects are parsed, never run."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from retrodoe.errors import RODError
from retrodoe.files import choosing, layout, text, typed
from retrodoe.files.clocks import DAY, Clock
from retrodoe.files.options import Codes, Options, option
from retrodoe.files.source import InputFile
from retrodoe.files.statistical import value_labels_of

_UNITS = {"secs": 1.0, "mins": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
_LATIN1, _UTF8 = 1 << 2, 1 << 3  # the flags of a string


class _Object:
    """A parsed R object. rdata's own conversion drops labels, dates and other attributes."""

    def __init__(self, parsed: Any, encoding: str) -> None:
        self.parsed, self.encoding = parsed.referenced_object or parsed, encoding
        self.type, self.value = self.parsed.info.type.name, self.parsed.value
        self.attributes = dict(self._pairs(self.parsed.attributes))

    def _pairs(self, node: Any) -> Iterator[tuple[str, "_Object"]]:
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                symbol = node.tag.referenced_object or node.tag
                yield self._text(symbol.value) or "", _Object(node.value[0], self.encoding)
            node = node.value[1]

    def _text(self, string: Any) -> str | None:
        if string.value is None:
            return None
        flags = string.info.gp
        marked = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        try:
            return str(string.value.decode(marked))
        except (UnicodeError, LookupError):
            return str(string.value.decode("cp1252", "replace"))

    def array(self) -> pa.Array | None:
        if self.type == "STR":
            return pa.array([self._text(string) for string in self.value], pa.large_string())
        if self.type not in ("LGL", "INT", "REAL"):
            return None
        data, gaps = np.ma.getdata(self.value), np.ma.getmaskarray(self.value)
        values = pa.array(data, mask=gaps | np.isnan(data))
        return values.cast(pa.int64()) if self.type == "INT" else values

    def get(self, attribute: str) -> list[Any]:
        found = self.attributes[attribute].array() if attribute in self.attributes else None
        return [] if found is None else list(found.to_pylist())

    def members(self) -> list[tuple[str, "_Object"]]:
        """The objects in a workspace, the items of a list, or the columns of a data frame."""
        if self.type == "LIST":
            return list(self._pairs(self.parsed))
        items = [_Object(item, self.encoding) for item in self.value] if self.type == "VEC" else []
        names = self.get("names") or [""] * len(items)
        return [(name or "", item) for name, item in zip(names, items, strict=False)]

    @property
    def is_frame(self) -> bool:
        return self.type == "VEC" and "data.frame" in self.get("class")

    @property
    def header(self) -> list[str]:
        return layout.names_in([name for name, _ in self.members()])


def read_r(source: InputFile, options: Options) -> pd.DataFrame:
    notes: list[str] = []
    frame = _choose(_parse(source, options), source.name, options, notes)
    row_names = frame.get("row.names")
    compact = len(row_names) == 2 and row_names[0] is None  # NA, then the count
    count = abs(row_names[1]) if compact else len(row_names)
    header, vectors = frame.header, [vector for _, vector in frame.members()]
    if not count or not header:
        raise RODError(f"The data frame in {source.name} is empty.")
    named = isinstance(row_names[0], str) and "rownames" not in header
    if named:
        header, vectors = ["rownames", *header], [frame.attributes["row.names"], *vectors]
    wanted, codes = options.positions(header), options.codes(header)
    listed = frame.get("var.labels")  # as foreign::read.dta leaves them
    labels = dict(zip(frame.header, listed, strict=False))
    columns, value_labels = [], {}
    faults: dict[str, str] = {}
    for at in wanted:
        name, vector = header[at], vectors[at]
        column, fault = _column(name, vector, count, codes[at])
        if fault:
            options.fault(faults, name, fault)
        columns.append(typed.converted(column, codes[at], options.as_text))
        labels[name] = next(iter(vector.get("label")), labels.get(name))
        if "labels" in vector.attributes and "factor" not in vector.get("class"):
            pairs = zip(
                vector.get("labels"), vector.attributes["labels"].get("names"), strict=False
            )
            if coded := value_labels_of(dict(pairs), text.is_text(column)):
                value_labels[name] = coded
    names = [header[at] for at in wanted]
    return text.frame_of(
        names,
        columns,
        notes,
        labels={name: labels[name] for name in names if labels[name]},
        value_labels=value_labels,
        row_names=named and "rownames",
        faults=faults,
    )


def _parse(source: InputFile, options: Options) -> _Object:
    try:
        from rdata import parser
    except ImportError:
        raise RODError(
            f'{source.name} is an R data file. To read it, install the package with its "r" extra.'
        ) from None
    with source.open() as stream:
        data = stream.read()
    lazy = {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": _numbers_as_text}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a suffix, which it is not told
            parsed = parser.parse_data(data, altrep_constructor_dict=lazy)
    except (NotImplementedError, KeyError, RecursionError) as error:
        raise RODError(
            f"{source.name} holds a kind of R object that cannot be read here ({error}). In R, "
            "save the table alone: saveRDS(as.data.frame(as.list(x)), 'table.rds')."
        ) from None
    return _Object(parsed.object, options.encoding or parsed.extra.encoding or "utf-8")


def _numbers_as_text(state: Any) -> tuple[Any, Any]:
    """What as.character(numbers) leaves undone until it is needed. rdata's version fails on NA."""
    from rdata import parser

    def info(kind: str) -> Any:
        return parser.RObjectInfo(parser.RObjectType[kind], False, False, False, 0, 0)

    numbers = _Object(state.value[0], "ascii").array() or pa.array([])
    cells = (None if x is None else f"{x:.15g}".encode() for x in numbers.to_pylist())
    return info("STR"), [parser.RObject(info("CHAR"), cell, None) for cell in cells]


def _frames_in(saved: _Object, title: str = "") -> Iterator[tuple[str, _Object]]:
    """Those in a workspace or in plain lists. A fitted model's copy of its rows does not count."""
    if saved.is_frame:
        yield title or "1", saved
    elif saved.get("class") in ([], ["list"]):
        for at, (name, item) in enumerate(saved.members(), 1):
            yield from _frames_in(item, f"{title}{'$' * bool(title)}{name or at}")


def _choose(saved: _Object, name: str, options: Options, notes: list[str]) -> _Object:
    frames = dict(_frames_in(saved))
    if not frames:
        raise RODError(f"{name} holds no data frame. In R, save as.data.frame(x) with saveRDS.")
    if options.sheet is not None:
        return frames[choosing.named("data frame", list(frames), options.sheet)]
    headers = {title: frame.header for title, frame in frames.items()}
    title = choosing.by_columns("data frame", headers, (), name, options)
    if len(frames) > 1:
        notes.append(
            f"'{title}' was read, of {len(frames)} data frames ({option('sheet', title)})."
        )
    return frames[title]


def _column(name: str, vector: _Object, count: int, codes: Codes) -> tuple[pa.Array, str]:
    """The column, and why any of its cells were left missing."""
    column, classes = vector.array(), vector.get("class")
    if column is None or len(column) != count:
        fault = (
            f"Column '{name}' holds a list, a matrix or complex numbers. Give it one value a row."
        )
        return pa.nulls(count), fault
    if "factor" in classes:
        # A level may be NA itself, or stand twice.
        levels = pa.array(vector.get("levels"), pa.string()).dictionary_encode()
        places = levels.indices.take(pc.subtract(column, 1))
        ordered = "ordered" in classes
        return pa.DictionaryArray.from_arrays(places, levels.dictionary, ordered=ordered), ""
    if "integer64" in classes:  # stored in the bits of doubles
        whole = np.asarray(vector.value).view(np.int64)
        return pa.array(whole, mask=whole == np.iinfo(np.int64).min), ""
    if text.is_text(column):
        return text.without(column, vector.get("na_values")), ""
    if clock := _clock(vector):
        return clock.read(name, text.without_numbers(column, codes))
    if declared := vector.get("na_values"):  # haven keeps SPSS's missing codes so
        column = text.without_numbers(column, Codes(numbers=tuple(map(float, declared))))
    if ends := vector.get("na_range"):
        values = column.to_numpy(zero_copy_only=False)
        column = text.only(column, pa.array((values < ends[0]) | (values > ends[1])))
    return column, ""


def _clock(vector: _Object) -> Clock | None:
    classes = vector.get("class")
    if "difftime" in classes:
        return Clock(None, _UNITS[vector.get("units")[0]])
    if "Date" in classes or "POSIXct" in classes:
        return Clock("1970-01-01", DAY if "Date" in classes else 1.0)
    return None
