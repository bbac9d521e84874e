"""Check that a response suits its family, and settle which of two labels is the event."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from retrodoe.arrays import Flags, Floats
from retrodoe.data.partitions import Partitions
from retrodoe.data.request import Roles
from retrodoe.data.schema import Variable
from retrodoe.data.screening import Screened
from retrodoe.errors import RODError, counted, listing
from retrodoe.families.family import Family, Found
from retrodoe.formula.columns import CATEGORY, Kind, label_of
from retrodoe.formula.tokens import as_typed
from retrodoe.names import fold

_AFFIRMATIVE = {"yes", "y", "true", "t", "1"}
_MOST_VALUES = 5  # that are told apart, for an error message

_Key = TypeVar("_Key")


@dataclass(frozen=True)
class Tally:
    kind: Kind
    rows: dict[str, Found]  # by description
    values: dict[float, Found]  # the first few, of a response in categories
    outcomes: Floats  # the total of each


def _tally(family: Family, part: Screened) -> Tally:
    response, numbers = part.values[0], part.first_row + np.flatnonzero(part.used) + 1
    y = response.values
    exposure = np.ones(len(y)) if part.exposure is None else part.kept(part.exposure)
    is_bad = ~(exposure > 0) | np.isinf(exposure)

    def found(flags: Flags, values: Floats) -> Found:
        count = int(np.sum(flags * part.frequencies))
        return Found(count, int(numbers[flags][0]), float(values[flags][0]))

    described = {"any": y == y, **family.described(y)}
    rows = {key: found(flags, y) for key, flags in described.items() if flags.any()}
    if is_bad.any():
        rows["bad exposure"] = found(is_bad, exposure)
    codes = np.unique(y)[:_MOST_VALUES] if response.kind.name == CATEGORY else ()
    values = {float(code): found(y == code, y) for code in codes}
    # A count is not yet divided by its exposure, and a proportion is.
    trials = np.ones(len(y)) if family.offset else np.where(is_bad, 0, exposure)
    return Tally(response.kind, rows, values, family.outcomes(y) @ (trials * part.frequencies))


def _added(parts: Iterable[dict[_Key, Found]]) -> dict[_Key, Found]:
    rows: dict[_Key, Found] = {}
    for key, found in (item for part in parts for item in part.items()):
        rows[key] = (
            replace(rows[key], count=rows[key].count + found.count) if key in rows else found
        )
    return rows


def _merged(parts: list[Tally]) -> Tally:
    rows, values = _added(p.rows for p in parts), _added(p.values for p in parts)
    return Tally(parts[0].kind, rows, values, np.sum([p.outcomes for p in parts], axis=0))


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
    if not family.takes(kind):
        wanted = family.words.response
        raise RODError(f"The response '{label}' must be {wanted}, not a {kind.name}.")
    if kind.name == CATEGORY:
        counts = _label_counts(label, tally)
    elif refusal := family.refusal(label, kind, rows):
        raise RODError(refusal)
    else:
        counts = tally.outcomes.tolist()
    if counts and min(counts) <= 1e-12 * max(counts):
        value = kind.show(np.array([rows["any"].value]))[0]
        lack = family.words.lacks[0 if kind.name == CATEGORY else np.argmin(counts)]
        raise RODError(
            f"The response '{label}' has {lack}: it is {label_of(value)} in all "
            f"{counted(rows['any'].count, 'row')} used, from row {rows['any'].row:,} on. Check its "
            "coding, the filter and the missing values."
        )
    return family.warnings(label, rows, min(counts, default=np.inf))


def _label_counts(label: str, tally: Tally) -> list[float]:
    values = dict(sorted(tally.values.items(), key=lambda item: -item[1].count))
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


def with_event_last(response: Variable, roles: Roles) -> Variable:
    """Of two labels, the event is the second; but without a declared order, one that says yes."""
    labels = response.kind.labels
    if len(labels) != 2 or response.kind.declared or response.label in roles.categories:
        return response
    first, second = (fold(label) in _AFFIRMATIVE for label in labels)
    order = labels[::-1] if first and not second else labels
    return replace(response, kind=replace(response.kind, labels=order))


def event_of(response: Variable) -> str:
    """The label of a binary response's event."""
    kind = response.kind
    return kind.labels[1] if kind.labels else kind.value_labels.get(1.0, "1")


def event_phrase(response: Variable, family: Family) -> str | None:
    if not family.gives_risks:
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
