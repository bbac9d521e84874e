"""Evaluate one partition, and decide with one mask which of its rows are used."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retrodoe import limits
from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.data.inspection import RowFilter, visible
from retrodoe.data.request import Roles
from retrodoe.data.schema import series_of
from retrodoe.data.survey import unit_keys
from retrodoe.errors import RODError, counted
from retrodoe.formula.columns import Kind, distinct
from retrodoe.formula.conversion import to_floats
from retrodoe.formula.evaluate import Scope, States, Value
from retrodoe.formula.expression import SURV, Node, column

ZERO_WEIGHT = "zero weight"
ZERO_FREQUENCY = "zero frequency"
OTHER_GROUP = "in another group"
NO_TIME = "no time at risk"


def not_finite(label: str) -> str:
    return f"{label} is not finite"


def unusable(weights: Floats) -> Flags:
    return (weights < 0) | np.isinf(weights)


def bad_weights_error(
    name: str, count: int, first_row: int, *, replicate: bool = False
) -> RODError:
    fault = "infinite" if replicate else "negative or infinite"
    return RODError(
        f"The weights '{name}' are {fault} in {counted(count, 'row')}, first in "
        f"row {first_row:,}. Correct them, or declare the code with missing= (--missing)."
    )


def _not_a_count(name: str, value: float, row: int) -> RODError:
    return RODError(
        f"The frequency '{name}' is {value:.12g} in row {row:,}, but must be a whole number from 0 "
        f"to {limits.FREQUENCY:,}. Give sampling weights as weights= (--weights), and declare a "
        "code with missing= (--missing)."
    )


@dataclass(frozen=True)
class Screened:
    """A partition's rows, with the reasons for which some are left out. A row counts once."""

    first_row: int
    columns: Mapping[Node, Value]
    weights: Floats
    used: Flags
    dropped: Mapping[str, int]
    bad_weights: Mapping[str, Ints]  # by column, the rows whose weight cannot be used
    replicates: Floats | None
    units: pd.DataFrame | None  # each row's stratum and cluster; None outside the design
    fpc: Floats | None = None
    values: tuple[Value, ...] = ()  # of the response, predictors and blocks
    exposure: Floats | None = None
    frequency: Floats | None = None  # 1 where it is missing or unusable
    periods: Floats | None = None  # of Surv(), by used row; the response is then its event

    @property
    def frequencies(self) -> Floats | float:
        """Of the used rows."""
        return 1.0 if self.frequency is None else self.kept(self.frequency)

    def count(self, rows: Flags) -> int:
        """The rows that these stand for."""
        return int(np.count_nonzero(rows) if self.frequency is None else self.frequency @ rows)

    def kept(self, stored: Floats) -> Floats:
        return stored[self.used] if self.dropped else stored

    def without(self, reason: str, rows: Flags) -> "Screened":
        if not (rows.any() and (rows := rows & self.used).any()):
            return self
        count = self.count(rows)
        return replace(self, used=self.used & ~rows, dropped={**self.dropped, reason: count})


