"""Satterthwaite's degrees of freedom for the frozen ridge's variances, from rows that are held."""

from dataclasses import dataclass, replace

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.inference.design.cr2 import Hat, Satterthwaite

_LEAST_LEVERAGE = 0.01  # a variance that rests on rows below it has a hundred df or more
_MOST_HELD = 1_500


@dataclass(frozen=True)
class Held:
    """With clusters, the pilot's rows. Otherwise those of high leverage."""

    columns: Floats  # the sandwich's, times the roots of the weights
    leverages: Floats
    repeats: Floats
    spreads: Floats  # each row's modelled standard deviation, times that root
    hat: Hat | None = None
    reliance: float = 1.0

    @staticmethod
    def chosen(leverages: Floats) -> Ints:
        """Rows that tie at the limit are all left out, so that their order cannot matter."""
        rounded = leverages.round(9)
        least = np.sort(rounded[rounded > _LEAST_LEVERAGE])[-_MOST_HELD - 1 :]
        return np.flatnonzero(rounded > (least[0] if len(least) > _MOST_HELD else _LEAST_LEVERAGE))

    @classmethod
    def most_leveraged(cls, parts: "list[Held]") -> "Held":
        each = ((p.columns, p.leverages, p.repeats, p.spreads) for p in parts)
        columns, leverages, repeats, spreads = map(np.concatenate, zip(*each, strict=True))
        kept = cls.chosen(leverages)
        return cls(columns[kept], leverages[kept], repeats[kept], spreads[kept])

    def with_hat(self, root: Floats, reliance: float) -> "Held":
        return replace(self, hat=Hat(self.columns @ root, None, self.repeats), reliance=reliance)

    def satterthwaite(
        self, places: Ints, contrasts: Floats, gram: Floats, starts: Ints | None = None
    ) -> Satterthwaite:
        """Of estimates that are `contrasts` of the scores of the columns in these `places`.

        What the other rows and the noise's model add to a variance is taken to be exact.
        """
        assert self.hat is not None
        starts = np.arange(contrasts.shape[1]) if starts is None else starts
        if not len(self.columns):
            return Satterthwaite(np.full(len(starts), np.inf), np.ones(len(starts)))
        influences = self.columns[:, places] @ contrasts
        if self.hat.clusters is not None:
            return self.hat.satterthwaite(influences * self.spreads[:, None], starts)
        influences *= np.sqrt(self.reliance * np.maximum(1 - self.hat.leverages**2, 0))[:, None]
        own = np.sum(influences**2, axis=0)
        whole = np.sum(contrasts * (gram[np.ix_(places, places)] @ contrasts), axis=0)
        own, whole = np.add.reduceat([own, whole], starts, axis=1)
        df = self.hat.satterthwaite(influences * self.spreads[:, None], starts).df
        gain = np.clip(whole / np.maximum(own, 1e-200), 1, 1e9) ** 2
        return Satterthwaite(df * gain, np.ones(len(starts)))
