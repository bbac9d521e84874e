"""The hand-written sort and search against NumPy's."""

import numpy as np
import pytest

from retrodoe.lattice.cells import count_at_or_below
from retrodoe.lattice.sorting import sort_with

N = 20_000
VALUES = {
    "normal": lambda r: r.normal(size=N),
    "offset": lambda r: 1e9 + r.normal(size=N),
    "tiny": lambda r: 1e-300 * r.normal(size=N),
    "ties and both zeros": lambda r: r.choice([-1.0, -0.0, 0.0, 2.5], N),
    "heavy tails": lambda r: r.standard_cauchy(N) ** 7,
    "a tight cluster between outliers": lambda r: np.r_[1 + 1e-13 * r.random(N), -1e300, 1e300],
    "many small clusters": lambda r: r.integers(-600, 600, N) + 1e-11 * r.random(N),
    "constant": lambda r: np.full(N, 3.0),
}


@pytest.mark.parametrize("kind", VALUES)
def test_sorting_keeps_the_payload_in_step(kind):
    values = VALUES[kind](np.random.default_rng(0))
    ordered, rows = sort_with(values, np.arange(len(values)))
    np.testing.assert_array_equal(ordered, np.sort(values))
    np.testing.assert_array_equal(values[rows.astype(int)], ordered)
    assert len(np.unique(rows)) == len(values)
    np.testing.assert_array_equal(sort_with(values, np.zeros(0))[0], ordered)


@pytest.mark.parametrize("kind", VALUES)
@pytest.mark.parametrize("count", [0, 1, 7, 253])
def test_counting_edges(kind, count):
    values = VALUES[kind](np.random.default_rng(1))
    for ends in ([], [-np.inf, np.inf]):
        edges = np.sort(np.r_[values[:count], ends])
        probes = np.r_[values, np.nextafter(values, -np.inf)]
        found = np.empty(len(probes), np.uint8)
        count_at_or_below(edges, probes, found)
        np.testing.assert_array_equal(found, np.searchsorted(edges, probes, side="right"))
