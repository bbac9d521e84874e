"""Part one long table into its imputations, by the column that numbers them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from retrodoe.arrays import Flags
from retrodoe.data.imputations.agreement import Digest, refuse_other_lengths
from retrodoe.data.partitions import InMemory, Partitions, Stacked
from retrodoe.data.schema import series_of
from retrodoe.data.sources import Source
from retrodoe.errors import RODError, counted, listing
from retrodoe.formula.columns import label_of
from retrodoe.names import find_column, fold, matching_columns

# What mice, Stata (mi, then ice), SPSS and SAS call the column; then names that other data may use.
SURE_MARKERS = (".imp", "_mi_m", "_mj", "imputation_", "_imputation_")
MARKERS = (*SURE_MARKERS, "imputation", "implicate", "imp")
# The column that names a person, as the same programs have it; and Stata's flag of incomplete rows.
_PERSONS = {".imp": ".id", "_mi_m": "_mi_id", "_mj": "_mi"}
IDENTIFIERS = (*_PERSONS.values(), "_mi_miss")
ORIGINAL = "0"
_MOST = 1_000

Frames = Partitions[pd.DataFrame]


def sizes_by(frames: Frames, name: str) -> dict[str, int]:
    """The rows with each value of a column, in the order of their numbers. Missing is ""."""

    def count(frame: pd.DataFrame) -> Counter[str]:
        counts: Counter[str] = Counter()
        found = series_of(frame, name).value_counts(dropna=False)
        for value, rows in found[found > 0].iloc[: _MOST + 2].items():
            counts["" if pd.isna(value) else label_of(value)] += rows
        return counts

    sizes: Counter[str] = frames.reduce(count, lambda parts: sum(parts, Counter()))
    return {label: sizes[label] for label in sorted(sizes, key=lambda text: (len(text), text))}


def split_long_form(source: Source, given: str) -> Source:
    name = str(source.header[find_column(given, source.header)])
    sizes = sizes_by(source.frames, name)
    if "" in sizes:
        raise RODError(
            f"'{name}' is missing in {counted(sizes[''], 'row')}. Every row needs the number of "
            f"its imputation, or {ORIGINAL} if it is of the original data."
        )
    originals = sizes.pop(ORIGINAL, 0)
    if not 2 <= len(sizes) <= _MOST or max(sizes.values()) < 2:
        found = f"over {_MOST:,} values" if len(sizes) > _MOST else counted(len(sizes), "value")
        raise RODError(
            f"imputations= takes the column that numbers 2 to {_MOST:,} completed tables. "
            f"'{name}' has {found} other than {ORIGINAL}, which stands for the original data."
        )
    refuse_other_lengths(sizes)
    person = _present(_PERSONS.get(fold(name), ""), source.header)
    imputations = [source.frames.map(partial(_rows_of, name, label)) for label in sizes]
    notes = [f"Imputation 0 in '{name}' is the original data, and was left out."] * (originals > 0)
    if fold(name) == "_mi_m" and originals > max(sizes.values()):
        imputations = _with_complete_rows(source, name, person, imputations)
        notes = [
            "The data are in Stata's mlong style. Each imputation was joined by the complete rows "
            "of imputation 0, whose other rows were left out."
        ]
    if person is not None:
        imputations = _by_person(imputations, person, list(sizes))
    kept = [c for c in source.header if c != name and fold(c) not in IDENTIFIERS]
    return replace(
        source,
        frames=Stacked(tuple(imputations)),
        attrs={
            **source.attrs,
            "notes": [*source.attrs.get("notes", ()), *notes],
            "bookkeeping": [str(c) for c in source.header if c not in kept],
        },
    )


def _present(name: str, header: Sequence[object]) -> str | None:
    return name if name and matching_columns(name, header) else None


def _has(frame: pd.DataFrame, name: str, label: str) -> Flags:
    places, values = pd.factorize(series_of(frame, name))
    return np.array([*(label_of(value) == label for value in values), False])[places]


def _rows_of(name: str, label: str, frame: pd.DataFrame, _: int) -> pd.DataFrame:
    return frame[_has(frame, name, label)]


def _with_complete_rows(
    source: Source, name: str, person: str | None, imputations: list[Frames]
) -> list[Frames]:
    """In Stata's mlong style, an imputation holds only the rows that had a missing value."""
    if person is None or not isinstance(source.frames, InMemory):
        raise RODError(
            f"Imputation 0 in '{name}' has more rows than the others, as in Stata's mlong style. "
            "That needs the column '_mi_id', and rows that are in memory (stream=False). Or save "
            "the data after `mi convert flong`."
        )
    originals = _rows_of(name, ORIGINAL, source.frames.whole, 0)
    everyone = series_of(originals, person)

    def completed(frame: pd.DataFrame, _: int) -> pd.DataFrame:
        rows = pd.concat([originals[~everyone.isin(series_of(frame, person))], frame])
        return rows.iloc[np.argsort(series_of(rows, person).to_numpy(), kind="stable")]

    return [frames.map(completed) for frames in imputations]


def _by_person(imputations: list[Frames], person: str, labels: list[str]) -> list[Frames]:
    """Put every imputation's rows in the order of the first's."""

    def digest(frame: pd.DataFrame) -> Digest:
        return Digest.of([pd.util.hash_array(series_of(frame, person).to_numpy())])

    digests = [frames.reduce(digest, Digest.merged) for frames in imputations]
    first, lined_up = imputations[0], imputations[:1]
    for label, frames, found in zip(labels[1:], imputations[1:], digests[1:], strict=True):
        if not found.has_values_of(digests[0]).all():
            raise RODError(
                f"Imputed tables must hold the same rows, but imputations {listing(labels[:1])} "
                f"and '{label}' have different values of '{person}'. Filter all of them alike, or "
                "leave that to where= (--where)."
            )
        if found.has_order_of(digests[0]).all():
            lined_up.append(frames)
        elif isinstance(first, InMemory) and isinstance(frames, InMemory):
            theirs, ours = (
                np.argsort(series_of(f.whole, person).to_numpy(), kind="stable")
                for f in (first, frames)
            )
            lined_up.append(InMemory(frames.whole.iloc[ours[np.argsort(theirs)]]))
        else:
            raise RODError(
                f"Imputation '{label}' has its rows in another order than the first, which only "
                f"data in memory may. Sort them by '{person}', or give stream=False."
            )
    return lined_up
