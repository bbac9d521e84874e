"""What can get no interval: rare categories, and terms that a linear rule cannot see."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from retrodoe.arrays import Flags, Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Variable
from retrodoe.errors import listing, warn
from retrodoe.fitting.blocks import block_slices
from retrodoe.fitting.imputed import has_model
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.design.multipliers import Multipliers, StratifiedUnits
from retrodoe.inference.estimands import Linear
from retrodoe.lattice.cells import assign_levels
from retrodoe.lattice.decompose import decompose
from retrodoe.lattice.summary import rows_at
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Term
from retrodoe.threads import spans

RARE = 3  # rows or clusters, which cannot give a category a variance of its own
FEW = 15  # below which they, and not the whole sample, set the degrees of freedom
_LEAST_SEEN = 0.75  # of the mean square of a term's trend, that the rule must pass
_MUCH_ABSENT = 0.02  # of an axis's reference measure
_PROBE_ENTRIES = 4_000_000


def categorical_axes(pipeline: Pipeline) -> list[int]:
    """A number with two values is a category too."""
    pairs = enumerate(zip(pipeline.schema.predictors, pipeline.axes, strict=True))
    return [at for at, (p, a) in pairs if p.is_category or (a.exact and a.populated.sum() == 2)]


def rare_values(pipeline: Pipeline) -> dict[int, Floats]:
    """For the numbers that have any, each level's rows; infinite where those are not few.

    A linear fit gives such a level an effect of its own, as it does a category; the model does not.
    """
    if has_model(pipeline):
        return {}
    cells, categorical, found = pipeline.cells, categorical_axes(pipeline), {}
    for at in range(len(cells.shape)):
        rows = rows_at(cells, (at,))
        is_rare = (rows > 0) & (rows < min(FEW, cells.rows / np.count_nonzero(rows) / 2))
        if at not in categorical and is_rare.any():
            found[at] = np.where(is_rare, rows, np.inf)
    return found


def category_terms(pipeline: Pipeline) -> list[Term]:
    return [(at,) for at in categorical_axes(pipeline) if pipeline.axes[at].size > 1]


def category_sizes(pipeline: Pipeline) -> list[int]:
    """Of the categorical axes, then of the blocks."""
    axes = [pipeline.axes[at].size for at in categorical_axes(pipeline)]
    return axes + [block.width + 1 for block in pipeline.schema.blocks]


def _block_members(block: Variable, columns: Floats) -> Flags:
    """Rows by categories. A number may be an indicator, so its rows not at 0 or 1 are counted."""
    if block.is_category:
        return np.column_stack([columns == 1, columns[:, 0] == -1])
    return np.column_stack([columns != 0, columns[:, 0] != 1])


def _movers(sample: Sample, members: sparse.csr_array) -> sparse.csr_array:
    """A person who never leaves a category says nothing of it, once people are absorbed."""
    if sample.absorbed is None:
        return members
    within = sample.within
    stays = (sparse.diags_array(1 / within.sizes) @ within.members @ members) > 1 - 1e-12
    return members - within.members.T @ stays.astype(float)


def count_categories(pipeline: Pipeline, rows: Rows, multipliers: Multipliers) -> Floats:
    """The rows in each category, or the clusters where the design has them."""
    places, blocks = categorical_axes(pipeline), pipeline.schema.blocks
    if not places and not blocks:
        return np.zeros(0)
    axes = tuple(pipeline.axes[at] for at in places)
    is_clustered = isinstance(multipliers, StratifiedUnits) and multipliers.clustered

    def members(sample: Sample) -> sparse.csr_array | Floats:
        found, columns, each_row = [], sample.blocks, np.arange(len(sample) + 1)
        for at, axis in zip(places, axes, strict=True):
            (codes,) = assign_levels((axis,), lambda _: sample.predictor(at), len(sample))  # noqa: B023
            entries = (np.ones(len(sample)), codes, each_row)
            found.append(_movers(sample, sparse.csr_array(entries, (len(sample), axis.size))))
        for block, place in zip(blocks, block_slices(blocks), strict=True):
            found.append(sparse.csr_array(_block_members(block, columns[:, place]), dtype=float))
        table = sparse.hstack(found, format="csr")
        if is_clustered and isinstance(multipliers, StratifiedUnits):
            return multipliers.cluster_scores(sample, table)
        return np.asarray(table.sum(axis=0))

    total = rows.total(members)
    return np.asarray((total > 0).sum(axis=0) if is_clustered else total, float)


def unseen_terms(pipeline: Pipeline) -> list[Term]:
    """The terms whose trend, were it the whole truth, would come out too small."""
    if pipeline.digest:
        return list(pipeline.digest.unseen)
    cells = pipeline.cells
    if pipeline.rule.is_least_squares or pipeline.rule.smooths:
        return []
    axes, terms = (
        pipeline.axes,
        [t for t in pipeline.terms if min(cells.shape[a] for a in t) > 1],
    )
    lines = [basis[:, 1 % len(basis)] for basis in pipeline.bases]
    found = []
    for span in spans(len(terms), int(np.clip(_PROBE_ENTRIES // len(cells), 1, 32))):
        some = terms[span]
        trends = [np.prod([lines[at][cells.codes[at]] for at in t], axis=0) for t in some]
        surface = decompose(pipeline.rule.complete(np.column_stack(trends)), axes, some)
        passed = surface.mean_squares().diagonal()
        found += [term for term, part in zip(some, passed, strict=True) if part < _LEAST_SEEN]
    return found


@dataclass(frozen=True)
class Gaps:
    pipeline: Pipeline
    counts: Floats  # from `count_categories`
    one_variance: bool  # then a rare category needs no variance of its own

    @cached_property
    def _counts(self) -> tuple[list[Floats], list[Floats]]:
        """By axis and by block. They are infinite where they do not matter."""
        pipeline, places = self.pipeline, categorical_axes(self.pipeline)
        counts = np.where(self.one_variance, np.inf, self.counts)
        pieces = np.split(counts, np.cumsum(category_sizes(pipeline)))[:-1]
        by_axis = [np.full(axis.size, np.inf) for axis in pipeline.axes]
        for at, piece in zip(places, pieces, strict=False):
            by_axis[at] = np.where(pipeline.axes[at].populated, piece, np.inf)
        return by_axis, pieces[len(places) :]

    @cached_property
    def _lacking(self) -> list[int]:
        """The axes with much of their reference measure on categories that have no rows."""
        pairs = enumerate(zip(self.pipeline.axes, self._counts[0], strict=True))
        return [at for at, (axis, n) in pairs if axis.masses[n == 0].sum() > _MUCH_ABSENT]

    @cached_property
    def _unseen(self) -> list[Term]:
        return unseen_terms(self.pipeline)

    def _reasons(self, terms: list[Term]) -> Iterator[str]:
        pipeline = self.pipeline
        for at in self._lacking:
            knots = pipeline.axes[at].knots[self._counts[0][at] == 0]
            predictor = pipeline.schema.predictors[at]
            yield (
                f"'{predictor.label}' has no rows in {listing(predictor.kind.show(knots))}, so its "
                "effects and all the shares get no interval. Merge categories, or leave those out."
            )
        if unseen := [t for t in terms if t in self._unseen and not set(t) & set(self._lacking)]:
            yield (
                f"There is no interval for {listing(map(pipeline.name_of, unseen))}: so much "
                f"of the lattice was filled by '{pipeline.rule.spelling}' that such a term would "
                "come out far too small. The other shares may then be too large, so their lower "
                "limits are 0. Use fewer levels, or the 'pooled' completion."
            )

    def has_noise(self) -> bool:
        """False, with a warning, if a predictor is the clusters: its terms fit their noise."""
        counted = (n[np.isfinite(n) & (n > 0)] for n in self._counts[0])
        pairs = zip(self.pipeline.schema.names, counted, strict=True)
        names = [name for name, n in pairs if len(n) > 1 and n.max() == 1]
        if not names or self.pipeline.cells.absorbed:  # where only those who change are counted
            return True
        warn(
            f"Each category of {listing(names)} is one cluster or row, so nothing is left to "
            "measure the noise by, and there are no intervals or tests. Make it a block, or "
            "name other clusters."
        )
        return False

    def of_shares(self, weights: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """What stands of the limits of sums of the shares, after a warning of what does not.

        An unseen term may hold any part of the total, so the others keep only an upper limit.
        """
        if not self.has_noise():
            return low + np.nan, high + np.nan
        terms, confounded = self.pipeline.terms, self.pipeline.rule.confounded
        if confounded:
            is_known = weights[:, [term not in confounded for term in terms]].any(axis=1)
            low, high = np.where(is_known, [low, high], np.nan)
        lost = np.array([bool(self._lacking) or term in self._unseen for term in terms])
        if not lost.any():
            return low, high
        for reason in self._reasons(terms):
            warn(reason)
        whole = (weights == 1).all(axis=1)
        withheld = (weights[:, lost] > 0).any(axis=1) & ~whole
        return np.where(withheld, np.nan, low * whole), np.where(withheld, np.nan, high)

    def of_errors(self, linear: Linear, se: Floats, df: float) -> tuple[Floats, Floats]:
        """What stands of a table's standard errors, and each row's degrees of freedom."""
        if not self.has_noise():
            return se + np.nan, np.full(len(se), df)
        linear = linear.on_link or linear
        unknown = [*self._unseen, *self.pipeline.rule.confounded]
        lost = [t for t in linear.terms if t in unknown or set(t) & set(self._lacking)]
        fewest = np.full(len(linear.frame), np.inf)
        counts = np.concatenate([*self._counts[0], *self._counts[1]])
        for count in np.unique(counts[counts < FEW])[::-1]:
            fewest[self._reads(linear, [], count)] = count
        unseen = self._reads(linear, lost, np.nan) if lost else np.zeros(len(fewest), bool)
        for reason in self._reasons(lost) if lost else ():
            warn(reason)
        if (rare := (fewest <= RARE) & ~unseen).any():
            warn(
                f"There is no interval for {listing(map(str, linear.frame.index[rare]))}: a "
                f"category needs over {RARE} rows, or clusters, for its noise to be measured. "
                "Merge rare categories."
            )
        return np.where(rare | unseen, np.nan, se), np.clip(fewest - 1, 1, df)

    def _reads(self, linear: Linear, terms: list[Term], count: float) -> Flags:
        """Which rows move when these terms do, or the categories that have this count."""
        pipeline, (by_axis, by_block) = self.pipeline, self._counts
        random, tables = np.random.default_rng(0), {}
        for term in linear.terms:
            moved = reduce(np.logical_or.outer, [by_axis[at] == count for at in term])
            tables[term] = ((moved | (term in terms)) * (1 + random.random(moved.shape)))[..., None]
        coefficients = [np.zeros(0)]
        for block, counts in zip(pipeline.schema.blocks, by_block, strict=True):
            # Whole numbers, so that the other categories' differences stay exactly 0.
            effects = (counts == count) * np.arange(1.0, len(counts) + 1)
            centred = len(effects) * effects[:-1] - effects.sum()
            coefficients.append(centred if block.is_category else effects[:-1] + effects[-1])
        surface = Surface(pipeline.axes, np.zeros(1), tables)
        probe = Estimate(surface, np.concatenate(coefficients)[:, None], pipeline.block_centre)
        return np.asarray(np.abs(linear.read(probe)[:, 0]) > 0)
