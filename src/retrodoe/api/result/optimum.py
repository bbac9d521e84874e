"""A Fit's best settings."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from retrodoe.analysis.constraints import constrained
from retrodoe.analysis.optimum import Best, OutOfReach, Search, Section
from retrodoe.api.optimum import Optimum
from retrodoe.api.result.prediction import Prediction
from retrodoe.api.working import working
from retrodoe.arrays import Floats
from retrodoe.errors import RODError, listing, probability
from retrodoe.inference.experiments import is_designed, is_orthogonal
from retrodoe.present.naming import Names

_OBSERVED = (
    "Unless the predictors were set by experiment, this describes the rows that were observed. It "
    "is no promise of what an intervention would do."
)


class Optimising(Prediction):
    @working
    def optimum(
        self,
        goal: str | float,
        fixed: Mapping[str, Any] | None = None,
        bounds: Mapping[str, tuple[Any, Any]] | None = None,
        level: float = 0.95,
        *,
        data: Any = None,
    ) -> Optimum:
        """The settings with the highest, the lowest or a target mean, among those near the rows.

        Parameters
        ----------
        goal : {"max", "min"} or float
            A number is a target for the mean response: a probability or a rate, under a link.
        fixed : dict, optional
            Values by predictor. Blocks may be fixed too, and are otherwise at their average.
        bounds : dict of pairs, optional
            The low and the high by predictor. None leaves an end open.
        level : float, default 0.95
            The confidence of the ranges and of the value's limits.
        data : table or path, optional
            The table that was fitted. A fit that was loaded from a model file needs it only if it
            is not the default's.

        Returns
        -------
        Optimum
            The `setting`, its `range`, and the `value` with its `low` and `high`.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
        >>> best = fit.optimum(6.0, fixed={"education": 12}, bounds={"experience": (0, 25)})
        >>> round(best.value, 3)
        6.0
        """
        fit = self._with_rows(data)
        _, best, blocks = fit._searched(goal, fixed, bounds, level)
        pipeline, schema = fit._pipeline, fit._pipeline.schema
        remarks = [fit._use.unavailable] if fit._use.unavailable else []
        if schema.all_blocks and np.array_equal(blocks[0], fit._estimate.block_centre):
            labels = listing(block.label for block in schema.all_blocks)
            remarks.append(f"The value is at the average of {labels}.")
        if not (is_designed(pipeline) or is_orthogonal(pipeline)):
            remarks.append(_OBSERVED)
        names = Names(schema, self._model.request.labels or {})
        return Optimum(best, schema, names, goal, tuple(remarks))

    def _searched(
        self, goal: Any, fixed: Any, bounds: Any, level: float
    ) -> tuple[Search, Best, Floats]:
        """And the blocks' columns."""
        level, use, schema = probability("level", level), self._use, self._pipeline.schema
        family, sought = schema.family, goal
        if not (isinstance(goal, str) and goal in ("max", "min")):
            if not isinstance(goal, Real) or isinstance(goal, bool) or not math.isfinite(goal):
                raise RODError(f'The goal is "max", "min" or a target value, not {goal!r}.')
            sought = float(family.link(np.clip(float(goal), family.least, family.most)))
        space, blocks = constrained(schema, self._estimate, use.region, fixed, bounds)
        search = Search(self._estimate, space, blocks, self._model.settings.seed)
        limits = None if use.unavailable else use.of_mean
        try:
            return search, search.best(sought, limits, use.extremes, level), blocks
        except OutOfReach as error:
            lowest, highest = family.mean(error.reach)
            raise RODError(
                f"The target {goal:g} is out of reach: where there are rows, and within any fixed "
                f"values and bounds, the surface runs from {lowest:.5g} to {highest:.5g}. Choose a "
                'target between those, or ask for "max" or "min".'
            ) from None

    @working
    def _section(
        self, axes: tuple[int, int], goal: Any, fixed: Any, bounds: Any, level: float
    ) -> Section:
        search, best, _ = self._searched(goal, fixed, bounds, level)
        return search.section(best, axes)
