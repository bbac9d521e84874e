"""The design matrix's sums, against those of the matrix written out."""

from itertools import permutations

import numpy as np
import pytest

from retrodoe.model.features import Features, slices_of
from retrodoe.model.matrix import DesignMatrix

SHAPE = (5, 3, 7)
PARTS = [((0,), 2), ((0, 1), 3), ((0, 1), 2), ((2,), 9), ((1, 2), 3), ((0, 1, 2), 2), ((0, 2), 17)]


@pytest.mark.parametrize("rows", [9, 2_500])
@pytest.mark.parametrize("apart", [range(0), range(5, 38)])
def test_cross_products_are_those_of_the_columns(rows, apart):
    random = np.random.default_rng(0)
    codes = np.array([random.integers(size, size=rows) for size in SHAPE], np.uint8)
    parts = [Features(t, tuple(random.normal(size=(SHAPE[at], n)) for at in t)) for t, n in PARTS]
    weights, extra = random.random(rows), random.normal(size=(rows, 2))
    each = [
        np.prod([f[codes[a]] for a, f in zip(p.term, p.factors, strict=True)], 0) for p in parts
    ]
    columns = np.hstack([*each, extra])
    expected = columns.T * weights @ columns
    if apart and rows > sum(SHAPE):
        narrow_products = np.array(slices_of(parts))[[2, 4, 5]]
        for first, second in permutations(narrow_products, 2):
            expected[first, second] = np.nan
    found = DesignMatrix(parts, apart).cross_products(codes, weights, extra)
    np.testing.assert_allclose(found, expected, atol=1e-9)
