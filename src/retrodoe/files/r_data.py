"""The data frames in R's .rds and .RData files."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from retrodoe.errors import RODError
from retrodoe.files import archives, choosing, layout, r_objects, text, typed
from retrodoe.files.clocks import DAY, Clock
from retrodoe.files.options import Codes, Options, option
from retrodoe.files.r_objects import ALTREP, INTEGER, LIST, LOGICAL, PAIRS, REAL, TEXT, RObject
from retrodoe.files.source import InputFile
from retrodoe.files.statistical import value_labels_of

_UNITS = {"secs": 1.0, "mins": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
# The slots of lubridate's periods, at the lengths that its as.numeric gives them.
_PERIOD = {"minute": 60.0, "hour": 3600.0, "day": DAY, "month": 30.4375 * DAY, "year": 365.25 * DAY}
_CLOCKS = {
    "Date": Clock("1970-01-01", DAY),
    "POSIXct": Clock("1970-01-01"),
    "nanotime": Clock("1970-01-01", 1e-9),
    "nanoduration": Clock(None, 1e-9),
    "times": Clock(None, DAY),  # of chron
    **dict.fromkeys(["Period", "Duration", "Interval", "ITime"], Clock(None)),
}


class _Object:
    """An R object as a vector, a list or a data frame."""

    def __init__(self, parsed: RObject) -> None:
        self._attributes, self.is_s4 = parsed.attributes, parsed.is_s4
        while _short_form(parsed).startswith("wrap_"):
            state = parsed.value[1]
            parsed = state.value[0][1] if state.kind == PAIRS else state.value[0]
        self.parsed = parsed

    @property
    def attributes(self) -> dict[str, "_Object"]:
        return {name: _Object(item) for name, item in self._attributes.items()}

    @property
    def sequence_length(self) -> int:
        """Of a vector such as 1:n, which takes no room in the file. 0 for any other."""
        is_sequence = _short_form(self.parsed).startswith("compact_")
        return int(self.parsed.value[1].value[0]) if is_sequence else 0

    def array(self) -> pa.Array | None:
        kind, value, form = self.parsed.kind, self.parsed.value, _short_form(self.parsed)
        if kind == TEXT:
            return pa.array([string.value for string in value], pa.large_string())
        if kind == REAL:
            return pa.array(value, mask=np.isnan(value))
        if kind in (INTEGER, LOGICAL):
            wider = value.astype(bool if kind == LOGICAL else np.int64)
            return pa.array(wider, mask=value == r_objects.NA_INTEGER)
        if form in ("compact_intseq", "compact_realseq"):
            count, start, step = value[1].value
            numbers = start + step * np.arange(int(count))
            return pa.array(numbers.astype(np.int64 if "int" in form else float))
        if form == "deferred_string":  # what as.character(numbers) leaves until it is needed
            source = _Object(value[1].value[0][1]).array() or pa.array([])
            cells = [None if x is None else f"{x:.15g}" for x in source.to_pylist()]
            return pa.array(cells, pa.large_string())
        return None

    def get(self, attribute: str) -> list[Any]:
        found = self.attributes[attribute].array() if attribute in self.attributes else None
        return [] if found is None else list(found.to_pylist())

    def members(self) -> list[tuple[str, "_Object"]]:
        """The objects in a workspace, the items of a list, or the columns of a data frame."""
        if self.parsed.kind == PAIRS:
            return [(name, _Object(item)) for name, item in self.parsed.value]
        items = list(map(_Object, self.parsed.value)) if self.parsed.kind == LIST else []
        names = self.get("names") or [""] * len(items)
        return [(name or "", item) for name, item in zip(names, items, strict=False)]

    @property
    def classes(self) -> list[str]:
        return self.get("class") + self.get(".S3Class")

    @property
    def is_frame(self) -> bool:
        return self.parsed.kind == LIST and "data.frame" in self.classes

    @property
    def header(self) -> list[str]:
        return layout.names_in([name for name, _ in self.members()])


def _short_form(parsed: RObject) -> str:
    return str(parsed.value[0].value[0][1].value) if parsed.kind == ALTREP else ""


def read_r(source: InputFile, options: Options) -> pd.DataFrame:
    notes: list[str] = []
    with source.open() as stream:
        data = stream.read()
    try:
        saved = _Object(r_objects.parse_r(data, options.encoding))
        frame = _choose(saved, source.name, options, notes)
    except RecursionError:
        raise RODError(
            f"{source.name} holds an R object that is nested too deeply to be read. In R, save "
            "the table alone, with saveRDS."
        ) from None
    parts = [*frame.attributes.values(), *(vector for _, vector in frame.members())]
    longest = max(part.sequence_length for part in parts)
    archives.check_unpacked(source.name, source.size, 4 * longest, "Save the table as Parquet.")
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
    listed = frame.get("var.labels") or frame.get("variable.labels")  # as foreign leaves them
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
        if coded := _value_labels(vector, text.is_text(column)):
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


def _value_labels(vector: _Object, is_text: bool) -> dict[Any, str]:
    """As haven and foreign keep them. Their codes need not have the column's type."""
    key = "labels" if "labels" in vector.attributes else "value.labels"
    if key not in vector.attributes or "factor" in vector.classes:
        return {}
    labels: dict[Any, str] = {}
    for code, label in zip(vector.get(key), vector.attributes[key].get("names"), strict=False):
        if code is not None and label:
            labels |= dict.fromkeys(_spellings([code], is_text), label)
    return value_labels_of(labels, is_text)


