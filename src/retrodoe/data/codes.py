"""Far values that are spelt like codes for no answer. Only the user can say what they are."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retrodoe.arrays import Floats
from retrodoe.data.no_answers import described, no_answers
from retrodoe.data.profiles import flags_in, profile, with_value_labels
from retrodoe.data.schema import Missing
from retrodoe.errors import counted
from retrodoe.files import missing_option
from retrodoe.files.options import option
from retrodoe.formula.columns import CATEGORY, NUMBER, Kind, label_of, number_in
from retrodoe.formula.conversion import to_floats
from retrodoe.formula.tokens import as_typed
from retrodoe.vocabulary import FLAGGED

_NINES = re.compile(r"-?9+\.?9*[6-9]")
_REPEATED = re.compile(r"-?([1-8])\1*\.?\1+|-?9{3,}\.?9*\d")
# The ends of the integer types, and of single precision.
_ENDS = {end for bits in (7, 15, 31, 63) for end in (2.0**bits - 1, 1 - 2.0**bits, -(2.0**bits))}
_ENDS |= {2.0**bits - 1 for bits in (8, 16, 32, 64)} | {3.4028235e38, -3.4028235e38}
_NEGATIVE = {end - 10.0**digits for digits in range(1, 10) for end in (1, 2, 3)}  # -9, -98, -997
_MOST_SPIKES = 8
_GLANCE = 200  # cells of a text column that show whether it may hold numbers


@dataclass(frozen=True)
class Spikes:
    """A column's rows at each extreme that is spelt like a code, and the range of the others."""

    counts: Counter[float]
    low: float = np.inf
    high: float = -np.inf

    @classmethod
    def of(cls, values: Floats, frequencies: Floats | float = 1.0) -> "Spikes":
        counts: Counter[float] = Counter()
        rest = values
        while True:
            low, high = float(rest.min(initial=np.inf)), float(rest.max(initial=-np.inf))
            ends = [end for end in (low, high) if _is_spelt_as_code(_as_typed(end))]
            if not ends or len(counts) > _MOST_SPIKES:
                return cls(counts, low, high)
            counts[_as_typed(ends[0])] = int(np.sum((values == ends[0]) * frequencies))
            rest = rest[rest != ends[0]]

    @classmethod
    def merged(cls, parts: Sequence["Spikes"]) -> "Spikes":
        return cls(
            sum((part.counts for part in parts), Counter()),
            min(part.low for part in parts),
            max(part.high for part in parts),
        )

    def far(self) -> dict[float, int]:
        """The spikes that stand apart. One that does not is a value, and widens the range."""
        low, high, found = self.low, self.high, {}
        for code in sorted(self.counts, key=lambda code: max(code - self.high, self.low - code)):
            count, spelling = self.counts[code], label_of(abs(code))
            if code in _NEGATIVE and count > 2 and -1 <= low < high:
                found[code] = count  # below values that are never negative, however wide they range
                continue
            if abs(code) < 10:
                margin = np.inf
            elif _NINES.fullmatch(spelling):
                # A long run of nines is a code even where real values come close to it.
                margin = 1 if len(spelling) < 4 or count == 1 else 0.25
            else:  # the largest of skewed values is 44 or 555 often enough
                is_short = len(spelling.replace(".", "")) < 4
                margin = 5 if is_short and count == 1 else 2 if abs(code) < 60 else 1
            if max(code - high, low - code) > margin * (high - low) > 0:
                found[code] = count
            elif high > low and not _NINES.fullmatch(spelling):
                low, high = min(low, code), max(high, code)
        return dict(sorted(found.items()))


def spikes_message(far: Mapping[str, Mapping[float, int]], declared: Missing) -> str:
    """One for all the columns. It repeats the `declared` codes, so that it can be pasted."""
    given = {name: [code for code in codes if code != ""] for name, codes in declared.items()}
    dropping = given | {name: [*given.get(name, ()), *codes] for name, codes in far.items()}
    is_one = sum(map(len, far.values())) == 1
    lost = " and ".join(
        f"{as_typed(name)} != {label_of(code)}"
        for name in far
        for code in given.get(name, ())
        if number_in(code) is not None
    )
    return (
        f"{'; '.join(_described(name, codes) for name, codes in far.items())}. "
        + ("If it is a code" if is_one else "If they are codes")
        + f" for no answer, give {missing_option(dropping)}. If every value is real, give "
        + missing_option(given | {name: [] for name in far})
        + f", and leave out the declared codes with {option('where', lost)}" * bool(lost)
        + "."
    )


def _described(name: str, far: Mapping[float, int]) -> str:
    found = (f"{label_of(code)} in {counted(count, 'row')}" for code, count in far.items())
    return f"'{name}' is {' and '.join(found)}, far from its other values"


def _is_spelt_as_code(value: float) -> bool:
    spelling = f"{value:.15g}"
    spelt = _NINES.fullmatch(spelling) or _REPEATED.fullmatch(spelling)
    # Thirds and ninths repeat a digit too, for as long as there is room.
    ends_soon = len(spelling.partition(".")[2]) < 7
    return value in _ENDS or value in _NEGATIVE or bool(spelt and abs(value) > 9.9 and ends_soon)


def _as_typed(value: float) -> float:
    """Also where single precision has made 999.989990234375 of it."""
    in_range = abs(value) < 2**24 or abs(value) == np.finfo(np.float32).max.item()
    is_single = in_range and float(np.float32(value)) == value
    return float(str(np.float32(value))) if is_single else value


def code_warnings(frame: pd.DataFrame) -> list[str]:
    """What a fit would warn of or refuse in each column of a table that was just read."""
    found = list(frame.attrs.get("faults", {}).values())
    coded: Mapping[object, Mapping[object, str]] = frame.attrs.get("value_labels", {})
    # pandas would copy all the labels for every column that is taken out.
    for name, column in pd.DataFrame(frame, copy=False).items():
        message = None
        if isinstance(column.dtype, pd.CategoricalDtype):
            labels = tuple(dict.fromkeys(map(label_of, column.cat.categories)))
            message = _kept(column, Kind(CATEGORY, labels)) if column.cat.ordered else None
        elif column.dtype.kind in "iuf":
            message = _kept(column, with_value_labels(Kind(), coded.get(name, {})))
        elif pd.api.types.is_string_dtype(column.dtype):
            glance = column.iloc[:: max(1, len(column) // _GLANCE)].dropna().tolist()
            if any(isinstance(cell, str) and FLAGGED.fullmatch(cell) for cell in glance):
                message = flags_in(profile(column, ()))
        found += [message] if message else []
    return found


def _kept(column: pd.Series, kind: Kind) -> str | None:
    name, codes = str(column.name), no_answers(kind)
    values = to_floats(column, kind, list(codes))
    far = Spikes.of(values[~np.isnan(values)]).far() if kind.name == NUMBER else {}
    lost = int(np.isnan(to_floats(column, kind, ())).sum()) if codes else 0
    rows = {code: int(np.isnan(to_floats(column, kind, [code])).sum()) - lost for code in codes}
    labelled = {code: count for code, count in rows.items() if count}
    if not (suspects := [*labelled, *far]):
        return None
    texts = [described(name, labelled, codes)] * bool(labelled) + [_described(name, far)] * bool(
        far
    )
    kept = "They were kept. If they are codes for no answer, declare them"
    if len(suspects) == 1:
        kept = "It was kept. If it is a code for no answer, declare it"
    return f"{'; '.join(texts)}. {kept}: {missing_option({name: suspects})}."
