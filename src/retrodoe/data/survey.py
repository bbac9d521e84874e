"""How a sample was drawn: the user's description, and the units and strata found in the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.errors import RODError, listing, unknown
from retrodoe.formula.columns import label_of

REPLICATE_METHODS = ("jackknife", "brr", "sdr", "bootstrap")
LONELY_REMEDIES = ("error", "certainty", "adjust", "merge")


@dataclass(frozen=True, kw_only=True)
class Survey:
    """A complex sample's design, for ``fit(..., design=)``. The weights go in ``weights=``.

    Parameters
    ----------
    strata, clusters : str, optional
        Column names. Clusters are the first-stage units, taken as drawn with replacement
        unless there is `fpc`. They may be numbered within strata or across them.
    replicate_weights : str or list of str, optional
        Column names, or a pattern such as ``"repwt*"``. Each column is a full weight, or a
        multiplier of the full weight.
    replicate_method : {"jackknife", "brr", "sdr", "bootstrap"}, optional
        How the replicates were made: by deleting one cluster (JK1), balanced repeated replication,
        successive differences, or the bootstrap.
    fay : float, default 0
        Fay's factor for ``"brr"``: 0.5 where the weights are perturbed to 0.5 and 1.5 times.
    scale : float or list of float, optional
        The multiplier on each replicate's squared deviation, one number or one for each, in
        place of the method's own. A stratified jackknife (JKn) needs it.
    lonely : {"error", "certainty", "adjust", "merge"}, default "error"
        What to do with a stratum of one cluster: refuse it, give it no variance, measure it from
        the overall mean, or pool it with a neighbour.
    fpc : str, optional
        For the finite population correction: the column with the number of first-stage units in
        each stratum's population, or with the fraction of them that was sampled.

    Examples
    --------
    >>> import retrodoe as rod
    >>> data = rod.datasets.simulate("LINEAR", 300)
    >>> data["school"], data["district"] = data.index // 10, data.index // 100
    >>> design = rod.Survey(strata="district", clusters="school")
    >>> slopes = rod.fit("y ~ x1 + x2", data, design=design).slopes(level=0.95)
    >>> (slopes["low"] > 0).to_dict()
    {'x1': True, 'x2': True}
    """

    strata: str | None = None
    clusters: str | None = None
    replicate_weights: str | Sequence[str] | None = None
    replicate_method: str | None = None
    fay: float = 0.0
    scale: float | Sequence[float] | None = None
    lonely: str = "error"
    fpc: str | None = None

    def __post_init__(self) -> None:
        for role in ("strata", "clusters", "fpc"):
            if not isinstance(getattr(self, role), str | None):
                raise RODError(f"Survey({role}=) takes one column's name. Add it to the data.")
        if self.lonely not in LONELY_REMEDIES:
            raise unknown("remedy for lonely strata", self.lonely, LONELY_REMEDIES)
        if not isinstance(self.fay, Real) or not 0 <= self.fay < 1:
            raise RODError(f"Fay's factor must be at least 0 and below 1, not {self.fay!r}.")
        if self.fay and self.replicate_method != "brr":
            raise RODError('Fay\'s factor belongs to replicate_method="brr". Set it or drop fay.')
        if self.replicate_weights is None:
            if self.replicate_method or self.scale is not None:
                raise RODError("replicate_method and scale need replicate_weights. Name them.")
            return
        if self.fpc is not None:
            raise RODError(
                "Replicate weights set the variances, so fpc= would do nothing. Drop it, and put "
                "the correction in scale= if the replicates lack it."
            )
        if not isinstance(self.replicate_weights, str):
            object.__setattr__(self, "replicate_weights", tuple(map(str, self.replicate_weights)))
        if self.scale is not None:
            object.__setattr__(self, "scale", _checked_scale(self.scale))
        elif self.replicate_method is None:
            raise RODError(
                "Say how the replicate weights were made, with replicate_method= "
                f"(--replicate-method): {', '.join(REPLICATE_METHODS)}."
            )
        if self.replicate_method not in (None, *REPLICATE_METHODS):
            raise unknown("replicate method", self.replicate_method, REPLICATE_METHODS)


def _checked_scale(scale: float | Sequence[float]) -> tuple[float, ...]:
    try:
        values = tuple(map(float, np.ravel(scale)))
    except (TypeError, ValueError):
        values = ()
    if not values or not all(0 <= value < math.inf for value in values):
        raise RODError("Survey(scale=) takes one number, or one for each replicate, none negative.")
    return values


def has_clusters(survey: Survey | None) -> bool:
    """By name, or as replicate weights imply them."""
    return survey is not None and bool(survey.clusters or survey.replicate_weights)


def replicate_scales(survey: Survey, count: int) -> Floats:
    """The variance is the sum of scale x (replicate's estimate - full estimate)^2."""
    if survey.scale is not None:
        scales = np.ravel(survey.scale)
        if len(scales) not in (1, count):
            raise RODError(f"There are {count} replicates but {len(scales)} scales. Give one each.")
        return np.broadcast_to(scales, count)
    by_method = {
        "jackknife": (count - 1) / count,
        "brr": 1 / (count * (1 - survey.fay) ** 2),
        "sdr": 4 / count,
        "bootstrap": 1 / (count - 1),
    }
    return np.full(count, by_method[str(survey.replicate_method)])


@dataclass(frozen=True)
class Units:
    """The first-stage units of the whole design, rows dropped from the fit included.

    They are numbered stratum by stratum. Without clusters each row, or each of its repeats, is a
    unit, and one key stands for all of a stratum's rows in one partition.
    """

    keys: pd.MultiIndex  # (stratum, cluster), sorted
    counts: Ints  # of the units that each key stands for
    fractions: Floats  # of each stratum's population that was sampled; 0 without a correction

    @property
    def sizes(self) -> Ints:
        """The number of units in each stratum."""
        return np.bincount(self.keys.codes[0], self.counts).astype(np.int64)

    @property
    def stratum_labels(self) -> list[str]:
        return list(self.keys.levels[0])

    @classmethod
    def among(cls, units: pd.DataFrame, fpc: str | None) -> "Units":
        """From each `stratum` and `cluster`, its `count`, and the `least` and `most` of `fpc`."""
        keys = pd.MultiIndex.from_frame(units[["stratum", "cluster"]])
        keys, order = keys.sort_values(return_indexer=True)
        counts = units["count"].to_numpy(np.int64)[order]
        labels = keys.levels[0]
        if fpc is None:
            return cls(keys, counts, np.zeros(len(labels)))
        strata = units.groupby("stratum").agg({"least": "min", "most": "max", "count": "sum"})
        least, most, sampled = strata.loc[labels].to_numpy(float).T

        def refuse(faulty: Flags, fault: str) -> None:
            if faulty.any():
                where = f" in stratum {listing(labels[faulty])}" * (len(labels) > 1)
                raise RODError(
                    f"The fpc '{fpc}' {fault}{where}. Give every row the number of first-stage "
                    "units in its stratum's population, or every row the fraction sampled."
                )

        refuse(~(least > 0), "is missing or not positive")
        refuse(most > least * (1 + 1e-6), "varies")
        if most.max() <= 1:
            return cls(keys, counts, most)
        refuse(most < sampled * (1 - 1e-6), "is less than the number of units sampled")
        return cls(keys, counts, np.minimum(sampled / most, 1))

    def of_rows(self, keys: pd.DataFrame, frequency: Floats | None = None) -> Ints:
        """The unit of each of a partition's rows in the design, or of its first repeat."""
        places = self.keys.get_indexer(pd.MultiIndex.from_frame(keys))
        repeats = np.ones(len(keys)) if frequency is None else frequency[keys.index]
        before = pd.Series(repeats).groupby(places).cumsum().to_numpy() - repeats
        starts = np.cumsum(self.counts) - self.counts
        return np.asarray(starts[places] + before * (self.counts[places] > 1), np.int64)


def unit_keys(
    strata: pd.Series | None, clusters: pd.Series | None, first_row: int, rows: int
) -> pd.DataFrame:
    """Without clusters, the partition's first row stands in for one."""

    def labels(series: pd.Series) -> object:
        places, values = pd.factorize(series)
        return np.array([*(label_of(value) or None for value in values), None], object)[places]

    return pd.DataFrame(
        {
            "stratum": "" if strata is None else labels(strata),
            "cluster": first_row if clusters is None else labels(clusters),
        },
        pd.RangeIndex(rows),
    )
