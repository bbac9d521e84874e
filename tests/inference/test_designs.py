"""A design's draws and its exact covariance agree with the textbook's formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import retrodoe as rod
from retrodoe.inference.design.choice import design_for

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": RANDOM.normal(size=120), "y": RANDOM.normal(size=120)}).assign(
    unit=lambda d: d.index // 5, pair=lambda d: d.index // 10, zone=lambda d: d.index // 30
)
SCORES = RANDOM.normal(size=(120, 3))


def covariances(survey, formula="y ~ x"):
    prepared = rod.fit(formula, FRAME, design=survey)._rows(None).prepared
    sample, design = prepared.rows.whole, design_for(survey, prepared.units, prepared.rows, 400, 0)
    design = design.without_fitted_strata(prepared.schema, prepared.rows)
    for scores in (SCORES, sparse.csr_array(SCORES)):
        yield design.covariance(design.summary(sample, scores))
        for totals in (design.totals(sample, scores), SCORES.T @ design.of_rows(sample)):
            yield totals @ totals.T / design.count


@pytest.mark.parametrize(
    ("strata", "formula"), [(None, "y ~ x"), ("pair", "y ~ x | C(pair)"), ("zone", "y ~ C(zone)")]
)
def test_clusters_are_not_centred_without_strata_or_with_an_effect_for_each(strata, formula):
    sums = SCORES.reshape(24, 5, 3).sum(axis=1)
    for found in covariances(rod.Survey(clusters="unit", strata=strata), formula):
        assert found == pytest.approx(sums.T @ sums)


@pytest.mark.parametrize(("clusters", "size"), [("unit", 5), (None, 1)])
def test_strata_are_centred_and_the_overall_mean_counts_once(clusters, size):
    sums = SCORES.reshape(4, -1, size, 3).sum(axis=2)
    units = 120 // size
    expected = sum(len(own) * np.cov(own.T) for own in sums) * (units - 1) / units
    for found in covariances(rod.Survey(clusters=clusters, strata="zone")):
        assert found == pytest.approx(expected)


@pytest.mark.parametrize("survey", [None, rod.Survey(strata="zone"), rod.Survey(clusters="unit")])
def test_a_row_with_a_frequency_counts_as_its_repeats(survey):
    counts = 1 + FRAME.index.to_numpy() % 4
    table, scores = FRAME.assign(count=counts), SCORES + FRAME[["zone"]].to_numpy()
    written = table.loc[table.index.repeat(counts)].reset_index(drop=True)

    def of(frame, scores, **options):
        prepared = rod.fit("y ~ x", frame, design=survey, **options)._rows(None).prepared
        sample = prepared.rows.whole
        design = design_for(survey, prepared.units, prepared.rows, 20_000, 0)
        totals = design.totals(sample, scores)
        exact = design.covariance(design.summary(sample, scores))
        return exact, np.mean(totals**2, axis=1), design.df

    exact, drawn, df = of(table, scores * counts[:, None], frequency="count")
    expected, _, expected_df = of(written, scores.repeat(counts, axis=0))
    assert exact == pytest.approx(expected)
    assert drawn == pytest.approx(expected.diagonal(), rel=0.05)
    assert df == expected_df
