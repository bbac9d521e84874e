"""Newton's method for a generalised linear model, with a ridge penalty."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from retrodoe.arrays import Floats

_MOST_STEPS = 40
_LEAST_RIDGE = 1e-11  # of a column's own information: it keeps copies of a column apart

# Half the deviance, its downhill gradient, and its second derivatives.
Expansion = tuple[float, Floats, Floats]


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    deviance: float
    information: Floats
    penalties: Floats
    last_step: Floats

    @property
    def df(self) -> float:
        """The trace of the hat matrix."""
        return float(np.trace(solve(self.information, self.penalties, self.information)))


def solve(information: Floats, penalties: Floats, right: Floats) -> Floats:
    own = information.diagonal()
    matrix = information + np.diag(penalties + _LEAST_RIDGE * own + 1e-20 * own.max() + 1e-300)
    _, solved, failed = lapack.dposv(matrix, right)
    return np.asarray(np.linalg.lstsq(matrix, right)[0] if failed else solved)


def minimise(
    expand: Callable[[Floats], Expansion], start: Floats, penalties: Floats, tolerance: float
) -> Solution:
    """Stops once a step promises less deviance than `tolerance`, and takes that step unchecked.

    A step that does harm is shortened. Under separation there is no minimum, and the result is
    where the deviance has stopped falling.
    """
    point, (loss, score, information) = start, expand(start)
    length = 1.0
    for _ in range(_MOST_STEPS):
        gradient = score - penalties * point
        step = solve(information, penalties, gradient)
        if (promised := float(step @ gradient)) <= tolerance:
            return Solution(point + step, 2 * loss - promised, information, penalties, step)
        trial = point + length * step
        found = expand(trial)
        if found[0] + penalties @ trial**2 / 2 <= loss + penalties @ point**2 / 2:
            point, (loss, score, information), length = trial, found, min(4 * length, 1)
        else:
            length /= 4
    return Solution(point, 2 * loss, information, penalties, step)
