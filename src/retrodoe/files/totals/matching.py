"""How surprising it is that a row equals a statistic of a range of other rows.

Surprise is minus the logarithm of the chance that a row of data would come as close: about 1
for a rating of 3 as the mean of ratings, and 12 for a sum of 1,208.25. Columns are correlated,
so each further one adds less.
"""

import warnings

import numpy as np

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.files.totals.table import Table

NEVER = -np.inf
_MOST = 12.0  # for one column, since long decimals may be few values in disguise
_MISS = 3.0  # for a column that is neither sum nor mean, as a rate or a region's code in a total
_LABEL = 6.0  # for a label that names the statistic
_ALIKE = 10.0  # against a sum whose row has one of the categories of the rows that it sums up
_FEW = 7  # distinct values, whose exact middle may be the centre point of a design
_BELL = 2.5  # about the root of 2 pi: the width of a bell curve, in standard deviations


class Matcher:
    def __init__(self, table: Table) -> None:
        self.table, self.values = table, table.values
        self.filled = ~np.isnan(self.values)
        self.units = _units(self.values)
        self.ties = np.zeros(self.values.shape)  # the share of other rows with the same value
        self.steps, self.centres, self.few = np.zeros((3, self.values.shape[1]))
        for at, filled in enumerate(self.filled.T):
            if filled.any():
                values = self.values[filled, at]
                _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
                self.ties[filled, at] = (counts[places] - 1) / len(values)
                self.centres[at], self.few[at] = np.median(values), len(counts) <= _FEW
                units = self.units[filled, at][values != 0]
                self.steps[at] = np.quantile(units, 0.3, method="lower") if len(units) else 1
        self.units = np.where(self.values == 0, self.steps, self.units)
        finer = self.filled & (self.units < self.steps / 5)  # as 43.5 among whole numbers
        is_rare = 20 * finer.sum(axis=0) < len(table) + 20
        self.marked = table.marked | (finer & is_rare).any(axis=1)
        centred = np.nan_to_num(self.values - self.centres)
        parts = (self.filled, self.filled & (self.values != 0), centred, centred**2)
        self.running = [np.pad(np.cumsum(part, axis=0), ((1, 0), (0, 0))) for part in parts]

    def _is_one_of(self, starts: Ints, stops: Ints, rows: Ints) -> Flags:
        """Whether each row has a label that some of its range's rows have, and others do not."""
        previous, changed = self.table.history
        shared = (previous[rows] >= starts[:, None]) & (previous[rows] < stops[:, None])
        return np.asarray((shared & (changed[stops - 1] > starts[:, None])).any(axis=1))

    @np.errstate(all="ignore")
    def moments(self, starts: Ints, stops: Ints, rows: Ints) -> Floats:
        """The surprise of each row as the sum, mean or spread of its range, or NEVER."""
        count, nonzero, first, second = (part[stops] - part[starts] for part in self.running)
        mean = self.centres + first / count
        variance = np.maximum(second - first**2 / count, 0) / (count - 1)
        sd, size = np.sqrt(variance), np.abs(self.values[rows])
        marked, alike = self.marked[rows], self._is_one_of(starts, stops, rows)
        # The parts may have been rounded after they were added up. Small counts never were.
        rounded = (self.steps < np.abs(mean) / 100) | (marked[:, None] & (self.steps < 1))
        slack = rounded * self.steps / np.sqrt(count)

        spreads = [sd, sd * np.sqrt(1 - 1 / count), sd / np.sqrt(count), variance]
        near = self._is_close(rows, np.array([mean, *spreads]), slack).any(axis=0)
        near |= self._is_close(rows, mean * count, slack * count)
        if (2 * near.sum(axis=1) < self.filled[rows].sum(axis=1)).all():  # as in most tables
            return np.full(len(rows), NEVER)

        # Where one part is most of the sum, a row like that part comes close in every column.
        rest = np.abs(size - np.sqrt(count * mean**2 + variance * (count - 1)))
        as_sum = self._close(rows, mean * count, slack * count, 3 * rest)
        beyond = np.log(np.maximum(size / (np.abs(mean) + 2 * sd), 1))
        as_sum = np.where(count > 3, as_sum + 2 * np.nan_to_num(beyond, posinf=0), as_sum)
        # In a series that doubles, as doses do, each value is nearly the sum of all before it.
        doubled = np.isclose(self.values[rows], 2 * self.values[stops - 1], rtol=0.02)
        as_sum = np.where(
            (nonzero < 2) | (size == 0) | (doubled & ~marked[:, None]), 0 * as_sum, as_sum
        )
        as_mean = self._close(rows, mean, slack, _BELL * sd)
        central = np.isclose(self.values[rows], mean, 1e-9, 0) & (self.units[rows] > 1e-6)
        as_mean = np.where((central & (self.few > 0)) | (count < 2), 0 * as_mean, as_mean)

        mixed = np.where(np.isnan(as_sum), as_mean, as_sum)
        of_sums = self._over_columns(rows, mixed, "sum", np.where(marked, 1 / 2, 1 / 3))
        of_sums[np.nan_to_num(as_sum).max(axis=1) == 0] = NEVER
        found = [self._over_columns(rows, as_mean, "mean", marked / 3)]
        for name, spread in zip(["sd", "sd", "se", "variance"], spreads, strict=True):
            close = self._close(rows, spread, slack / 2, _BELL * np.maximum(sd, size))
            found.append(self._over_columns(rows, np.where(size == 0, 0 * close, close), name, 0))
        # An ordinary row can be average, or have been filled in with the means.
        others = np.where(alike, NEVER, np.max(found, axis=0) / np.where(marked, 1, 2))
        return np.where(stops - starts > 1, np.maximum(of_sums - _ALIKE * alike, others), NEVER)

    @np.errstate(all="ignore")
    def ranks(self, start: int, stop: int, rows: Ints) -> Floats:
        """The surprise of each row as the count, an extreme or a quartile of one range."""
        part = self.values[start:stop]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # a column may be empty here
            quantiles = np.nanquantile(part, [0, 0.25, 0.5, 0.75, 1], axis=0)
        count = self.filled[start:stop].sum(axis=0)
        statistics = zip(["min", "other", "median", "other", "max"], quantiles, strict=True)
        found = []
        for name, statistic in [*statistics, ("count", count), ("other", np.ptp(quantiles, 0))]:
            share = np.maximum((part == statistic).sum(axis=0), 1) / np.maximum(count, 1)
            close = 0 * self._close(rows, statistic, 0, 1) - np.log(share)
            found.append(self._over_columns(rows, close, name, 0))
        alike = self._is_one_of(np.full(len(rows), start), np.full(len(rows), stop), rows)
        return np.where(alike, NEVER, np.max(found, axis=0))

    def _is_close(self, rows: Ints, statistic: Floats, slack: object) -> Flags:
        """Whether each cell is the statistic to its last digit."""
        values, units = self.values[rows], self.units[rows]
        rounding = np.minimum(units, np.maximum(self.steps, 1)) / 2 + 1e-9 * np.abs(values)
        return np.asarray(np.abs(values - statistic) <= rounding + np.asarray(slack))

    def _close(self, rows: Ints, statistic: Floats, slack: object, scale: object) -> Floats:
        """The surprise of each cell, or NaN where it is not the statistic."""
        width = np.maximum(self.units[rows], 2 * np.abs(self.values[rows] - statistic))
        surprise = np.clip(-np.log(np.fmax(width / np.asarray(scale), self.ties[rows])), 0, _MOST)
        return np.where(self._is_close(rows, statistic, slack), surprise, np.nan)

    def _over_columns(self, rows: Ints, cells: Floats, name: str, spare: object) -> Floats:
        """`spare` is the share of a row's numbers that need not match."""
        filled = self.filled[rows].sum(axis=1)
        misses = filled - (~np.isnan(cells)).sum(axis=1)
        named = self.table.words[self.table.claims[rows]] == name
        ordered = -np.sort(-np.nan_to_num(cells), axis=1)
        weights = 2 / np.maximum(np.arange(cells.shape[1]) + 1, 2)
        total = ordered @ weights - _MISS * misses + _LABEL * named
        return np.where((filled > 0) & (misses <= np.asarray(spare) * filled), total, NEVER)


def _units(values: Floats) -> Floats:
    """The place of each number's last digit that is not zero: 0.01 for 1.25, and 100 for 1,200."""
    sizes = np.abs(values.ravel())
    units = np.full(len(sizes), 1e-10)
    left = np.flatnonzero(sizes > 0)
    for power in range(6, -10, -1):
        scaled = sizes[left] / 10.0**power
        whole = np.abs(scaled - np.round(scaled)) <= 1e-14 * scaled
        units[left[whole]], left = 10.0**power, left[~whole]
    return units.reshape(values.shape)
