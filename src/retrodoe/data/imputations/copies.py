"""Signs that one table holds imputed copies of its people, which no option says."""

from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Flags, Floats
from retrodoe.data.imputations.long_form import MARKERS, ORIGINAL, SURE_MARKERS, sizes_by
from retrodoe.data.request import Roles
from retrodoe.data.screening import Screened
from retrodoe.data.sources import Source
from retrodoe.formula.expression import column
from retrodoe.names import fold

# Tuned, so that the real tables of benchmarks/stops.py pass.
_COPIES = range(100, 2, -1)  # two waves of a panel are too like two imputations
_GLANCE = 2_000  # people who are compared
_COMPLETE, _LEAST_COMPLETE = 0.1, 15  # people whose copies are all alike: their part, and number
_LEAST_IMPUTED = 5
_MOSTLY = 0.7
_MANY_VALUES = 10
_SELDOM = 0.35  # how often two draws for one person may agree, where the values are many


@dataclass(frozen=True)
class Copies:
    count: int
    people: int
    side_by_side: bool


def numbering_columns(source: Source, roles: Roles) -> dict[str, int]:
    """Those that are named and filled as if they numbered imputations, with how many."""
    chosen_by = (roles.by, *(roles.where.columns if roles.where else ()))
    header, found = list(map(str, source.header)), {}
    for name in header:
        if fold(name) not in MARKERS or name in chosen_by or header.count(name) > 1:
            continue
        sizes = sizes_by(source.frames, name)
        sizes.pop(ORIGINAL, None)
        numbered = list(sizes) == [str(number + 1) for number in range(len(sizes))]
        alike = len(set(sizes.values())) == 1 and min(sizes.values()) > len(sizes)
        is_spare = name not in roles.formula_columns
        if len(sizes) > 1 and (fold(name) in SURE_MARKERS or (numbered and alike and is_spare)):
            found[name] = len(sizes)
    return found


def copies_in(part: Screened, roles: Roles) -> Copies | None:
    """Complete rows come back unchanged, and the others differ as independent draws do."""
    rows = len(part.used)
    columns = [part.columns[column(name)].values for name in roles.formula_columns]
    responses = len(roles.formula.response.node.columns)
    for count in (count for count in _COPIES if rows % count == 0):
        people = rows // count
        some = np.arange(0, people, people // _GLANCE + 1)
        some = some[some + 1 < people]
        for side_by_side in (False, True):
            person_step, copy_step = (count, 1) if side_by_side else (1, people)
            places = np.arange(count)[:, None] * copy_step + some * person_step
            used = part.used[places]
            # The original data, with their gaps, or a filter may leave some copies out.
            whole = used.sum(axis=1) >= 0.95 * used.sum(axis=1).max()
            places = places[whole][:, used[whole].all(axis=0)]
            if len(places) < _COPIES[-1] or places.size <= _MOSTLY * used.sum():
                continue
            first, last = (np.array([values[own] for values in columns]) for own in places[[0, -1]])
            if (first == last).all(axis=0).mean() < _COMPLETE:  # saves gathering all the copies
                continue
            table = np.array([values[places] for values in columns])
            following = np.array([values[places[0] + person_step] for values in columns])
            if _are_copies(table, following, responses, bool(roles.clusters)):
                return Copies(len(places), people, side_by_side)
    return None


def _are_copies(table: Floats, following: Floats, responses: int, clustered: bool) -> bool:
    """`table` is columns by copies by people. `following` has the next person's first copy."""
    is_steady = (table == table[:, :1]).all(axis=1)
    is_complete = is_steady.all(axis=0)
    complete, people = int(is_complete.sum()), len(is_complete)
    if not max(_COMPLETE * people, _LEAST_COMPLETE) <= complete <= people - _LEAST_IMPUTED:
        return False
    # In sorted or coarse data, a row is like its neighbours whoever they are.
    if (table[:, -1] == following).all(axis=0)[is_complete].mean() > 0.5:
        return False
    if _persists(table[:, :, ~is_complete]):
        return False
    # Where few values are drawn, the sign is a response that never varies, as no repeated one does.
    if is_steady[:responses].all() and complete >= _MOSTLY * people and not clustered:
        return True
    return any(map(_is_known_or_drawn, table, is_steady))


def _persists(table: Floats) -> bool:
    """Whether neighbouring copies agree more than the first and last, as a panel's waves do."""
    near = (table[:, 1:] == table[:, :-1]).mean(axis=1)
    gaps = (near - (table[:, 0] == table[:, -1])).sum(axis=0)
    return bool(gaps.mean() > 3 * gaps.std() / np.sqrt(len(gaps)))


def _is_known_or_drawn(values: Floats, is_steady: Flags) -> bool:
    """Whether a column of many values is the same in all of a person's copies, or in hardly any."""
    known, drawn = values[0, is_steady], values[:, ~is_steady]
    counts = np.unique(known, return_counts=True)[1]
    return (
        drawn.shape[1] >= _LEAST_IMPUTED
        and len(counts) >= _MANY_VALUES
        and 2 * counts.max() < len(known)
        and np.mean(drawn[1:] == drawn[:-1]) < _SELDOM
    )
