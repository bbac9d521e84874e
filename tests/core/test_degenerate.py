"""Tiny and awkward samples give a sound result or an RODError, and no NumPy warning."""

import numpy as np
import pandas as pd
import pytest
from core.samples import close, correlated, fixed, formula, shares

import retrodoe as rod

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.errors.RODWarning")


def check_sound(fit, frame):
    table = fit.anova(split=True)
    assert np.isfinite(table["ss"]).all()
    assert (table[["df", "ss"]] >= 0).all(axis=None)
    if table["share"].notna().any():
        close([table["share"].sum(), fit.importance()["split"].sum()], [1, 1])
    assert np.isfinite(fit.predict(frame)).all()
    assert np.isfinite(fit.contrasts()["coef"]).all()
    assert not np.isinf(fit.slopes()["slope"]).any()
    assert not fit.test_r2 > 1
    assert repr(fit)


def sound_or_refused(frame, model=None, **options):
    try:
        fit = rod.fit(model or formula(frame), frame, **options)
    except rod.RODError:
        return False
    check_sound(fit, frame)
    return True


@pytest.mark.parametrize("n", [2, 3, 4, 5, 7, 11, 20])
@pytest.mark.parametrize("k", [1, 3])
def test_tiny_samples(method, n, k):
    assert sound_or_refused(correlated(n, n, k), method=method) or n < 20


@pytest.mark.parametrize("n", [2, 3, 6])
@pytest.mark.parametrize("rule", ["main", "idw", "along:a", "pairwise"])
def test_fewer_rows_than_levels(method, n, rule):
    frame = correlated(n, n, 2, rho=0, ties=False)
    fitted = sound_or_refused(frame, method=method, levels=8, completion=rule, test_size=0)
    assert fitted or rule != "idw" or n < 6


@pytest.mark.parametrize("n", [4, 8, 16])
def test_tiny_samples_with_blocks(method, n):
    frame = correlated(n, n).assign(site=np.resize(list("uvw"), n))
    sound_or_refused(frame, "y ~ a + b | c + site", method=method)


def one_row(column, value):
    return column.mask(column.index == 7, value)


AWKWARD = {
    "noiseless": lambda f: f.assign(y=2 * f.a),
    "step": lambda f: f.assign(y=1.0 * (f.b > 0)),
    "one nonzero response": lambda f: f.assign(y=one_row(0 * f.y, 1)),
    "rare binary": lambda f: f.assign(b=one_row(0 * f.b, 1)),
    "rare category": lambda f: f.assign(b=one_row(f.b.gt(0).map({True: "u", False: "v"}), "w")),
    "equal predictors": lambda f: f.assign(b=f.a),
    "outlying predictor": lambda f: f.assign(a=one_row(f.a, 1e15)),
    "outlying response": lambda f: f.assign(y=one_row(f.y, 1e15)),
    "adjacent doubles": lambda f: f.assign(b=1 + np.finfo(float).eps * (f.index % 4)),
    "huge predictor": lambda f: f.assign(a=1e200 * f.a),
    "tiny predictor": lambda f: f.assign(a=1e-200 * f.a),
    "huge response": lambda f: f.assign(y=1e200 * f.y),
    "tiny response": lambda f: f.assign(y=1e-200 * f.y),
    "one heavy row": lambda f: f.assign(w=one_row(f.w, 1e18)),
    "one light row": lambda f: f.assign(w=one_row(f.w, 1e-300), a=one_row(f.a, 9)),
    "spread weights": lambda f: f.assign(w=np.logspace(-30, 30, len(f))),
    "constant response": lambda f: f.assign(y=0.1),
    "constant predictor": lambda f: f.assign(b=0.1),
}
ORDINARY = ["noiseless", "step", "rare category", "outlying predictor", "outlying response"]


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_samples(method, name):
    frame = AWKWARD[name](correlated(0, 60, 2))
    fitted = sound_or_refused(frame, method=method, weights="w", levels=[3, 12])
    assert fitted or name not in ORDINARY


@pytest.mark.parametrize("light", [1e-20, 1e-300])
def test_a_level_with_next_to_no_weight(method, light):
    frame = correlated(2, 12, 1).sort_values("a").assign(w=[1] * 6 + [light] * 6)
    frame = pd.concat([frame, frame.assign(y=frame.y + 1)], ignore_index=True)
    frame["b"] = np.where(frame.w < 1, "light", np.resize(list("uv"), 24))
    sound_or_refused(frame, method=method, weights="w")


@pytest.mark.parametrize("model", ["y ~ a + site", "y ~ a + flag", "y ~ a | site", "y ~ a | flag"])
@pytest.mark.parametrize("part", ["train", "test"])
def test_a_category_that_one_part_of_the_split_lacks(method, model, part):
    frame = correlated(1, 50, 1).assign(site=np.resize(list("uv"), 50), flag=0.0)
    options = {"method": method, "levels": [3, 5]}
    row = (rod.fit("y ~ a", frame, **options).rows()["part"] == part).idxmax()
    frame.loc[row, ["site", "flag"]] = ["w", 1.0]
    assert sound_or_refused(frame, model, **options) or part == "test"


def test_a_response_with_no_lattice_effect_has_no_shares(method):
    frame = pd.DataFrame({"a": list("ppqqrr"), "y": [1.0, -1, 2, -2, 3, -3]})
    table = fixed(frame, method).anova()
    close(table["ss"], [0, 0, 28])
    assert table["share"].isna().all()


def test_rounding_error_is_not_shared_out(method):
    """All cell means are 0.4, up to the last bit."""
    frame = pd.DataFrame(
        {
            "a": list("ppqqppqq"),
            "b": list("uuuuvvvv"),
            "y": [0.1, 0.7, 0.3, 0.5, 0.2, 0.6, -0.3, 1.1],
        }
    )
    assert shares(fixed(frame, method)).empty
