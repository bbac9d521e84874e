"""Limits for the mean response at any rows, and for a new observation there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # which imports its slow `stats` only when that is used
from scipy import special

from retrodoe.analysis.point_errors import PointErrors
from retrodoe.analysis.scatter import Scatter, Where
from retrodoe.arrays import Floats
from retrodoe.errors import counted, warn
from retrodoe.families.family import Family
from retrodoe.fitting.separation import Separation
from retrodoe.inference.imputed.rubin import Variance
from retrodoe.lattice.cells import assign_levels

_NODES, _CHANCES = special.roots_hermitenorm(9) / np.array([[1], [np.sqrt(2 * np.pi)]])


@dataclass(frozen=True)
class PointLimits:
    """No more of a fit than limits need. `predicted` is on the scale of the link."""

    family: Family
    errors: Sequence[PointErrors]  # for each imputation
    is_centred: bool  # on the prediction; the model's lie about its unshrunk trends instead
    df: float  # of a typical contrast
    category_df: Mapping[int, Floats]  # by axis, then level; NaN where the noise is not shown
    separations: Sequence[Separation]
    scatter: Scatter | None = None
    misfit: float = 0.0  # a variance for the mean, where the model has picked its shapes
    of_groups: Floats | float = 0.0  # by row, the variance of the error in its groups' effects

    def _moments(self, predictors: Sequence[Floats], blocks: Floats) -> tuple[Floats, ...]:
        """The centres of the limits, their variances, and the degrees of freedom of those."""
        axes, df = self.errors[0].axes, np.full(len(blocks), self.df)
        for at, of_levels in self.category_df.items():
            df = np.minimum(df, of_levels[np.searchsorted(axes[at].cuts, predictors[at], "right")])
        each = [one.moments(predictors, blocks) for one in self.errors]
        if len(each) == 1:
            return *each[0], df
        centres, variances = np.transpose(each, (1, 2, 0))
        pooled = Variance.of(centres, variances.mean(axis=1) + self.of_groups, df)
        return centres.mean(axis=1), pooled.total - self.of_groups, pooled.df

    def of_mean(
        self, predictors: Sequence[Floats], blocks: Floats, predicted: Floats, level: float
    ) -> Floats:
        """Low and high, by rows, on the scale of the link."""
        centres, variances, df = self._moments(predictors, blocks)
        centres = predicted if self.is_centred else centres
        distinct, places = np.unique(df.round(2), return_inverse=True)
        margins = special.stdtrit(distinct, (1 + level) / 2)[places] * np.sqrt(
            variances + self.misfit + self.of_groups
        )
        if lost := int(np.isnan(margins).sum()):
            warn(
                f"There are no limits for {counted(lost, 'row')}, whose category rests on one row "
                "or one cluster, and so shows nothing of the noise. Merge rare categories."
            )
        low = np.minimum(centres - margins, predicted)
        high = np.maximum(centres + margins, predicted)
        for own in self.separations:
            codes = assign_levels(self.errors[0].axes, predictors.__getitem__, len(low))
            way = own.direction * own.mask[tuple(codes[list(own.term)])] if own.term else predicted
            low, high = np.where(way < 0, -np.inf, low), np.where(way > 0, np.inf, high)
        return np.array([low, high])

    def of_new(
        self,
        predictors: Sequence[Floats],
        blocks: Floats,
        predicted: Floats,
        exposures: Floats,
        level: float,
    ) -> Floats:
        """Low and high, by rows, for the response as it is observed: a count, and not its rate."""
        assert self.scatter is not None
        family, errors = self.family, self._moments(predictors, blocks)[1]
        where = Where(predictors, blocks, np.column_stack([predicted, np.log(exposures)]))
        noise = self.scatter.variances(self.errors[0].axes, where)
        chances = np.array([1 - level, 1 + level]) / 2
        # The groups' variance has few degrees of freedom where the groups are few.
        widening = special.stdtrit(self.df, chances[1]) / special.ndtri(chances[1])
        of_groups = self.of_groups * widening**2
        if not family.has_link:
            quantiles = list(map(self.scatter.quantile, chances))
            return predicted + np.outer(quantiles, np.sqrt(noise + errors + of_groups))
        spread = predicted + _NODES[:, None] * np.sqrt(of_groups)
        means, given = (
            _CHANCES @ family.mean(spread),
            _CHANCES @ family.variance(spread) / exposures,
        )
        variances = noise * given + family.slope(predicted) ** 2 * errors
        variances += _CHANCES @ (family.mean(spread) - means) ** 2
        if family.gives_risks:
            return _of_proportions(chances, means, variances, exposures)
        return _of_counts(
            chances, means * exposures, variances * exposures**2, self.scatter.is_whole
        )


def _of_counts(chances: Floats, means: Floats, variances: Floats, is_whole: bool) -> Floats:
    """Negative binomial, which is Poisson at the least. Amounts that are not counts are gamma."""
    if not is_whole:
        return special.gammaincinv(means**2 / variances, chances[:, None]) * variances / means
    success = np.minimum(means / variances, 1 - 1e-7)
    sizes = means * success / (1 - success)
    return np.asarray(scipy.stats.nbinom.ppf(chances[:, None], sizes, success))


def _of_proportions(chances: Floats, means: Floats, variances: Floats, trials: Floats) -> Floats:
    """Those of a beta distribution with these moments, widened to whole numbers of events."""
    sizes = np.maximum(means * (1 - means) / variances - 1, 1e-3)
    low, high = special.betaincinv(means * sizes, (1 - means) * sizes, chances[:, None]) * trials
    return np.minimum(np.array([np.floor(low + 0.25), np.ceil(high - 0.25)]) / trials, 1)
