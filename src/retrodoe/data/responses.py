"""Check that a response suits its family, and settle which of two labels is the event."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from retrodoe.arrays import Flags, Floats
from retrodoe.data.partitions import Partitions
from retrodoe.data.request import Roles
from retrodoe.data.schema import Variable
from retrodoe.data.screening import Screened
from retrodoe.errors import RODError, counted, listing
from retrodoe.families.family import Family
from retrodoe.formula.columns import CATEGORY, DATE, Kind, label_of
from retrodoe.formula.tokens import as_typed
from retrodoe.names import fold

_AFFIRMATIVE = {"yes", "y", "true", "t", "1"}
_FEW_EVENTS = 10
_MOST_VALUES = 5  # that are told apart, for an error message


@dataclass(frozen=True)
class Found:
    """Some rows of one description: how many, and the first with its value."""

    count: int
    row: int
    value: float

    def __str__(self) -> str:
        value = f"{self.value:.6g}"
        return f"{counted(self.count, 'row')}, first in row {self.row:,} ({value})"


@dataclass(frozen=True)
class Tally:
    kind: Kind
    rows: dict[str | float, Found]  # by description, and by value for the first few values
    events: float
    trials: float


def _tally(family: Family, part: Screened) -> Tally:
    response, numbers = part.values[0], part.first_row + np.flatnonzero(part.used) + 1
    y = response.values
    exposure = np.ones(len(y)) if part.exposure is None else part.kept(part.exposure)
    described: dict[str | float, tuple[Flags, Floats]] = {
        "any": (y == y, y),
        "bad exposure": (~(exposure > 0) | np.isinf(exposure), exposure),
        "negative": (y < 0, y),
        "over 1": (y > 1, y),
        "fraction": (np.abs(y - np.round(y)) > 1e-9, y),
    }
    if family.is_binary:
        described["neither"] = ((y != 0) & (y != 1), y)
        described |= {float(value): (y == value, y) for value in np.unique(y)[:_MOST_VALUES]}
    rows = {
        key: Found(int(flags.sum()), int(numbers[flags][0]), float(values[flags][0]))
        for key, (flags, values) in described.items()
        if flags.any()
    }
    trials = np.where(described["bad exposure"][0], 0, exposure)
    events = y @ trials if family.name == "binomial" else y.sum()
    return Tally(response.kind, rows, float(events), float(trials.sum()))


def _merged(parts: list[Tally]) -> Tally:
    rows: dict[str | float, Found] = {}
    for key, found in (item for part in parts for item in part.rows.items()):
        rows[key] = (
            replace(rows[key], count=rows[key].count + found.count) if key in rows else found
        )
    return Tally(parts[0].kind, rows, sum(p.events for p in parts), sum(p.trials for p in parts))


def check_response(parts: Partitions[Screened], roles: Roles) -> list[str]:
    """Refuse what the family cannot take, and give the warnings that are due."""
    family, label = roles.family, roles.formula.response.label
    if not family.has_link:
        return []
    tally = parts.reduce(partial(_tally, family), _merged)
    rows, kind = tally.rows, tally.kind
    if "any" not in rows:
        return []  # a later check says why there are no rows
    if found := rows.get("bad exposure"):
        raise RODError(
            f"The exposure '{family.exposure}' is zero, negative or infinite in {found}. Correct "
            "it, leave those rows out with where=, or declare the code with missing= (--missing)."
        )
    if kind.name == DATE or (kind.name == CATEGORY and not family.is_binary):
        wanted = "a count" if family.name == "poisson" else "a proportion, or 0 and 1"
        raise RODError(f"The response '{label}' must be {wanted}, not a {kind.name}.")
    if kind.name == CATEGORY:
        counts = _label_counts(label, tally)
    else:
        _check_numbers(label, family, tally)
        counts = [tally.events, *[tally.trials - tally.events] * (family.name == "binomial")]
    if min(counts) <= 1e-12 * max(counts):
        value = kind.show(np.array([rows["any"].value]))[0]
        lack = "only events" if kind.name != CATEGORY and tally.events else "no events"
        raise RODError(
            f"The response '{label}' has {lack}: it is {label_of(value)} in all "
            f"{counted(rows['any'].count, 'row')} used, from row {rows['any'].row:,} on. Check its "
            "coding, the filter and the missing values."
        )
    return _warnings(label, family, tally, min(counts))


def _values(tally: Tally) -> dict[float, Found]:
    """The commonest first."""
    values = {key: found for key, found in tally.rows.items() if isinstance(key, float)}
    return dict(sorted(values.items(), key=lambda item: -item[1].count))


def _label_counts(label: str, tally: Tally) -> list[float]:
    values = _values(tally)
    names = [tally.kind.labels[int(code)] for code in values]
    if len(values) > 2:
        third = list(values.values())[2]
        raise RODError(
            f"The response '{label}' has a third value beside {listing(names[:2])}: "
            f"{listing(names[2:3])}, in {counted(third.count, 'row')}, first in row {third.row:,}. "
            'family="binomial" takes two. Declare it with missing= (--missing), or write the '
            f"event as a comparison, like ({as_typed(label)} == '{names[1]}')."
        )
    return [*(float(found.count) for found in values.values()), 0.0][:2]


def _check_numbers(label: str, family: Family, tally: Tally) -> None:
    rows, declare = tally.rows, "declare the code with missing= (--missing)"
    if found := rows.get("neither"):
        coded = tally.kind.value_labels
        example = repr(coded.get(1.0, coded[found.value])) if found.value in coded else "1"
        remedy = (
            f"Write the event as a comparison, like ({as_typed(label)} == {example}), or {declare}."
        )
        if not rows.keys() & {"negative", "over 1"}:
            remedy = "If it is a proportion, name its column of trials with exposure=."
        raise RODError(f"The response '{label}' is neither 0 nor 1 in {found}. {remedy}")
    if found := rows.get("negative"):
        raise RODError(f"The response '{label}' is negative in {found}. Correct it, or {declare}.")
    if family.name == "binomial" and (found := rows.get("over 1")):
        raise RODError(
            f"The response '{label}' is over 1 in {found}, but must be a proportion. If it counts "
            f"the events, write {as_typed(label)} / {as_typed(str(family.exposure))}."
        )


def _warnings(label: str, family: Family, tally: Tally, rarer: float) -> list[str]:
    found = []
    if family.name == "poisson" and family.exposure and "fraction" in tally.rows:
        found.append(
            f"The response '{label}' is not a whole number in {tally.rows['fraction']}. It was "
            f"divided by the exposure '{family.exposure}'; if it is a rate already, give the count."
        )
    if rarer < _FEW_EVENTS and not (family.name == "poisson" and "fraction" in tally.rows):
        what = "its rarer outcome" if family.name == "binomial" else "events"
        found.append(
            f"The response '{label}' has only {rarer:.0f} of {what}, too few for the shares, "
            "intervals and tests to be more than a rough guide."
        )
    return found


def with_event_last(response: Variable, roles: Roles) -> Variable:
    """Of two labels, the event is the one that says yes; else, or by `categories`, the second."""
    labels = response.kind.labels
    if not roles.family.is_binary or not labels or response.label in roles.categories:
        return response
    first, second = (fold(label) in _AFFIRMATIVE for label in labels)
    order = labels[::-1] if first and not second else labels
    return replace(response, kind=replace(response.kind, labels=order))


def event_of(response: Variable) -> str:
    """The label of a binary response's event."""
    kind = response.kind
    return kind.labels[1] if kind.labels else kind.value_labels.get(1.0, "1")


def event_phrase(response: Variable, family: Family) -> str | None:
    if family.name != "binomial":
        return None
    is_plain = response.is_category or response.node.op == "column"
    return response.label + f" = {event_of(response)}" * (is_plain and family.is_binary)


def extremes(values: Floats) -> frozenset[float]:
    """The values, if there are at most two; else three of them."""
    if len(first := np.unique(values[:100])) > 2:
        return frozenset(first[:3])
    low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
    between = values[(values > low) & (values < high)][:1]
    return frozenset([low, high, *between] if len(values) else ())


def notes_on(response: Variable, family: Family, values: frozenset[float]) -> list[str]:
    if family.is_binary and (response.is_category or response.kind.value_labels):
        other = response.kind.labels[0] if response.is_category else 0
        return [
            f"The event is {event_phrase(response, family)}. For the other, write "
            f"({as_typed(response.label)} == {other!r}) as the response."
        ]
    if not family.has_link and len(values) == 2:
        return [
            f"'{response.label}' has two values, which were averaged like any number, so "
            'predictions can fall outside them. family="binomial" (--family binomial) works on '
            "the log odds."
        ]
    return []
