"""imputations=20: which holes are filled, and from what, and the completed tables."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from retrodoe import progress
from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.data import inspection
from retrodoe.data.imputations.copies import copies_in, numbering_columns
from retrodoe.data.imputations.long_form import SURE_MARKERS
from retrodoe.data.no_answers import without_no_answers
from retrodoe.data.partitions import InMemory, Stacked
from retrodoe.data.prepare import weight_array
from retrodoe.data.request import Request, Roles, resolve_roles
from retrodoe.data.schema import series_of
from retrodoe.data.screening import Screen, Screened
from retrodoe.data.sources import Source
from retrodoe.errors import RODError, counted, whole_number
from retrodoe.files.options import option
from retrodoe.formula.columns import unwrapped
from retrodoe.formula.evaluate import Scope, Value
from retrodoe.formula.expression import ELEMENTWISE, STATEFUL, Node, column
from retrodoe.names import fold

IMPUTED = "Missing values were imputed in"  # opens the note that the report's methods repeat
MOST_IMPUTATIONS, MOST_ROWS, MOST_IN_ALL = 1_000, 200_000, 10_000_000
_LEAST_PART, _LEAST_KNOWN = 0.2, 10  # of a column's values
_MOST_CATEGORIES = 20  # a block with more names units, such as people or firms
_NAMED = 6
_MAY_FAIL = (*ELEMENTWISE, "/", "^")
_ELSEWHERE = "impute with another program and pass the completed tables"


def is_count(imputations: object) -> bool:
    return isinstance(imputations, int) and not isinstance(imputations, bool)


def imputed(request: Request, source: Source, seed: int) -> Source:
    """The source as it came, unless the request has a number of imputations."""
    if not is_count(request.imputations):
        return source
    count, seed = whole_number("imputations", request.imputations, 2), whole_number("seed", seed, 0)
    frame = _table(request, source, count)
    screen, notes = _screen(request, source, frame)
    roles, part = screen.roles, screen.rows(frame, 0)
    _refuse_copies(source, roles, part, count)
    values = {name: part.columns[column(name)].values for name in roles.formula_columns}
    groupings = _groupings(screen, values)
    of_units = {name for names in groupings for name in names}
    free = [name for name in values if name not in (*_never_imputed(roles), *of_units)]
    holes = {name: np.isnan(values[name]) for name in free}
    _refuse_sparse({name: np.zeros(0, bool) for name in free if holes[name].all()})
    # Whatever stands in the holes, the rows that are left out then are so for another reason.
    anyhow = {name: np.where(h, h.argmin(), np.arange(len(h))) for name, h in holes.items()}
    is_used = screen.rows(_completed(frame, anyhow), 0).used & _are_defined(roles, part.columns)
    rows = np.flatnonzero(is_used)
    holes = {name: own & is_used for name, own in holes.items() if own[rows].any()}
    if not holes:
        return _noted(source, ["No value had to be imputed, so the table was fitted once."])
    _refuse_sparse({name: own[rows] for name, own in holes.items()})

    units = [_numbered(frame, names, rows) for names in groupings]
    studied = (roles.formula.response, *roles.formula.predictors)
    measured = {name for factor in studied for name in factor.node.columns}
    known = {
        name: own[rows] for name, own in values.items() if name not in of_units or name in measured
    }
    drawn = _donors(screen, part, rows, known, units, count, seed)
    each = [{name: _placed(own[name], rows, len(frame)) for name in holes} for own in drawn]
    # A row such as one with log(a - b) is kept only if every imputation gives it a value.
    for sources in each:
        filled = {column(n): _taken(part.columns[column(n)], at) for n, at in sources.items()}
        is_used &= _are_defined(roles, {**part.columns, **filled})
    for sources in each:
        for at in sources.values():
            at[~is_used] = np.flatnonzero(~is_used)
    if notes:
        coded = {*holes, *roles.formula.response.node.columns}
        coded -= set(roles.where.columns if roles.where else ())
        frame = _without_codes(frame, {name: np.isnan(values[name]) for name in coded})
    tables = Stacked(tuple(InMemory(_completed(frame, sources)) for sources in each))
    note = _note({name: own[is_used] for name, own in holes.items()})
    return _noted(replace(source, frames=tables), [*notes, note])


def _table(request: Request, source: Source, count: int) -> pd.DataFrame:
    if len(source.frames.imputations) > 1:
        raise RODError(
            f"imputations={count} fills the holes of one table, and these data have several "
            f"imputations or plausible values already. Leave it out, or {_ELSEWHERE}."
        )
    if not isinstance(source.frames, InMemory):
        raise RODError(
            f"imputations={count} needs the rows in memory, and cannot work on a stream or a Dask "
            f"frame. Load the table (stream=False, --no-stream), or {_ELSEWHERE}."
        )
    if request.frequency:
        raise RODError(
            f"imputations={count} cannot be used with frequency=, since each of a row's repeats "
            "needs a draw of its own. Write the rows out: data.loc[data.index.repeat(counts)]."
        )
    frame: pd.DataFrame = source.frames.whole
    if count > MOST_IMPUTATIONS:
        raise RODError(f"imputations= can be at most {MOST_IMPUTATIONS:,}. Twenty are usual.")
    if len(frame) > MOST_ROWS or len(frame) * count > MOST_IN_ALL:
        raise RODError(
            f"{count:,} imputations of {len(frame):,} rows are too many: the limits are "
            f"{MOST_ROWS:,} rows, and {MOST_IN_ALL:,} over all imputations. Take fewer, or "
            f"{_ELSEWHERE}."
        )
    return frame


def _screen(request: Request, source: Source, frame: pd.DataFrame) -> tuple[Screen, list[str]]:
    """It reads the table as the fit will. With it comes any note on codes for no answer."""
    unused = [source.attrs.get("row_names"), *source.attrs.get("bookkeeping", ())]
    roles = inspection.with_labelled_codes(resolve_roles(request, source.header, unused), source)
    inspection.refuse_faults(source, roles)
    row_filter = inspection.read_filter(source, roles)
    _, kinds = inspection.read_kinds(source, roles, row_filter)
    roles, row_filter, notes = without_no_answers(source, roles, row_filter, kinds)
    named = isinstance(request.weights, str | None)
    weights = None if named else weight_array(request.weights, frame.index)
    return Screen(roles, kinds, np.zeros(1, int), row_filter, request.where, None, weights), notes


def _refuse_copies(source: Source, roles: Roles, part: Screened, count: int) -> None:
    """The number may be meant as that of imputations which the table has already."""
    names = [name for name in numbering_columns(source, roles) if fold(name) in SURE_MARKERS]
    if names or copies_in(part, roles):
        remedy = option("imputations", names[0]) if names else "the column that numbers them"
        raise RODError(
            f"imputations={count} would make new imputations, but the rows seem to be imputed "
            f"copies already. Give {remedy} in its place, or pass the original table."
        )


def _never_imputed(roles: Roles) -> list[str | None]:
    """The response, and whatever chooses or weighs the rows."""
    return [
        *roles.formula.response.node.columns,
        *(roles.where.columns if roles.where else ()),
        *(roles.by, roles.weights, roles.fpc, roles.family.exposure),
    ]


def _factors(screen: Screen) -> set[str]:
    """The columns whose values have no order."""
    nodes = (inner for outer in screen.roles.nodes for inner in outer.walk())
    args = (arg for node in nodes if node.op in ("C", "combine") for arg in node.args)
    worded = (name for name, kind in screen.kinds.items() if not kind.ordered)
    return {*worded, *(str(arg.value) for arg in args if arg.op == "column")}


def _groupings(screen: Screen, values: Mapping[str, Floats]) -> list[tuple[str, ...]]:
    """The columns that name each kind of unit. Units enter by the means of their other rows."""
    roles, factors = screen.roles, _factors(screen)
    found = [tuple(filter(None, own)) for own in ([roles.strata], [roles.strata, roles.clusters])]
    found += [tuple(group.node.columns) for group in roles.formula.groups]
    for names in (tuple(block.node.columns) for block in roles.formula.blocks):
        if all(name in factors or screen.kinds[name].labels for name in names):
            distinct = pd.DataFrame({name: values[name] for name in names}).value_counts()
            found += [names] * (len(distinct) > _MOST_CATEGORIES)
    return list(dict.fromkeys(filter(None, found)))


def _numbered(frame: pd.DataFrame, names: tuple[str, ...], rows: Ints) -> Ints:
    codes = [pd.factorize(series_of(frame, name).iloc[rows])[0] for name in names]
    return np.unique(np.transpose(codes), axis=0, return_inverse=True)[1].ravel()


def _are_defined(roles: Roles, columns: Mapping[Node, Value]) -> Flags:
    """False where known values give no number, as in the log of zero. Such a row is no donor."""
    scope, found = Scope(columns, {}), [~np.isinf(value.values) for value in columns.values()]
    for node in (inner for outer in roles.nodes for inner in outer.walk()):
        if node.op in _MAY_FAIL and node.columns and all(n.op not in STATEFUL for n in node.walk()):
            lacks = np.any([np.isnan(columns[column(n)].values) for n in node.columns], axis=0)
            found.append(lacks | np.isfinite(scope.evaluate(node).values))
    return np.asarray(np.all(found, axis=0))


def _refuse_sparse(holes: Mapping[str, Flags]) -> None:
    for name, own in holes.items():
        if (known := int((~own).sum())) < max(_LEAST_PART * len(own), _LEAST_KNOWN):
            has = (
                f"a value in only {known:,} of {counted(len(own), 'row')}" if known else "no value"
            )
            raise RODError(
                f"'{name}' has {has}, which is too few to impute from: it takes "
                f"{_LEAST_PART:.0%} of the rows, and at least {_LEAST_KNOWN}. Leave it out of the "
                "formula, or leave out imputations= to fit the rows that have it."
            )


def _donors(
    screen: Screen,
    part: Screened,
    rows: Ints,
    known: Mapping[str, Floats],
    units: list[Ints],
    count: int,
    seed: int,
) -> list[dict[str, Ints]]:
    """For each imputation and column, the place among `rows` of each row's donor, or its own."""
    try:
        from retrodoe.data.imputations.donors import Column, donors
    except ModuleNotFoundError:
        raise RODError(
            f"imputations={count} needs scikit-learn. Install it with pip install scikit-learn."
        ) from None
    roles, names = screen.roles, sorted(known)  # so that the formula's order cannot matter
    columns = [
        Column.of(
            known[name],
            ordered=name not in _factors(screen),
            is_response=name in roles.formula.response.node.columns,
        )
        for name in names
    ]
    if roles.by and roles.by not in known:
        columns.append(Column.of(part.columns[column(roles.by)].values[rows], ordered=False))
    amounts = (a[rows] for a in (part.weights, part.exposure) if a is not None)
    columns += [Column.of(amount, ordered=True) for amount in amounts if np.ptp(amount)]
    of_units = {name: _constant_within(known[name], units) for name in names}
    found = []
    progress.step(f"Imputing: 1 of {count}")
    for number, table in enumerate(donors(columns, units, count, seed), 2):
        drawn = zip(names, table.T, strict=False)
        found.append({n: _one_for_each(own, known[n], of_units[n]) for n, own in drawn})
        progress.step(f"Imputing: {min(number, count)} of {count}")
    return found


