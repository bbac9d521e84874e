"""The "pooled" and "pairwise" rules: one model, trusted differently where there are rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.completion import stored
from retrodoe.completion.orthogonal_array import OrthogonalArray
from retrodoe.completion.pooling import Pooling, may_pool, pool
from retrodoe.completion.pseudoreplication import unreplicated_numbers
from retrodoe.completion.rule import Rule
from retrodoe.data.survey import has_clusters
from retrodoe.fields import Arrays, Field, real
from retrodoe.lattice.decompose import Completed, decompose
from retrodoe.lattice.summary import CellSummary
from retrodoe.lattice.tables import Products, Tables, Term, products_at, terms_through, values_at
from retrodoe.model.features import Features, components_by_term, slices_of, tables_of
from retrodoe.model.inputs import BlockEstimate, Lattice, NoEvents, Training
from retrodoe.model.linked import LinkFit, fit_linked
from retrodoe.model.posterior import Posterior, fit_means, fit_rows, refit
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
        # Predictions are the sum of the effects, unless a triple is likelier than not.
        is_kept = np.repeat(~posterior.is_doubtful_triple, posterior.prior.sizes)
        coefficients = is_kept * posterior.chain.mean * posterior.binning.scales[-1]
        variances, blocks = posterior.variances, posterior.block_estimate
        verdicts = posterior.has_signal, posterior.seem_dependent, posterior.outlier
        return cls(posterior.parts, coefficients, variances, blocks, None, *verdicts)

    @classmethod
    def linked(cls, posterior: Posterior, link: LinkFit, lattice: Lattice) -> "Average":
        average = cls.of(posterior)
        if lattice.family.has_baseline:  # it has the level, so the surface's mean is 0
            means = np.concatenate([part.means(lattice.axes) for part in average.parts])
            link = replace(link, intercept=float(-means @ average.coefficients))
        return replace(average, link=link)

    def model(self, lattice: Lattice) -> tuple[Tables, Products]:
        """Triples count in the predictions beside pairs, but have no tables unless retained."""
        most, coefficients = max(lattice.order, 2), self.coefficients[:, None]
        tables, products = tables_of(self.parts, coefficients, most), {}
        pairs = zip(self.parts, slices_of(self.parts), strict=True)
        triples = [part.scaled(self.coefficients[own]) for part, own in pairs if part.term[most:]]
        for term, (features, _) in components_by_term(triples, lattice.axes).items():
            if not term[most:]:
                tables[term] = tables.get(term, 0) + features.table(np.ones((len(features), 1)))
            elif lattice.order > 1 and len(used := np.flatnonzero(features.factors[0].any(axis=0))):
                products[term] = features.subset(used).factors
        return tables, products

    def smooth(self, lattice: Lattice, means: Floats) -> Completed:
        """The model, and what it leaves of the observed means."""
        cells, (tables, products) = lattice.cells, self.model(lattice)
        if self.link is not None:  # the means are on another scale, and nothing of them is kept
            intercept, residuals = self.link.intercept - cells.origin[:1], np.zeros_like(means)
        else:
            residuals = means - values_at(tables, cells.shape, cells.codes, 1)
            residuals -= products_at(products, cells.codes)[:, None]
            intercept = cells.weights @ residuals / cells.weights.sum()
            residuals -= intercept
        return Completed({(): intercept, **tables}, cells.codes, residuals, products)

    def frozen(self, lattice: Lattice) -> list[Component]:
        pairs = zip(self.parts, slices_of(self.parts), strict=True)
        most, rows = max(lattice.order, 2), lattice.cells.rows
        components = [Component(p, self.variances[own]) for p, own in pairs if not p.term[most:]]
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
            return cls(lattice, Average.linked(posterior, link, lattice), posterior)._with_squares()
        if len(lattice.cells) < 2 or (lattice.cells.is_full and cls.keeps_means):
            return Pairwise(lattice, None)
        textbook = None if cls.keeps_means else OrthogonalArray.of(lattice, training.rows)
        is_designed = textbook is not None or lattice.is_balanced
        if not is_designed or unreplicated_numbers(lattice, training.rows, training.design):
            return cls.with_model(lattice, training)
        # The table is the textbook's, but its shares hold noise, which the model's do not.
        rule, every = textbook or Pairwise(lattice, None), terms_through(3, len(lattice.axes))
        if not training.quick:
            lacking = [t for t in every if t[lattice.order :] and not lattice.cells.is_full]
            posterior = fit_rows(lattice, training, None, [*rule.confounded, *lacking])
            rule.squares = cls._pooled(lattice, posterior, training)._with_squares().squares
        return rule

    @classmethod
    def with_model(cls, lattice: Lattice, training: Training) -> "Pooled":
        return cls._pooled(lattice, fit_rows(lattice, training), training)._with_squares()

    def refitted(self, lattice: Lattice, training: Training) -> "Pooled":
        """To a part of its own rows, on the same axes."""
        assert self.posterior is not None
        posterior, cells = refit(self.posterior, training.rows), lattice.cells
        if posterior.binning.link is None:
            return self._pooled(lattice, posterior, training)
        outcomes = lattice.family.outcomes(cells.origin[0] + cells.means[:, 0]) @ cells.weights
        if not (outcomes > 1e-9 * cells.weights.sum()).all():
            raise NoEvents("the rows that are fitted have no events, or nothing else")
        intercept = posterior.regression.block_coefficients(posterior.chain.mean)
        centre = _block_centre(lattice) - posterior.binning.centres[:-1]
        link = LinkFit(
            intercept[0] + intercept[1:] @ (centre / posterior.binning.scales[:-1]), np.nan
        )
        return type(self)(lattice, Average.linked(posterior, link, lattice))

    @classmethod
    def _pooled(cls, lattice: Lattice, posterior: Posterior, training: Training) -> "Pooled":
        average, cells = Average.of(posterior), lattice.cells
        if not may_pool(lattice):
            return cls(lattice, average, posterior)
        mixture = np.zeros(len(cells.within))
        mixture[: 1 + lattice.block_columns] = 1, *-posterior.block_estimate.coefficients[:, 0]
        left = average.smooth(lattice, cells.means @ mixture[:, None])
        within, clustered = float(mixture @ cells.within @ mixture), has_clusters(training.design)
        pooling = pool(lattice, posterior, left.residuals[:, 0], within, clustered=clustered)
        return cls(lattice, replace(average, pooling=pooling), posterior)

    def _with_squares(self) -> "Pooled":
        """The model's estimates of the mean squares, and what the occupied cells add to them."""
        lattice, posterior, average = self.lattice, self.posterior, self.average
        assert posterior is not None
        assert average is not None
        terms = terms_through(lattice.order, len(lattice.axes))
        found = posterior.mean_squares(terms)
        squares = np.array([found.get(term, 0) for term in terms])
        if average.pooling is not None:
            blocks = lattice.cells.means[:, 1 : 1 + lattice.block_columns]
            means = lattice.cells.means[:, :1] - blocks @ posterior.block_estimate.coefficients
            left = average.smooth(lattice, means)
            for sign, kept in ((1, average.pooling.kept[:, None]), (-1, 0)):
                surface = decompose(
                    replace(left, residuals=left.residuals * kept), lattice.axes, terms
                )
                squares += sign * surface.mean_squares()[:, 0]
        self.squares = dict(zip(terms, np.maximum(squares, 0).tolist(), strict=True))
        return self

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
        prior = broad_shapes(lattice) if average is None else average.frozen(lattice)
        return Ridge(lattice.cells, [*prior, *self._extra])

    def _keeping(self, whole: Completed) -> Completed:
        if not (kept := self.kept).any():
            return replace(whole, codes=whole.codes[:, :0].copy(), residuals=whole.residuals[:0])
        return replace(whole, residuals=whole.residuals * kept[:, None])

    def complete(self, means: Floats) -> Completed:
        tables, residuals = ({}, means) if self.average is None else self._ridge.smooth(means)
        return self._keeping(Completed(tables, self.lattice.cells.codes, residuals))

    def complete_observed(self, means: Floats) -> Completed:
        if self.average is None:
            return self.complete(means)
        return self._keeping(self.average.smooth(self.lattice, means))

    def expect(self, means: Floats) -> Floats:
        return self._ridge.expect(means)

    def unshrunk(self, pairs: Collection[Term]) -> Rule:
        if self.average is None:
            return self
        extra = broad_shapes(self.lattice, pairs) + trend_products(self.lattice, pairs)
        return type(self)(self.lattice, self.average, None, extra)


def _block_centre(lattice: Lattice) -> Floats:
    cells, blocks = lattice.cells, slice(1, 1 + lattice.block_columns)
    return cells.origin[blocks] + cells.weights @ cells.means[:, blocks] / cells.weights.sum()


class Pairwise(Pooled):
    name = "pairwise"
    keeps_means = True
