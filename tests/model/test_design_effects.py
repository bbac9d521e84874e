"""Design effects, against their closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from retrodoe.model import design_effects as module
from retrodoe.model.design_effects import design_effects
from retrodoe.model.features import Features
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.observations import Observations

SIGN = np.array([[-1.0], [1.0]])


def rows_at(*codes, clusters=None):
    count = len(codes[0])
    return Observations(np.array(codes, np.uint8), np.ones(count), np.ones((count, 2)), clusters)


@pytest.mark.parametrize("shared", [0.0, 0.3, 0.6])
def test_shared_noise_counts_against_contrasts_of_clusters_and_for_those_inside_them(shared):
    random, size, count = np.random.default_rng(0), 4, 5_000
    cluster = np.repeat(np.arange(count), size)
    noise = np.sqrt(shared) * random.normal(size=count)[cluster]
    noise += np.sqrt(1 - shared) * random.normal(size=len(cluster))
    rows = rows_at(cluster % 2, np.arange(len(cluster)) % 2, clusters=cluster)
    design = DesignMatrix([Features((0,), (SIGN,)), Features((1,), (SIGN,))])
    found = design_effects(design, np.ones(2, bool), rows, noise, np.ones(len(noise)), 1)
    assert found == pytest.approx([1 + (size - 1) * shared, 1 - shared], rel=0.05)


@pytest.mark.parametrize(("shared", "expected"), [(0.0, [1, 1]), (0.3, [4, 1.9])])
def test_a_specimen_is_one_row_to_a_rough_curve_if_its_rows_share_noise(shared, expected):
    random, specimen = np.random.default_rng(0), np.repeat(np.arange(5_000), 4)
    noise = np.sqrt(shared) * random.normal(size=5_000)[specimen]
    noise += np.sqrt(1 - shared) * random.normal(size=len(specimen))
    rows = replace(rows_at(specimen % 2, clusters=specimen), repeats=True)
    design, rough = DesignMatrix([Features((0,), (SIGN,))] * 2), np.array([True, False])
    found = design_effects(design, rough, rows, noise, np.ones(len(noise)), 1)
    assert found == pytest.approx(expected, rel=0.05)


def test_a_shape_that_has_absorbed_its_noisy_rows_is_still_charged_for_them():
    is_noisy = np.arange(2_000) < 20
    variances = np.where(is_noisy, 9.0, 1.0)
    residuals = np.random.default_rng(1).normal(size=len(variances)) * ~is_noisy
    design, rows = DesignMatrix([Features((0,), (np.array([[0.0], [1.0]]),))]), rows_at(is_noisy)
    found = design_effects(design, np.ones(1, bool), rows, residuals, variances, 1)
    assert found == pytest.approx(9 / variances.mean())


def test_tables_by_level_give_what_the_rows_give(monkeypatch):
    random = np.random.default_rng(2)
    codes = random.integers(5, size=(3, 400))
    parts = [Features(t, tuple(random.normal(size=(len(t), 5, 3)))) for t in [(0,), (2,), (2, 0)]]
    given = (
        DesignMatrix(parts),
        np.ones(3, bool),
        rows_at(*codes),
        random.normal(size=400) * codes[0] ** 2,
    )
    by_rows = design_effects(*given, 1.0 + codes[2], 1)
    monkeypatch.setattr(module, "_TABLE_ROWS", 0)
    assert np.ptp(by_rows) > 0.1
    assert design_effects(*given, 1.0 + codes[2], 1) == pytest.approx(by_rows)
