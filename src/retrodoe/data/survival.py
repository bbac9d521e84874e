"""Check the times and the events of a survival response."""

import re
from collections.abc import Iterator
from functools import partial

from retrodoe.arrays import Flags, Floats
from retrodoe.data.partitions import Partitions
from retrodoe.data.responses import added, found_in
from retrodoe.data.screening import Screened
from retrodoe.errors import RODError, counted, listing
from retrodoe.families.family import Found
from retrodoe.families.interface import DECLARE
from retrodoe.formula.columns import Kind, label_of
from retrodoe.formula.expression import Node
from retrodoe.formula.tokens import as_typed

_NO_EVENT = re.compile(r"\W*(right.)?(censor|alive|living|surviv|no event)", re.IGNORECASE)


def _faults(is_late: bool, part: Screened) -> Iterator[tuple[str, Flags, Floats]]:
    assert part.periods is not None
    (start, stop), event = part.periods.T, part.values[0].values
    yield "start", is_late & (start < 0), start
    yield "stop", stop < 0, stop
    yield "order", stop < start, stop
    yield "event", (event != 0) & (event != 1), event


def _found(is_late: bool, part: Screened) -> dict[str, Found]:
    faults = _faults(is_late, part)
    return {key: found_in(part, flags, values) for key, flags, values in faults if flags.any()}


def check_survival(parts: Partitions[Screened], response: Node, kinds: dict[str, Kind]) -> None:
    *times, event = response.args
    found = parts.reduce(partial(_found, len(times) > 1), added)
    start, stop = listing(times[0].columns), listing(times[-1].columns)
    for key, time in (("start", start), ("stop", stop)):
        if key in found:
            raise RODError(
                f"The time {time} is negative in {found[key]}. Correct it, or {DECLARE}."
            )
    if "order" in found:
        raise RODError(
            f"The stop {stop} is before the start {start} in {found['order']}. Correct them, or "
            "leave those rows out with where= (--where)."
        )
    if rows := found.get("event"):
        name = event.columns[0] if event.op == "column" else None
        kind = kinds[name] if name else Kind()
        coded = kind.labels[int(rows.value) - 2] if kind.labels else label_of(rows.value)
        value = kind.value_labels.get(rows.value, coded)
        shown = repr(value) if kind.labels or rows.value in kind.value_labels else value
        raise RODError(
            f"The event {listing(event.columns)} is neither 0 nor 1 in "
            f"{counted(rows.count, 'row')}, first in row {rows.row:,} ({shown}), so it is unclear "
            "which rows are censored. Write the event as a comparison in Surv(), like "
            f"{as_typed(name or 'status')} == {shown} if that is the event, or {DECLARE}."
        )
    label = kinds[str(event.value)].value_labels.get(1.0, "") if event.op == "column" else ""
    if _NO_EVENT.match(label):
        raise RODError(
            f"In the event '{event.value}', 1 is labelled '{label}', so it is unclear which rows "
            f"are censored. Write the event as a comparison in Surv(), like "
            f"{as_typed(str(event.value))} == 0."
        )
