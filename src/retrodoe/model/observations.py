"""Rows as the model sees them, and the sums that it takes from them."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from retrodoe.arrays import Codes, Floats, Ints
from retrodoe.data.grouping import Grouping, Nesting, Shrunk, Within, grouping_of
from retrodoe.data.sample import Sample
from retrodoe.families.nuisance import Nuisance
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import Cells, assign_levels
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.sampler import Equations

_BATCH = 1_024  # rows

Products = tuple[Floats, float]  # cross-products, and the effective sample size


@dataclass(frozen=True)
class LinkScale:
    """Two variances that a working response's own spread does not give."""

    noise: float  # at a weight of 1
    variance: float  # which the prior's sizes are multiples of
    is_known: bool  # whether each row's variance follows from its mean


@dataclass(frozen=True)
class Observations:
    codes: Codes
    weights: Floats
    columns: Floats  # a constant, the blocks, and last the response
    given_weights: Floats  # of one repeat, before any precision or working weight
    clusters: Ints | None = None
    replicates: Floats | None = None  # multipliers whose squared totals sum to a variance
    variances: Floats | None = None  # each row's, where a family gives it
    group: Ints | None = None  # as in `Sample`
    observed: Floats | None = None  # under a link: the response, and it times the exposure
    frequencies: Floats | None = None  # repeats that a row stands for; its weight is their sum
    link: LinkScale | None = None
    nesting: Nesting | None = None
    nuisance: Nuisance | None = None  # a baseline, which belongs to all these rows together

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def repeats(self) -> Floats:
        return np.broadcast_to(1.0, len(self)) if self.frequencies is None else self.frequencies

    @property
    def _by_row(self) -> dict[str, Any]:
        arrays = ((own.name, getattr(self, own.name)) for own in fields(self))
        return {name: v for name, v in arrays if name != "codes" and isinstance(v, np.ndarray)}

    @classmethod
    def merged(cls, parts: "list[Observations]") -> "Observations":
        joined: Any = {n: np.concatenate([getattr(p, n) for p in parts]) for n in parts[0]._by_row}
        return replace(parts[0], codes=np.concatenate([p.codes for p in parts], axis=1), **joined)

    def some(self, rows: slice | Ints) -> "Observations":
        picked = {name: values[rows] for name, values in self._by_row.items()}
        codes = np.ascontiguousarray(self.codes[:, rows])
        nuisance = self.nuisance if codes.shape == self.codes.shape else None
        return replace(self, codes=codes, nuisance=nuisance, **picked)

    @cached_property
    def grouping(self) -> Grouping:
        return grouping_of(self.group, self.weights, self.repeats, self.nesting)

    @property
    def size(self) -> float:
        """The effective sample size."""
        return self.grouping.size

    def demeaned(self, values: Floats) -> Floats:
        return self.nuisance.net(values) if self.nuisance else self.grouping(values)

    def residuals(self, fitted: Floats) -> Floats:
        """Rows by fits. A baseline answers to a change in the surface, and not to the noise."""
        own = self.nuisance.residuals[:, None] if self.nuisance else 0
        return np.asarray(self.demeaned(self.columns[:, -1:] - own - fitted) + own)

    def batches(
        self, design: DesignMatrix, extra: Floats | None = None
    ) -> Iterator[tuple[slice, Floats]]:
        """Those of the design, less what the groups take."""
        if self.group is None:
            yield from design.batches(self.codes, None, extra)
            return
        for span in self.grouping.spans(_BATCH):
            values = np.vstack([some for _, some in design.batches(self.codes, span, extra)])
            yield span, self.some(span).grouping(values)

    def gram(self, design: DesignMatrix, weights: Floats, extra: Floats) -> Floats:
        """Of the features and `extra`, with any weights, and less what the groups take."""
        if self.group is None:
            return design.cross_products(self.codes, weights, extra)
        if self.nesting and weights is self.weights:
            return design.cross_products(self.codes, weights, extra) - self._shrunk_off(
                design, extra
            )
        gram = np.zeros((design.width + extra.shape[1],) * 2)
        for span, values in self.batches(design, extra):
            values *= np.sqrt(weights[span])[:, None]
            gram += values.T @ values
        return gram

    def _shrunk_off(self, design: DesignMatrix, extra: Floats) -> Floats:
        """What shrinking takes from a Gram matrix. It touches only the groups' means."""
        assert self.group is not None
        assert self.nesting is not None
        taken = np.zeros((design.width + extra.shape[1],) * 2)
        for span in self.grouping.spans(16 * _BATCH):
            groups = Within(self.group[span], self.weights[span])
            shares = groups.row_weights / groups.weights[groups.run]
            means = groups.sums(design.batches(self.codes, span, extra), shares)
            taken += Shrunk(groups.categories, groups.weights, self.nesting).taken_from_gram(means)
        return taken

    def products(self, design: DesignMatrix) -> Floats:
        """Of the features and the columns, less what the groups or a baseline take."""
        products = self.gram(design, self.weights, self.columns)
        if (nuisance := self.nuisance) is not None:
            columns = self.columns.copy()
            columns[:, -1] -= nuisance.residuals
            taken = nuisance.taken(nuisance.means(design.batches(self.codes, None, columns)))
            products -= taken * (self.weights.sum() / nuisance.weights.sum())
        return products

    def cross_products(self, design: DesignMatrix) -> Products:
        products = self.products(design)
        if self.grouping.fixed:  # they take the constant, which must keep its place
            products[design.width, design.width] = self.size
        return products, self.size


