"""The "pooled" and "pairwise" rules: one model, trusted differently where there are rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.completion import stored
from retrodoe.completion.orthogonal_array import OrthogonalArray
from retrodoe.completion.pooling import Pooling, pool
from retrodoe.completion.pseudoreplication import unreplicated_numbers
from retrodoe.completion.rule import Rule
from retrodoe.data.survey import has_clusters
from retrodoe.fields import Arrays, Field, real
from retrodoe.lattice.decompose import Completed
from retrodoe.lattice.summary import CellSummary
from retrodoe.lattice.tables import Tables, Term, values_at
from retrodoe.model.features import Features, slices_of, tables_of
from retrodoe.model.inputs import BlockEstimate, Lattice, Training
from retrodoe.model.linked import LinkFit, fit_linked
from retrodoe.model.posterior import Posterior, fit_means, fit_rows
from retrodoe.model.ridge import Component, Ridge, broad_shapes, trend_products

_WITHHELD = "withheld"
_NEGLIGIBLE = 0.05  # a frozen group is left out if its variance is below this many rows' worth


@dataclass(frozen=True)
class Average:
    """The posterior mean, in the response's units. It is all that a model file needs."""

    parts: tuple[Features, ...]
    coefficients: Floats
    variances: Floats  # frozen, as multiples of the noise variance
    blocks: BlockEstimate | None
    pooling: Pooling | None
    has_signal: bool
    seem_dependent: bool
    outlier: float | None = None  # NaN if a model file withheld its value
    link: LinkFit | None = None
    lacks_pooling: bool = False  # whether a model file withheld it

    @classmethod
    def of(cls, posterior: Posterior) -> "Average":
        coefficients = posterior.chain.mean * posterior.binning.scales[-1]
        variances, blocks = posterior.variances, posterior.block_estimate
        verdicts = posterior.has_signal, posterior.seem_dependent, posterior.outlier
        return cls(posterior.parts, coefficients, variances, blocks, None, *verdicts)

    def smooth(self, lattice: Lattice, means: Floats) -> tuple[Tables, Floats]:
        """The model's tables, and what they leave of the observed means."""
        cells, tables = lattice.cells, tables_of(self.parts, self.coefficients[:, None])
        if self.link is not None:  # the means are on another scale, and nothing of them is kept
            return {(): self.link.intercept - cells.origin[:1], **tables}, np.zeros_like(means)
        residuals = means - values_at(tables, cells.shape, cells.codes, 1)
        intercept = cells.weights @ residuals / cells.weights.sum()
        return {(): intercept, **tables}, residuals - intercept

    def frozen(self, rows: float) -> list[Component]:
        pairs = zip(self.parts, slices_of(self.parts), strict=True)
        components = [Component(part, self.variances[place]) for part, place in pairs]
        return [c for c in components if c.variances.max() * rows > _NEGLIGIBLE]


