"""Design effects, against their closed forms."""

import numpy as np
import pytest

from retrodoe.model.design_effects import design_effects
from retrodoe.model.features import Features
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.observations import Observations

SIGN = np.array([[-1.0], [1.0]])


def rows_at(*codes, clusters=None):
    count = len(codes[0])
    return Observations(
        np.array(codes, np.uint8), np.ones(count), np.ones((count, 2)), np.ones(count), clusters
    )


@pytest.mark.parametrize("shared", [0.0, 0.3, 0.6])
def test_shared_noise_counts_against_contrasts_of_clusters_and_for_those_inside_them(shared):
    random, size, count = np.random.default_rng(0), 4, 5_000
    cluster = np.repeat(np.arange(count), size)
    noise = np.sqrt(shared) * random.normal(size=count)[cluster]
    noise += np.sqrt(1 - shared) * random.normal(size=len(cluster))
    rows = rows_at(cluster % 2, np.arange(len(cluster)) % 2, clusters=cluster)
    design = DesignMatrix([Features((0,), (SIGN,)), Features((1,), (SIGN,))])
    found = design_effects(design, rows, noise[:, None], np.ones(len(noise)), 1)
    assert found == pytest.approx([1 + (size - 1) * shared, 1 - shared], rel=0.05)


def test_a_shape_that_has_absorbed_its_noisy_rows_is_still_charged_for_them():
    is_noisy = np.arange(2_000) < 20
    variances = np.where(is_noisy, 9.0, 1.0)
    residuals = np.random.default_rng(1).normal(size=len(variances)) * ~is_noisy
    design, rows = DesignMatrix([Features((0,), (np.array([[0.0], [1.0]]),))]), rows_at(is_noisy)
    found = design_effects(design, rows, residuals[:, None], variances / variances.mean(), 1)
    assert found == pytest.approx(9 / variances.mean())


def test_uneven_noise_counts_by_where_a_group_lies():
    random = np.random.default_rng(2)
    codes = random.integers(5, size=(3, 400))
    parts = [Features(t, tuple(random.normal(size=(len(t), 5, 3)))) for t in [(0,), (2,), (2, 0)]]
    residuals = random.normal(size=(400, 3)) * codes[0, :, None] ** 2
    squares = np.mean(residuals**2, axis=1)
    found = design_effects(DesignMatrix(parts), rows_at(*codes), residuals, np.ones(400), 1)
    for part, effect in zip(parts, found, strict=True):
        values = np.prod([f[codes[at]] for at, f in zip(part.term, part.factors, strict=True)], 0)
        ratio = np.average(squares, weights=np.sum(values**2, axis=1)) / squares.mean()
        assert effect == pytest.approx(max(ratio, 1))
