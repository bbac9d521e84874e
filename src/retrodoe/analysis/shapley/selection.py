"""Choose the curves and interactions that the flexible regressions get.

A term that the whole regression does not need may matter to a smaller one: with y = a², a
stand-in for a needs its own square. So each is tried beside everything, and also alone.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import special

from retrodoe import progress
from retrodoe.analysis.shapley.excerpt import free_rows, weighting_effect
from retrodoe.analysis.shapley.features import Column, Features
from retrodoe.analysis.shapley.screening import by_evidence
from retrodoe.analysis.shapley.shapes import Curves, Line, Shapes
from retrodoe.analysis.shapley.steps import with_steps
from retrodoe.analysis.shapley.trial import Candidate, Regression
from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Sample
from retrodoe.inference.design.interface import Design

_ALPHA = 0.05  # for all the terms of one round together
_MOST_COLUMNS = 300  # besides the lines; a term may take half of what is left
_ALONE_MULTIPLIER = 2.0  # a term that only a smaller regression needs counts in few subsets
_MOST_PAIRS = 60
_FEW_RUNS, _FEW_SETTINGS = 100, 7
_PAIR_SHAPES = 9
_FIRST_LOOK = 6  # a pair's rougher products are computed only if the smooth ones show something

Term = tuple[int, ...]  # one predictor, or two


@dataclass(frozen=True)
class Choice:
    features: Features
    # By predictor, the R² in terms that Akaike's criterion would take but the test did not admit.
    near_misses: Floats
    too_wide: list[Term]  # pairs of which not even the lines' products fit


class Selection:
    """A term's size is the roughness of its roughest column. A product's is that of its factors
    multiplied, so a line times a rough shape comes long before two rough shapes."""

    def __init__(self, linear: Features, excerpt: Sample, design: Design) -> None:
        self._linear, self._excerpt, self._design = linear, excerpt, design
        self._order = list(dict.fromkeys(column[0][0] for column in linear.columns))
        self._root = np.sqrt(excerpt.weights)
        plain = excerpt.grouping(linear(excerpt).T).T if excerpt.nesting else linear(excerpt)
        self._fixed, self._response = plain[: linear.fixed_width], plain[-1] * self._root
        self._shapes = self._curves(plain)
        self._values = [own(excerpt.predictor(at)) for at, own in enumerate(self._shapes)]
        self._sizes: dict[Term, int] = {(at,): 1 for at in self._order}
        bearable = free_rows(excerpt) / weighting_effect(excerpt) - len(plain)
        self._room = min(_MOST_COLUMNS, bearable / 2)
        self._too_wide: list[Term] = []

    def choose(self) -> Choice:
        progress.step("Choosing curves and interactions")
        curves = list(self._sizes)
        self._round(curves, alone=False)
        self._round(curves, alone=True)
        pairs = self._likely_pairs()
        self._round(pairs, alone=False)
        self._round(pairs, alone=True)
        if len(self._sizes) > len(curves):  # with less noise left, more can be seen
            self._round(curves, alone=False)
            self._round(pairs, alone=False)
        self._try_quadratic()
        columns = tuple(self._chosen(list(self._sizes)))
        features = replace(self._linear, shapes=self._shapes, columns=columns).trimmed()
        return Choice(features, self._near_misses(curves + pairs), self._too_wide)

    def _try_quadratic(self) -> None:
        """In an experiment's few runs the absent terms count as noise, and so hide each other."""
        excerpt, sizes = self._excerpt, dict.fromkeys(combinations(self._order, 2), 1)
        curves = {at: own for at, own in enumerate(self._shapes) if isinstance(own, Curves)}
        settings = max((len(np.unique(excerpt.predictor(at))) for at in curves), default=0)
        is_independent = self._design.independent or excerpt.nesting
        if excerpt.n > _FEW_RUNS or settings > _FEW_SETTINGS or not is_independent:
            return
        wanted: dict[Term, int] = {(at,): 2 + len(own.steps) for at, own in curves.items()}
        whole = self._sizes | {
            t: max(s, self._sizes.get(t, 0)) for t, s in (wanted | sizes).items()
        }
        fits = []
        for own in (self._sizes, whole):
            columns = [c for term, size in own.items() for c in self._columns(term, size)[0]]
            matrix = np.vstack([self._fixed * self._root, self._matrix(columns)]).T
            slopes, _, rank, _ = np.linalg.lstsq(matrix, self._response, rcond=1e-8)
            fits.append(
                (np.sum((self._response - matrix @ slopes) ** 2), free_rows(excerpt) - rank)
            )
        (before, more), (after, df) = fits
        if more > df >= 2 and before > 1e-12 * (self._response @ self._response):
            p = special.betainc(df / 2, (more - df) / 2, min(after / before, 1))  # of the F test
            self._sizes = whole if p < _ALPHA else self._sizes

    def _near_misses(self, terms: list[Term]) -> Floats:
        regression, missed = self._given(list(self._sizes)), np.zeros(len(self._shapes))
        for term in terms:
            size = np.inf if term in self._sizes else _FIRST_LOOK
            candidate = self._candidate(regression, self._matrix([]), term, size, np.inf)
            if candidate:  # half of the penalty is what noise would gain
                missed[list(term)] += candidate.net(0.5)[candidate.best()] / len(term)
        return missed

    def _regression(self, columns: Floats) -> Regression:
        return Regression.of(columns, self._response, self._excerpt, self._design)

    def _curves(self, plain: Floats) -> tuple[Shapes, ...]:
        weights, weighted = self._excerpt.weights, plain[:-1] * self._root
        regression, shapes = self._regression(weighted), list(self._linear.shapes)
        lines = np.vstack([own(self._excerpt.predictor(at))[:1] for at, own in enumerate(shapes)])
        signals = np.vstack([np.ones(len(weights)), lines]) * regression.residual / self._root
        for at, own in enumerate(self._linear.shapes):
            values = self._excerpt.predictor(at)
            if isinstance(own, Line) and values.min() < values.max():
                effect = regression.design_effects(own(values) * self._root)[0]
                effect = max(
                    effect * (not self._design.independent), weighting_effect(self._excerpt)
                )
                repeats = np.broadcast_to(self._excerpt.frequencies, len(values))
                others = np.delete(signals, 1 + at, axis=0)
                shapes[at] = with_steps(values, weights, repeats, others, effect)
        return tuple(shapes)

    def _columns(self, term: Term, size: float) -> tuple[list[Column], Ints]:
        """The term's columns up to a size, smoothest first, and their roughness."""
        roughness = self._shapes[term[0]].roughness
        if len(term) == 2:
            first, second = (self._shapes[at].roughness for at in term)
            roughness = np.outer(first[first <= _PAIR_SHAPES], second[second <= _PAIR_SHAPES])
        flat = roughness.ravel()
        order = np.argsort(flat, kind="stable")[: np.count_nonzero(flat <= size)]
        places = np.column_stack(np.unravel_index(order, roughness.shape)).tolist()
        return [tuple(zip(term, place, strict=True)) for place in places], flat[order]

    def _chosen(self, terms: list[Term]) -> list[Column]:
        return [c for term in terms for c in self._columns(term, self._sizes.get(term, 0))[0]]

    def _matrix(self, columns: list[Column]) -> Floats:
        matrix = np.ones((len(columns), len(self._root)))
        for row, column in zip(matrix, columns, strict=True):
            for at, shape in column:
                row *= self._values[at][shape]
        return self._excerpt.grouping.of_columns(matrix.T).T * self._root

    def _given(self, terms: list[Term]) -> Regression:
        fixed = self._fixed * self._root
        return self._regression(np.vstack([fixed, self._matrix(self._chosen(terms))]))

    def _round(self, terms: list[Term], *, alone: bool) -> None:
        regression = self._given([] if alone else list(self._sizes))
        alpha = _ALPHA / max(len(terms), 1)
        tried = {term: self._try(regression, term, alpha, alone) for term in terms}
        candidates = {term: candidate for term, candidate in tried.items() if candidate}
        multiplier = _ALONE_MULTIPLIER if alone else 1.0
        if alone or all(len(term) == 1 for term in terms):  # keep room for the interactions
            multiplier = _fitting(candidates, self._room / 2, multiplier)
        for place, term in enumerate(
            sorted(candidates, key=lambda t: -candidates[t].net(multiplier).max())
        ):
            candidate: Candidate | None = candidates[term]
            if place and not alone:  # the better ones may have taken what it had to give
                candidate = self._try(regression, term, alpha, alone)
            if candidate and (best := candidate.best(multiplier)) is not None:
                before = self._sizes.get(term, 0)
                self._sizes[term] = int(candidate.roughness[best])
                columns, roughness = self._columns(term, self._sizes[term])
                new = columns[np.count_nonzero(roughness <= before) :]
                self._room -= len(new)
                regression = regression if alone else regression.extended(self._matrix(new))

    def _try(
        self, regression: Regression, term: Term, alpha: float, alone: bool
    ) -> Candidate | None:
        """A term that is in already may grow, by a milder test."""
        lower = list(dict.fromkeys([*((at,) for at in term), term]))
        parents = self._matrix(self._chosen(lower) if alone else [])
        if self._sizes.get(term, 0) > (len(term) == 1):
            return self._candidate(regression, parents, term, np.inf, _ALPHA)
        if len(term) == 1:
            return self._candidate(regression, parents, term, np.inf, alpha)
        if self._candidate(regression, parents, term, _FIRST_LOOK, alpha):
            return self._candidate(regression, parents, term, np.inf, np.inf)
        return None

    def _candidate(
        self, regression: Regression, parents: Floats, term: Term, size: float, alpha: float
    ) -> Candidate | None:
        columns, roughness = self._columns(term, size)
        start = int(np.searchsorted(roughness, self._sizes.get(term, 0), side="right"))
        ends = np.searchsorted(roughness, roughness, side="right")
        wanted = slice(start, int(np.count_nonzero(ends - start <= self._room / 2)))
        if not columns[wanted]:
            return None
        return regression.candidate(
            parents, self._matrix(columns[wanted]), roughness[wanted], alpha
        )

    def _likely_pairs(self) -> list[Term]:
        """All that fit; or, of very many, those whose smoothest products show the most."""
        lines = {at: int((own.roughness == 1).sum()) for at, own in enumerate(self._shapes)}
        every: list[Term] = list(combinations(self._order, 2))
        self._too_wide = [(a, b) for a, b in every if lines[a] * lines[b] > self._room / 2]
        pairs = [pair for pair in every if pair not in self._too_wide]
        if len(pairs) <= _MOST_PAIRS:
            return pairs
        smooth = [v[own.roughness <= 2] for v, own in zip(self._values, self._shapes, strict=True)]
        residuals = [self._given(terms).residual for terms in ([], list(self._sizes))]
        return by_evidence(pairs, smooth, residuals, self._root)[:_MOST_PAIRS]


def _fitting(candidates: dict[Term, Candidate], room: float, multiplier: float) -> float:
    """Raise the penalties' multiplier until the candidates' best sizes fit the room."""
    while True:
        widths = [
            c.columns[at] for c in candidates.values() if (at := c.best(multiplier)) is not None
        ]
        if sum(widths) <= max(room, 0):
            return multiplier
        multiplier *= 1.25