def _spellings(codes: list[Any], is_text: bool) -> list[Any]:
    """The codes as a column of text, or of numbers, would hold them."""
    found: list[Any] = []
    for code in codes:
        with contextlib.suppress(TypeError, ValueError):
            as_text = code if isinstance(code, str) else f"{code:.15g}"
            found.append(as_text if is_text else float(code))
    return found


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
    column, classes = vector.array(), vector.classes
    if "POSIXlt" in classes:
        return pa.nulls(count), f"Column '{name}' is a POSIXlt. In R, convert it with as.POSIXct."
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
        whole = vector.parsed.value.view(np.int64)
        column = pa.array(whole, mask=whole == np.iinfo(np.int64).min)
    if "Period" in classes:  # the vector itself has only the seconds
        for slot, seconds in _PERIOD.items():
            column = pc.add(column, pc.multiply(pa.array(vector.get(slot), pa.float64()), seconds))
    declared = _spellings(vector.get("na_values"), text.is_text(column))  # SPSS's, from haven
    if text.is_text(column):
        return text.without(column, declared), ""
    if clock := _clock(vector):
        return clock.read(name, text.without_numbers(column, codes).cast(pa.float64(), safe=False))
    if vector.is_s4 and set(vector.attributes) - {"class", ".S3Class", "names", "label"}:
        fault = (
            f"Column '{name}' is of the class {classes[0]}, whose numbers may be only a part of "
            "its values. In R, convert it with as.numeric."
        )
        return pa.nulls(count), fault
    column = text.without_numbers(column, Codes(numbers=tuple(declared)))
    if ends := vector.get("na_range"):
        values = column.to_numpy(zero_copy_only=False)
        column = text.only(column, pa.array((values < ends[0]) | (values > ends[1])))
    return column, ""


def _clock(vector: _Object) -> Clock | None:
    classes = vector.classes
    if "difftime" in classes:
        return Clock(None, _UNITS[vector.get("units")[0]])
    if "dates" in classes:  # chron counts from an origin of its own
        month, day, year = map(int, vector.get("origin") or (1, 1, 1970))
        return Clock(f"{year:04}-{month:02}-{day:02}", DAY)
    return next((_CLOCKS[name] for name in classes if name in _CLOCKS), None)
