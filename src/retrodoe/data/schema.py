"""Everything needed to turn a new table into the same float arrays as at the fit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retrodoe.arrays import Floats
from retrodoe.errors import unknown
from retrodoe.families.family import GAUSSIAN, Family
from retrodoe.formula.columns import CATEGORY, Kind
from retrodoe.formula.conversion import to_floats, unseen_categories
from retrodoe.formula.evaluate import Scope, States, Value
from retrodoe.formula.expression import Node, column
from retrodoe.names import find_column, fold

Missing = Mapping[str, Sequence[object]]


@dataclass(frozen=True)
class Variable:
    """The response, a predictor or a block. Its categories are those that the fit's rows have."""

    label: str
    node: Node
    kind: Kind

    @property
    def is_category(self) -> bool:
        return self.kind.name == CATEGORY

    def recode(self, value: Value) -> Floats:
        """Values of the variable's expression, with categories in the variable's own codes."""
        if not self.is_category or value.kind.labels == self.kind.labels:
            return value.values
        place = {label: at for at, label in enumerate(self.kind.labels)}
        other = 0 if self.node.op == "combine" else -1  # see combined_blocks.py
        codes = np.array([*(place.get(label, other) for label in value.kind.labels), np.nan])
        given = np.nan_to_num(value.values, nan=-1).astype(int)
        recoded = codes[given]
        if (recoded < 0).any():
            unseen = [value.kind.labels[at] for at in np.unique(given[recoded < 0])]
            raise unseen_categories(self.label, unseen, self.kind.labels)
        return recoded

    @property
    def width(self) -> int:
        """The number of columns that it takes as a block."""
        if self.is_category:
            return len(self.kind.labels) - 1
        return int(self.node.args[1].value) if self.node.op in ("poly", "powers") else 1

    def block_columns(self, values: Floats) -> Floats:
        """Numbers as they are; categories effect coded, the last one being minus the rest."""
        if not self.is_category:
            return values.reshape(len(values), self.width)
        coding = np.vstack([np.eye(self.width), [[-1.0] * self.width, [np.nan] * self.width]])
        return coding[np.nan_to_num(values, nan=-1).astype(int)]


def read_columns(
    frame: pd.DataFrame, kinds: Mapping[str, Kind], missing: Missing, names: Iterable[str]
) -> dict[Node, Value]:
    return {
        column(name): Value(
            to_floats(series_of(frame, name), kinds[name], missing.get(name, ())), kinds[name]
        )
        for name in dict.fromkeys(names)
    }


def series_of(frame: pd.DataFrame, name: str) -> pd.Series:
    return frame.iloc[:, find_column(name, frame.columns)]


def block_matrix(blocks: Sequence[Variable], values: Sequence[Floats], rows: int) -> Floats:
    columns = [block.block_columns(v) for block, v in zip(blocks, values, strict=True)]
    return np.hstack([np.empty((rows, 0)), *columns])


def source_columns(variables: Iterable[Variable]) -> list[str]:
    return list(dict.fromkeys(name for v in variables for name in v.node.columns))


@dataclass(frozen=True)
class Schema:
    formula: str
    response: Variable
    predictors: tuple[Variable, ...]
    blocks: tuple[Variable, ...]
    kinds: Mapping[str, Kind]  # of the columns that the variables are computed from
    missing: Missing
    states: States
    family: Family = GAUSSIAN
    absorbed: Variable | None = None  # a block that has no columns, and is not among `blocks`

    @property
    def all_blocks(self) -> tuple[Variable, ...]:
        return (*self.blocks, self.absorbed) if self.absorbed else self.blocks

    @property
    def identifiers(self) -> tuple[Variable, ...]:
        """The variables whose categories have effects, but no columns."""
        return (self.absorbed,) if self.absorbed else ()

    @property
    def offsets(self) -> tuple[Variable, ...]:
        """The exposure, if a predicted mean is proportional to one."""
        name = self.family.offset
        return (Variable(name, column(name), Kind()),) if name else ()

    @property
    def names(self) -> list[str]:
        return [predictor.label for predictor in self.predictors]

    def position(self, name: object) -> int:
        """Which predictor a user means, by its label or by the one column behind it."""

        def squeezed(text: object) -> str:
            return fold(text).replace("`", "").replace(" ", "")

        for matches in (
            [label == name for label in self.names],
            [squeezed(label) == squeezed(name) for label in self.names],
            [predictor.node.columns == [name] for predictor in self.predictors],
        ):
            if sum(matches) == 1:
                return matches.index(True)
        raise unknown("predictor", name, self.names)

    def scope(self, frame: pd.DataFrame, variables: Iterable[Variable]) -> Scope:
        names = source_columns(variables)
        return Scope(read_columns(frame, self.kinds, self.missing, names), self.states)

    def encode(self, frame: pd.DataFrame, variables: Sequence[Variable]) -> list[Floats]:
        """Each variable's values on new rows; NaN where it is missing or not finite."""
        scope = self.scope(frame, variables)
        encoded = [variable.recode(scope.evaluate(variable.node)) for variable in variables]
        return [np.where(np.isinf(v), np.nan, v) if np.isinf(v).any() else v for v in encoded]
