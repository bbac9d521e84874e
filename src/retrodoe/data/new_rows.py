"""Load the rows that a fit is applied to, so that their columns mean what they did at the fit."""

import glob
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from retrodoe import files
from retrodoe.data.no_answers import described, measured_columns, no_answers, unnamed
from retrodoe.data.partitions import InMemory
from retrodoe.data.profiles import with_value_labels
from retrodoe.data.schema import Schema, series_of, source_columns
from retrodoe.data.sources import is_dask, locate, open_source
from retrodoe.errors import RODError, warn
from retrodoe.formula.columns import NUMBER, Kind, distinct, label_of
from retrodoe.formula.conversion import to_floats
from retrodoe.names import find_column, fold, matching_columns


def load_frame(new: Any, schema: Schema, names: Sequence[str] | None) -> pd.DataFrame:
    """`names` are the columns needed; None keeps them all."""
    if is_dask(new):
        raise RODError("This needs the rows in memory. Call .compute() on the Dask frame first.")
    if isinstance(new, str | os.PathLike):
        frame = read_new_rows(locate(new), schema, names, None, {})
    else:
        frames = open_source(new, names).frames
        assert isinstance(frames, InMemory)
        frame = frames.whole
    _refuse_other_coding(frame, schema)
    return _without_no_answers(frame, schema, names or ())


def read_new_rows(
    path: Any, schema: Schema, names: Sequence[str] | None, missing: Any, reading: Mapping[str, Any]
) -> pd.DataFrame:
    """`missing` adds to the codes that were declared at the fit."""
    used = list(names or schema.kinds)
    codes = {name: list(schema.missing.get(name, ())) for name in used}
    added = missing if isinstance(missing, Mapping) else dict.fromkeys(used, missing or ())
    for name, more in added.items():
        found = matching_columns(name, used)
        codes.setdefault(used[found[0]] if found else name, []).extend(more)
    # Rows without the groups' columns are in an average group.
    terms = (*schema.predictors, *schema.declared_blocks)
    optional = set(source_columns(schema.groups)) - set(source_columns(terms))
    needed = names and [name for name in names if name not in optional]
    patterns = tuple(map(glob.escape, optional))
    frame = files.read(path, columns=needed, optional=patterns, missing=codes, **reading)
    used = [name for name in used if matching_columns(name, frame.columns)]

    # A file that has only the categories NA, TRUE or 1.10 does not show that they are text.
    worded = [n for n in used if schema.kinds[n].labels and not schema.kinds[n].value_labels]
    if worded and "layout" in frame.attrs:
        options = {**reading, **frame.attrs["layout"]}
        texts = files.read(path, columns=worded, as_text=True, **options)
        for name in worded:
            places, cells = distinct(texts.iloc[:, find_column(name, texts.columns)], codes[name])
            labels = pd.Series([*map(label_of, cells), ""], dtype=object)
            known = labels.isin(schema.kinds[name].labels).to_numpy()[places]
            at = find_column(name, frame.columns)
            merged = np.where(known, labels.to_numpy()[places], frame.iloc[:, at].astype(object))
            frame.isetitem(at, pd.Series(merged, dtype=object))
    return frame


def _refuse_other_coding(frame: pd.DataFrame, schema: Schema) -> None:
    """Two waves of a survey may number the same answers differently."""
    for column, coded in frame.attrs.get("value_labels", {}).items():
        names = list(schema.kinds)
        for at in matching_columns(str(column), names):
            then = {fold(text): code for code, text in schema.kinds[names[at]].value_labels.items()}
            now = {fold(text): code for code, text in coded.items()}
            for text in then.keys() & now.keys():
                if fold(coded.get(then[text], "")) != text and not isinstance(now[text], str):
                    raise RODError(
                        f"In '{column}', '{coded[now[text]]}' has the code {label_of(now[text])}, "
                        f"but it was {label_of(then[text])} at the fit. Recode the new data."
                    )


def _without_no_answers(frame: pd.DataFrame, schema: Schema, names: Sequence[str]) -> pd.DataFrame:
    """The new rows may have a code for no answer that the fit's file did not label."""
    coded = frame.attrs.get("value_labels", {})
    nodes = [variable.node for variable in (schema.response, *schema.predictors, *schema.blocks)]
    for name in measured_columns(nodes).intersection(names):
        series, then, declared = (
            series_of(frame, name),
            schema.kinds[name],
            schema.missing.get(name),
        )
        if series.name not in coded or then.name != NUMBER or declared == ():
            continue
        codes = no_answers(with_value_labels(Kind(), coded[series.name]))
        values = to_floats(series, then, declared or ())
        new = [code for code in unnamed(codes, name, nodes) if code not in no_answers(then)]
        if counts := {code: count for code in new if (count := int(np.sum(values == code)))}:
            warn(f"{described(name, counts, codes)}. These are no answers, and count as missing.")
            frame = frame.copy(deep=False)
            is_code = np.isin(values, np.array(new))
            frame.isetitem(find_column(name, frame.columns), np.where(is_code, np.nan, values))
    return frame
