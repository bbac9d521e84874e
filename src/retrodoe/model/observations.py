"""Rows as the model sees them, and the sums that it takes from them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from retrodoe.arrays import Codes, Floats, Ints
from retrodoe.data.sample import Sample
from retrodoe.data.within import Within, whole_spans
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import Cells, assign_levels
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.sampler import Equations

_BATCH = 1_024  # rows


@dataclass(frozen=True)
class LinkScale:
    """Two variances that a working response's own spread does not give."""

    noise: float  # at a weight of 1
    variance: float  # which the prior's sizes are multiples of


@dataclass(frozen=True)
class Observations:
    codes: Codes
    weights: Floats
    columns: Floats  # a constant, the blocks, and last the response
    clusters: Ints | None = None
    replicates: Floats | None = None  # multipliers whose squared totals sum to a variance
    link: LinkScale | None = None
    variances: Floats | None = None  # each row's, where a family gives it
    absorbed: Ints | None = None  # as in `Sample`
    observed: Floats | None = None  # the response itself, where the last column is a working one
    frequencies: Floats | None = None  # repeats that a row stands for; its weight is their sum
    repeats: bool = False  # whether the clusters are rows that differ in one predictor alone

    def __len__(self) -> int:
        return len(self.weights)

    @classmethod
    def merged(cls, parts: "list[Observations]") -> "Observations":
        rest = zip(*((p.weights, p.columns, p.clusters, p.replicates) for p in parts), strict=True)
        joined = [None if same[0] is None else np.concatenate(same) for same in rest]
        codes = np.concatenate([p.codes for p in parts], axis=1)
        observed, frequencies = (
            None if same[0] is None else np.concatenate(same)
            for same in zip(*((p.observed, p.frequencies) for p in parts), strict=True)
        )
        rows = cls(codes, *joined, link=parts[0].link)  # type: ignore[arg-type, misc]
        return replace(rows, observed=observed, frequencies=frequencies)

    def some(self, span: slice) -> "Observations":
        """A run of rows, without their design."""
        variances, absorbed = (v if v is None else v[span] for v in (self.variances, self.absorbed))
        by_row = (np.ascontiguousarray(self.codes[:, span]), self.weights[span], self.columns[span])
        return Observations(*by_row, link=self.link, variances=variances, absorbed=absorbed)

    def demeaned(self, values: Floats) -> Floats:
        return values if self.absorbed is None else Within(self.absorbed, self.weights)(values)

    def batches(
        self, design: DesignMatrix, extra: Floats | None = None
    ) -> Iterator[tuple[slice, Floats]]:
        """Those of the design, within any absorbed categories."""
        if self.absorbed is None:
            yield from design.batches(self.codes, None, extra)
            return
        for span in whole_spans(self.absorbed, _BATCH):
            values = np.vstack([some for _, some in design.batches(self.codes, span, extra)])
            yield span, Within(self.absorbed[span], self.weights[span])(values)

    def gram(self, design: DesignMatrix, weights: Floats, extra: Floats) -> Floats:
        """Of the features and `extra`, with any weights, and within any absorbed categories."""
        if self.absorbed is None:
            return design.cross_products(self.codes, weights, extra)
        gram = np.zeros((design.width + extra.shape[1],) * 2)
        for span, values in self.batches(design, extra):
            values *= np.sqrt(weights[span])[:, None]
            gram += values.T @ values
        return gram

    def cross_products(self, design: DesignMatrix) -> Floats:
        """As `Regression.of` takes them. The constant's own is the effective sample size.

        Absorbed categories leave nothing of the constant, and take a row each from that size.
        """
        products, at = self.gram(design, self.weights, self.columns), design.width
        if self.absorbed is not None:
            products[at, at] = Within(self.absorbed, self.weights).free_weight + 1
        return products


@dataclass(frozen=True)
class Binning:
    """Turns a partition into observations. The blocks and the response are standardised."""

    axes: tuple[Axis, ...]
    centres: Floats  # of the block columns, and last the response
    scales: Floats
    weight_scale: float  # makes the weights sum to the effective sample size: Kish's, if p is 0
    precise_part: float = field(default=0.0, kw_only=True)  # the p of `precise_weights`
    mean_weight: float = field(default=1.0, kw_only=True)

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

    def with_precise_part(self, part: float, cells: Cells) -> "Binning":
        mean_weight = float(cells.weights.sum() / cells.rows)
        scale = 1 / ((1 - part) / self.weight_scale + part * mean_weight)
        return replace(self, weight_scale=scale, precise_part=part, mean_weight=mean_weight)

    def relative_variances(self, weights: Floats) -> Floats:
        """Of rows with these weights as given. Their weighted mean is 1."""
        return 1 - self.precise_part + self.precise_part * self.mean_weight / weights

    @property
    def link(self) -> LinkScale | None:
        return None

    def __call__(self, sample: Sample) -> Observations:
        columns = np.ones((len(sample), 1 + len(self.centres)))
        columns[:, 1:-1] = (sample.blocks - self.centres[:-1]) / self.scales[:-1]
        np.divide(sample.response - self.centres[-1], self.scales[-1], out=columns[:, -1])
        codes = assign_levels(self.axes, sample.predictor, len(sample))
        absorbed = None if sample.absorbed is None else sample.pick(sample.absorbed)
        frequencies = None if sample.frequency is None else sample.pick(sample.frequency)
        weights = sample.weights * self.weight_scale
        return Observations(codes, weights, columns, absorbed=absorbed, frequencies=frequencies)


@dataclass(frozen=True)
class Regression:
    """The features and the response, each regressed on the constant and the blocks."""

    equations: Equations
    on_blocks: Floats  # the constant and blocks, by features and then the response
    block_inverse: Floats

    @classmethod
    def of(
        cls, products: Floats, width: int, rows: float, link: LinkScale | None = None
    ) -> "Regression":
        """From the cross-products of `width` features, the constant, blocks and response.

        `rows` is the effective sample size.
        """
        blocks = slice(width, -1)
        values, vectors = np.linalg.eigh(products[blocks, blocks])
        varying = values > 1e-10 * values[-1]  # a fold can lack a block's category
        inverse = vectors[:, varying] / values[varying] @ vectors[:, varying].T
        between = products[blocks, np.r_[:width, -1]]
        on_blocks = inverse @ between
        gram = between[:, :-1].T @ -on_blocks[:, :-1]
        gram += products[:width, :width]
        moments = products[-1, :width] - between[:, -1] @ on_blocks[:, :-1]
        total = max(products[-1, -1] - between[:, -1] @ on_blocks[:, -1], 1e-30)
        df = max(rows - varying.sum(), 1)
        known = () if link is None else (link.noise, link.variance)
        return cls(Equations(gram, moments, total, df, *known), on_blocks, inverse)

    def on_first(self, width: int) -> "Regression":
        """Without the later features."""
        gram, moments = self.equations.gram[:width, :width].copy(), self.equations.moments[:width]
        equations = replace(self.equations, gram=gram, moments=moments)
        return Regression(equations, self.on_blocks[:, np.r_[:width, -1]], self.block_inverse)

    @property
    def block_ranks(self) -> Ints:
        """An order of the constant and the block columns that is not the formula's."""
        return np.argsort(np.argsort(np.round(self.on_blocks[:, -1], 9), kind="stable"))

    def block_coefficients(self, coefficients: Floats) -> Floats:
        """Of the constant and the blocks, given the features' coefficients."""
        return np.asarray((self.on_blocks[:, -1] - (self.on_blocks[:, :-1] @ coefficients).T).T)
