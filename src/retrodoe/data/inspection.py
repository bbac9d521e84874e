"""The first passes over a table: which rows the filter keeps, and what their columns hold."""

import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retrodoe.arrays import Flags
from retrodoe.data.profiles import MOST_WORDS, Profile, decide, profile, with_value_labels
from retrodoe.data.request import FORMAT_2, Roles
from retrodoe.data.schema import Missing, Schema, read_columns, series_of
from retrodoe.data.sources import Source
from retrodoe.errors import RODError, listing
from retrodoe.formula.columns import CATEGORY, NUMBER, Kind, is_blank, label_of, number_in
from retrodoe.formula.evaluate import Scope
from retrodoe.formula.expression import COMPARISONS, STATEFUL, Node, column
from retrodoe.formula.tokens import as_typed
from retrodoe.names import fold

Profiles = tuple[list[int], list[Profile]]  # with the length of every partition


@dataclass(frozen=True)
class RowFilter:
    """The filter reads its columns its own way, so it can remove the rows that would spoil them."""

    condition: Node
    kinds: Mapping[str, Kind]
    missing: Missing

    def passes(self, frame: pd.DataFrame) -> Flags:
        scope = Scope(read_columns(frame, self.kinds, self.missing, self.kinds), {})
        return np.abs(scope.numbers(self.condition)) > 0


def visible(frame: pd.DataFrame, name: str, passes: Flags | None) -> pd.Series:
    """A column, without the text in the rows that the filter removes."""
    series = series_of(frame, name)
    return series if passes is None or series.dtype.kind in "biufmM" else series.where(passes)


def with_labelled_codes(roles: Roles, source: Source) -> Roles:
    """A missing value that was given by its label, such as "Refused", stands for its code."""
    missing = dict(roles.missing)
    for name, coded in source.attrs.get("value_labels", {}).items():
        words = {label_of(code) for code in missing.get(name, ()) if number_in(code) is None}
        if codes := [code for code, text in coded.items() if label_of(text) in words]:
            missing[name] = (*missing[name], *codes)
    return replace(roles, missing=missing)


def refuse_faults(source: Source, roles: Roles) -> None:
    """A file whose every column was loaded may have some that could not be read in full."""
    faults = source.attrs.get("faults", {}) if source.paths else {}
    design = (roles.weights, roles.strata, roles.clusters, roles.fpc, *roles.replicates)
    design += (roles.family.exposure, roles.frequency)
    for name in (*roles.row_columns, *design, *(roles.where.columns if roles.where else ())):
        if name in faults:
            raise RODError(faults[name])


def read_filter(source: Source, roles: Roles) -> RowFilter | None:
    if roles.where is None:
        return None
    if any(node.op in STATEFUL for node in roles.where.walk()):
        raise RODError("A filter cannot use center(), scale(), poly() or C(). Use plain values.")
    tests = [node for node in roles.where.walk() if node.op in COMPARISONS.values()]
    ranked = {arg for test in tests if test.op not in ("==", "!=") for arg in test.args}
    named = {arg for t in tests if any(a.op == "text" for a in t.args) for arg in t.args}
    names = roles.where.columns
    # There is no limit on words here: a filter may pick people by their identifiers.
    most = [sys.maxsize] * len(names)
    _, profiles = _profiles(source, roles, names, lambda f: [series_of(f, n) for n in names], most)
    kinds = {}
    for name, found in zip(names, profiles, strict=True):
        order = roles.categories.get(name) if column(name) in ranked else None
        if order and not found.words and column(name) not in named:
            order = None  # `grade > 2` compares numbers, whatever order the lattice gives them
        if column(name) in named - ranked and not found.words:
            found.declared |= bool(found.labels)  # digits held as text, as in zip == '007'
        kind = decide(found, as_factor=column(name) in named, order=order)
        kinds[name] = _labelled(kind, source, name)
    return RowFilter(roles.where, kinds, roles.missing)


def read_kinds(
    source: Source, roles: Roles, row_filter: RowFilter | None
) -> tuple[list[int], dict[str, Kind]]:
    """The length of every partition, and the kind of every column that the fit uses."""
    names = roles.row_columns

    def columns(frame: pd.DataFrame) -> list[pd.Series]:
        passes = row_filter.passes(frame) if row_filter else None
        return [visible(frame, name, passes) for name in names]

    blocks = roles.formula.blocks + roles.formula.groups
    in_blocks = {name for block in blocks for name in block.node.columns}
    most = [sys.maxsize if name in in_blocks else MOST_WORDS for name in names]
    sizes, profiles = _profiles(source, roles, names, columns, most, roles.by)
    factors = {n.args[0] for node in roles.nodes for n in node.walk() if n.op == "C"}
    kinds = {}
    for name, found in zip(names, profiles, strict=True):
        found.in_order &= roles.conventions != FORMAT_2
        kind = decide(found, as_factor=column(name) in factors, order=roles.categories.get(name))
        kinds[name] = _labelled(kind, source, name)
    return sizes, kinds


def _profiles(
    source: Source,
    roles: Roles,
    names: Sequence[str],
    columns: Callable[[pd.DataFrame], list[pd.Series]],
    most: Sequence[int],
    by: str | None = None,
) -> Profiles:
    def look(frame: pd.DataFrame) -> Profiles:
        missing = [roles.missing.get(name, ()) for name in names]
        as_groups = [name == by for name in names]
        return [len(frame)], list(map(profile, columns(frame), missing, most, as_groups))

    def merge(parts: list[Profiles]) -> Profiles:
        sizes: list[int] = []
        merged = list(map(Profile, names, most))
        for lengths, profiles in parts:
            for whole, later in zip(merged, profiles, strict=True):
                whole.absorb(later, rows_before=sum(sizes))
            sizes += lengths
        return sizes, merged

    return source.frames.reduce(look, merge)


def _labelled(kind: Kind, source: Source, name: str) -> Kind:
    coded = source.attrs.get("value_labels", {}).get(name)
    return with_value_labels(kind, coded) if coded else kind


def notes_on(schema: Schema) -> list[str]:
    """Readings that are right as a rule, and wrong often enough for the summary to state them."""
    notes = []
    for variable in (*schema.predictors, *schema.all_blocks):
        kind = variable.kind
        if kind.name == CATEGORY and (blanks := list(filter(is_blank, kind.labels))):
            notes.append(
                f"In '{variable.label}', {listing(blanks)} was kept as a category. If it means a "
                "missing value, declare it with missing= (--missing)."
            )
        folded = {label: fold(label).rstrip(".") for label in kind.labels}
        uses = Counter(folded.values())
        if alike := [label for label, spelling in folded.items() if uses[spelling] > 1]:
            notes.append(
                f"In '{variable.label}', {listing(alike)} differ only in letter case, spacing or "
                "a full stop, and were kept as separate categories."
            )
        if kind.name == NUMBER and len(kind.value_labels) > 2:
            notes.append(
                f"'{variable.label}' has value labels, and its codes were used as numbers. If "
                f"they are categories without an order, write C({as_typed(variable.label)})."
            )
    return notes
