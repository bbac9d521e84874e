"""The frozen ridge's surface and its error, from which every slope and curve gets its limits."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from retrodoe.arrays import Floats
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.design.probes import Probes, read_probes
from retrodoe.inference.model.sought import Sought
from retrodoe.inference.model.system import System
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Term
from retrodoe.model import constants
from retrodoe.model.constants import BELIEFS, Kind
from retrodoe.model.features import Features, by_term, joined, slices_of

_FREE = 100.0  # a prior variance that shrinks nothing, as a multiple of the response's

ByTerm = Mapping[Term, tuple[Features, Floats]]


@dataclass(frozen=True)
class Bands:
    """In the response's units. An array's first column is the centre of the limits.

    The others are errors: their outer products add up to the covariance.
    """

    terms: ByTerm  # with those that are not retained, since a prediction's error has them too
    # The model all but leaves out an interaction that has no evidence, which does not show it to be
    # small. So one that is asked about gets these too: what a prior of the usual size would add.
    # An ordered factor gets what frees each of its categories.
    if_present: ByTerm
    block_coefficients: Floats
    intercepts: Floats
    # Where cells are pooled: what they add to a main effect, and to each entry's standard error.
    from_cells: Mapping[Term, Floats] = field(default_factory=dict)

    @property
    def width(self) -> int:
        return len(self.intercepts)

    def widened(self, columns: int) -> "Bands":
        """With room for more errors."""

        def padded(values: Floats) -> Floats:
            return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, columns)])

        terms, if_present = (
            {term: (features, padded(own)) for term, (features, own) in some.items()}
            for some in (self.terms, self.if_present)
        )
        return Bands(terms, if_present, padded(self.block_coefficients), padded(self.intercepts))

    @cached_property
    def _whole(self) -> ByTerm:
        return {
            term: (joined([self.terms[term][0], features]), np.vstack([self.terms[term][1], added]))
            if term in self.terms
            else (features, added)
            for term, (features, added) in self.if_present.items()
        }

    def of_term(self, term: Term, *, is_asked: bool) -> tuple[Features, Floats] | None:
        return (self._whole.get(term) if is_asked else None) or self.terms.get(term)

    def estimate(
        self, pipeline: Pipeline, terms: Sequence[Term], asked: Collection[Term], columns: slice
    ) -> Estimate:
        tables, width = {}, columns.stop - columns.start
        for term in terms:
            if found := self.of_term(term, is_asked=term in asked):
                tables[term] = found[0].table(found[1][:, columns])
            else:
                tables[term] = np.zeros((*(pipeline.axes[at].size for at in term), width))
            if len(term) == 1 and term in self.from_cells:
                tables[term] = tables[term] + self.from_cells[term][:, columns]
        surface = Surface(pipeline.axes, self.intercepts[columns], tables)
        return Estimate(surface, self.block_coefficients[:, columns], pipeline.block_centre)


def bands_of(
    system: System, sought: Sequence[Sought], graded: Collection[Term], pipeline: Pipeline
) -> Bands:
    given, covariance = system.without()
    centre_and_root = np.column_stack([given.mean, _root(given.solve(given.solve(covariance).T))])
    added = _if_present(system, sought, graded, pipeline)
    spare = max((own.shape[1] - 1 for _, own in added.values()), default=0)
    errors = centre_and_root.shape[1] - 1
    scale = system.frozen.posterior.binning.scales[-1]
    spaced = {
        term: (
            features,
            scale
            * np.pad(
                np.insert(own, [1] * errors, 0, axis=1), ((0, 0), (0, 1 + spare - own.shape[1]))
            ),
        )
        for term, (features, own) in added.items()
    }
    return replace(_in_units(system, pipeline, centre_and_root).widened(spare), if_present=spaced)


def _in_units(system: System, pipeline: Pipeline, coefficients: Floats) -> Bands:
    """From those of the frozen ridge's columns."""
    frozen, present = system.frozen, system.without()[0].present
    binning, terms = frozen.posterior.binning, {}
    *scales, scale = binning.scales
    for term, (features, places) in by_term(frozen.parts).items():
        if (kept := np.isin(places, present)).any():
            terms[term] = (
                features.subset(kept),
                scale * coefficients[np.searchsorted(present, places[kept])],
            )
    constant, blocks = (
        coefficients[-system.blocks],
        coefficients[len(coefficients) - system.blocks + 1 :],
    )
    blocks = blocks * scale / np.reshape(scales, (-1, 1))
    intercepts = scale * constant + (pipeline.block_centre - binning.centres[:-1]) @ blocks
    intercepts[0] += binning.centres[-1]
    return Bands(terms, {}, blocks, intercepts)


def _root(covariance: Floats) -> Floats:
    """Without the directions that have no variance."""
    scales = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = linalg.eigh(covariance / scales / scales[:, None], driver="evd")
    kept = values > 1e-13 * values[-1]
    return np.asarray(scales[:, None] * vectors[:, kept] * np.sqrt(values[kept]))


def _if_present(
    system: System, sought: Sequence[Sought], graded: Collection[Term], pipeline: Pipeline
) -> ByTerm:
    """Each is added to the whole ridge, which then gives back what it had of the term."""
    frozen, present = system.frozen, system.without()[0].present
    posterior, first, found = frozen.posterior, len(frozen.sources), {}
    size, fitted = BELIEFS[Kind.TREND_PRODUCT].size * posterior.context.unit, by_term(frozen.parts)
    for own, place in zip(sought, slices_of([own.features for own in sought]), strict=True):
        if len(term := own.features.term) == 1 and (term not in graded or len(own.weights) == 1):
            continue
        scores, squares = (
            system.scores(first + np.r_[place]),
            own.features.gram(pipeline.axes).diagonal(),
        )
        trend, bends = (max(some.sum(), 1e-12) for some in np.split(squares, [own.trend]))
        variances = size * np.where(
            np.arange(len(squares)) < own.trend, 1 / trend, constants.UNSEEN_BENDS / bends
        )
        if term in graded:
            variances = np.full(len(squares), posterior.context.variance * _FREE)
        noise = max(
            np.trace(scores.covariance) / max(np.trace(scores.information), 1e-12),
            posterior.chain.noise,
        )
        penalties = np.maximum(
            noise / variances, 1e-12 * system.found.gram.diagonal()[first + np.r_[place]]
        )
        inverse = np.linalg.inv(scores.information + np.diag(penalties))
        covariance = inverse @ (scores.covariance + np.diag(penalties**2 * variances)) @ inverse
        features, added = (
            own.features,
            np.column_stack([inverse @ scores.values, _root(covariance)]),
        )
        if term in fitted and (kept := np.isin(fitted[term][1], present)).any():
            slopes = scores.slopes[np.searchsorted(present, fitted[term][1][kept])]
            features, added = (
                joined([features, fitted[term][0].subset(kept)]),
                np.vstack([added, -slopes @ added]),
            )
        found[term] = features, added
    return found


def probes_of(system: System, pipeline: Pipeline, interaction_df: Floats) -> Probes:
    given = system.without()[0]
    each = _in_units(system, pipeline, np.eye(len(given.present)))
    mains = pipeline.terms[: len(pipeline.axes)]
    contrasts = read_probes(pipeline, each.estimate(pipeline, mains, (), slice(0, each.width)))
    found = system.satterthwaite(given.present, given.solve(np.nan_to_num(contrasts).T))
    return Probes(found.df, np.where(contrasts.any(axis=1), found.shown, 1), interaction_df)
