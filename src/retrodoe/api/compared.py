"""The result of Fit.compare."""

import pandas as pd

from retrodoe.api.frozen import Frozen
from retrodoe.present.comparison import comparison_text


class Comparison(Frozen):
    """A fit beside linear (OLS) and full quadratic (POLY) regression. Made by `Fit.compare`.

    Examples
    --------
    >>> import retrodoe as rod
    >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
    >>> ranges = fit.compare(resamples=200).ranges
    >>> least, most = ranges.loc["educ (linear)", ["ols_min", "ols_max"]]
    >>> bool(most > 3 * least)  # so much does regression's answer depend on the order
    True
    """

    def __init__(
        self,
        scores: pd.DataFrame,
        ranges: pd.DataFrame,
        notes: tuple[str, ...],
        level: float,
        shapley: pd.DataFrame,
    ) -> None:
        self._shapley = shapley
        self._scores, self._ranges, self._notes, self._level = scores, ranges, notes, level

    @property
    def scores(self) -> pd.DataFrame:
        """Weighted `r2` on the test rows, and ROD's `difference` from each regression.

        The intervals are percentiles of a paired bootstrap of the test rows, or of their clusters.
        They are conditional on the fitted models.
        """
        return self._scores.copy()

    @property
    def ranges(self) -> pd.DataFrame:
        """Each effect family's `share`, and the range of its sequential share in each regression.

        A sequential share is a term's SS over the SS of all the regression's terms, with the blocks
        entered first. POLY's terms are the raw x, x² and x·z. NaN marks a term that a model lacks.
        """
        return self._ranges.copy()

    @property
    def shapley(self) -> pd.DataFrame:
        """By predictor, ROD's `share` beside the `shapley` share of the observed R².

        They are `split` of `Fit.importance` and `share` of `Fit.shapley`. Where they differ by ten
        points or more, `reason` says why.
        """
        return self._shapley.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was sampled, left out or recoded."""
        return self._notes

    def __repr__(self) -> str:
        return comparison_text(self, self._level)
