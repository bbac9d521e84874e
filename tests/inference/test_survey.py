"""Design-based standard errors against R's survey package, and the checks on a design."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inference.survey_sample import survey_sample

import retrodoe as rod
from retrodoe.files import reading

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
    "few": NESTED,
    "jkfew": {"replicate_weights": "jkone*", "replicate_method": "jackknife"},
    "fpc": NESTED | {"fpc": "units"},
    "fractions": {"strata": "lonely", "clusters": "unit", "fpc": "fraction"},
    "fpc_rows": {"fpc": "people"},
    "certainty": {"strata": "lonely", "clusters": "unit", "lonely": "certainty"},
    "adjust": {"strata": "lonely", "clusters": "unit", "lonely": "adjust"},
}
WHERE = {"domain": "unit > 2", "few": "unit < 9", "jkfew": "unit < 9"}


def fit(design, response="y", data=DATA, **options):
    options = {"reference": "uniform", "test_size": 0, "levels": 3, "completion": "main"} | options
    survey = design and rod.Survey(**design)
    return rod.fit(f"{response} ~ a + b", data, weights="w", design=survey, **options)


@pytest.mark.parametrize("method", ["paper", "adaptive"])
@pytest.mark.parametrize("case", DESIGNS)
def test_a_contrast_of_cell_means_matches_r(case, method):
    response, where = "gappy" if case == "missing" else "y", WHERE.get(case)
    row = fit(DESIGNS[case], response, where=where, method=method).slopes(level=0.95).loc["a[yes]"]
    assert row["slope"] == pytest.approx(FROM_R.loc[case, "estimate"], rel=1e-9)
    assert row["se"] == pytest.approx(FROM_R.loc[case, "se"], rel=0.02)


@pytest.mark.filterwarnings("ignore:The variances have only")
@pytest.mark.parametrize("completion", ["main", "pooled"])
@pytest.mark.parametrize("case", ["domain", "few", "jkfew", "jkone", "brr", "sdr", "fpc"])
def test_the_degrees_of_freedom_are_those_of_r(case, completion):
    fitted = fit(DESIGNS[case], where=WHERE.get(case), completion=completion)
    assert fitted.tests().loc["a", "error_df"] == pytest.approx(FROM_R.loc[case, "df"])


def test_the_correction_reaches_the_default_model_and_the_model_file(tmp_path):
    data = DATA.assign(sampled=0.75)
    plain, corrected = (
        fit(NESTED | extra, data=data, completion="pooled") for extra in ({}, {"fpc": "sampled"})
    )
    errors = [f.slopes(level=0.95).loc["a[yes]", "se"] for f in (plain, corrected)]
    assert errors[1] / errors[0] == pytest.approx(0.5, abs=0.05)
    loaded = rod.load(corrected.save(tmp_path / "fit.rod"), data=data)
    pd.testing.assert_frame_equal(loaded.shapley(linear=True), corrected.shapley(linear=True))


def replicates_of(case):
    return DATA.filter(regex=rf"^{case}\d")


@pytest.mark.parametrize("case", ["jkone", "fay", "sdr", "boot"])
@pytest.mark.parametrize("multipliers", [False, True])
@pytest.mark.parametrize("mean_weight", [1, 300])
def test_replicates_on_another_scale_are_put_right(case, multipliers, mean_weight):
    data = DATA.assign(w=DATA["w"] / DATA["w"].mean() * mean_weight)
    if multipliers:
        data = data.assign(**replicates_of(case).div(DATA["w"], axis=0))
    fitted = fit(DESIGNS[case], data=data)
    se = fitted.slopes(level=0.95).loc["a[yes]", "se"]
    assert se == pytest.approx(FROM_R.loc[case, "se"], rel=0.02)
    assert ("multiply" if multipliers else "on its scale") in fitted.notes[0]
    assert not fit(DESIGNS[case]).notes


def test_replicates_of_another_weight_are_refused():
    with pytest.raises(rod.RODError, match="do not go with the full weight"):
        fit(DESIGNS["sdr"], data=DATA.assign(w=DATA["w"].to_numpy()[::-1]))
    with pytest.raises(rod.RODError, match="'sdr3' cannot be among"):
        fit(DESIGNS["sdr"], data=DATA.assign(sdr3=DATA["sdr3"] * 100))


def test_a_pattern_leaves_out_a_flag_and_a_copy_of_the_full_weight():
    fitted = fit(DESIGNS["sdr"], data=DATA.assign(sdr=1, sdr_full=DATA["w"]))
    pd.testing.assert_frame_equal(fitted.intervals(), fit(DESIGNS["sdr"]).intervals())
    assert "'sdr', 'sdr_full'" in fitted.notes[0]


def test_negative_replicate_weights_follow_the_published_formula():
    factors = 1 + 2 * (replicates_of("sdr").div(DATA["w"], axis=0) - 1)
    replicates = factors.mul(DATA["w"], axis=0)
    assert (replicates < 0).any(axis=None)
    design = rod.Survey(**DESIGNS["sdr"])
    fitted = rod.fit(
        "y ~ a", DATA.assign(**replicates), weights="w", design=design, completion="main", levels=2
    )

    def gap(weights):
        sums = pd.DataFrame({"y": DATA["y"] * weights, "w": weights}).groupby(DATA["a"]).sum()
        return (sums["y"] / sums["w"]).diff()["yes"]

    expected = np.sqrt(4 * np.mean((replicates.apply(gap) - gap(DATA["w"])) ** 2))
    assert fitted.slopes(level=0.95)["se"].item() == pytest.approx(expected, rel=0.02)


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
        ({"replicate_weights": "b*[0-9]", "replicate_method": "brr"}, "several series"),
        (NESTED | {"fpc": "w"}, "varies in stratum"),
        (NESTED | {"fpc": "stratum"}, "not positive in stratum '0'"),
        ({"strata": "stratum", "fpc": "units"}, "less than the number"),
        (DESIGNS["brr"] | {"fpc": "units"}, "would do nothing"),
        ({"clusters": "pus"}, "Did you mean 'psu'"),
    ],
)
def test_a_faulty_design_is_explained(design, message):
    with pytest.raises(rod.RODError, match=message):
        fit(design).intervals()


def test_strata_without_clusters_keep_nothing_for_a_row(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "PARQUET_BATCH_ROWS", 200)
    DATA.to_parquet(path := tmp_path / "rows.parquet")
    held, streamed = fit(DESIGNS["strata"]), fit(DESIGNS["strata"], data=path, stream=True)
    strata, batches = DATA["stratum"].nunique(), -(-len(DATA) // 200)
    assert len(held._attached.prepared.units.keys) == strata
    assert strata < len(streamed._attached.prepared.units.keys) <= strata * batches
    for table in (rod.Fit.intervals, lambda one: one.shapley(linear=True)):
        pd.testing.assert_frame_equal(table(streamed), table(held))


@pytest.mark.filterwarnings("ignore:The variances have only")
def test_a_few_heavy_clusters_leave_the_default_model_few_degrees_of_freedom():
    data = DATA.assign(w=np.where(DATA["unit"] < 3, 6.0, 1.0))
    squares = data.groupby("unit")["w"].sum() ** 2
    effective = squares.sum() ** 2 / (squares**2).sum()
    tests = fit(DESIGNS["clusters"], data=data, completion="pooled").tests()
    assert tests.loc["a", "error_df"] == pytest.approx(effective, rel=0.4)
    assert effective < 10


@pytest.mark.filterwarnings("ignore:The variances have only")
def test_f_in_a_few_of_the_clusters_is_that_of_those_clusters_alone():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(2, size=(900, 2)), columns=["a", "b"])
    frame = frame.assign(unit=frame.index // 30, y=0.3 * frame["a"] + random.normal(size=900))
    options = {"design": rod.Survey(clusters="unit"), "levels": 2, "completion": "main"}
    subpopulation = rod.fit("y ~ a + b", frame, where="unit < 6", **options).tests()
    alone = rod.fit("y ~ a + b", frame.query("unit < 6"), **options).tests()
    np.testing.assert_allclose(subpopulation["statistic"], alone["statistic"], rtol=0.01)