@dataclass(frozen=True)
class Binning:
    """Turns a partition into observations. The blocks and the response are standardised."""

    axes: tuple[Axis, ...]
    centres: Floats  # of the block columns, and last the response
    scales: Floats
    weight_scale: float  # makes the weights sum to Kish's effective sample size

    @classmethod
    def of(cls, axes: tuple[Axis, ...], cells: Cells, block_columns: int) -> "Binning":
        columns, total = [*range(1, 1 + block_columns), 0], cells.weights.sum()
        means = cells.means[:, columns]
        average = cells.weights @ means / total
        squares = cells.within.diagonal()[columns] + cells.weights @ (means - average) ** 2
        scales = np.where(squares > 0, np.sqrt(squares / total), 1)
        return cls(
            axes, cells.origin[columns] + average, scales, total / cells.square_weights.sum()
        )

    @property
    def link(self) -> LinkScale | None:
        return None

    def __call__(self, sample: Sample) -> Observations:
        columns = np.ones((len(sample), 1 + len(self.centres)))
        columns[:, 1:-1] = (sample.blocks - self.centres[:-1]) / self.scales[:-1]
        np.divide(sample.response - self.centres[-1], self.scales[-1], out=columns[:, -1])
        codes = assign_levels(self.axes, sample.predictor, len(sample))
        frequencies = None if sample.frequency is None else sample.pick(sample.frequency)
        weights = sample.weights * self.weight_scale
        given = sample.weights / sample.frequencies
        nesting = sample.nesting and sample.nesting.scaled(self.weight_scale)
        return Observations(
            codes,
            weights,
            columns,
            given,
            group=sample.groups,
            frequencies=frequencies,
            nesting=nesting,
        )


@dataclass(frozen=True)
class Regression:
    """The features and the response, each regressed on the constant and the blocks."""

    equations: Equations
    on_blocks: Floats  # the constant and blocks, by features and then the response
    block_inverse: Floats

    @classmethod
    def of(cls, sums: Products, width: int, link: LinkScale | None = None) -> "Regression":
        """From the cross-products of `width` features, the constant, blocks and response."""
        (products, size), blocks = sums, slice(width, -1)
        values, vectors = np.linalg.eigh(products[blocks, blocks])
        varying = values > 1e-10 * values[-1]  # a fold can lack a block's category
        inverse = vectors[:, varying] / values[varying] @ vectors[:, varying].T
        between = products[blocks, np.r_[:width, -1]]
        on_blocks = inverse @ between
        gram = between[:, :-1].T @ -on_blocks[:, :-1]
        gram += products[:width, :width]
        moments = products[-1, :width] - between[:, -1] @ on_blocks[:, :-1]
        total = max(products[-1, -1] - between[:, -1] @ on_blocks[:, -1], 1e-30)
        df = max(size - varying.sum(), 1)
        known = () if link is None else (link.noise, link.variance)
        return cls(Equations(gram, moments, total, df, *known), on_blocks, inverse)

    def block_coefficients(self, coefficients: Floats) -> Floats:
        """Of the constant and the blocks, given the features' coefficients."""
        return np.asarray((self.on_blocks[:, -1] - (self.on_blocks[:, :-1] @ coefficients).T).T)
