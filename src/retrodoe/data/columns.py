"""Decide what each column holds, and turn it into float64: numbers, days or category codes."""

import datetime
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import pandas as pd

from retrodoe import limits
from retrodoe.arrays import Floats, Ints
from retrodoe.errors import RODError, counted, listing, shorten

NUMBER, DATE, CATEGORY = "number", "date", "category"

_BLANKS = {"", ".", "na", "n/a", "#n/a", "null", "nan", "<na>"}
_MOST_WORDS = 20_000  # kept while profiling; a filter may still bring them under the limit
_EPOCH = pd.Timestamp(0, unit="s")
_DAY = pd.Timedelta(days=1).as_unit("s")


@dataclass(frozen=True)
class Kind:
    """How float values are to be read. A category's value is its place in `labels`."""

    name: str = NUMBER
    labels: tuple[str, ...] = ()
    ordered: bool = True
    value_labels: Mapping[float, str] = field(default_factory=dict)  # of a coded number

    def show(self, values: Floats) -> pd.Index:
        """Values as a person knows them. A point between categories takes the nearest."""
        if self.name == DATE:
            return pd.to_datetime(np.round(values * 86_400_000), unit="ms")
        if self.name == CATEGORY:
            return pd.Index(np.array(self.labels, object)[np.rint(values).astype(int)])
        return pd.Index(values)


def label_of(value: object) -> str:
    """One spelling for a category, so that 2, 2.0 and ' 2' are the same."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) < 2**53:
        return str(int(value))
    return str(value).strip()


def _number(value: object) -> float | None:
    """The number that a cell holds, NaN for a blank, or None for a word."""
    if isinstance(value, numbers.Real | Decimal | np.bool_):
        return float(value)
    text = label_of(value)
    if text.casefold() in _BLANKS:
        return np.nan
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return None


def _plain(series: pd.Series) -> pd.Series:
    """Unwrap Arrow dictionaries, and dates held as objects."""
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind not in "biuf":
        arrow = series.array.__arrow_array__()
        series = arrow.to_pandas(date_as_object=False).set_axis(series.index).rename(series.name)
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.to_timestamp()
    if series.dtype == object:
        present = series.dropna()
        if len(present) and all(isinstance(v, datetime.date) for v in present):
            return pd.to_datetime(series, utc=True)
        if len(present) and all(isinstance(v, datetime.time) for v in present):
            return pd.to_timedelta(series.map(str, na_action="ignore"))
    return series


def _distinct(series: pd.Series, missing: Sequence[object]) -> tuple[Ints, list[object]]:
    """Each row's place among the distinct values (-1 if missing); a missing code becomes ''."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        places, values = series.cat.codes.to_numpy(np.int64), series.cat.categories
    else:
        try:
            places, values = pd.factorize(series)
        except TypeError:
            raise RODError(
                f"Column '{series.name}' holds lists or other compound values. "
                "Give each row one number or one category."
            ) from None
    if not missing:
        return places, list(values)
    words = {label_of(code) for code in missing}
    codes = {_number(code) for code in missing} - {None}
    return places, ["" if label_of(v) in words or _number(v) in codes else v for v in values]


@dataclass
class Profile:
    """What one pass learns about a column. Profiles of parts merge into the whole's."""

    name: str
    numbers: int = 0
    dates: int = 0
    word_rows: int = 0
    words: dict[str, int] = field(default_factory=dict)  # each with its first row
    labels: dict[str, None] = field(default_factory=dict)  # words and numbers alike
    declared: bool = False
    ordered: bool = False

    def absorb(self, later: "Profile", rows_before: int) -> None:
        self.numbers += later.numbers
        self.dates += later.dates
        self.word_rows += later.word_rows
        self.declared |= later.declared
        self.ordered |= later.ordered
        if len(self.labels) <= _MOST_WORDS:
            self.labels |= later.labels
        if len(self.words) <= _MOST_WORDS:
            self.words = {w: rows_before + row for w, row in later.words.items()} | self.words


def profile(series: pd.Series, missing: Sequence[object]) -> Profile:
    series = _plain(series)
    found = Profile(str(series.name))
    if series.dtype.kind == "c":
        raise RODError(f"Column '{series.name}' holds complex numbers. Use a real column.")
    if series.dtype.kind == "M":
        found.dates = int(series.count())
    elif series.dtype.kind in "biufm":
        found.numbers = int(series.count())
    else:
        found.declared = isinstance(series.dtype, pd.CategoricalDtype)
        found.ordered = found.declared and bool(series.cat.ordered)
        places, values = _distinct(series, missing)
        seen, firsts, counts = np.unique(places, return_index=True, return_counts=True)
        for place, first, count in zip(seen, firsts, counts, strict=True):
            number = np.nan if place < 0 else _number(values[place])
            if number is None:
                found.word_rows += int(count)
                found.words[label_of(values[place])] = int(first) + 1
                if len(found.words) > _MOST_WORDS and found.word_rows > found.numbers:
                    break
            elif not np.isnan(number):
                found.numbers += int(count)
        found.labels = dict.fromkeys(filter(None, map(label_of, values[: _MOST_WORDS + 2])))
    return found


