"""Prepare every imputation's rows under one schema, which is learnt from all of them together."""

from dataclasses import replace
from typing import Any

from retrodoe.data.groups import with_mean_states
from retrodoe.data.imputations.agreement import checked_agreement
from retrodoe.data.imputations.notices import repetition_warnings
from retrodoe.data.partitions import InMemory, Stacked
from retrodoe.data.prepare import Prepared, prepare, weight_array
from retrodoe.data.request import CURRENT, Request
from retrodoe.data.schema import Schema
from retrodoe.data.sources import Source
from retrodoe.errors import RODError


def prepare_imputations(request: Request, source: Source, like: Schema | None = None) -> Prepared:
    """As `prepare`, which is all that data without imputations need. Counts are of people."""
    sources = [replace(source, frames=frames) for frames in source.frames.imputations]
    if len(sources) == 1:
        return _with_repetition_warnings(request, prepare(request, source, like))
    if not isinstance(request.weights, str | None):
        request = replace(request, weights=weight_array(request.weights, source.index))
    try:
        schema = prepare(request, source, like).schema
    except RODError:
        _each(request, sources, like=like)  # the same fault, without counting every copy of a row
        raise
    each = _each(request, sources, common=schema)
    imputations = tuple(prepared.rows for prepared in each)
    warnings = checked_agreement(imputations, [prepared.dropped for prepared in each])
    return replace(
        each[0],
        schema=with_mean_states([prepared.schema for prepared in each]),
        rows=Stacked(imputations),
        notes=(*each[0].notes, f"The results are pooled over {len(each)} imputations."),
        warnings=(*each[0].warnings, *warnings),
    )


def _with_repetition_warnings(request: Request, prepared: Prepared) -> Prepared:
    """A panel may repeat its rows, and then names its clusters."""
    is_told = any("imputations=" in warning for warning in prepared.warnings)
    is_clustered = request.design is not None and request.design.clusters is not None
    is_meant = request.imputations is False or request.conventions != CURRENT
    if is_told or is_clustered or is_meant or not isinstance(prepared.rows, InMemory):
        return prepared
    found = repetition_warnings(prepared.rows.whole)
    return replace(prepared, warnings=(*prepared.warnings, *found))


def _each(request: Request, sources: list[Source], **schemas: Any) -> list[Prepared]:
    found = [prepare(request, sources[0], **schemas)]
    for number, source in enumerate(sources[1:], 2):
        try:
            found.append(prepare(request, source, **schemas))
        except RODError as error:
            raise RODError(f"In imputation {number}: {error}") from None
    return found
