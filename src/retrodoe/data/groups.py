"""Random intercepts: check the groups, take the predictors' means in them, and size them.

A group's effect may follow its mean of a predictor, and would then be credited to that predictor.
So those means join the blocks (Mundlak, 1978). Their coefficients are the context effects.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.data.grouping import Nesting, Within
from retrodoe.data.mixed import fit_mixed
from retrodoe.data.partitions import Partitions
from retrodoe.data.sample import Sample
from retrodoe.data.schema import Schema, Variable
from retrodoe.data.screening import Screened
from retrodoe.errors import RODError, counted
from retrodoe.formula.columns import Kind
from retrodoe.formula.expression import BETWEEN, CONTEXT, GROUPWISE, WITHIN, Node
from retrodoe.threads import spans

_SPAN = 16_384  # rows
_CONSTANT = 1e-6  # of a column's variance: what rounding a group's mean in a file leaves
_KNOWN = 0.01  # of the variance of a column's means, that other columns leave
_ODD, _SLIGHT = 2, 0.05  # groups whose means differ, and the part of the variance in that


def refuse_degenerate(labels: Sequence[str], counts: Sequence[int], rows: int) -> None:
    """The groupings run from the outermost."""
    if counts and counts[0] == 1:
        raise RODError(
            f"The grouping '{labels[0]}' has one group in the {rows:,} rows used, so there is no "
            "variance between groups. Leave it out of the formula."
        )
    for at, (label, count) in enumerate(zip(labels, counts, strict=True)):
        if at and count == counts[at - 1]:
            raise RODError(
                f"Each group of '{labels[at - 1]}' has just one of '{label}', so their variances "
                "cannot be told apart. Write the larger groups first, as in (1 | district/school), "
                "or keep one of the two."
            )
        if count == rows:
            raise RODError(
                f"The grouping '{label}' has one row in each of its {count:,} groups, so their "
                "variance cannot be told from the noise. Leave it out of the formula."
            )


def parents_of(groups: Sequence[Variable], parts: Partitions[Screened]) -> Ints:
    """As `Nesting` has them. The groupings are the last of a part's values."""
    count = len(groups[-1].kind.labels)

    def of(part: Screened) -> Ints:
        values, found = part.values[-len(groups) :], np.zeros((len(groups), count), np.int64)
        codes = np.array([g.recode(v) for g, v in zip(groups, values, strict=True)], np.int64)
        found[:, codes[-1]] = codes
        return found

    return parts.reduce(of, np.maximum.reduce) if groups[1:] else np.arange(count)[None]


def with_mean_states(schemas: Sequence[Schema]) -> Schema:
    """The first imputation's schema, with the groups' means averaged over them all."""
    first = schemas[0]
    keys = [str(own.node) for own in (*first.predictors, *first.blocks) if own.node.op in GROUPWISE]
    means = {key: np.mean([schema.states[key] for schema in schemas], axis=0) for key in keys}
    return replace(first, states={**first.states, **means})


