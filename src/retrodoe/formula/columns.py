"""What a column can hold, and how a single cell is read."""

import datetime
import numbers
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd

from retrodoe.arrays import Floats, Ints
from retrodoe.errors import RODError, listing

NUMBER, DATE, CATEGORY = "number", "date", "category"

_BLANKS = {"", ".", "na", "n/a", "#n/a", "null", "nan", "<na>"}


@dataclass(frozen=True)
class Kind:
    """How float values are to be read. A category's value is its place in `labels`."""

    name: str = NUMBER
    labels: tuple[str, ...] = ()
    ordered: bool = True
    value_labels: Mapping[float, str] = field(default_factory=dict)  # of a coded number
    declared: bool = field(default=False, compare=False)  # the user set the order of the labels

    def show(self, values: Floats) -> pd.Index:
        """Values as a person knows them. A point between categories takes the nearest."""
        if self.name == DATE:
            # By way of NumPy, since older pandas would count nanoseconds, which end in 2262.
            return pd.DatetimeIndex(np.round(values * 86_400_000).astype("M8[ms]"))
        if self.name == CATEGORY:
            return pd.Index(np.array(self.labels, object)[np.rint(values).astype(int)])
        return pd.Index(values)

    def codes_of(self, label: str) -> list[float]:
        """The codes that carry a value label."""
        return [code for code, text in self.value_labels.items() if text == label]

    @cached_property
    def _by_label(self) -> dict[str, int]:
        return {label: at for at, label in enumerate(self.labels)}

    @cached_property
    def _by_number(self) -> dict[float, list[int]]:
        places: dict[float, list[int]] = {}
        for at, label in enumerate(self.labels):
            if (number := number_in(label)) is not None and abs(number) < 2**53:
                places.setdefault(number, []).append(at)
        return places

    def place_of(self, value: object, column: object) -> int | None:
        """The category that a cell means: by its value label, its spelling, or its number."""
        label, number = label_of(value), number_in(value)
        if isinstance(value, bool | np.bool_):  # True is the category TRUE before it is 1
            value = label = next((x for x in self.labels if x.title() == label), str(int(value)))
        if label in self._by_label and (number is None or isinstance(value, str)):
            return self._by_label[label]
        if number is None:
            return None
        # A code comes before a label that happens to be a number: code 1 may mean "0 children".
        if number in self.value_labels:
            return self._by_label.get(self.value_labels[number])
        places = self._by_number.get(number, [])
        if len(places) > 1:
            raise RODError(
                f"In '{column}', the number {label} could be any of the categories "
                f"{listing(self.labels[at] for at in places)}. Give the column as text."
            )
        return places[0] if places else self._by_label.get(label)


def label_of(value: object) -> str:
    """One spelling for a category, so that 2, 2.0 and ' 2' are the same."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) < 2**53:
        return str(int(value))
    text = str(value).strip()
    if isinstance(value, datetime.datetime):
        return text.removesuffix(" 00:00:00")
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def is_blank(label: str) -> bool:
    """Whether text is a usual spelling of a missing number."""
    return label.casefold() in _BLANKS


def number_in(value: object) -> float | None:
    """The number that a cell holds, NaN for a blank, or None for a word."""
    try:
        if isinstance(value, numbers.Real | Decimal | np.bool_):
            return float(value)
        text = label_of(value)
        return np.nan if is_blank(text) else None if "_" in text else float(text)
    except (ValueError, TypeError, OverflowError):
        return None


def numeric_codes(missing: Sequence[object]) -> list[float]:
    """The missing codes that are numbers. 999.99 is another number once stored as float32."""
    codes = [code for code in map(number_in, missing) if code is not None and not np.isnan(code)]
    return codes + [float(np.float32(c)) for c in codes if abs(c) < 2**24]


def unwrapped(series: pd.Series) -> pd.Series:
    """The column without Arrow or sparse wrapping, and with dates and times in their own types."""
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind not in "biuf":
        arrow = series.array.__arrow_array__()
        series = arrow.to_pandas(date_as_object=False).set_axis(series.index).rename(series.name)
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.to_timestamp()
    if series.dtype == object:
        present = series.dropna()
        if len(present) and all(isinstance(v, datetime.date) for v in present):
            return pd.to_datetime(series, utc=True)
        if len(present) and all(isinstance(v, datetime.timedelta) for v in present):
            return pd.to_timedelta(series)
        if len(present) and all(isinstance(v, datetime.time) and not v.tzinfo for v in present):
            return pd.to_timedelta(series.map(str, na_action="ignore"))
    return series


def distinct(series: pd.Series, missing: Sequence[object]) -> tuple[Ints, list[object]]:
    """Each row's place among the distinct values (-1 if missing); a missing code becomes ''."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        places, values = series.cat.codes.to_numpy(np.int64), series.cat.categories
    else:
        try:
            places, values = pd.factorize(series.to_numpy() if series.dtype == object else series)
        except TypeError:
            raise RODError(
                f"Column '{series.name}' holds lists or other compound values. "
                "Give each row one number or one category."
            ) from None
    if not missing:
        return places, values.tolist()
    return places, list(map(blanking(missing), values.tolist()))


def blanking(missing: Sequence[object]) -> Callable[[object], object]:
    """A function that turns a missing code into '', and leaves any other cell as it is."""
    words, codes = set(map(label_of, missing)), set(numeric_codes(missing))
    return lambda v: "" if label_of(v) in words or (codes and number_in(v) in codes) else v
