"""Values that probably stand for no answer. They are pointed out, and never dropped unasked."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retrodoe.arrays import Floats
from retrodoe.data.profiles import flags_in, profile, with_value_labels
from retrodoe.errors import counted
from retrodoe.files import missing_option
from retrodoe.formula.columns import CATEGORY, NUMBER, Kind, label_of
from retrodoe.formula.conversion import to_floats
from retrodoe.vocabulary import FLAGGED, means_no_answer

_NINES = re.compile(r"-?9+\.?9*[6-9]")
_REPEATED = re.compile(r"-?([1-8])\1*\.?\1+|-?9{3,}\.?9*\d")
# The ends of the integer types, and of single precision.
_ENDS = {end for bits in (7, 15, 31, 63) for end in (2.0**bits - 1, 1 - 2.0**bits, -(2.0**bits))}
_ENDS |= {2.0**bits - 1 for bits in (8, 16, 32, 64)} | {3.4028235e38, -3.4028235e38}
_MOST_SPIKES = 8
_GLANCE = 200  # cells of a text column that show whether it may hold numbers


@dataclass(frozen=True)
class Finding:
    column: str
    text: str
    codes: list[object]


@dataclass(frozen=True)
class Suspects:
    """A column's rows by suspect value, and the range of all its other values."""

    labelled: Counter[float]
    spikes: Counter[float]  # extreme values that are spelt like a code
    low: float = np.inf
    high: float = -np.inf

    @classmethod
    def of(cls, values: Floats, kind: Kind) -> "Suspects":
        labelled: Counter[float] = Counter()
        for code in _no_answers(kind):
            if (found := values == code).any():
                labelled[code], values = int(found.sum()), values[~found]
        spikes: Counter[float] = Counter()
        while kind.name == NUMBER:
            low, high = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
            ends = [end for end in (low, high) if _is_spelt_as_code(_as_typed(end))]
            if not ends or len(spikes) > _MOST_SPIKES:
                return cls(labelled, spikes, low, high)
            found = values == ends[0]
            spikes[_as_typed(ends[0])], values = int(found.sum()), values[~found]
        return cls(labelled, spikes)

    @classmethod
    def merged(cls, parts: Sequence["Suspects"]) -> "Suspects":
        return cls(
            sum((part.labelled for part in parts), Counter()),
            sum((part.spikes for part in parts), Counter()),
            min(part.low for part in parts),
            max(part.high for part in parts),
        )

    def far(self) -> dict[float, int]:
        """The spikes that stand apart. One that does not is a value, and widens the range."""
        low, high, found = self.low, self.high, {}
        for code in sorted(self.spikes, key=lambda code: max(code - self.high, self.low - code)):
            count, spelling = self.spikes[code], label_of(abs(code))
            if _NINES.fullmatch(spelling):
                # A long run of nines is a code even where real values come close to it.
                margin = 1 if len(spelling) < 4 or count == 1 else 0.25
            else:  # the largest of skewed values is 44 or 555 often enough
                is_short = len(spelling.replace(".", "")) < 4
                margin = 5 if is_short and count == 1 else 2 if abs(code) < 60 else 1
            if max(code - high, low - code) > margin * (high - low) > 0:
                found[code] = count
            elif high > low and not _NINES.fullmatch(spelling):
                low, high = min(low, code), max(high, code)
        return found

    def finding(self, name: str, kind: Kind) -> Finding:
        far, labels = self.far(), _no_answers(kind)
        codes: list[object] = [_code_of(place, kind) for place in sorted(self.labelled)]
        counts = [
            (f"'{code}'" if isinstance(code, str) else f"{label_of(code)} ('{labels[place]}')")
            + f" in {counted(self.labelled[place], 'row')}"
            for code, place in zip(codes, sorted(self.labelled), strict=True)
        ]
        counts += [f"{label_of(code)} in {counted(far[code], 'row')}" for code in sorted(far)]
        text = f"'{name}' is {' and '.join(counts)}{', far from its other values' * bool(far)}"
        return Finding(name, text, [*codes, *sorted(far)])

    def warning(self, name: str, kind: Kind) -> str | None:
        return codes_warning([self.finding(name, kind)], {})


def codes_warning(
    findings: Sequence[Finding], declared: Mapping[str, Sequence[object]]
) -> str | None:
    """One for all the columns. `declared` are their missing codes so far, which it repeats."""
    if not (findings := [finding for finding in findings if finding.codes]):
        return None
    codes = {f.column: [*declared.get(f.column, ()), *f.codes] for f in findings}
    kept = "They were kept. If they are codes for no answer, declare them"
    if sum(len(finding.codes) for finding in findings) == 1:
        kept = "It was kept. If it is a code for no answer, declare it"
    return f"{'; '.join(finding.text for finding in findings)}. {kept}: {missing_option(codes)}."


def _no_answers(kind: Kind) -> dict[float, str]:
    """The values whose labels say so. A plain factor shows them as what they are."""
    if kind.name == CATEGORY:
        shown = kind.labels if kind.ordered or kind.value_labels else ()
        return {at: label for at, label in enumerate(shown) if means_no_answer(label)}
    labels = kind.value_labels if kind.name == NUMBER else {}
    return {code: label for code, label in labels.items() if means_no_answer(label)}


def _code_of(value: float, kind: Kind) -> object:
    if kind.name != CATEGORY:
        return value
    label = kind.labels[int(value)]
    return next(iter(kind.codes_of(label)), label)


def _is_spelt_as_code(value: float) -> bool:
    spelling = f"{value:.15g}"
    spelt = _NINES.fullmatch(spelling) or _REPEATED.fullmatch(spelling)
    # Thirds and ninths repeat a digit too, for as long as there is room.
    ends_soon = len(spelling.partition(".")[2]) < 7
    return value in _ENDS or bool(spelt and abs(value) > 9.9 and ends_soon)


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
            kind = Kind(CATEGORY, tuple(map(label_of, column.cat.categories)), column.cat.ordered)
            message = Suspects.of(column.cat.codes.to_numpy(), kind).warning(str(name), kind)
        elif column.dtype.kind in "iuf":
            kind = with_value_labels(Kind(), coded.get(name, {}))
            values = to_floats(column, kind, ())
            message = Suspects.of(values[~np.isnan(values)], kind).warning(str(name), kind)
        elif pd.api.types.is_string_dtype(column.dtype):
            glance = column.iloc[:: max(1, len(column) // _GLANCE)].dropna().tolist()
            if any(isinstance(cell, str) and FLAGGED.fullmatch(cell) for cell in glance):
                message = flags_in(profile(column, ()))
        found += [message] if message else []
    return found
