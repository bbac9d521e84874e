"""Everything needed to turn a new table into the same float arrays as at the fit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.errors import unknown
from retrodoe.families.family import GAUSSIAN, Family
from retrodoe.formula.columns import CATEGORY, Kind, distinct, is_blank, label_of
from retrodoe.formula.conversion import to_floats, unseen_categories
from retrodoe.formula.evaluate import Scope, States, Value
from retrodoe.formula.expression import CONTEXT, GROUPWISE, WITHIN, Node, column
from retrodoe.names import find_column, fold, matching_columns

Missing = Mapping[str, Sequence[object]]
UNKNOWN = -1  # the code of a category that the fit did not have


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
    groups: tuple[Variable, ...] = ()  # with random intercepts, the outermost first
    group_counts: tuple[int, ...] = ()  # of each, which a model file keeps without their labels
    strata: Variable | None = None  # with a baseline each, and not among `blocks`
    has_sets: bool = False  # whether those are many and small

    @property
    def declared_blocks(self) -> tuple[Variable, ...]:
        """The formula's. The means of columns in the groups follow them."""
        return tuple(block for block in self.blocks if block.node.op != CONTEXT)

    @property
    def controls(self) -> tuple[Variable, ...]:
        """Those, and any absorbed one."""
        return (*self.declared_blocks, *filter(None, [self.absorbed]))

    @property
    def contexts(self) -> list[int]:
        """The places, among the blocks' columns, of the predictors' means in the groups."""
        declared, own = self.declared_blocks, {block.node for block in self.declared_blocks}
        first = sum(block.width for block in declared)
        means = enumerate(self.blocks[len(declared) :], first)
        return [at for at, block in means if block.node.args[0] not in own]

    @property
    def all_blocks(self) -> tuple[Variable, ...]:
        return (*self.blocks, self.absorbed) if self.absorbed else self.blocks

    @property
    def identifiers(self) -> tuple[Variable, ...]:
        """The variables whose categories have effects, but no columns."""
        return (self.absorbed,) if self.absorbed else self.groups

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
        encoded = [v.recode(self._evaluate(scope, v.node, frame)) for v in variables]
        return [np.where(np.isinf(v), np.nan, v) if np.isinf(v).any() else v for v in encoded]

    def places(self, block: Variable, frame: pd.DataFrame) -> tuple[Ints, Flags]:
        """Each new row's category of an identifier, or `UNKNOWN`; and whether it is missing."""
        if self.groups and not has_columns(frame, block):  # they stand for an average group
            return np.full(len(frame), UNKNOWN), np.zeros(len(frame), bool)
        value = _categories(self, block, frame)
        places = pd.Index(block.kind.labels).get_indexer(pd.Index(value.kind.labels))
        is_missing = np.isnan(value.values)
        codes = np.where(is_missing, UNKNOWN, value.values).astype(int)
        return np.append(places, UNKNOWN)[codes], is_missing

    def _evaluate(self, scope: Scope, node: Node, frame: pd.DataFrame) -> Value:
        """A known group has its fitted mean. A new one's context is the average."""
        if node.op not in GROUPWISE:
            return scope.evaluate(node)
        block = self.groups[int(node.args[1].value) if node.op == CONTEXT else -1]
        places, is_missing = self.places(block, frame)
        means = self.states[str(node)][places]
        if node.op == CONTEXT:
            return Value(means, Kind())
        values, keys = (
            scope.numbers(node.args[0]),
            [series_of(frame, n) for n in block.node.columns],
        )
        own = pd.Series(values, frame.index).groupby(keys).transform("mean").to_numpy()
        means = np.where(is_missing, np.nan, np.where(places == UNKNOWN, own, means))
        return Value(values - means if node.op == WITHIN else means, Kind())


def has_columns(frame: pd.DataFrame, variable: Variable) -> bool:
    return all(matching_columns(name, frame.columns) for name in variable.node.columns)


def _combinations(schema: Schema, block: Variable, frame: pd.DataFrame) -> Value:
    node = block.node
    factors = {arg: _categories(schema, replace(block, node=arg), frame) for arg in node.args}
    codes = np.array([factor.values for factor in factors.values()])
    keys = Scope(factors, schema.states).combinations(node)
    is_new = (codes == UNKNOWN).any(axis=0) | ~np.isin(keys, schema.states[str(node)])
    known = {
        arg: replace(f, values=np.where(is_new, np.nan, f.values)) for arg, f in factors.items()
    }
    value = Scope(known, schema.states).evaluate(node)
    return replace(value, values=np.where(is_new & ~np.isnan(keys), UNKNOWN, value.values))


def _categories(schema: Schema, block: Variable, frame: pd.DataFrame) -> Value:
    """As the block's expression gives them, but with a code for a new one in place of an error."""
    if block.node.op == "combine":
        return _combinations(schema, block, frame)
    inner = block.node.args[0] if block.node.op == "C" else block.node
    name = inner.columns[0]
    if inner.op == "column" and (kind := schema.kinds[name]).name == CATEGORY:
        places, cells = distinct(series_of(frame, name), schema.missing.get(name, ()))
        codes = np.full(len(cells) + 1, np.nan)
        for at, cell in enumerate(cells):
            if (code := kind.place_of(cell, name)) is not None:
                codes[at] = code
            elif not is_blank(label_of(cell)):
                codes[at] = UNKNOWN
        return Value(codes[places], kind)
    if inner.op == "C":
        return _categories(schema, replace(block, node=inner), frame)
    numbers = schema.scope(frame, [block]).evaluate(inner)
    is_new = np.isfinite(numbers.values) & ~np.isin(numbers.values, schema.states[str(block.node)])
    known = replace(numbers, values=np.where(is_new, np.nan, numbers.values))
    value = Scope({inner: known}, schema.states).evaluate(block.node)
    return replace(value, values=np.where(is_new, UNKNOWN, value.values))
