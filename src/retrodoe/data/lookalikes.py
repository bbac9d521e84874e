"""Stop where values or rows are plainly not what they seem, and say how to settle it."""

from functools import partial

import numpy as np
import pandas as pd

from retrodoe.arrays import Floats
from retrodoe.data.checks import RowSummary
from retrodoe.data.codes import spikes_message
from retrodoe.data.imputations.copies import copies_in, numbering_columns
from retrodoe.data.partitions import InMemory, Partitions
from retrodoe.data.request import Request, Roles
from retrodoe.data.screening import Screened
from retrodoe.data.sources import Source
from retrodoe.errors import RODError
from retrodoe.files.options import option
from retrodoe.formula.expression import column
from retrodoe.names import fold

_LARGEST_TABLE, _LARGEST_STREAMED = 200_000, 5_000  # rows; a stream is read once more for this
_UNLIKELY = 5  # ties that chance would give; that there is none has a probability of 0.7%
_FEW_OUTCOMES = 10
_COUNT_NAMES = {"freq", "_freq", "frequency", "count", "counts", "n", "fw", "fweight"}
_AS_THEY_ARE = "If the rows are meant as they are, give imputations=False (--no-imputations)."


def refuse_lookalikes(
    request: Request, source: Source, roles: Roles, parts: Partitions[Screened], summary: RowSummary
) -> None:
    if far := {name: found for name, spikes in summary.spikes.items() if (found := spikes.far())}:
        raise RODError(spikes_message(far, _declared(request, roles)))
    if len(parts.imputations) > 1:
        return
    if request.imputations is None:
        _refuse_copies(source, roles, parts)
    is_survey = roles.strata or roles.clusters or roles.fpc or roles.replicates
    is_plain = request.frequency is None and not (is_survey or roles.family.exposure)
    most = _LARGEST_TABLE if parts.in_memory else _LARGEST_STREAMED
    if is_plain and request.weights is not None and 0 < sum(summary.sizes) <= most:
        _refuse_counts(roles, parts)


def _declared(request: Request, roles: Roles) -> dict[str, tuple[object, ...]]:
    """By column. Codes for all columns are kept for those that are read."""
    if isinstance(request.missing, dict):
        return {_as_in(name, roles): codes for name, codes in request.missing.items()}
    others = (roles.weights, roles.frequency, roles.family.exposure, roles.strata, roles.clusters)
    names = (
        *roles.row_columns,
        *filter(None, others),
        *(roles.where.columns if roles.where else ()),
    )
    return dict.fromkeys(names, request.missing) if request.missing else {}


def _as_in(name: str, roles: Roles) -> str:
    alike = [other for other in roles.formula_columns if fold(other) == fold(name)]
    return alike[0] if len(alike) == 1 else name


def _refuse_copies(source: Source, roles: Roles, parts: Partitions[Screened]) -> None:
    copies = copies_in(parts.whole, roles) if isinstance(parts, InMemory) else None
    for name, count in numbering_columns(source, roles).items():
        if copies or fold(name) != "imp":  # which may be short for anything
            raise RODError(
                f"'{name}' seems to number {count} imputed copies of the same rows. As different "
                f"people, they would make every interval too short. Give "
                f"{option('imputations', name)}. {_AS_THEY_ARE}"
            )
    if copies:
        layout = "in adjacent rows" if copies.side_by_side else "one table after another"
        raise RODError(
            f"The rows look like {copies.count} imputed copies of {copies.people:,} people, "
            f"{layout}: many come back unchanged, and the others differ at random. As different "
            "people, they would make every interval too short. Number the copies from 1 in a "
            f"column, and name it with imputations= (--imputations). {_AS_THEY_ARE} If they are "
            "repeated measures, also name the people with Survey(clusters=...) (--clusters)."
        )


def _refuse_counts(roles: Roles, parts: Partitions[Screened]) -> None:
    table = parts.reduce(partial(_listed, roles), np.vstack)
    weights, responses = table[:, 0], 1 + len(roles.formula.response.node.columns)
    if (weights != np.round(weights)).any() or weights.max() < 2:
        return
    outcomes, settings = _numbered(table[:, 1:responses]), _numbered(table[:, responses:])
    if any(pd.Series(weights).groupby(by).nunique().max() < 2 for by in (outcomes, settings)):
        return  # as a person's weight is the same in each wave of a panel
    is_named = fold(roles.weights or "") in _COUNT_NAMES
    if any(
        _is_contingency_table(outcomes[rows], settings[rows], is_named)
        for rows in (weights > 0, weights >= 0)
    ):
        remedy = option("frequency", roles.weights) if roles.weights else "them as frequency="
        raise RODError(
            f"The weights '{roles.weights or 'weights'}' look like the counts of a frequency "
            f"table: whole numbers, with each combination listed once. As weights they would "
            f"stand for {np.count_nonzero(weights):,} rows, and not {weights.sum():,.0f}. Give "
            f"{remedy} in place of weights=. If they are meant as sampling weights, add "
            "frequency=False (--no-frequency)."
        )


def _listed(roles: Roles, part: Screened) -> Floats:
    """The weight and the formula's columns, in the used rows and in those of weight 0."""
    columns = [part.columns[column(name)].values for name in roles.formula_columns]
    table = np.column_stack([part.weights, *columns])
    return table[part.used | (part.weights == 0) & ~np.isnan(table).any(axis=1)]


def _numbered(table: Floats) -> pd.Series:
    """A number for each row's combination of values."""
    frame = pd.DataFrame(table).assign(constant=0)
    return frame.groupby(list(frame.columns)).ngroup()


def _is_contingency_table(outcomes: pd.Series, settings: pd.Series, is_named: bool) -> bool:
    """Whether rows with the same predictors share a response too seldom to be people.

    A table of means has one row for each setting, or responses that all differ, and is not one.
    """
    by_outcome, by_setting = outcomes.value_counts().to_numpy(), settings.value_counts().to_numpy()
    rows = len(outcomes)
    cells = (settings * (outcomes.max() + 1) + outcomes).value_counts().to_numpy()
    if min(len(by_outcome), len(by_setting)) < 2 or 1.5 * len(by_outcome) > rows:
        return False
    if len(cells) == len(by_outcome) * len(by_setting) and not np.ptp(cells):
        return True  # crossed in full, perhaps with variables that the formula leaves out
    ties = cells @ (cells - 1) / 2
    expected = (
        by_setting @ (by_setting - 1) / 2 * (by_outcome @ (by_outcome - 1)) / rows / (rows - 1)
    )
    if is_named and len(by_outcome) <= _FEW_OUTCOMES:
        return bool(ties < expected)
    return bool(not ties and expected >= _UNLIKELY)
