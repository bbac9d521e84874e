"""Codes that a file labels Refused or the like. As a number or in an order, they are missing."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from retrodoe.arrays import Floats
from retrodoe.data.inspection import RowFilter
from retrodoe.data.profiles import with_value_labels
from retrodoe.data.request import Roles
from retrodoe.data.schema import Missing, series_of
from retrodoe.data.sources import Source
from retrodoe.errors import counted
from retrodoe.files import missing_option
from retrodoe.formula.columns import CATEGORY, NUMBER, Kind, blanking, label_of
from retrodoe.formula.conversion import to_floats
from retrodoe.formula.expression import Node, column
from retrodoe.vocabulary import may_be_neutral, means_no_answer

Codes = dict[object, str]  # each with its label
_EQUALITIES = ("==", "!=")


def no_answers(kind: Kind) -> Codes:
    """An unordered factor has none: it shows them as the categories that they are."""
    if kind.name == CATEGORY and kind.ordered:
        scale = [(next(iter(kind.codes_of(label)), label), label) for label in kind.labels]
    else:
        scale = sorted(kind.value_labels.items()) if kind.name == NUMBER else []
    answers = [at for at, (_, label) in enumerate(scale) if not means_no_answer(label)]
    return {
        code: label
        for at, (code, label) in enumerate(scale)
        if means_no_answer(label)
        and not (may_be_neutral(label) and answers and answers[0] < at < answers[-1])
    }


def measured_columns(nodes: Collection[Node], but: Collection[str] = ("C",)) -> set[str]:
    """Those that stand alone, or under any operation `but` these."""
    inner = (arg for n in nodes for node in n.walk() if node.op not in but for arg in node.args)
    return {str(node.value) for node in (*nodes, *inner) if node.op == "column"}


def unnamed(codes: Codes, name: str, nodes: Iterable[Node]) -> Codes:
    """To ask whether a column equals a code is to want that code."""
    tests = [n for node in nodes for n in node.walk() if n.op in _EQUALITIES]
    sides = [side for test in tests if column(name) in test.args for side in test.args]
    named = {label_of(side.value) for side in sides if side.op in ("number", "text")}
    return {code: label for code, label in codes.items() if not named & {label_of(code), label}}


def described(name: str, counts: Mapping[object, int], codes: Codes) -> str:
    def shown(code: object) -> str:
        return f"'{code}'" if isinstance(code, str) else f"{label_of(code)} ('{codes[code]}')"

    found = (f"{shown(code)} in {counted(count, 'row')}" for code, count in counts.items())
    return f"'{name}' is {' and '.join(found)}"


def without_no_answers(
    source: Source, roles: Roles, row_filter: RowFilter | None, kinds: Mapping[str, Kind]
) -> tuple[Roles, RowFilter | None, list[str]]:
    """The roles and the filter with those codes as missing, and a note if any row has one."""
    coded = source.attrs.get("value_labels", {})
    amounts = filter(None, (roles.weights, roles.frequency, roles.family.exposure))
    measured = {name: with_value_labels(Kind(), coded.get(name, {})) for name in amounts}
    blocks = {
        block.node for block in roles.formula.blocks + roles.formula.groups
    }  # without an order
    measured |= {
        name: kinds[name]
        for name in roles.formula_columns
        if name in measured_columns(roles.nodes) or kinds[name].name == CATEGORY
        if not (kinds[name].labels and column(name) in blocks)
    }
    in_formula = _found(measured, roles.nodes, roles)
    ranked, in_filter = {}, {}
    if row_filter:
        names = measured_columns([row_filter.condition], but=_EQUALITIES)
        ranked = {name: kind for name, kind in row_filter.kinds.items() if name in names}
        in_filter = _found(ranked, [row_filter.condition], roles)
    notes = _notes(source, roles, row_filter, ranked | measured, in_filter | in_formula)
    if row_filter:
        row_filter = replace(row_filter, missing=_added(roles.missing, in_filter))
    return replace(roles, missing=_added(roles.missing, in_formula)), row_filter, notes


def _found(kinds: Mapping[str, Kind], nodes: list[Node], roles: Roles) -> dict[str, Codes]:
    found = {}
    for name, kind in kinds.items():
        if not roles.keeps_all(name):
            blanked, codes = blanking(roles.missing.get(name, ())), no_answers(kind)
            codes = {code: label for code, label in codes.items() if blanked(code) != ""}
            found[name] = unnamed(codes, name, nodes)
    return {name: codes for name, codes in found.items() if codes}


def _added(missing: Missing, found: Mapping[str, Codes]) -> Missing:
    return {**missing, **{name: (*missing.get(name, ()), *found[name]) for name in found}}


def _notes(
    source: Source,
    roles: Roles,
    row_filter: RowFilter | None,
    kinds: Mapping[str, Kind],
    found: Mapping[str, Codes],
) -> list[str]:
    def count(frame: pd.DataFrame) -> tuple[Floats, ...]:
        frame = frame[row_filter.passes(frame)] if row_filter else frame

        def values(name: str, kind: Kind, *codes: object) -> Floats:
            return to_floats(series_of(frame, name), kind, (*roles.missing.get(name, ()), *codes))

        def rows_with(name: str, code: object) -> float:
            rows = np.isnan(values(name, kinds[name], code)) & ~np.isnan(values(name, kinds[name]))
            if roles.frequency in (None, name):
                return float(rows.sum())
            return float(np.nansum(values(str(roles.frequency), Kind())[rows]))

        return tuple(np.array([rows_with(name, code) for code in found[name]]) for name in found)

    texts = {}
    for name, totals in zip(found, source.frames.total(count) if found else (), strict=True):
        if counts := {
            code: int(n) for code, n in zip(found[name], totals, strict=True) if 0 < n < np.inf
        }:
            texts[name] = described(name, counts, found[name])
    keep = missing_option(dict.fromkeys(texts, ()))
    return [
        f"{'; '.join(texts.values())}. These are no answers, and were taken as missing. To keep "
        f"them as values, give {keep}."
    ] * bool(texts)
