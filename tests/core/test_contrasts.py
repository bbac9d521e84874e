"""The values of the polynomial contrasts, against exact rational arithmetic."""

from fractions import Fraction
from math import comb

import numpy as np
import pandas as pd
import pytest
from core.literal import even_polynomials, exact_polynomials
from core.samples import close, fixed


def test_the_oracle_has_the_closed_forms():
    close(
        even_polynomials(4)[:, 1:].T,
        [[-3, -1, 1, 3], [1, -1, -1, 1], [-1, 3, -3, 1]] / np.sqrt([[5], [1], [5]]),
    )
    last = np.array([(-1) ** (63 - at) * comb(63, at) for at in range(64)], float)
    close(even_polynomials(64)[:, -1], last * np.sqrt(64 / comb(126, 63)), 1e-14)


@pytest.mark.parametrize("count", [2, 3, 7, 40, 64, 128])
def test_equally_spaced_levels(method, count):
    values = np.random.default_rng(count).normal(size=count)
    frame = pd.DataFrame({"a": np.arange(count), "y": values})
    found = fixed(frame, method, count).contrasts()["coef"]
    assert list(found.index) == [("a", str(degree)) for degree in range(1, count)]
    # Theorem 1 gives a main effect's columns unit length; masses give them mean square 1.
    scale = np.sqrt(count) if method == "paper" else count
    close(found, values @ even_polynomials(count)[:, 1:] / scale)


@pytest.mark.parametrize(
    "knots",
    [[0, 1, 10], [1, 2, 4, 8, 16, 32, 64, 128], [at**3 for at in range(24)], [*range(20), 10**6]],
    ids=["three", "doubling", "cubes", "outlier"],
)
def test_uneven_knots_and_masses(knots):
    random = np.random.default_rng(1)
    counts, values = random.integers(3, 9, len(knots)), random.normal(size=len(knots))
    frame = pd.DataFrame({"a": np.repeat(knots, counts), "y": np.repeat(values, counts)})
    masses = [Fraction(int(count), len(frame)) for count in counts]
    expected = (values * counts / len(frame)) @ exact_polynomials(knots, masses)[:, 1:]
    close(fixed(frame, "adaptive", len(knots)).contrasts()["coef"], expected, 1e-8)
