"""One answer from memory, a stream, Dask, a model file, the command, groups and imputations."""

import json

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from families.made_up import RESPONSES, rows
from sklearn.utils.estimator_checks import parametrize_with_checks

import retrodoe as rod
from retrodoe.cli.app import app

DATA = rows(500).assign(y=lambda d: np.where(d.y, "yes", "no"))
FORMULA = "{} ~ a + g | z"


def fitted(response, data=DATA, **options):
    return rod.fit(FORMULA.format(response), data, levels=6, **RESPONSES[response], **options)


@pytest.mark.parametrize("response", ["y", "count"])
def test_a_model_file_and_the_command(response, tmp_path):
    data, model, out = (str(tmp_path / name) for name in ("d.csv", "m.rod", "out.csv"))
    DATA.to_csv(data, index=False)
    flags = [word for name, value in RESPONSES[response].items() for word in (f"--{name}", value)]
    command = ["fit", data, FORMULA.format(response), "--levels", "6", "--stream", *flags]
    printed = json.loads(CliRunner().invoke(app, [*command, "--json", "--save", model]).stdout)
    fit, loaded = fitted(response), rod.load(model)
    for name in ("family", "event", "r2", "auc", "dispersion"):
        value = getattr(loaded, name)
        assert printed[name] == pytest.approx(None if pd.isna(value) else value)
    assert (loaded.event, loaded.r2 > 0) == (fit.event, True)
    assert loaded.dispersion == pytest.approx(fit.dispersion, nan_ok=True)
    pd.testing.assert_frame_equal(loaded.tests(), fit.tests())
    pd.testing.assert_frame_equal(loaded.cells(data=data), fit.cells())
    pd.testing.assert_frame_equal(
        loaded.slopes(level=0.9, scale="response", data=data),
        fit.slopes(level=0.9, scale="response"),
    )
    for scale in ("response", "link"):
        CliRunner().invoke(app, ["predict", model, data, "-o", out, "--scale", scale])
        np.testing.assert_allclose(pd.read_csv(out)["prediction"], fit.predict(DATA, scale=scale))


def test_dask():
    with dask.config.set(scheduler="synchronous"):
        frame = dd.from_pandas(DATA.sort_values("count", ignore_index=True), npartitions=2)
        found, fit = fitted("count", frame), fitted("count", frame.compute())
        pd.testing.assert_frame_equal(found.intervals(), fit.intervals())
        pd.testing.assert_series_equal(found.project("a").coef, fit.project("a").coef)
        np.testing.assert_allclose(found.predict(frame).compute(), fit.predict(frame.compute()))


def test_groups_have_their_own_level_on_one_measure():
    groups = rod.fit_by("y ~ a + b", DATA, by="g", family="binomial", levels=6)
    for name, part in DATA.groupby("g"):
        assert groups[name].predict(part).mean() == pytest.approx((part.y == "yes").mean(), 0.05)
    assert groups.differences().notna().all(axis=None)


def test_imputations_are_pooled_on_the_link_scale():
    random, lost = np.random.default_rng(0), np.arange(len(DATA)) % 3 == 0
    tables = [DATA.assign(z=DATA.z.mask(lost, random.normal(size=len(DATA)))) for _ in range(3)]
    pooled, each = fitted("y", tables), [fitted("y", table) for table in tables]
    linear = np.mean([fit.predict(DATA, scale="link") for fit in each], axis=0)
    np.testing.assert_allclose(pooled.predict(DATA, scale="link"), linear, atol=1e-6)
    own = pd.concat([fit.project("a").table() for fit in each]).loc["a"]
    found = pooled.project("a").table().loc["a"]
    assert found["ratio"] == pytest.approx(np.exp(own["coef"].mean()))
    rubin = np.sqrt(np.mean(own["se"] ** 2) + 4 / 3 * own["coef"].var())
    assert found["se"] == pytest.approx(rubin, rel=0.15)
    slopes = [fit.slopes(level=0.95, scale="response") for fit in (pooled, *each)]
    assert slopes[0]["se"]["z"] > np.mean([table["se"]["z"] for table in slopes[1:]])


@pytest.mark.filterwarnings("ignore::retrodoe.errors.RODWarning")
@parametrize_with_checks(
    [rod.RODClassifier(levels=2, order=1)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "Weights are sampling weights."
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_the_classifier_is_the_same_fit():
    model = rod.RODClassifier(levels=6).fit(DATA[["a", "g"]], DATA["y"])
    chances = rod.fit("y ~ a + g", DATA, family="binomial", levels=6).predict(DATA)
    np.testing.assert_allclose(model.predict_proba(DATA[["a", "g"]]).T, [1 - chances, chances])
    assert model.classes_.tolist() == ["no", "yes"]
