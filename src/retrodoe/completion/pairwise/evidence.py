"""Choose prior variances by marginal likelihood, with a price on every group that is switched on.

Given the other features, the evidence depends on one feature's variance through two numbers:
its precision s and its score q (Tipping and Faul, 2003). Each group proposes its best variances
from those, and a proposal is taken only if the exact evidence rises.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from retrodoe.arrays import Floats
from retrodoe.compiled import kernel
from retrodoe.completion.pairwise.features import Features
from retrodoe.completion.pairwise.model import FLAT

_NOISE_FLOOR = 1e-7  # of the response's variance, for data without noise
_NEGLIGIBLE = 0.02  # a variance this far below the sampling variance is set to zero
_WORTHWHILE = 0.1  # in log evidence
_MOST_STEPS = 40


@dataclass(eq=False)
class Group:
    """Features whose variances are one scale times one of a few profiles."""

    key: Hashable  # names a proposal; None for a group that always stays on offer
    features: Features
    profiles: Floats  # profiles by features
    cost: float
    moments: Floats = field(default_factory=lambda: np.zeros(0))  # with the response
    variances: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.variances = np.zeros(len(self.features))

    @property
    def is_on(self) -> bool:
        return bool(self.variances.any())


@kernel
def gain(variances: Floats, s: Floats, z: Floats) -> float:
    """The rise in log evidence from these variances, where z is q^2 over the noise variance."""
    total, product = 0.0, 1.0
    for at in range(len(s)):
        spread = 1 + variances[at] * s[at]
        total += z[at] * variances[at] / spread
        product *= spread
        if product > 1e200:
            total, product = total - np.log(product), 1.0
    return float(total - np.log(product)) / 2


@kernel
def best_variances(profiles: Floats, s: Floats, z: Floats, rows: float) -> tuple[float, Floats]:
    most, least = FLAT / rows, _NEGLIGIBLE / rows
    best, chosen, trial = 0.0, np.zeros(len(s)), np.empty(len(s))
    top = 0.0
    for at in range(len(s)):
        if z[at] > s[at] > 1e-12 * rows:
            top = max(top, min((z[at] - s[at]) / s[at] ** 2, most))
    if top <= least:
        return best, chosen
    if len(s) == 1:
        chosen[0] = top
        return gain(chosen, s, z), chosen
    for profile in profiles:
        scale, peak, peak_scale, ratio = 4 * least, 0.0, 0.0, 8.0
        while scale < min(64 * top, most):
            for at in range(len(s)):
                trial[at] = scale * profile[at]
            value = gain(trial, s, z)
            if value > peak:
                peak, peak_scale = value, scale
            scale *= ratio
        for _ in range(3 if peak > 0.5 * best else 0):
            ratio = np.sqrt(ratio)
            for scale in (peak_scale / ratio, peak_scale * ratio):
                for at in range(len(s)):
                    trial[at] = scale * profile[at]
                value = gain(trial, s, z)
                if value > peak:
                    peak, peak_scale = value, scale
        if peak > best:
            best = peak
            for at in range(len(s)):
                chosen[at] = peak_scale * profile[at] if peak_scale * profile[at] > least else 0.0
    return gain(chosen, s, z), chosen


class Posterior:
    """The ridge fit at given variances. The response has mean square 1 over `rows` rows."""

    def __init__(
        self, gram: Floats, moments: Floats, variances: Floats, rows: float, caution: float
    ) -> None:
        """`caution` multiplies the noise variance, as it bears on the coefficients."""
        self.gram, self.moments, self.variances = gram, moments, variances
        self.on = np.flatnonzero(variances)
        matrix = gram.take(self.on, 0).take(self.on, 1)
        matrix.flat[:: len(matrix) + 1] += 1 / variances[self.on]
        self.factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        self.evidence = -np.inf
        if not failed:
            self._whitened = blas.dtrsv(self.factor, moments[self.on], lower=True)
            self.noise = max(1 - self._whitened @ self._whitened / rows, 0) + _NOISE_FLOOR
            self.noise *= caution
            volume = np.log(self.factor.diagonal() ** 2 * variances[self.on]).sum()
            self.evidence = -(rows / caution * np.log(self.noise) + volume) / 2

    @cached_property
    def _inverse(self) -> Floats:
        return np.asarray(lapack.dtrtri(self.factor, lower=True)[0])

    @cached_property
    def coefficients(self) -> Floats:
        coefficients = np.zeros(len(self.variances))
        coefficients[self.on] = self._whitened @ self._inverse
        return coefficients

    def of_outsiders(
        self, cross: Floats, squares: Floats, moments: Floats
    ) -> tuple[Floats, Floats]:
        """s and z of features outside the fit, from their products with those inside."""
        whitened = self._inverse @ cross
        s = np.maximum(squares - np.einsum("ij,ij->j", whitened, whitened), 0)
        return s, (moments - self._whitened @ whitened) ** 2 / self.noise

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """s and z of every feature, as if it alone were outside the fit."""
        off = np.flatnonzero(self.variances == 0)
        s, z = np.empty(len(self.variances)), np.empty(len(self.variances))
        cross = self.gram.take(self.on, 0).take(off, 1)
        s[off], z[off] = self.of_outsiders(cross, self.gram.diagonal()[off], self.moments[off])
        spread = np.einsum("ij,ij->j", self._inverse, self._inverse)
        s[self.on] = np.maximum(1 / spread - 1 / self.variances[self.on], 0)
        z[self.on] = (self.coefficients[self.on] / spread) ** 2 / self.noise
        return s, z


@dataclass(frozen=True)
class _Move:
    promise: float
    at: int
    variances: Floats
    cost: float  # the change in the total price


def optimise(
    groups: Sequence[Group], costs: Sequence[float], gram: Floats, rows: float, caution: float
) -> Posterior:
    """Raise the evidence less the costs, changing the groups' variances in place.

    The first group is the constant, and stays as it is.
    """
    ends = np.cumsum([len(group.features) for group in groups]).tolist()
    places = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
    moments = np.concatenate([group.moments for group in groups])
    current = Posterior(gram, moments, np.concatenate([g.variances for g in groups]), rows, caution)
    stuck = {0}

    def attempt(moves: list[_Move]) -> Posterior | None:
        variances = current.variances.copy()
        for move in moves:
            variances[places[move.at]] = move.variances
        trial = Posterior(gram, moments, variances, rows, caution)
        rise = trial.evidence - current.evidence - sum(move.cost for move in moves)
        enough = 0.5 * min(moves[0].promise, rows / 10) if len(moves) > 1 else _WORTHWHILE / 10
        return trial if rise > enough else None

    for _ in range(_MOST_STEPS):
        moves = _propose(groups, costs, places, current, stuck, rows)
        if not moves:
            break
        while not (better := attempt(moves)) and len(moves) > 1:
            moves = moves[: len(moves) // 2]
        if better is None:
            moves = [_halfway(moves[0], groups[moves[0].at], rows)]
            better = attempt(moves)
        if better is None:
            stuck.add(moves[0].at)
            continue
        current = better
        for move in moves:
            groups[move.at].variances = move.variances
    return current


def _halfway(move: _Move, group: Group, rows: float) -> _Move:
    """Half the way in log terms, for a group whose features overlap and so overshoot together."""
    middle = (np.sqrt((1 + rows * move.variances) * (1 + rows * group.variances)) - 1) / rows
    return _Move(move.promise, move.at, middle, max(move.cost, 0))


def _propose(
    groups: Sequence[Group],
    costs: Sequence[float],
    places: Sequence[slice],
    current: Posterior,
    stuck: set[int],
    rows: float,
) -> list[_Move]:
    """The promising changes, best first. A term switches one group at a time: they overlap."""
    s, z = current.leave_one_out()
    moves = []
    for at, (group, cost, place) in enumerate(zip(groups, costs, places, strict=True)):
        if at in stuck:
            continue
        best, variances = best_variances(group.profiles, s[place], z[place], rows)
        now = gain(group.variances, s[place], z[place])
        was_on, stays_on = group.is_on, bool(best > cost)
        if stays_on or was_on:
            change = cost * (stays_on - was_on)
            promise = best * stays_on - now - change
            if promise > _WORTHWHILE:
                moves.append(_Move(promise, at, variances * stays_on, change))
    moves.sort(key=lambda move: -move.promise)
    switched, allowed = set(), []
    for move in moves:
        term = groups[move.at].features.term
        if move.cost and term in switched:
            continue
        allowed.append(move)
        if move.cost:
            switched.add(term)
    return allowed
