"""One round of screening: the groups that a pilot fit's residuals speak for."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.lattice.cells import Shape
from retrodoe.lattice.tables import Term, term_sums
from retrodoe.model import constants, prior, screening
from retrodoe.model.constants import Kind
from retrodoe.model.features import Features, slices_of
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.observations import Observations
from retrodoe.model.prior import AxisShapes, Context, Group
from retrodoe.model.screening import Dictionary, Residuals

_NEW_FEATURES = 300  # of interactions, in one round
_TRIPLE_AXES, _TRIPLE_FEATURES = 8, 32  # the strongest, whose triples are tried; of one group
_MOST_SEARCHED = 250_000  # entries of a term's table, past which it has no local products
_WORTH_ANOTHER_LOOK = 0.03  # the odds of a term's best group
_MUCH_LESS_NOISE = 0.8  # once the noise falls by this factor, every term is screened again


@dataclass(frozen=True)
class PilotFit:
    rows: Observations
    residuals: Floats
    context: Context
    tables: dict[Term, Floats]  # what each term's groups have fitted
    curves: dict[int, Floats]  # the part of a main effect that smooth curves have fitted
    present: set[Term]  # the terms that more likely have a group than not


class Proposals:
    def __init__(
        self, shapes: AxisShapes, shape: Shape, order: int, excluded: Collection[Term]
    ) -> None:
        """No term that has one of the `excluded` in it is proposed."""
        self._excluded = excluded
        self._shapes, self._shape = shapes, shape
        self._triples: list[Group] | None = None if order == 2 else []
        terms = [term for size in range(2, order + 1) for term in combinations(shapes, size)]
        self.interactions = {
            t: prior.interactions(t, shapes) for t in filter(self._is_allowed, terms)
        }
        self._dictionaries = {at: Dictionary(side) for at, side in shapes.items()}
        self._set_aside: dict[Term, float] = {}  # with the noise at the time
        self._counts: dict[Term, Floats] = {}  # of the pilot's rows

    def _is_allowed(self, term: Term) -> bool:
        return not any(set(other) <= set(term) for other in self._excluded)

    def next_round(self, fit: PilotFit, known: Collection[tuple[Term, str]]) -> Iterator[Group]:
        weights, noise = fit.rows.weights, fit.context.noise
        columns = np.column_stack([weights * fit.residuals, weights * noise])
        scored = self._unretained_triples(fit, columns, known)
        for at in self._shapes:
            scored += self._main_effect(at, fit, self._sums((at,), fit, columns), known)
        for term in self.interactions:
            if noise > _MUCH_LESS_NOISE * self._set_aside.get(term, np.inf):
                continue
            found = self._interaction(term, fit, self._sums(term, fit, columns), known)
            best = max((log_odds for log_odds, _ in found), default=-np.inf)
            if best < np.log(_WORTH_ANOTHER_LOOK) and term not in fit.present:
                self._set_aside[term] = noise
            scored += found
        room = _NEW_FEATURES
        for log_odds, group in sorted(scored, key=lambda found: -round(found[0], 6)):
            size = len(group.features)
            if log_odds > np.log(constants.LEAST_ODDS * np.sqrt(size)) and size <= room:
                room -= size * (len(group.features.term) > 1)
                yield group

    def _unretained_triples(
        self, fit: PilotFit, columns: Floats, known: Collection[tuple[Term, str]]
    ) -> list[tuple[float, Group]]:
        """Among correlated predictors, a triple that is left out passes for mains and pairs."""
        if self._triples is None:
            strongest = sorted(self._shapes, key=lambda at: -round(fit.context.strengths[at], 6))
            self._triples = [
                replace(group, kind=Kind.TRIPLE)
                for term in filter(self._is_allowed, combinations(strongest[:_TRIPLE_AXES], 3))
                for group in prior.interactions(term, self._shapes, _TRIPLE_FEATURES)
            ]
        groups = [
            group
            for group in self._triples
            if group.key not in known and (group.name != "smooth" or group.key[0] in fit.present)
        ]
        if not groups:
            return []
        parts, codes = [group.features for group in groups], fit.rows.codes
        scores = DesignMatrix(parts).moments(codes, columns[:, :1])[:, 0]
        variances = DesignMatrix([p.squared() for p in parts]).moments(codes, columns[:, 1:])[:, 0]
        return [
            (screening.log_odds(group, scores[own], variances[own], fit.context), group)
            for group, own in zip(groups, slices_of(parts), strict=True)
        ]

    def _sums(self, term: Term, fit: PilotFit, columns: Floats) -> Residuals:
        (tables,) = term_sums([term], self._shape, fit.rows.codes, columns)
        return Residuals(*np.ascontiguousarray(np.moveaxis(tables, -1, 0)))

    def _weights(self, term: Term, fit: PilotFit) -> Floats:
        return term_sums([term], self._shape, fit.rows.codes, fit.rows.weights[:, None])[0][..., 0]

    def _main_effect(
        self, at: int, fit: PilotFit, tables: Residuals, known: Collection[tuple[Term, str]]
    ) -> Iterator[tuple[float, Group]]:
        """A local shape may add to the smooth curve, or take its place."""
        side, curve = self._shapes[at], fit.curves[at]
        bend = curve - side.line * (side.masses @ (side.line * curve))
        for residuals in (tables, tables.plus(bend, self._weights((at,), fit))):
            groups = screening.local_shapes(at, self._dictionaries[at], residuals)
            yield from self._supported(groups, residuals, fit, known)

    def _interaction(
        self, term: Term, fit: PilotFit, tables: Residuals, known: Collection[tuple[Term, str]]
    ) -> list[tuple[float, Group]]:
        sides = [self._dictionaries[at] for at in term]

        def local(residuals: Residuals) -> list[tuple[float, Group]]:
            if (
                term[2:]
                and residuals.sums.size > _MOST_SEARCHED
                and not all(self._shapes[at].ordered for at in term)
            ):
                return []
            groups = screening.local_products(term, sides, self._shapes, residuals)
            return self._supported(groups, residuals, fit, known)

        smooth = [group for group in self.interactions[term] if group.key not in known]
        scored = [(tables.log_odds(group, fit.context), group) for group in smooth] + local(tables)
        if term in fit.present or any(log_odds > 0 for log_odds, _ in scored):
            # A local product may take the place of the term's own fit, and of its parents' too.
            own, weights = fit.tables.get(term, np.zeros(1)), self._weights(term, fit)
            parents = sum(np.ix_(*(fit.tables[at,] for at in term)))
            for fitted in (own, own + parents)[term not in fit.tables :]:
                scored += local(tables.plus(fitted, weights))
        return scored

    def _supported(
        self,
        groups: Iterable[Group],
        tables: Residuals,
        fit: PilotFit,
        known: Collection[tuple[Term, str]],
    ) -> list[tuple[float, Group]]:
        """The new local shapes that enough rows bear, with their log odds."""
        new = (g for g in groups if g.key not in known and self._is_supported(g.features, fit.rows))
        return [(tables.log_odds(group, fit.context), group) for group in new]

    def _is_supported(self, shape: Features, rows: Observations) -> bool:
        """Whether enough rows, or clusters, bear it; more if it lies mostly where none are."""
        term, squared = shape.term, shape.squared()
        if term not in self._counts:
            repeats = np.array(rows.repeats[:, None])
            self._counts[term] = term_sums([term], self._shape, rows.codes, repeats)[0][..., 0]
        total, fourth = (each.inner(self._counts[term])[0] for each in (squared, squared.squared()))
        if rows.clusters is not None:
            sides = zip(term, squared.factors, strict=True)
            squares = np.prod([factor[:, 0].take(rows.codes[at]) for at, factor in sides], axis=0)
            fourth = np.sum(np.bincount(rows.clusters, squares * rows.repeats) ** 2)
        observed = min(
            total / rows.repeats.sum(), 1
        )  # its mean square is 1 under the reference measure
        return bool(total**2 * observed**0.5 > constants.LEAST_ROWS * fourth)
