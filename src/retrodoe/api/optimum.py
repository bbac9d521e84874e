"""The result of Fit.optimum."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from retrodoe.analysis.constraints import setting_name, shown
from retrodoe.analysis.optimum import Best
from retrodoe.api.frozen import Frozen
from retrodoe.arrays import Floats
from retrodoe.data.schema import Schema
from retrodoe.errors import listing
from retrodoe.present.naming import Names
from retrodoe.present.optimum import mean_name, optimum_text

# In parts of a predictor's searched range: a range that says little, and one that a ridge needs.
_LOOSE, _ALONG_RIDGE = 0.7, 0.25
_RIDGE_CORRELATION = 0.7
_NEAR = 1e-3


class Optimum(Frozen):
    """The best settings of the predictors, and the mean response there. Made by `Fit.optimum`.

    Examples
    --------
    >>> import retrodoe as rod
    >>> fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
    >>> best = fit.optimum("max", fixed={"education": 12})
    >>> bool(20 < best.setting["experience"] < 45), best.low < best.value < best.high
    (True, True)
    """

    def __init__(
        self, best: Best, schema: Schema, names: Names, goal: str | float, remarks: tuple[str, ...]
    ) -> None:
        self._best, self._space, self._schema, self._names = best, best.space, schema, names
        self._goal, self._remarks = goal, remarks
        self._index = pd.Index(map(setting_name, schema.predictors), name="predictor")

    def _series(self, values: Floats, name: str) -> pd.Series:
        each = zip(self._schema.predictors, values, strict=True)
        found = [np.nan if np.isnan(value) else shown(own, value) for own, value in each]
        return pd.Series(found, self._index, name=name)

    @property
    def setting(self) -> pd.Series:
        """By predictor, in the data's units. The setting of ``log(x)`` is that of ``x``."""
        return self._series(self._best.settings[0], "setting")

    @property
    def range(self) -> pd.DataFrame:
        """By predictor, the `low` and `high` of the settings that could be the best.

        For categories they are the first and the last of those, and `notes` lists them all.
        """
        return pd.concat(map(self._series, self._best.settings[1:], ("low", "high")), axis=1)

    @property
    def value(self) -> float:
        """The predicted mean at `setting`: a probability or a rate, if the fit has a link."""
        return float(self._schema.family.mean(np.array(self._best.value)))

    @property
    def low(self) -> float:
        """The lower limit of the true mean at `setting`. It allows for the search."""
        return float(self._schema.family.mean(self._best.limits[0]))

    @property
    def high(self) -> float:
        """The upper limit of the true mean at `setting`. It allows for the search."""
        return float(self._schema.family.mean(self._best.limits[1]))

    @property
    def notes(self) -> tuple[str, ...]:
        """Whether the best lies on an edge or a ridge, and what else a reader should know."""
        found = self._of_edges() if isinstance(self._goal, str) else self._of_target()
        side = "above" if self._best.miss > 0 else "below"
        misfit = [
            f"The rows with predictions nearest this value lie clearly {side} them, so the surface "
            "misses something here. The interval was widened, but the true value may lie further "
            f"{side} still. Check it with new rows."
        ] * bool(self._best.miss)
        return (*found, *self._of_spread(), *misfit, *self._remarks)

    def _of_edges(self) -> Iterator[str]:
        space, place = self._space, self._best.place
        is_on_end = space.is_sliding & (np.minimum(place - space.low, space.high - place) < _NEAR)
        is_on_rim = is_on_end & (np.minimum(place, 1 - place) < _NEAR)
        if (is_on_bound := is_on_end & ~is_on_rim).any():
            bounded = listing(self._index[is_on_bound])
            yield f"The best setting lies on an edge: your bound on {bounded}."
        steps = 10 * _NEAR * np.eye(len(place))[space.is_sliding]
        around = np.clip(place + np.vstack([steps, -steps]), space.low, space.high)
        if is_on_rim.any() or (len(around) and not space.region.holds(around).all()):
            where = f" in {listing(self._index[is_on_rim])}" if is_on_rim.any() else ""
            yield (
                f"The best setting lies on the edge of the data{where}. There may be a better one "
                "beyond, which only new rows could show."
            )

    def _of_target(self) -> Iterator[str]:
        if abs(self.value - float(self._goal)) > 1e-4 * max(abs(self.value), self.high - self.low):
            yield "No setting gives the target exactly. This is the nearest."
        elif self._space.is_sliding.sum() > 1:
            yield (
                "A whole ridge of settings gives the target. This one is near the middle of "
                "the data; fix all the predictors but one to choose another."
            )

    def _of_spread(self) -> Iterator[str]:
        space, drawn = self._space, self._best.drawn
        if not len(drawn):
            return
        widths = np.diff(self._best.ends, axis=0)[0] / np.maximum(space.high - space.low, 1e-300)
        if (is_loose := space.is_sliding & (widths > _LOOSE)).any():
            yield (
                f"The data do not pin down {listing(self._index[is_loose])}: the surface is a "
                "ridge, or too uncertain, along most of that range."
            )
        wide = np.flatnonzero(space.is_sliding & (widths > _ALONG_RIDGE) & (drawn.std(axis=0) > 0))
        for pair in map(list, combinations(wide, 2) if isinstance(self._goal, str) else ()):
            if abs(together := np.corrcoef(drawn[:, pair].T)[0, 1]) > _RIDGE_CORRELATION:
                yield (
                    f"The best setting lies on a ridge: it is about as good to move "
                    f"{listing(self._index[pair])} {'together' if together > 0 else 'oppositely'}."
                )
        for at, (own, side) in enumerate(
            zip(self._schema.predictors, space.region.sides, strict=True)
        ):
            if side.is_discrete and len(places := self._best.plausible(at)) > 1:
                rivals = (self._names.value(at, value) for value in side.value(places))
                yield f"For '{setting_name(own)}', any of {listing(rivals)} could be the best."

    def __repr__(self) -> str:
        table = pd.concat([self.setting, self.range], axis=1)
        amounts = self.value, self.low, self.high
        return optimum_text(
            mean_name(self._schema, self._names),
            self._goal,
            self._best.level,
            amounts,
            table,
            self.notes,
        )
