"""One pass that counts the rows and finds what would spoil a fit."""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from retrodoe import limits
from retrodoe.arrays import Floats
from retrodoe.data import block_codes, responses
from retrodoe.data.codes import Spikes
from retrodoe.data.groups import refuse_degenerate
from retrodoe.data.no_answers import measured_columns
from retrodoe.data.replicates import ReplicateSums
from retrodoe.data.request import Roles
from retrodoe.data.screening import NO_TIME, ZERO_WEIGHT, Screened, bad_weights_error, not_finite
from retrodoe.errors import RODError, counted
from retrodoe.formula.columns import CATEGORY, NUMBER, Kind
from retrodoe.formula.evaluate import Value
from retrodoe.formula.expression import BETWEEN, SURV

_GLANCE = 500  # rows that suffice to clear most pairs of being copies
_ROUNDING = 1e-13  # of a column's size: a range below it is a few hundred last digits
_LOGARITHMS = ("log", "log2", "log10")
_KEEPS_ZEROS = (
    ' To keep the zeros of an amount, fit it without the logarithm, and with family="poisson" '
    "(--family poisson): that gives the log of its mean."
)


@dataclass(frozen=True)
class RowSummary:
    sizes: list[int]  # used rows in each partition
    repeats: list[int]  # the rows that they stand for
    dropped: Counter[str]
    bad_weights: dict[str, tuple[int, int]]  # count and first row
    heaviest: float
    kinds: list[Kind]  # of the response, predictors and blocks
    lows: Floats
    highs: Floats
    categories: list[set[int]]
    spikes: dict[str, Spikes]  # of the columns that are used as numbers
    copies: set[tuple[int, int]]
    units: pd.DataFrame | None  # as `Units.among` takes them, and whether it has a used row
    replicates: ReplicateSums | None
    block_tallies: list[block_codes.Tally]
    response_values: frozenset[float]  # enough of them to tell whether there are more than two


@np.errstate(over="ignore")
def summarise_rows(roles: Roles, part: Screened) -> RowSummary:
    formula = roles.formula
    values, predictors = part.values, len(formula.predictors)
    measured = {name for name in measured_columns(roles.nodes) if not roles.keeps_all(name)}
    return RowSummary(
        sizes=[int(part.used.sum())],
        repeats=[part.count(part.used)],
        dropped=+Counter(part.dropped),
        bad_weights={
            name: (len(rows), part.first_row + int(rows[0]) + 1)
            for name, rows in part.bad_weights.items()
            if len(rows)
        },
        heaviest=float(part.kept(part.weights).max(initial=0)),
        kinds=[value.kind for value in values],
        lows=np.array([value.values.min(initial=np.inf) for value in values]),
        highs=np.array([value.values.max(initial=-np.inf) for value in values]),
        categories=[
            set(np.flatnonzero(np.bincount(value.values.astype(int))).tolist())
            if value.kind.name == CATEGORY
            else set()
            for value in values
        ],
        spikes={
            str(node.value): Spikes.of(part.kept(value.values), part.frequencies)
            for node, value in part.columns.items()
            if value.kind.name == NUMBER and node.value in measured
        },
        copies=_copies(values[1 : 1 + predictors]),
        block_tallies=list(map(block_codes.tally, formula.blocks, values[1 + predictors :])),
        response_values=responses.extremes(values[0].values),
        units=None if part.units is None else _units(part.units, part, bool(roles.clusters)),
        replicates=None
        if part.replicates is None
        else ReplicateSums.of(part.weights, part.replicates, part.frequency),
    )


def _units(keys: pd.DataFrame, part: Screened, clustered: bool) -> pd.DataFrame:
    if part.fpc is not None:
        sizes = np.where(np.isfinite(part.fpc), part.fpc, 0)[keys.index]
        keys = keys.assign(least=sizes, most=sizes)
    repeats = pd.Series(1 if part.frequency is None else part.frequency[keys.index], keys.index)
    counts = 1 if clustered else repeats.groupby(keys["stratum"]).transform("sum")
    return _distinct_units(keys.assign(used=part.used[keys.index], count=counts))


def _distinct_units(units: pd.DataFrame) -> pd.DataFrame:
    merges = {"used": "any", "count": "max"}
    merges |= {"least": "min", "most": "max"} if "most" in units else {}
    return units.groupby(["stratum", "cluster"], as_index=False, sort=False).agg(merges)


def merge_summaries(parts: list[RowSummary]) -> RowSummary:
    bad_weights: dict[str, tuple[int, int]] = {}
    for name, (count, row) in (item for part in parts for item in part.bad_weights.items()):
        earlier, first = bad_weights.get(name, (0, row))
        bad_weights[name] = (earlier + count, first)
    units = [part.units for part in parts if part.units is not None]
    replicates = [part.replicates for part in parts if part.replicates is not None]
    return RowSummary(
        sizes=[size for part in parts for size in part.sizes],
        repeats=[count for part in parts for count in part.repeats],
        dropped=sum((part.dropped for part in parts), Counter()),
        bad_weights=bad_weights,
        heaviest=max(part.heaviest for part in parts),
        kinds=parts[0].kinds,
        lows=np.min([part.lows for part in parts], axis=0),
        highs=np.max([part.highs for part in parts], axis=0),
        categories=[
            set().union(*sets) for sets in zip(*(p.categories for p in parts), strict=True)
        ],
        spikes={
            name: Spikes.merged([part.spikes[name] for part in parts]) for name in parts[0].spikes
        },
        copies=set.intersection(*(part.copies for part in parts)),
        block_tallies=list(
            map(block_codes.merged, zip(*(p.block_tallies for p in parts), strict=True))
        ),
        response_values=responses.extremes(np.array([v for p in parts for v in p.response_values])),
        units=_distinct_units(pd.concat(units)) if units else None,
        replicates=sum(replicates[1:], replicates[0]) if replicates else None,
    )


