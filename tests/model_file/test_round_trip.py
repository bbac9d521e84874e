"""A loaded fit is the saved one."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from inputs.common import fit, table
from pandas.testing import assert_frame_equal

import retrodoe as rod
from retrodoe.api.model_file import container

DATA = table(300).assign(
    day=lambda d: pd.Timestamp("2020-01-01") + pd.to_timedelta(d.index % 17, unit="D"),
    psu=lambda d: d.index % 20,
    stratum=lambda d: d.index % 2,
    r1=lambda d: d["w"] * (0.5 + d.index % 2),
    r2=lambda d: d["w"] * (1.5 - d.index % 2),
)
FITS = {
    "adaptive": ("y ~ scale(a) + b + g | poly(w, 2)", {"levels": [4, 12]}),
    "paper": ("y ~ a + log(b) | g", {"method": "paper", "levels": [3, 4], "weights": "w"}),
    "one predictor": ("(y > 1) ~ C(b)", {"levels": 12, "test_size": 0}),
    "third order": (
        "y ~ a + day + g",
        {"levels": 4, "order": 3, "completion": "along:day", "reference": "uniform"},
    ),
    "clusters": (
        "y ~ a + g | I(b not in [1, 2]) + pmin(b, 1e999)",
        {
            "levels": {"a": 5},
            "design": rod.Survey(strata="stratum", clusters="psu"),
            "where": "day > '2020-01-02'",
            "missing": {"b": [np.int8(12), np.nan, np.inf], "day": datetime.date(2020, 1, 9)},
            "categories": {"g": np.array(["low", "mid", "high"])},
            "seed": 2**70,
        },
    ),
    "replicates": (
        "y ~ a + b",
        {
            "levels": 3,
            "weights": "w",
            "design": rod.Survey(replicate_weights=["r1", "r2"], scale=0.5),
            "missing": {3, "?"},
        },
    ),
}


@pytest.fixture(scope="module", params=FITS)
def pair(request, tmp_path_factory):
    formula, options = FITS[request.param]
    saved = rod.fit(formula, DATA, **options)
    path = saved.save(tmp_path_factory.mktemp("model") / "m.rod", cells=True)
    return saved, rod.load(path), path


def test_predictions_are_the_same_bit_for_bit(pair):
    saved, loaded, _ = pair
    new = DATA.assign(a=DATA["a"] * 1.1 + 0.003)
    assert saved.predict(new).tobytes() == loaded.predict(new).tobytes()
    assert np.array_equal(saved.outside(new), loaded.outside(new))


def test_tables_are_the_same_bit_for_bit(pair):
    saved, loaded, _ = pair
    names = "anova importance contrasts orthogonality slopes axes cells selection support"
    for name in names.split():
        assert_frame_equal(getattr(loaded, name)(), getattr(saved, name)(), check_exact=True)
    for name in saved.levels:
        assert_frame_equal(loaded.effect(name), saved.effect(name), check_exact=True)
    assert repr(loaded) == repr(saved)
    assert loaded._model.request == saved._model.request
    assert loaded._model.settings == saved._model.settings


@pytest.mark.filterwarnings("ignore:The variances have only:retrodoe.RODWarning")
def test_data_brings_back_what_needs_rows(pair):
    saved, loaded, path = pair
    with pytest.raises(rod.RODError, match="data="):
        loaded.rows()
    assert_frame_equal(loaded.intervals(data=DATA), saved.intervals(), check_exact=True)
    attached = rod.load(path, data=DATA)
    assert_frame_equal(attached.rows(), saved.rows())
    assert_frame_equal(attached.project(".").table(), saved.project(".").table())


@pytest.mark.filterwarnings("ignore:The variances have only:retrodoe.RODWarning")
def test_intervals_and_tests_need_no_rows(pair):
    saved, loaded, _ = pair
    first = next(iter(saved.levels))
    tables = [rod.Fit.intervals, rod.Fit.tests, lambda fit: fit.importance(0.8)]
    tables += [lambda fit: fit.slopes(level=0.9), lambda fit: fit.effect(first, level=0.9)]
    if saved.completion == "pooled":
        tables.append(lambda fit: fit.contrasts(level=0.9))
    for of in tables:
        assert_frame_equal(of(loaded), of(saved), check_exact=True)
    np.testing.assert_equal([loaded.r2, loaded.test_r2], [saved.r2, saved.test_r2])


def test_saving_again_gives_the_same_bytes(pair, tmp_path):
    _, loaded, path = pair
    assert loaded.save(tmp_path / "again.rod", cells=True).read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.iloc[1:],
        lambda d: d.iloc[::-1],
        lambda d: d.assign(y=d["y"] + 0.01),
        lambda d: d.assign(a=-d["a"]),
        lambda d: d.assign(w=d["w"] + 1),
    ],
)
def test_other_rows_are_refused(tmp_path, change):
    path = fit("y ~ a + b", DATA, weights="w", test_size=0.2, method="paper").save(tmp_path / "m")
    with pytest.raises(rod.RODError, match="not the rows"):
        rod.load(path, data=change(DATA))


def test_array_weights_are_not_stored(tmp_path):
    weights = np.random.default_rng(0).uniform(1, 2, len(DATA))
    saved = fit("y ~ a + b", DATA, weights=weights)
    path = saved.save(tmp_path / "m.rod")
    assert not any(len(DATA) in array.shape for array in container.read(path)[2])
    with pytest.raises(rod.RODError, match="weights=weights"):
        pickle.loads(pickle.dumps(rod.load(path))).rows(data=DATA)
    assert_frame_equal(rod.load(path, data=DATA, weights=weights).rows(), saved.rows())


def test_a_file_is_read_again_with_its_options_but_its_path_is_not_stored(tmp_path):
    source = tmp_path / "private-name.csv"
    DATA.to_csv(source, sep=";", decimal=",", index=False)
    saved = fit("y ~ a + b", source, read={"sep": ";", "header": np.int64(1)}, stream=True)
    path = saved.save(tmp_path / "m.rod")
    assert b"private-name" not in path.read_bytes()
    for data in (source, DATA):
        assert rod.load(path, data=data).n == len(DATA)
    with pytest.raises(rod.RODError, match="overwrite the input"):
        saved.save(source)


def test_a_group_and_a_reference(tmp_path):
    saved = rod.fit_by("y ~ a + b", DATA, by="g", levels=3)["mid"]
    loaded = rod.load(saved.save(tmp_path / "m.rod"), data=DATA)
    assert_frame_equal(loaded.rows(), saved.rows())
    on_loaded, on_saved = (rod.fit("y ~ b + a", DATA, reference=r) for r in (loaded, saved))
    assert_frame_equal(on_loaded.anova(), on_saved.anova(), check_exact=True)
