"""Design-based standard errors against R's survey package, and the checks on a design."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inference.survey_sample import survey_sample

import retrodoe as rod

FROM_R = pd.read_csv(Path(__file__).with_name("r_survey.csv"), index_col=0)
DATA = survey_sample()
NESTED = {"strata": "stratum", "clusters": "psu"}
DESIGNS = {
    "weights": None,
    "strata": {"strata": "stratum"},
    "clusters": {"clusters": "unit"},
    "nested": NESTED,
    "missing": NESTED,
    "domain": NESTED,
    "jkone": {"replicate_weights": "jkone*", "replicate_method": "jackknife"},
    "jkn": {"replicate_weights": [f"jkn{at}" for at in range(30)], "scale": 0.5},
    "brr": {"replicate_weights": "brr*", "replicate_method": "brr"},
    "fay": {"replicate_weights": "fay*", "replicate_method": "brr", "fay": 0.3},
    "sdr": {"replicate_weights": "sdr*", "replicate_method": "sdr"},
    "boot": {"replicate_weights": "boot*", "replicate_method": "bootstrap"},
    "certainty": {"strata": "lonely", "clusters": "unit", "lonely": "certainty"},
    "adjust": {"strata": "lonely", "clusters": "unit", "lonely": "adjust"},
}


def fit(design, response="y", data=DATA, **options):
    options = {"reference": "uniform", "test_size": 0, "levels": 3, "completion": "main"} | options
    survey = design and rod.Survey(**design)
    return rod.fit(f"{response} ~ a + b", data, weights="w", design=survey, **options)


@pytest.mark.parametrize("method", ["paper", "adaptive"])
@pytest.mark.parametrize("case", DESIGNS)
def test_a_contrast_of_cell_means_matches_r(case, method):
    response, where = (
        "gappy" if case == "missing" else "y",
        "unit > 2" if case == "domain" else None,
    )
    row = fit(DESIGNS[case], response, where=where, method=method).slopes(level=0.95).loc["a[yes]"]
    assert row["slope"] == pytest.approx(FROM_R.loc[case, "estimate"], rel=1e-9)
    assert row["se"] == pytest.approx(FROM_R.loc[case, "se"], rel=0.02)


def test_clusters_may_be_numbered_within_strata_or_across_them():
    within, across = fit(NESTED), fit(NESTED | {"clusters": "unit"})
    pd.testing.assert_frame_equal(within.intervals(), across.intervals(), rtol=1e-6)


def test_a_lonely_stratum_is_named_with_the_remedies():
    fitted = fit({"strata": "lonely", "clusters": "unit"})
    with pytest.raises(rod.RODError, match=r"'14', '15'.*certainty.*adjust.*merge"):
        fitted.intervals()


def test_merging_the_two_lonely_strata_restores_the_original_design():
    merged = fit({"strata": "lonely", "clusters": "unit", "lonely": "merge"})
    pd.testing.assert_frame_equal(merged.slopes(level=0.9), fit(NESTED).slopes(level=0.9))


def test_splits_keep_a_cluster_together():
    parts = fit(NESTED, test_size=0.2, completion=["main", "idw"]).rows()["part"]
    by_cluster = parts.groupby(DATA["unit"]).unique()
    assert (by_cluster.map(len) == 1).all()
    assert by_cluster.str[0].value_counts().to_dict() == {"train": 18, "test": 6, "validation": 6}


def test_many_clusters_give_the_cluster_variance_by_simulation():
    random = np.random.default_rng(1)
    cluster = np.repeat(np.arange(1500), 4)
    x = random.normal(size=1500)[cluster]
    noise = random.normal(size=1500)[cluster] + 0.3 * random.normal(size=6000)
    frame = pd.DataFrame({"x": x, "z": random.normal(size=6000), "y": x + noise, "c": cluster})
    fitted = rod.fit("y ~ x + z", frame, levels=24, test_size=0, design=rod.Survey(clusters="c"))
    expected = np.sqrt((1 + 0.09 / 4) / 1500)
    assert fitted.project("x + z").table().loc["x", "se"] == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"replicate_weights": "brr*"}, "replicate_method"),
        ({"replicate_weights": "none*", "replicate_method": "brr"}, "at least two"),
        ({"replicate_weights": "brr*", "replicate_method": "jacknife"}, "jackknife"),
        ({"replicate_weights": "brr*", "scale": [1, 2]}, "16 replicates but 2 scales"),
        ({"strata": "stratum", "fay": 0.5}, "brr"),
        ({"clusters": "pus"}, "Did you mean 'psu'"),
    ],
)
def test_a_faulty_design_is_explained(design, message):
    with pytest.raises(rod.RODError, match=message):
        fit(design).intervals()