def _copies(values: tuple[Value, ...]) -> set[tuple[int, int]]:
    """Pairs of predictors that sort the rows alike, or in reverse."""
    stride = max(1, len(values[0].values) // _GLANCE)
    return {
        (i, j)
        for (i, a), (j, b) in combinations(enumerate(values), 2)
        if all(
            _in_step(a.values[::step], b.values[::step], a.kind.ordered and b.kind.ordered)
            for step in (stride, 1)
        )
    }


def _in_step(a: Floats, b: Floats, ordered: bool) -> bool:
    order = np.argsort(a)
    moves_a, moves_b = np.diff(a[order]), np.diff(b[order])
    if ((moves_a == 0) != (moves_b == 0)).any():
        return False
    if ordered:
        return bool((moves_b >= 0).all() or (moves_b <= 0).all())
    return len(np.unique(a)) == len(np.unique(b))


def refuse_unusable(summary: RowSummary, roles: Roles, notes: list[str]) -> None:
    """`notes` tell of rows that were left out unasked."""
    why = "".join(f" {note}" for note in notes)
    for name, (count, row) in summary.bad_weights.items():
        raise bad_weights_error(name, count, row, replicate=name in roles.replicates)
    used, dropped = sum(summary.repeats), summary.dropped
    if roles.frequency and not used and not dropped:
        raise RODError(
            f"The frequency '{roles.frequency}' is 0 in every row. Choose another column."
        )
    if used > limits.FREQUENCY:
        raise RODError(
            f"The frequency '{roles.frequency}' adds up to {used:,} rows; the limit is "
            f"{limits.FREQUENCY:,}. Give sampling weights as weights= (--weights)."
        )
    if not used and dropped.keys() == {ZERO_WEIGHT}:
        raise RODError(
            f"The weights '{roles.weights or 'weights'}' are zero in all "
            f"{counted(dropped[ZERO_WEIGHT], 'row')}, from row 1 on. Choose another column."
        )
    if used < 2:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items())
        raise RODError(
            f"Only {counted(used, 'row')} can be used; a fit needs at least two."
            + (f" Left out: {reasons}. Check those columns and the filter." if reasons else "")
            + why
        )
    formula = roles.formula
    counts = list(map(len, summary.categories[len(summary.categories) - len(formula.groups) :]))
    refuse_degenerate([group.label for group in formula.groups], counts, used)
    if not roles.family.takes(summary.kinds[0]):
        example = f"({formula.response.label} == '{(summary.kinds[0].labels or ['...'])[0]}')"
        raise RODError(
            f"The response '{formula.response.label}' must be a number, not a "
            f'{summary.kinds[0].name}. For a yes-or-no outcome give family="binomial" '
            f"(--family binomial), or write a comparison, like {example}. For a rating, list its "
            "answers from lowest to highest with categories= (--categories)."
        )
    for factor, low, high in zip(formula.factors, summary.lows, summary.highs, strict=True):
        if factor.node.op == SURV:  # no row need be censored
            continue
        # Whole numbers are exact, however large.
        is_rounding = low != np.round(low) or high != np.round(high)
        if float(high) - float(low) <= _ROUNDING * abs(high) * is_rounding:
            apart = ", apart from rounding error" if low != high else ""
            raise RODError(
                f"'{factor.label}' is constant in the {used:,} rows used{apart}. "
                f"Leave it out of the formula, or use rows in which it varies.{why}"
            )
        if not 1e-120 < float(high) - float(low) < 1e120:
            raise RODError(
                f"'{factor.label}' runs from {low:.3g} to {high:.3g}, whose squares double "
                "precision cannot hold. Rescale it, or declare codes with missing= (--missing)."
            )
    for i, j in sorted(summary.copies):
        if formula.predictors[i].node.op != formula.predictors[j].node.op and BETWEEN in (
            formula.predictors[i].node.op,
            formula.predictors[j].node.op,
        ):
            continue  # the groups' means are not yet taken
        raise RODError(
            f"'{formula.predictors[i].label}' and '{formula.predictors[j].label}' are copies: each "
            "is a rescaling, power or relabelling of the other, so their shares cannot be told "
            "apart. Keep one of them: its curve is found without a square or a logarithm."
        )


def warnings_of(summary: RowSummary, roles: Roles) -> list[str]:
    of_periods = [
        f"In {counted(summary.dropped[NO_TIME], 'row')} the stop is the start, so there is no time "
        "at risk, and any event was left out too. Record the times more finely to keep them."
    ]
    return of_periods * (NO_TIME in summary.dropped) + [
        f"{factor.label} is undefined or infinite in {counted(count, 'row')}, which "
        f"{'was' if count == 1 else 'were'} left out. Check the formula, or exclude "
        "such rows with where= (--where)."
        + _KEEPS_ZEROS
        * (factor is roles.formula.response and factor.node.op in _LOGARITHMS)
        for factor in roles.formula.factors
        if (count := summary.dropped[not_finite(factor.label)])
    ]
