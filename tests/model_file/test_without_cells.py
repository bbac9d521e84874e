"""By default a model file tells nothing of a single row, and still gives the fit's results."""

import pickle

import numpy as np
import pytest
from model_file.test_version_2 import FITS, KEPT, READ_AS_THEN
from pandas.testing import assert_frame_equal

import retrodoe as rod

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")

SHOW_ROWS = ("pairwise", "paper", "group")  # they keep the means of cells that have one row
PANELS = ("panel", "named_panel")
KINDS = [name for name in FITS if name not in (*SHOW_ROWS, *READ_AS_THEN)]


def fitted(name):
    formula, rows, options = FITS[name]
    options = {"levels": 3} | options
    if "by" in options:
        return rod.fit_by(formula, rows, **options)["mid"]
    return rod.fit(formula, rows, **options)


@pytest.fixture(scope="module", params=KINDS)
def kind(request, tmp_path_factory):
    fit = fitted(request.param)
    path = fit.save(tmp_path_factory.mktemp("model") / "m.rod")
    rows = FITS[request.param][1]
    return request.param, fit, path, rows


def tables(fit):
    first, second, *_ = fit.levels
    names = "anova importance contrasts orthogonality axes selection support intervals tests"
    found = {name: getattr(fit, name)() for name in names.split()}
    found |= {"slopes": fit.slopes(level=0.9), "effect": fit.effect(first, level=0.9)}
    found |= {
        "pair": fit.effect(first, second).drop(columns="rows"),
        "split": fit.anova(split=True),
    }
    if fit.family == "gaussian":
        found["classical"] = fit.tests(classical=True)
    return found


def assert_same_tables(found, expected):
    for name, table in expected.items():
        assert_frame_equal(found[name], table, check_exact=True, obj=name)


def test_the_results_need_no_rows(kind):
    name, fit, path, rows = kind
    loaded = pickle.loads(pickle.dumps(rod.load(path)))
    assert_same_tables(tables(loaded), tables(fit))
    np.testing.assert_equal([loaded.r2, loaded.test_r2], [fit.r2, fit.test_r2])
    assert np.array_equal(loaded.outside(rows), fit.outside(rows))
    assert (len(loaded.notes), len(loaded.warnings)) == (len(fit.notes), len(fit.warnings))
    assert fit.formula in repr(loaded)
    if name not in PANELS:
        assert loaded.predict(rows).tobytes() == fit.predict(rows).tobytes()
    with pytest.raises(rod.RODError, match="data="):
        loaded.cells()
    assert loaded.save(path.with_name("again.rod")).read_bytes() == path.read_bytes()


def test_the_rows_bring_back_the_rest(kind):
    _, fit, path, rows = kind
    whole, basis = rod.load(path, data=rows), next(iter(fit.levels))
    assert_frame_equal(rod.load(path).cells(data=rows), fit.cells())
    assert_same_tables(tables(whole), tables(fit))
    assert_frame_equal(whole.rows(), fit.rows())
    assert_frame_equal(
        whole.effect(*list(fit.levels)[:2], level=0.9), fit.effect(*list(fit.levels)[:2], level=0.9)
    )
    assert_frame_equal(whole.project(basis).table(), fit.project(basis).table())
    assert_frame_equal(whole.compare(resamples=20).scores, fit.compare(resamples=20).scores)
    np.testing.assert_allclose(whole.predict(rows), fit.predict(rows), rtol=1e-12)


@pytest.mark.parametrize(
    "name", ["survey", "named_panel", "pooling", "plausible_paper", "refused", "declared_order"]
)
def test_an_old_file_can_be_saved_without_its_cells(name, tmp_path):
    old = rod.load(KEPT / f"{name}.rod")
    new = rod.load(old.save(tmp_path / "m.rod"))
    assert_same_tables(tables(new), tables(old))
    # What a cell keeps of its mean is found again by today's model.
    anew = ["value", "kept"] * (name == "pooling")
    assert_frame_equal(*(fit.cells(data=FITS[name][1]).drop(columns=anew) for fit in (new, old)))
    with pytest.raises(rod.RODError, match="data=data"):
        new.save(tmp_path / "more.rod", cells=True)


@pytest.mark.parametrize("name", PANELS)
def test_a_panel_predicts_only_with_its_rows(name, tmp_path):
    fit, rows = fitted(name), FITS[name][1]
    loaded = rod.load(fit.save(tmp_path / "m.rod"))
    for needs_effects in (loaded.predict, loaded.score):
        with pytest.raises(rod.RODError, match=r"effect of each category.*data="):
            needs_effects(rows)
    assert loaded.score(rows, data=rows) == pytest.approx(fit.score(rows))
    with pytest.raises(rod.RODError, match="not the rows"):
        loaded.predict(rows, data=rows.assign(y=rows["y"] + rows["person"] % 2 - 0.5))
    whole = rod.load(fit.save(tmp_path / "m.rod", cells=True))
    assert whole.predict(rows).tobytes() == fit.predict(rows).tobytes()


@pytest.mark.parametrize("name", SHOW_ROWS)
def test_a_surface_through_single_rows_is_left_out(name, tmp_path):
    fit, rows = fitted(name), FITS[name][1]
    with pytest.warns(rod.RODWarning, match="opens only with data="):
        path = fit.save(tmp_path / "m.rod")
    assert fit._estimate.surface.tables[0, 1].tobytes()[:8] not in path.read_bytes()
    with pytest.raises(rod.RODError, match="data=data"):
        rod.load(path)
    whole = rod.load(path, data=rows)
    assert_same_tables(tables(whole), tables(fit))
    assert whole.predict(rows).tobytes() == fit.predict(rows).tobytes()
    assert whole.test_r2 == fit.test_r2
