"""Fixed values and bounds as a user gives them, and settings as a user reads them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from retrodoe.analysis.climbing import Space
from retrodoe.analysis.region import Region, Side
from retrodoe.arrays import Floats
from retrodoe.data.schema import Schema, Variable
from retrodoe.errors import RODError, listing
from retrodoe.fitting.blocks import block_slices
from retrodoe.fitting.pipeline import Estimate
from retrodoe.formula.columns import number_in
from retrodoe.lattice.axis import Axis
from retrodoe.names import fold


def _is_of_column(variable: Variable) -> bool:
    node = variable.node
    return node.op in ("log", "C") and node.args[0].op == "column"


def setting_name(predictor: Variable) -> str:
    """A logarithm is set in its column's own units, and so goes by that name."""
    return predictor.node.columns[0] if _is_of_column(predictor) else predictor.label


def shown(predictor: Variable, value: float) -> Any:
    if predictor.node.op == "log" and _is_of_column(predictor):
        return float(f"{np.exp(value):.14g}")
    found = predictor.kind.show(np.array([value]))[0]
    return float(found) if isinstance(found, float) else found


def _encoded(schema: Schema, variable: Variable, name: object, value: Any) -> Floats:
    """One row. A value is in the units of the name that it was given under."""
    if np.ndim(value) or isinstance(value, set | Mapping):
        raise RODError(f"'{name}' takes one value here, not {value!r}.")
    columns = variable.node.columns
    if len(columns) == 1 and (variable.is_category or fold(name) == fold(columns[0])):
        if variable.is_category and fold(name) != fold(columns[0]):
            found = variable.kind.place_of(value, name)
            return np.array([np.nan if found is None else found], float)
        return schema.encode(pd.DataFrame({columns[0]: [value]}), [variable])[0]
    number = variable.kind.place_of(value, name) if variable.is_category else number_in(value)
    return np.array([np.nan if number is None else number], float)


def _value(schema: Schema, variable: Variable, name: object, value: Any) -> Floats:
    if np.isnan(found := _encoded(schema, variable, name, value)).any():
        known = f" Use one of {listing(variable.kind.labels)}." if variable.is_category else ""
        raise RODError(f"{value!r} is no value of '{name}'.{known}")
    return found


def _mapping(option: str, given: Any, example: str) -> Mapping[Any, Any]:
    given = given.to_dict() if isinstance(given, pd.Series) else given
    if given is not None and not isinstance(given, Mapping):
        raise RODError(f"{option} is a dict by predictor, such as {example}, not {given!r}.")
    return given or {}


def _no_rows(predictor: Variable, axis: Axis, what: str) -> RODError:
    low, high = (shown(predictor, end) for end in (axis.low, axis.high))
    return RODError(
        f"The data have no rows with '{setting_name(predictor)}' {what}: it runs from {low} to "
        f"{high}. Give values that the data reach."
    )


def _span(side: Side, axis: Axis, low: float, high: float) -> Floats | None:
    """As places. None if the rows have no value there, or near there."""
    slack = 1e-9 * (axis.high - axis.low)
    if side.is_discrete:
        inside = side.places[(side.values >= low - slack) & (side.values <= high + slack)]
        return inside[[0, -1]] if len(inside) else None
    if low > axis.high + slack or high < axis.low - slack:
        return None
    return side.place(np.array([low, high]))


def _ends(schema: Schema, at: int, name: object, given: Any) -> list[float]:
    predictor = schema.predictors[at]
    if not predictor.kind.ordered:
        raise RODError(
            f"The categories of '{name}' have no order to bound. Choose one with fixed=."
        )
    if isinstance(given, str | Mapping | set) or np.ndim(given) != 1 or len(given) != 2:
        raise RODError(f"The bounds of '{name}' are a pair, low and high, not {given!r}.")
    low, high = given
    if predictor.node.op == "log" and fold(name) != fold(predictor.label) and low == 0:
        low = None
    ends = [
        open_end if end is None or end == open_end else _value(schema, predictor, name, end)[0]
        for end, open_end in ((low, -np.inf), (high, np.inf))
    ]
    if ends[0] > ends[1]:
        raise RODError(f"The bounds of '{name}' must be low and then high, not {given!r}.")
    return ends


def constrained(
    schema: Schema, estimate: Estimate, region: Region, fixed: Any, bounds: Any
) -> tuple[Space, Floats]:
    """Where to search; and one row of the blocks' columns, at their average unless fixed."""
    spans, blocks = np.tile([0.0, 1.0], (len(region.sides), 1)), estimate.block_centre.copy()
    of_blocks = zip(schema.blocks, block_slices(schema.blocks), strict=True)
    by_name = {fold(n): own for own in of_blocks for n in (own[0].label, setting_name(own[0]))}
    wanted: dict[int, tuple[list[float], str]] = {}
    for name, value in _mapping("fixed", fixed, '{"dose": 20}').items():
        if fold(name) in by_name:
            block, columns = by_name[fold(name)]
            blocks[columns] = block.block_columns(_value(schema, block, name, value))[0]
            continue
        at = schema.position(name)
        wanted[at] = [_value(schema, schema.predictors[at], name, value)[0]] * 2, f"at {value}"
    for name, given in _mapping("bounds", bounds, '{"dose": (10, 30)}').items():
        if (at := schema.position(name)) in wanted:
            raise RODError(f"'{name}' is both fixed and bounded. Give it in one of the two.")
        wanted[at] = _ends(schema, at, name, given), f"within {tuple(given)}"
    for at, (ends, what) in wanted.items():
        axis = estimate.surface.axes[at]
        if (span := _span(region.sides[at], axis, *ends)) is None:
            raise _no_rows(schema.predictors[at], axis, what)
        spans[at] = span
    return Space(region, *spans.T), blocks[None]
