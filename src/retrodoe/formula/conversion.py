"""Turn a column into float64: numbers, days since 1970, or the places of its categories."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from retrodoe.arrays import Floats
from retrodoe.errors import RODError, listing, shorten
from retrodoe.formula.columns import (
    CATEGORY,
    DATE,
    Kind,
    distinct,
    is_blank,
    label_of,
    number_in,
    numeric_codes,
    unwrapped,
)

ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9][-+:.0-9Z]*)?")

_EPOCH = pd.Timestamp(0, unit="s")
_DAY = pd.Timedelta(days=1).as_unit("s")


def to_floats(series: pd.Series, kind: Kind, missing: Sequence[object]) -> Floats:
    """The column as float64 of the given kind, NaN where it is missing. May share its memory."""
    series = unwrapped(series)
    if kind.name == CATEGORY:
        return _category_codes(series, kind, missing)
    if kind.name == DATE:
        return _days(series, missing)
    if series.dtype.kind == "m":
        return np.asarray(series / _DAY, float)
    codes = np.array(numeric_codes(missing))
    if series.dtype.kind not in "biuf":
        values = _parsed(series, kind, missing)
    else:
        values = series.to_numpy(np.float64, na_value=np.nan)
        if series.dtype.kind == "f" and series.dtype.itemsize == 4:
            codes = codes[np.abs(codes) < 1e38].astype(np.float32)
    return np.where(np.isin(values, codes), np.nan, values) if len(codes) else values


def _parsed(series: pd.Series, kind: Kind, missing: Sequence[object]) -> Floats:
    """Numbers held as text or objects. A value label stands for its code."""
    places, values = distinct(series, missing)
    numbers, words = np.full(len(values) + 1, np.nan), []
    for place in np.unique(places[places >= 0]).tolist():
        if (number := number_in(values[place])) is not None:
            numbers[place] = number
        elif len(codes := kind.codes_of(label_of(values[place]))) == 1:
            numbers[place] = codes[0]
        else:
            words.append(values[place])
    if words:
        raise RODError(
            f"Column '{series.name}' must hold numbers, but has {listing(words)}. "
            "Correct them, or declare them with missing= (--missing)."
        )
    return numbers[places]


def _days(series: pd.Series, missing: Sequence[object]) -> Floats:
    if series.dtype.kind == "M":
        days = _since_epoch(series)
    else:
        places, values = distinct(series, missing)
        labels = pd.Series(["", *map(label_of, values)], dtype=object)
        # pandas would read 2020 or 20200131 as dates too, and the first may be a year or a count.
        days = _since_epoch(labels.where(labels.map(ISO_DATE.fullmatch).notna()))[places + 1]
        unread = labels[np.unique(places[np.isnan(days)] + 1)]
        if words := [label for label in unread if not is_blank(label)]:
            raise RODError(
                f"Column '{series.name}' must hold dates, like 2020-01-31, but has "
                f"{listing(words, 3)}. Correct them, or declare them with missing= (--missing)."
            )
    codes = [text for text in map(label_of, missing) if ISO_DATE.fullmatch(text)]
    return np.where(np.isin(days, _since_epoch(pd.Series(codes))), np.nan, days) if codes else days


def _since_epoch(series: pd.Series) -> Floats:
    moments = pd.to_datetime(series, utc=True, format="ISO8601", errors="coerce")
    return np.asarray((moments.dt.tz_localize(None) - _EPOCH) / _DAY, float)


def days_of(text: str) -> float:
    days = _since_epoch(pd.Series([text]))[0] if ISO_DATE.fullmatch(text) else np.nan
    if np.isnan(days):
        raise RODError(f"'{shorten(text)}' is not a date. Write it like '2020-01-31'.")
    return float(days)


def _category_codes(series: pd.Series, kind: Kind, missing: Sequence[object]) -> Floats:
    places, values = distinct(series, missing)
    codes, unseen = np.full(len(values) + 1, np.nan), []
    for place in np.unique(places[places >= 0]).tolist():
        if (code := kind.place_of(values[place], series.name)) is not None:
            codes[place] = code
        elif not is_blank(label := label_of(values[place])):
            unseen.append(label)
    if unseen:
        raise unseen_categories(str(series.name), unseen, kind.labels)
    return codes[places]


def unseen_categories(name: str, unseen: Sequence[str], known: Sequence[str]) -> RODError:
    return RODError(
        f"'{name}' has {listing(unseen)}, which is not among its known categories "
        f"({listing(known)}). Correct it, or treat it as missing."
    )
