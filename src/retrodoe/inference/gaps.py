"""What can get no interval: absent categories, and terms that a linear rule cannot see."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from retrodoe.arrays import Flags, Floats
from retrodoe.data.grouping import members
from retrodoe.data.sample import Rows, Sample
from retrodoe.errors import listing, warn
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.design.interface import Design
from retrodoe.inference.estimands import Linear
from retrodoe.lattice.cells import assign_levels
from retrodoe.lattice.decompose import decompose
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Term
from retrodoe.threads import spans

_LEAST_SEEN = 0.75  # of the mean square of a term's trend, that the rule must pass
_MUCH_ABSENT = 0.02  # of an axis's reference measure
_PROBE_ENTRIES = 4_000_000


def categorical_axes(pipeline: Pipeline) -> list[int]:
    """A number with two values is a category too."""
    pairs = enumerate(zip(pipeline.schema.predictors, pipeline.axes, strict=True))
    return [at for at, (p, a) in pairs if p.is_category or (a.exact and a.populated.sum() == 2)]


def category_terms(pipeline: Pipeline) -> list[Term]:
    return [(at,) for at in categorical_axes(pipeline) if pipeline.axes[at].size > 1]


def category_sizes(pipeline: Pipeline) -> list[int]:
    return [pipeline.axes[at].size for at in categorical_axes(pipeline)]


def count_categories(pipeline: Pipeline, rows: Rows, design: Design) -> Floats:
    """The rows in each category of the predictors, or the clusters where the design names them."""
    places, axes = categorical_axes(pipeline), pipeline.axes
    if not places:
        return np.zeros(0)

    def over(sample: Sample) -> sparse.csr_array | Floats:
        codes = assign_levels(
            [axes[at] for at in places], lambda at: sample.predictor(places[at]), len(sample)
        )
        each = [members(own, axes[at].size) for at, own in zip(places, codes, strict=True)]
        table = sparse.vstack(each, "csr").T
        if design.names_clusters:
            return design.summary(sample, table)
        return np.asarray(np.broadcast_to(sample.frequencies, len(sample)) @ table)

    total = rows.total(over)
    return np.asarray((total > 0).sum(axis=0) if design.names_clusters else total, float)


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

    @cached_property
    def _counts(self) -> list[Floats]:
        """By axis. They are infinite where they do not matter."""
        pipeline, places = self.pipeline, categorical_axes(self.pipeline)
        pieces = np.split(self.counts, np.cumsum(category_sizes(pipeline), dtype=int))
        by_axis = [np.full(axis.size, np.inf) for axis in pipeline.axes]
        for at, piece in zip(places, pieces, strict=False):
            by_axis[at] = np.where(pipeline.axes[at].populated, piece, np.inf)
        return by_axis

    @cached_property
    def _lacking(self) -> list[int]:
        """The axes with much of their reference measure on categories that have no rows."""
        pairs = enumerate(zip(self.pipeline.axes, self._counts, strict=True))
        return [at for at, (axis, n) in pairs if axis.masses[n == 0].sum() > _MUCH_ABSENT]

    @cached_property
    def _unseen(self) -> list[Term]:
        return unseen_terms(self.pipeline)

    def _reasons(self, terms: list[Term]) -> Iterator[str]:
        pipeline = self.pipeline
        for at in self._lacking:
            knots = pipeline.axes[at].knots[self._counts[at] == 0]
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
        counted = (n[np.isfinite(n) & (n > 0)] for n in self._counts)
        pairs = zip(self.pipeline.schema.names, counted, strict=True)
        names = [name for name, n in pairs if len(n) > 1 and n.max() == 1]
        if not names:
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

    def of_errors(self, linear: Linear, se: Floats) -> Floats:
        """What stands of a table's standard errors, after a warning of what does not."""
        if not self.has_noise():
            return se + np.nan
        linear, pipeline = linear.on_link or linear, self.pipeline
        unknown = [*self._unseen, *pipeline.rule.confounded]
        lost = [t for t in linear.terms if t in unknown or set(t) & set(self._lacking)]
        absences = [1.0 * (counts == 0) for counts in self._counts]
        if not (lost or any(map(np.any, absences))):
            return se
        for reason in self._reasons(lost) if lost else ():
            warn(reason)
        unseen = self._reads(linear, lambda term: np.array(term in lost))
        absent = self._reads(linear, lambda term: sum(np.ix_(*(absences[at] for at in term))))
        if (absent := absent & ~unseen).any():
            warn(
                f"There is no interval for {listing(map(str, linear.frame.index[absent]))}: that "
                "category has no rows here. Merge rare categories."
            )
        return np.where(absent | unseen, np.nan, se)

    def _reads(self, linear: Linear, moved: Callable[[Term], Any]) -> Flags:
        """Which rows move when these entries of the terms' tables do."""
        pipeline, random = self.pipeline, np.random.default_rng(0)
        tables = {
            term: (moved(term) * (1 + random.random([pipeline.axes[at].size for at in term])))[
                ..., None
            ]
            for term in linear.terms
        }
        blocks = np.zeros((len(pipeline.block_centre), 1))
        probe = Estimate(Surface(pipeline.axes, np.zeros(1), tables), blocks, pipeline.block_centre)
        return np.asarray(np.abs(linear.read(probe)[:, 0]) > 0)