def _constant_within(values: Floats, units: list[Ints]) -> Ints | None:
    """The widest units of which a column is a trait, as a school's size is."""
    for groups in sorted(units, key=np.max):
        own = pd.Series(values).groupby(groups)
        if own.nunique().max() == 1 and (own.count() - 1).clip(lower=0).sum() >= _LEAST_KNOWN:
            return groups
    return None


def _one_for_each(donors: Ints, values: Floats, groups: Ints | None) -> Ints:
    """A unit's rows all get its known value, or else one draw."""
    if groups is None:
        return donors
    known_first = np.argsort(np.isnan(values), kind="stable")
    first = pd.Series(donors[known_first]).groupby(groups[known_first]).first()
    return np.where(np.isnan(values), first[groups], donors)


def _placed(donors: Ints, rows: Ints, length: int) -> Ints:
    sources = np.arange(length)
    sources[rows] = rows[donors]
    return sources


def _taken(value: Value, sources: Ints) -> Value:
    return replace(value, values=value.values[sources])


def _completed(frame: pd.DataFrame, sources: Mapping[str, Ints]) -> pd.DataFrame:
    """Cells are copied as they are, so a column keeps its type. The other columns are shared."""
    table, header = frame.copy(deep=False), list(map(str, frame.columns))
    for name, at in sources.items():
        table.isetitem(header.index(name), unwrapped(series_of(frame, name)).array.take(at))
    return table


def _without_codes(frame: pd.DataFrame, holes: Mapping[str, Flags]) -> pd.DataFrame:
    """The few codes that stay unfilled would be noted a second time."""
    table, header = frame.copy(deep=False), list(map(str, frame.columns))
    for name, own in holes.items():
        table.isetitem(header.index(name), unwrapped(series_of(frame, name)).mask(own).array)
    return table


def _note(holes: Mapping[str, Flags]) -> str:
    rows = np.any(list(holes.values()), axis=0)
    most = sorted(holes, key=lambda name: -holes[name].sum())
    listed = [f"{holes[name].sum():,} of '{name}'" for name in most[:_NAMED]]
    if rest := most[_NAMED:]:
        total = sum(holes[name].sum() for name in rest)
        listed.append(f"{total:,} of {counted(len(rest), 'other column')}")
    return (
        f"{IMPUTED} {rows.sum():,} of {len(rows):,} rows ({rows.mean():.0%}): {', '.join(listed)}."
    )


def _noted(source: Source, notes: list[str]) -> Source:
    return replace(
        source, attrs={**source.attrs, "notes": [*source.attrs.get("notes", ()), *notes]}
    )