def decide(found: Profile, *, as_factor: bool, order: Sequence[object] | None) -> Kind:
    """The column's kind. `as_factor` says that the formula wraps it in C()."""
    name = found.name
    if order is not None:
        return _in_given_order(found, order)
    if found.dates:
        if found.words or found.numbers:
            raise RODError(f"Column '{name}' mixes dates with other values. Give it one type.")
        return Kind(DATE)
    if not found.words and not found.declared:
        return Kind()
    if len(found.words) > _MOST_WORDS:
        raise too_many_categories(name, len(found.words), more=True)
    if found.numbers > found.word_rows and not (as_factor or found.declared):
        first = sorted(found.words.items(), key=lambda item: item[1])[:5]
        shown = ", ".join(f"'{shorten(word, 30)}' (row {row:,})" for word, row in first)
        raise RODError(
            f"Column '{name}' holds numbers, but text in {counted(found.word_rows, 'row')}: "
            f"{shown}. Correct them, or declare them with missing= (--missing). "
            f"If the column is a set of categories, write C({name})."
        )
    # Without a declared order, sorting makes the result the same however the rows are split.
    labels = found.labels if found.ordered else sorted(found.labels, key=_numbers_first)
    return Kind(CATEGORY, tuple(labels), found.ordered)


def _numbers_first(label: str) -> tuple[float, str]:
    number = _number(label)
    return (np.inf if number is None or np.isnan(number) else number, label)


def with_value_labels(kind: Kind, coded: Mapping[object, str]) -> Kind:
    """Attach a statistical package's value labels: codes for arithmetic, labels for display."""
    labels = {n: text for code, text in coded.items() if (n := _number(code)) is not None}
    shown = tuple(labels.get(_numbers_first(label)[0], label) for label in kind.labels)
    distinct = len(set(shown)) == len(shown)
    return Kind(kind.name, shown if distinct else kind.labels, kind.ordered, labels)


def _in_given_order(found: Profile, order: Sequence[object]) -> Kind:
    labels = tuple(map(label_of, order))
    if len(set(labels)) < len(labels):
        raise RODError(f"The order given for '{found.name}' repeats a category. List each once.")
    return Kind(CATEGORY, labels, ordered=True)


def too_many_categories(name: str, count: int, *, more: bool = False) -> RODError:
    return RODError(
        f"'{name}' has {'at least ' if more else ''}{count:,} categories, so it looks like an "
        f"identifier or free text (the limit for a factor is {limits.FACTOR_LEVELS}). Leave it "
        "out or group its values; if it marks clusters, give it as Survey(clusters=...)."
    )


def unseen_categories(name: str, unseen: Sequence[str], known: Sequence[str]) -> RODError:
    return RODError(
        f"'{name}' has {listing(unseen)}, which is not among its known categories "
        f"({listing(known)}). Correct it, or treat it as missing."
    )


def to_floats(series: pd.Series, kind: Kind, missing: Sequence[object]) -> Floats:
    """The column as float64 of the given kind, NaN where it is missing. May share its memory."""
    series = _plain(series)
    if kind.name == CATEGORY:
        return _category_codes(series, kind, missing)
    if kind.name == DATE:
        return _days(series, missing)
    if series.dtype.kind == "m":
        return np.asarray(series / _DAY, float)
    if series.dtype.kind in "biuf":
        values = series.to_numpy(np.float64, na_value=np.nan)
        codes = np.array([c for c in map(_number, missing) if c is not None])
        if series.dtype.kind == "f" and series.dtype.itemsize == 4:
            codes = codes.astype(np.float32)  # 999.99 is another number in single precision
        return np.where(np.isin(values, codes), np.nan, values) if len(codes) else values
    places, distinct = _distinct(series, missing)
    parsed = list(map(_number, distinct))
    if words := [value for value, number in zip(distinct, parsed, strict=True) if number is None]:
        raise RODError(
            f"Column '{series.name}' must hold numbers, but has {listing(words)}. "
            "Correct them, or declare them with missing= (--missing)."
        )
    return np.array([*parsed, np.nan], float)[places]


def _days(series: pd.Series, missing: Sequence[object]) -> Floats:
    try:
        if series.dtype.kind in "biuf" and series.count():
            raise TypeError
        moments = pd.to_datetime(series, utc=True, format="ISO8601").dt.tz_localize(None)
    except (ValueError, TypeError):
        raise RODError(f"Column '{series.name}' must hold dates, like 2020-01-31.") from None
    codes = pd.to_datetime(list(map(str, missing)), errors="coerce", format="ISO8601")
    return np.asarray((moments.mask(moments.isin(codes)) - _EPOCH) / _DAY, float)


def days_of(text: str) -> float:
    try:
        return float(_days(pd.Series([text]), ())[0])
    except RODError:
        raise RODError(f"'{shorten(text)}' is not a date. Write it like '2020-01-31'.") from None


def _category_codes(series: pd.Series, kind: Kind, missing: Sequence[object]) -> Floats:
    places, distinct = _distinct(series, missing)
    by_label = {label: at for at, label in enumerate(kind.labels)}
    by_number = {_number(label): at for label, at in by_label.items()}
    by_number.pop(None, None)
    codes, unseen = np.full(len(distinct) + 1, np.nan), []
    for place in np.unique(places[places >= 0]):
        label, number = label_of(distinct[place]), _number(distinct[place])
        coded = kind.value_labels.get(number) if number is not None else None
        code = by_label.get(label, by_number.get(number, by_label.get(coded or "")))
        if code is not None:
            codes[place] = code
        elif label.casefold() not in _BLANKS:
            unseen.append(label)
    if unseen:
        raise unseen_categories(str(series.name), unseen, kind.labels)
    return codes[places]
