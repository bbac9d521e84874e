"""Check that a response suits its family, and settle which of two labels is the event."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from retrodoe.arrays import Flags, Floats
from retrodoe.data.partitions import Partitions
from retrodoe.data.request import CURRENT, Roles
from retrodoe.data.schema import Variable
from retrodoe.data.screening import Screened
from retrodoe.errors import RODError, counted, listing
from retrodoe.families.family import ORDINAL, Family, Found
from retrodoe.formula.columns import CATEGORY, Kind, label_of, number_in
from retrodoe.formula.expression import SURV, Node
from retrodoe.formula.tokens import as_typed
from retrodoe.vocabulary import yes_or_no

_MOST_VALUES = 5  # that are told apart, for an error message
_LONGEST_SCALE = 11  # answers, as from 0 to 10

_Key = TypeVar("_Key")


@dataclass(frozen=True)
class Tally:
    kind: Kind
    rows: dict[str, Found]  # by description
    values: dict[float, Found]  # the first few, of a response in categories
    outcomes: Floats  # the total of each


def found_in(part: Screened, flags: Flags, values: Floats) -> Found:
    """Both are by used row."""
    row = part.first_row + np.flatnonzero(part.used)[flags][0] + 1
    return Found(int(np.sum(flags * part.frequencies)), int(row), float(values[flags][0]))


def _tally(family: Family, part: Screened) -> Tally:
    response, found = part.values[0], partial(found_in, part)
    y = response.values
    exposure = np.ones(len(y)) if part.exposure is None else part.kept(part.exposure)
    is_bad = ~(exposure > 0) | np.isinf(exposure)
    described = {"any": y == y, **family.described(y)}
    rows = {key: found(flags, y) for key, flags in described.items() if flags.any()}
    if is_bad.any():
        rows["bad exposure"] = found(is_bad, exposure)
    codes = np.unique(y)[:_MOST_VALUES] if response.kind.name == CATEGORY else ()
    values = {float(code): found(y == code, y) for code in codes}
    # A count is not yet divided by its exposure, and a proportion is.
    trials = np.ones(len(y)) if family.offset else np.where(is_bad, 0, exposure)
    return Tally(response.kind, rows, values, family.outcomes(y) @ (trials * part.frequencies))


def added(parts: Iterable[dict[_Key, Found]]) -> dict[_Key, Found]:
    rows: dict[_Key, Found] = {}
    for key, found in (item for part in parts for item in part.items()):
        rows[key] = (
            replace(rows[key], count=rows[key].count + found.count) if key in rows else found
        )
    return rows


def _merged(parts: list[Tally]) -> Tally:
    rows, values = added(p.rows for p in parts), added(p.values for p in parts)
    return Tally(parts[0].kind, rows, values, np.sum([p.outcomes for p in parts], axis=0))


def check_response(parts: Partitions[Screened], roles: Roles, is_worded: bool) -> list[str]:
    """Refuse what the family cannot take, and give the warnings that are due."""
    family, label = roles.family, roles.formula.response.label
    typed = _typed(label, roles.formula.response.node)
    if not family.has_link and not is_worded:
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
    if len(tally.values) > 2 and not family.is_binary and not (family == ORDINAL and _rises(kind)):
        raise RODError(_unranked(label, typed, tally))
    if not family.has_link or (family == ORDINAL and family.takes(kind)):
        return []  # later checks refuse two labels, and one value
    if not family.takes(kind):
        wanted = family.words.response
        raise RODError(f"The response '{label}' must be {wanted}, not a {kind.name}.")
    if kind.name == CATEGORY:
        counts = _label_counts(label, typed, tally)
        if roles.conventions == CURRENT and not (kind.declared or label in roles.categories):
            _refuse_one_and_another(label, typed, kind)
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


def _typed(label: str, node: Node) -> str:
    return as_typed(label) if node.op == "column" else label


def _refuse_one_and_another(label: str, typed: str, kind: Kind) -> None:
    """A 1 says yes beside a 0. Beside a 2 it is yes in a questionnaire, and no in R."""
    numbers = [number_in(text) for text in kind.labels]
    if len(numbers) == 2 and 1 in numbers and all(numbers):
        raise RODError(
            f"The response '{label}' has the codes {listing(kind.labels)}, and either may be the "
            f"event. Write it as a comparison, like ({typed} == {kind.labels[1]!r})."
        )


def _rises(kind: Kind) -> bool:
    """Whether categories have an order: one that was declared, or that of their numbers."""
    numbers = np.array([number_in(label) for label in kind.labels], float)
    return kind.ordered or bool((np.diff(numbers) > 0).all())


def _unranked(label: str, typed: str, tally: Tally) -> str:
    kind, firsts = tally.kind, sorted(tally.values.values(), key=lambda found: found.row)
    if kind.ordered:
        return (
            f"The response '{label}' must be a number for this family, not a category. Its "
            "categories have an order, so leave out family= to fit them as a rating."
        )
    first, second, third = (kind.labels[int(found.value)] for found in firsts[:3])
    return (
        f"The response '{label}' has categories without an order: beside {listing([first, second])}"
        f", it is {listing([third])} in row {firsts[2].row:,}. If it is a rating, list its answers "
        "from lowest to highest with categories= (--categories). Otherwise fit one against the "
        f'rest, like ({typed} == {first!r}) with family="binomial" (--family binomial).'
    )


def _label_counts(label: str, typed: str, tally: Tally) -> list[float]:
    values = dict(sorted(tally.values.items(), key=lambda item: -item[1].count))
    names = [tally.kind.labels[int(code)] for code in values]
    if len(values) > 2:
        third = list(values.values())[2]
        raise RODError(
            f"The response '{label}' has a third value beside {listing(names[:2])}: "
            f"{listing(names[2:3])}, in {counted(third.count, 'row')}, first in row {third.row:,}. "
            'family="binomial" takes two. Declare it with missing= (--missing), or write the '
            f"event as a comparison, like ({typed} == '{names[1]}')."
        )
    return [*(float(found.count) for found in values.values()), 0.0][:2]


def with_event_last(response: Variable, roles: Roles) -> Variable:
    """Of two labels, the event is the second; but without a declared order, one that says yes."""
    labels = response.kind.labels
    if len(labels) != 2 or response.kind.declared or response.label in roles.categories:
        return response
    first, second = (yes_or_no(label) for label in labels)
    order = labels[::-1] if first and not second else labels
    return replace(response, kind=replace(response.kind, labels=order))


def event_of(response: Variable) -> str:
    """The label of a binary response's event."""
    kind = response.kind
    return kind.labels[1] if kind.labels else kind.value_labels.get(1.0, "1")