class Pooled(Rule):
    name = "pooled"
    description = "from a hierarchical model of curves and interactions, averaged over its terms"
    smooths = True
    keeps_means = False

    def __init__(
        self,
        lattice: Lattice,
        average: Average | None,
        posterior: Posterior | None = None,
        extra: Sequence[Component] = (),
    ) -> None:
        """There is no `average` if no cell needs one, and no `posterior` after loading."""
        super().__init__(lattice)
        self.average, self.posterior, self._extra = average, posterior, extra

    @classmethod
    def fit(cls, lattice: Lattice, predictor: str, training: Training) -> Rule:
        if lattice.family.has_link:
            posterior, link = fit_linked(lattice, training)
            return cls(lattice, replace(Average.of(posterior), link=link), posterior)
        if len(lattice.cells) < 2 or (lattice.cells.is_full and cls.keeps_means):
            return Pairwise(lattice, None)
        textbook = None if cls.keeps_means else OrthogonalArray.of(lattice, training.rows)
        is_designed = textbook is not None or lattice.is_balanced
        if is_designed and not unreplicated_numbers(lattice, training.rows, training.design):
            return textbook or Pairwise(lattice, None)
        return cls.with_model(lattice, training)

    @classmethod
    def with_model(cls, lattice: Lattice, training: Training) -> "Pooled":
        posterior = fit_rows(lattice, training)
        average, cells = Average.of(posterior), lattice.cells
        mixture = np.zeros(len(cells.within))
        mixture[: 1 + lattice.block_columns] = 1, *-posterior.block_estimate.coefficients[:, 0]
        residuals = average.smooth(lattice, cells.means @ mixture[:, None])[1][:, 0]
        within, clustered = float(mixture @ cells.within @ mixture), has_clusters(training.design)
        pooling = pool(lattice, posterior, residuals, within, clustered=clustered)
        return cls(lattice, replace(average, pooling=pooling), posterior)

    @classmethod
    def of_means(cls, lattice: Lattice, means: Floats) -> "Pooled":
        """From cell means alone, which are already adjusted for the blocks."""
        average = None if lattice.cells.is_full else Average.of(fit_means(lattice, means[:, 0]))
        return cls(lattice, average and replace(average, blocks=None))

    def on(self, lattice: Lattice) -> Rule:
        average = self.average
        if average is not None and isinstance(lattice.cells, CellSummary):
            outlier = None if average.outlier is None else np.nan
            pools = average.lacks_pooling or average.pooling is not None
            average = replace(average, pooling=None, lacks_pooling=pools, outlier=outlier)
        return type(self)(lattice, average)

    def with_pooling(self, training: Training) -> "Pooled":
        """What a model file withheld of it is found again, by a new fit to the same rows."""
        if self.average is None or not self.average.lacks_pooling:
            return self
        refitted = self.with_model(self.lattice, training).average
        pooling = refitted.pooling if refitted else None
        return type(self)(self.lattice, replace(self.average, pooling=pooling, lacks_pooling=False))

    def saved(self, arrays: Arrays) -> Any:
        average = self.average
        return average and {
            "parts": stored.write_parts(average.parts, arrays),
            "coefficients": arrays.add(average.coefficients),
            "variances": arrays.add(average.variances),
            "pooling": _WITHHELD
            if average.lacks_pooling
            else stored.write_pooling(average.pooling, arrays),
            "has_signal": average.has_signal,
            "seem_dependent": average.seem_dependent,
            "outlier": None if average.outlier is None else real(average.outlier),
            "link": average.link
            and {"intercept": average.link.intercept, "dispersion": real(average.link.dispersion)},
        }

    @classmethod
    def restore(cls, lattice: Lattice, predictor: str, saved: Field) -> Rule:
        if saved.value is None:
            saved.require(lattice.cells.is_full and cls.keeps_means, "lacks the rule's model")
            return cls(lattice, None)
        if isinstance(saved.value, dict) and "confounded" in saved.value:
            return OrthogonalArray.restore(lattice, predictor, saved)
        parts = stored.read_parts(saved["parts"], lattice.axes)
        width = sum(map(len, parts))
        is_summary = isinstance(lattice.cells, CellSummary)
        lacks_pooling = is_summary and saved["pooling"].value == _WITHHELD
        average = Average(
            parts,
            saved["coefficients"].array(width),
            saved["variances"].positive(width, or_zero=True),
            None,
            None if lacks_pooling else stored.read_pooling(saved["pooling"], len(lattice.cells)),
            saved["has_signal"].flag(),
            saved["seem_dependent"].flag(),
            saved["outlier"].optional(Field.real),
            LinkFit(saved["link"]["intercept"].finite(), saved["link"]["dispersion"].real())
            if lattice.family.has_link
            else None,
            lacks_pooling,
        )
        return cls(lattice, average)

    @property
    def kept(self) -> Floats:
        if self.keeps_means or self.average is None:
            return super().kept
        pooling = self.average.pooling
        return np.zeros(len(self.lattice.cells)) if pooling is None else pooling.kept

    @property
    def block_estimate(self) -> BlockEstimate | None:
        return None if self.average is None else self.average.blocks

    @cached_property
    def _ridge(self) -> Ridge:
        lattice, average = self.lattice, self.average
        prior = broad_shapes(lattice) if average is None else average.frozen(lattice.cells.rows)
        return Ridge(lattice.cells, [*prior, *self._extra])

    def _keeping(self, tables: Tables, residuals: Floats) -> Completed:
        codes, kept = self.lattice.cells.codes, self.kept
        if not kept.any():
            return Completed(tables, codes[:, :0].copy(), residuals[:0])
        return Completed(tables, codes, residuals * kept[:, None])

    def complete(self, means: Floats) -> Completed:
        return self._keeping(*(({}, means) if self.average is None else self._ridge.smooth(means)))

    def complete_observed(self, means: Floats) -> Completed:
        if self.average is None:
            return self.complete(means)
        return self._keeping(*self.average.smooth(self.lattice, means))

    def expect(self, means: Floats) -> Floats:
        return self._ridge.expect(means)

    def unshrunk(self, pairs: Collection[Term]) -> Rule:
        if self.average is None:
            return self
        extra = broad_shapes(self.lattice, pairs) + trend_products(self.lattice, pairs)
        return type(self)(self.lattice, self.average, None, extra)


class Pairwise(Pooled):
    name = "pairwise"
    keeps_means = True
