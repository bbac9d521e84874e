"""Which columns are replicate weights, and on what scale they are."""

import fnmatch
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.data.survey import Survey
from retrodoe.errors import RODError, listing

_SAME_SCALE = 0.02  # how far the replicates' mean total may be from the full weight's
_FAR = 20  # a column's total against the typical one
_MISFIT = 0.1  # of the mean square of the rows' mean replicates, beyond what chance gives


def replicate_columns(
    survey: Survey, header: Sequence[object], resolve: Callable[[str], str], full: str | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The replicates, and the columns that a pattern matches but that are not numbered like them.

    Those are told by name, since a true replicate can equal the `full` weight.
    """
    given = survey.replicate_weights
    if given is None:
        return (), ()
    if isinstance(given, str):
        names = [str(n) for n in header if fnmatch.fnmatchcase(str(n).lower(), given.lower())]
    else:
        names = [resolve(name) for name in given]
    names = [name for name in names if name != full]
    if len(names) < 2:
        raise RODError(
            f"replicate_weights={given!r} gives {len(names)} column(s); at least two are needed. "
            'List their names, or use a pattern such as "repwt*".'
        )
    forms = {name: re.sub(r"\d+", "[0-9]*", name.lower()) for name in names}
    series = [form for form, count in Counter(forms.values()).items() if count > 1]
    if not isinstance(given, str) or not series:
        return tuple(names), ()
    if series[1:]:
        raise RODError(
            f"replicate_weights={given!r} matches several series of columns: {listing(series)}. "
            "Give the pattern of the one that goes with the full weight, or list the names."
        )
    return (
        tuple(name for name in names if forms[name] in series),
        tuple(name for name in names if forms[name] not in series),
    )


@dataclass(frozen=True)
class ReplicateSums:
    """Over the rows of the whole design, since a subpopulation's totals vary more."""

    totals: Floats  # of each column
    products: Floats  # among 1, the full weight, and a row's mean replicate
    scatter: float  # the variance that chance gives those means, were replicates independent

    @classmethod
    def of(cls, weights: Floats, replicates: Floats, frequency: Floats | None) -> "ReplicateSums":
        known = (weights > 0) & np.isfinite(weights) & np.isfinite(replicates).all(axis=1)
        counts = np.ones(known.sum()) if frequency is None else frequency[known]
        weights, replicates = weights[known], replicates[known]
        columns = np.array([np.ones(len(weights)), weights, replicates.mean(axis=1)])
        scatter = counts @ replicates.var(axis=1) / (replicates.shape[1] - 1)
        return cls(counts @ replicates, (columns * counts) @ columns.T, float(scatter))

    def __add__(self, other: "ReplicateSums") -> "ReplicateSums":
        return ReplicateSums(
            self.totals + other.totals, self.products + other.products, self.scatter + other.scatter
        )


@dataclass(frozen=True)
class ReplicateScale:
    are_multipliers: bool = False
    factor: float = 1.0  # by which they exceed the full weight

    @classmethod
    def of(cls, sums: ReplicateSums, names: Sequence[str]) -> "ReplicateScale":
        """A row's replicates average to a multiple of its weight, or if they multiply it to 1."""
        (rows, weight, mean), (_, weight_square, cross), (*_, square) = sums.products
        typical = np.median(sums.totals)
        far = (sums.totals > _FAR * typical) | (sums.totals < typical / _FAR) & (sums.totals != 0)
        if typical > 0 and far.any():
            raise RODError(
                f"{listing(np.array(names)[far].tolist())} cannot be among the replicate weights: "
                f"the total is over {_FAR} times larger or smaller than the others'. List the "
                "replicates by name."
            )
        if mean > 0:
            chance = 4 * sums.totals.std(ddof=1) / np.sqrt(len(names)) / mean
            factor, tolerance = mean / weight, max(_SAME_SCALE, chance)
            is_same = abs(factor - 1) <= tolerance
            as_weights = square - 2 * factor * cross + factor**2 * weight_square
            as_multipliers = square - mean**2 / rows
            allowed = _MISFIT * square + 2 * sums.scatter
            is_level = as_multipliers + 1e-9 * square < as_weights / 2
            if abs(mean / rows - 1) <= tolerance and (
                is_level or (not is_same and as_multipliers <= min(allowed, 2 * as_weights + 1e-9))
            ):
                return cls(are_multipliers=True)
            if as_weights <= allowed and (is_same or not is_level):
                return cls(factor=1.0 if is_same else float(factor))
        raise RODError(
            f"The replicate weights {listing(names, 2)} do not go with the full weight: in each "
            "row they should average to that weight, or to 1 if they multiply it. Check that "
            "both are of the same sample and unit, such as persons or households."
        )

    def ratios(self, replicates: Floats, weights: Floats) -> Floats:
        """Replicate weight over full weight."""
        if self.are_multipliers:
            return np.array(replicates)
        return replicates / (self.factor * weights[:, None])

    @property
    def notes(self) -> list[str]:
        if self.are_multipliers:
            return ["The replicate columns average 1, and were taken to multiply the full weight."]
        return [
            f"The replicate weights are {self.factor:.4g} times the full weight on average, and "
            "were put on its scale."
        ] * (self.factor != 1)