def event_phrase(response: Variable, family: Family) -> str | None:
    if not (family.gives_risks or family.is_binary):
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


def category_names(response: Variable, values: Floats) -> list[str]:
    """Of an ordinal response's values."""
    kind = response.kind
    if kind.labels:
        return [kind.labels[int(code)] for code in values]
    names = [kind.value_labels.get(value, label_of(value)) for value in values]
    return names if len(set(names)) == len(names) else list(map(label_of, values))


def notes_on(
    response: Variable, family: Family, values: frozenset[float], ends: Floats
) -> list[str]:
    """`ends` are the response's least and greatest value."""
    coded = {code: text for code, text in response.kind.value_labels.items() if code in ends}
    if family == ORDINAL:
        low, high = category_names(response, ends)
        return [
            f"'{response.label}' is a rating from '{low}' (low) to '{high}' (high). A positive "
            f"effect moves the answers toward '{high}'."
        ]
    is_rating = len(values) > 2 and len(coded) == 2 and np.ptp(ends) < _LONGEST_SCALE
    if is_rating and not (family.has_link or response.is_category):
        low, high = (f"{label_of(code)} ('{coded[code]}')" for code in ends)
        return [
            f"'{response.label}' was scored by its codes, from {low} to {high}, and averaged like "
            'any number. family="ordinal" (--family ordinal) uses only their order.'
        ]
    if family.is_binary and (response.is_category or response.kind.value_labels):
        other = response.kind.labels[0] if response.is_category else 0
        return [
            f"The event is {event_phrase(response, family)}. For the other, write "
            f"({_typed(response.label, response.node)} == {other!r}) as the response."
        ]
    if response.node.op == SURV and (event := response.node.args[-1]).op == "column":
        return [
            f"Rows where '{event.value}' is 1 or yes have the event, and the rest are censored."
        ]
    if not family.has_link and len(values) == 2:
        return [
            f"'{response.label}' has two values, which were averaged like any number, so "
            'predictions can fall outside them. family="binomial" (--family binomial) works on '
            "the log odds."
        ]
    return []
