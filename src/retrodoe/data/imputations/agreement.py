"""Check that imputed tables hold the same people in the same order, without holding their rows.

A person's place decides their part in a split, so all their copies must have the same place.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from retrodoe.arrays import Flags
from retrodoe.data.sample import Rows, Sample
from retrodoe.errors import RODError

Hashes = NDArray[np.uint64]


@dataclass(frozen=True)
class Digest:
    """For each column, sums of its values' hashes: plain, and weighted by place. They wrap."""

    rows: int
    plain: Hashes
    placed: Hashes

    @classmethod
    def of(cls, columns: Sequence[Hashes]) -> "Digest":
        places = np.arange(len(columns[0]), dtype=np.uint64)
        sums = np.array([(column.sum(), column @ places) for column in columns], np.uint64)
        return cls(len(places), sums[:, 0], sums[:, 1])

    @classmethod
    def merged(cls, parts: "list[Digest]") -> "Digest":
        whole = parts[0]
        for part in parts[1:]:
            placed = whole.placed + part.placed + part.plain * np.uint64(whole.rows)
            whole = cls(whole.rows + part.rows, whole.plain + part.plain, placed)
        return whole

    def has_values_of(self, other: "Digest") -> Flags:
        return np.asarray(self.plain == other.plain)

    def has_order_of(self, other: "Digest") -> Flags:
        return np.asarray(self.has_values_of(other) & (self.placed == other.placed))


def refuse_other_lengths(lengths: Mapping[str, int]) -> None:
    (first, expected), *others = lengths.items()
    for label, length in others:
        if length != expected:
            raise RODError(
                f"Imputed tables must hold the same rows, but imputation {first} has {expected:,} "
                f"and imputation {label} has {length:,}. Pass them whole, and choose rows with "
                "where= (--where)."
            )


def _digest(sample: Sample) -> Digest:
    units = sample.row if sample.unit is None else sample.unit
    columns = (sample.row, units, sample.y, *sample.x, *sample.block_values.T)
    hashes = [pd.util.hash_array(np.asarray(column, float) + 0.0) for column in columns]
    if sample.frequency is not None:
        hashes[1] += pd.util.hash_array(sample.frequency)
    return Digest.of(hashes)


def checked_agreement(
    imputations: Sequence[Rows], dropped: Sequence[Mapping[str, int]]
) -> list[str]:
    """Raises if the used rows are not the same people. Otherwise gives any warning."""
    first, *others = (rows.reduce(_digest, Digest.merged) for rows in imputations)
    for number, other in enumerate(others, 2):
        same_rows, same_units, *in_place = other.has_order_of(first)
        if not same_rows:
            raise _other_rows(number, dropped[0], dropped[number - 1])
        if (
            other.has_values_of(first)[2:].any()
            and not any(in_place)
            and _is_permuted(first, others)
        ):
            raise RODError(
                f"Imputation {number} has values of the first in another order. Sort the rows of "
                "every imputation alike."
            )
        if not same_units:
            raise RODError(
                f"The strata, clusters or frequencies of imputation {number} are not those of "
                "the first. Sort the rows of every imputation alike, and do not impute the design."
            )
    if all(other.has_order_of(first).all() for other in others):
        return [
            "The imputations agree in every value of the formula, so they add no variance. If "
            "some of those values were imputed, check that these are the completed tables."
        ]
    return []


def _is_permuted(first: Digest, others: Sequence[Digest]) -> bool:
    """Whether some column has the same values in all, which imputing hardly ever gives."""
    return bool(np.all([other.has_values_of(first)[2:] for other in others], axis=0).any())


def _other_rows(number: int, first: Mapping[str, int], other: Mapping[str, int]) -> RODError:
    every = list({**first, **other})
    reasons = [r for r in every if first.get(r, 0) != other.get(r, 0)] or every
    counts = "; ".join(f"{r}: {first.get(r, 0):,} and {other.get(r, 0):,}" for r in reasons)
    return RODError(
        f"The first imputation and number {number} leave out different rows"
        + f" ({counts})" * bool(counts)
        + ", but a pooled fit needs the same people in each. Pass completed tables only, and "
        "choose rows and groups by columns that were not imputed."
    )