class Grouped:
    """One imputation's rows, sorted by group, and with the formula's own blocks alone."""

    def __init__(self, schema: Schema, sample: Sample, parents: Ints) -> None:
        assert sample.group is not None
        self._parents, self._weights = parents, sample.weights / sample.exposures
        self._shares = self._weights / self._weights.sum()
        self._levels = [Within(own[sample.group], self._weights) for own in parents]
        self._schema, self._sample, self._states = schema, sample, dict(schema.states)
        self._split_predictors()

    def _means(self, node: Node, level: int, values: Floats) -> Floats:
        """By row. They are kept for prediction, with the overall mean last."""
        groups, overall = self._levels[level], np.average(values, weights=self._weights)
        state = np.full(len(self._schema.groups[level].kind.labels) + 1, overall)
        state[groups.categories] = groups.means(values - overall) + overall
        self._states[str(node)] = state
        return np.asarray(state[groups.categories][groups.run])

    def _split_predictors(self) -> None:
        """So far, within(x) and between(x) are both x."""
        x, label = list(self._sample.x), self._schema.groups[-1].label
        for at, predictor in enumerate(self._schema.predictors):
            if (op := predictor.node.op) in (WITHIN, BETWEEN):
                means, whole = self._means(predictor.node, -1, x[at]), x[at].std()
                # Rounding must not part values that are the same.
                grid = 2.0 ** np.floor(np.log2(1e-9 * whole))
                x[at] = np.round((means if op == BETWEEN else x[at] - means) / grid) * grid
                if x[at].var() < _CONSTANT * whole**2:
                    raise RODError(
                        f"'{predictor.label}' is constant, since the column does not vary {op} the "
                        f"groups of '{label}'. Name the plain column in its place."
                    )
        self._sample = replace(self._sample, x=tuple(x))

    def _columns(self) -> Iterator[tuple[str, Node, Floats]]:
        """Each predictor's line or indicators; then the blocks of one column."""
        schema, sample = self._schema, self._sample
        for variable, values in zip(schema.predictors, sample.x, strict=True):
            if not variable.is_category:
                yield variable.label, variable.node, values
            for code, label in list(enumerate(variable.kind.labels))[1:]:
                node = Node("==", (variable.node, Node("text", value=label)))
                yield f"{variable.label}[{label}]", node, 1.0 * (values == code)
        ends = np.cumsum([block.width for block in schema.declared_blocks])
        for block, end in zip(schema.declared_blocks, ends, strict=True):
            if block.width == 1:
                yield block.label, block.node, sample.block_values[:, end - 1]

    def _standard(self, values: Floats) -> Floats:
        centred = values - values[0]  # exact for a constant
        centred -= self._shares @ centred
        centred /= np.sqrt(self._shares @ centred**2) or 1
        return np.asarray(centred)

    @cached_property
    def _lines(self) -> Floats:
        sample = self._sample
        pairs = zip(self._schema.predictors, sample.x, strict=True)
        blocks = [*(own.block_columns(values) for own, values in pairs), sample.block_values]
        return np.array([self._standard(column) for block in blocks for column in block.T]).T

    def contexts(self) -> tuple[Variable, ...]:
        """A column's means in the smallest groups inside which it varies, if they are new."""
        roots = np.sqrt(self._shares)
        lines, wanted, means = self._lines, [], []
        for label, node, values in self._columns():
            values = self._standard(values)
            for level, groups in reversed(list(enumerate(self._levels))):
                own = groups.means(values)[groups.run]
                if np.sum((roots * (values - own)) ** 2) > _CONSTANT:
                    if not self._is_balanced(own, groups):
                        node = Node(CONTEXT, (node, Node("number", value=float(level))))
                        wanted.append(Variable(f"{CONTEXT}({label})", node, Kind()))
                        means.append(own)
                    break
        left = np.zeros((lines.shape[1] + len(means),) * 2)
        for span in spans(len(lines), _SPAN):
            columns = np.vstack([lines[span].T, *(own[span] for own in means)]) * roots[span]
            left += columns @ columns.T
        floors = np.maximum(_KNOWN * left.diagonal(), _CONSTANT)
        floors[: lines.shape[1]] = 1e-9
        is_new = np.zeros(len(left), bool)
        for at in range(len(left)):
            is_new[at] = left[at, at] > floors[at]
            if is_new[at]:
                left -= np.outer(left[at], left[at] / left[at, at])
        return tuple(own for own, new in zip(wanted, is_new[lines.shape[1] :], strict=True) if new)

    def _is_balanced(self, means: Floats, groups: Within) -> bool:
        """But for a group or two, as after a missed visit. Its means would only mark those."""
        own = means[groups.firsts]
        odd = np.count_nonzero((own - np.median(own)) ** 2 > _CONSTANT)
        return bool(odd <= _ODD < groups.count - odd and self._shares @ means**2 < _SLIGHT)

    def finished(self, contexts: Sequence[Variable]) -> tuple[Schema, Sample]:
        """With those blocks, and with the variances that a regression on lines gives."""
        schema, sample = self._schema, self._sample
        columns = {node: values for _, node, values in self._columns()}
        means = [
            self._means(c.node, int(c.node.args[1].value), columns[c.node.args[0]])
            for c in contexts
        ]
        sample = replace(sample, block_values=np.column_stack([sample.block_values, *means]))
        lines = np.vstack([np.ones(len(sample)), self._lines.T, *map(self._standard, means)]).T
        self._require_room(lines[:, 1:])
        each = sample.weights / sample.frequencies / sample.exposures
        units = np.ones(self._parents.shape)
        for own, groups, parents in zip(units, self._levels, self._parents, strict=True):
            places = np.searchsorted(groups.categories, parents).clip(max=groups.count - 1)
            own[:] = groups.means(each)[places]
        sample = replace(sample, nesting=Nesting(self._parents, units, np.zeros(len(units))))
        sample, _ = fit_mixed(schema.family, sample, lines)
        blocks = (*schema.declared_blocks, *contexts)
        return replace(schema, blocks=blocks, states=self._states), sample

    def _require_room(self, lines: Floats) -> None:
        schema, response = self._schema, self._standard(self._sample.response)
        if np.abs(self._levels[-1](response)).max() < 1e-9:
            raise RODError(
                f"'{schema.response.label}' never changes within a group of "
                f"'{schema.groups[-1].label}'. Use one row for each group, without that grouping."
            )
        for variable, groups in zip(schema.groups, self._levels, strict=True):
            if groups.count <= (used := spent_between(groups, lines)):
                raise RODError(
                    f"The grouping '{variable.label}' has {counted(groups.count, 'group')}, and "
                    f"the constant, the columns that describe groups and the predictors' means in "
                    f"them take {used:,} degrees of freedom, which leaves none for their variance. "
                    f"Give each a fixed effect instead, as in y ~ x | C({variable.label})."
                )


def spent_between(groups: Within, columns: Floats) -> int:
    """The constant, and the combinations of centred columns that vary between groups alone."""
    means, total = groups.means(columns), groups.weights.sum()
    whole = columns.T * (groups.row_weights / total) @ columns
    inside = whole - means.T * (groups.weights / total) @ means
    ranks = [np.linalg.matrix_rank(gram, 1e-8, hermitian=True) for gram in (whole, inside)]
    return int(1 + ranks[0] - ranks[1])