@dataclass(frozen=True)
class Screen:
    roles: Roles
    kinds: Mapping[str, Kind]
    first_rows: Ints
    row_filter: RowFilter | None
    where: str | None  # the filter as typed
    group: str | None
    weight_array: Floats | None

    def rows(self, frame: pd.DataFrame, at: int) -> Screened:
        """Apply the filter, the weights and the missing values."""
        roles, first_row = self.roles, int(self.first_rows[at])
        passes = self.row_filter.passes(frame) if self.row_filter else None
        columns = {column(name): self._value(frame, name, passes) for name in roles.row_columns}
        weights = self._numbers(frame, roles.weights) if roles.weights else self.weight_array
        replicates = [self._numbers(frame, name) for name in roles.replicates]
        part = Screened(
            first_row,
            columns,
            np.broadcast_to(1.0, len(frame)) if weights is None else weights,
            np.ones(len(frame), bool),
            {},
            {},
            np.column_stack(replicates) if replicates else None,
            None,
        )
        if roles.frequency:
            counts = self._numbers(frame, roles.frequency)
            is_count = (counts >= 0) & (counts <= limits.FREQUENCY) & (counts == np.round(counts))
            part = replace(part, frequency=np.where(is_count, counts, 1))
            part = part.without(ZERO_FREQUENCY, counts == 0)
        if passes is not None:
            part = part.without(f"not ({self.where})", ~passes)
        if roles.frequency:
            part = part.without(f"missing {roles.frequency}", np.isnan(counts))
            if len(wrong := np.flatnonzero(part.used & ~is_count)):
                raise _not_a_count(roles.frequency, counts[wrong[0]], first_row + wrong[0] + 1)
        named = dict(zip(roles.replicates, replicates, strict=True))
        # A replicate weight may be negative, as some in the American Community Survey are.
        faulty = {name: np.isinf(values) for name, values in named.items()}
        weight_name = roles.weights or "weights"
        if weights is not None:
            named = {weight_name: weights} | named
            faulty = {weight_name: unusable(weights)} | faulty
        bad = {name: np.flatnonzero(rows & part.used) for name, rows in faulty.items()}
        part = replace(part, bad_weights=bad)
        if weights is not None:
            # The checks refuse the second kind, but center() and its like are learnt before them.
            part = part.without(ZERO_WEIGHT, weights == 0)
            part = part.without("unusable weight", faulty[weight_name])
        if roles.by is not None:
            groups = Scope(columns, {}).evaluate(column(roles.by))
            part = part.without(f"missing {roles.by}", np.isnan(groups.values))
            if self.group is not None:
                labels = groups.kind.labels
                code = labels.index(self.group) if self.group in labels else -1
                part = part.without(OTHER_GROUP, groups.values != code)
        for name in roles.formula_columns:
            part = part.without(f"missing {name}", np.isnan(columns[column(name)].values))
        for name, values in named.items():
            part = part.without(f"missing {name}", np.isnan(values))
        if exposure := roles.family.exposure:
            exposures = self._numbers(frame, exposure)
            part = replace(part, exposure=exposures)
            part = part.without(f"missing {exposure}", np.isnan(exposures))
        if roles.fpc:
            part = replace(part, fpc=self._numbers(frame, roles.fpc))
        has_units = roles.strata or roles.clusters or roles.fpc
        return self._with_units(part, frame) if has_units else part

    def _value(self, frame: pd.DataFrame, name: str, passes: Flags | None) -> Value:
        kind, series = self.kinds[name], visible(frame, name, passes)
        if passes is not None and kind.labels and series.dtype.kind in "biufmM":
            # A code in a row that is filtered out need not be a known category.
            series = series.astype("category").where(passes)
        return Value(to_floats(series, kind, self.roles.missing.get(name, ())), kind)

    def _keys(self, frame: pd.DataFrame, name: str) -> pd.Series:
        series = series_of(frame, name)
        if not (codes := self.roles.missing.get(name)):
            return series
        places, values = distinct(series, codes)
        return series.where(np.array([*(value != "" for value in values), False])[places])

    def _numbers(self, frame: pd.DataFrame, name: str) -> Floats:
        return to_floats(series_of(frame, name), Kind(), self.roles.missing.get(name, ()))

    def _with_units(self, part: Screened, frame: pd.DataFrame) -> Screened:
        names = {"stratum": self.roles.strata, "cluster": self.roles.clusters}
        strata, clusters = (self._keys(frame, name) if name else None for name in names.values())
        keys = unit_keys(strata, clusters, part.first_row, len(frame))
        for role, name in names.items():
            part = part.without(f"missing {name}", keys[role].isna().to_numpy())
        exists = part.weights != 0
        if part.frequency is not None:
            exists &= part.frequency != 0
        return replace(part, units=keys[exists].dropna())

    def evaluated(self, states: States, part: Screened, _: int) -> Screened:
        """Compute the formula's expressions, and drop the rows where one is not finite."""
        scope = _scope_of_used(part, states)
        values = [scope.evaluate(node) for node in self.roles.nodes]
        before = part.used
        for factor, value in zip(self.roles.formula.factors, values, strict=True):
            finite = np.isfinite(value.values)
            if not finite.all():
                bad = np.zeros(len(before), bool)
                bad[before] = ~(finite if finite.ndim == 1 else finite.all(axis=1))
                part = part.without(not_finite(factor.label), bad)
        if is_survival := self.roles.nodes[0].op == SURV:
            is_empty = np.zeros(len(before), bool)
            start, stop, _ = values[0].values.T
            is_empty[before] = (start == stop) & (stop >= 0)
            part = part.without(NO_TIME, is_empty)
        if part.used is not before:
            values = [Value(value.values[part.used[before]], value.kind) for value in values]
        if is_survival:
            part = replace(part, periods=values[0].values[:, :2])
            values[0] = Value(values[0].values[:, 2], Kind())
        return replace(part, values=tuple(values))


def _scope_of_used(part: Screened, states: States) -> Scope:
    known = {node: Value(part.kept(v.values), v.kind) for node, v in part.columns.items()}
    return Scope(known, states)


def weighted_scope(part: Screened, states: States) -> tuple[Scope, Floats, Floats | float]:
    frequencies = part.frequencies
    return _scope_of_used(part, states), part.kept(part.weights) * frequencies, frequencies
