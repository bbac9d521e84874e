"""Results can be pickled and deep-copied, before and after any use, and the copies agree."""

import copy
import inspect
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from inputs.common import table
from release.stored import broken, plain

import retrodoe as rod

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")

DATA = table().assign(z=np.cos(np.arange(240)), psu=np.arange(240) // 4)
FORMULA = "y ~ a + b | z"
ARGUMENTS = {
    "effect": ["a"],
    "difference": ["a", "b"],
    "project": ["a + b"],
    "optimum": ["max"],
    **{name: [DATA.head(20)] for name in ("predict", "outside", "score")},
}
# Figures and files are made from the tables; the rest are the methods of a mapping.
NOT_TABLES = {"plot", "report", "save", "get", "items", "keys", "values"}
FOR_OTHER_FITS = {"lack_of_fit", "proportionality", "survival"}


def everything(result):
    """Every public attribute, and what every public method gives, with limits if it has any."""
    if not isinstance(result, rod.Fit | rod.Groups | rod.Projection | rod.Comparison | rod.Optimum):
        return plain(result)
    found = {"text": repr(result)}
    for name in sorted(
        {name for name in dir(result) if name[0] != "_"} - NOT_TABLES - FOR_OTHER_FITS
    ):
        value = getattr(result, name)
        if callable(value):
            takes = inspect.signature(value).parameters
            options = {"level": 0.9, "resamples": 20}
            value = value(
                *ARGUMENTS.get(name, ()), **{n: options[n] for n in options & takes.keys()}
            )
        found[name] = everything(value)
    return found


def copies(result):
    return [pickle.loads(pickle.dumps(result)), copy.deepcopy(result)]


def check(result, use=everything):
    before = copies(result)
    expected = use(result)
    after = copies(result)
    for twin in (before[0], *after):
        assert list(broken(expected, use(twin))) == []


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "paper", "completion": "idw", "weights": DATA["w"].to_numpy()},
        {"completion": "along:b", "design": rod.Survey(strata="g", clusters="psu")},
    ],
)
def test_a_fit_in_memory(options):
    check(rod.fit(FORMULA, DATA, levels=[3, 4], **options))


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet])
def test_a_streamed_fit(write, tmp_path):
    write(DATA, path := tmp_path / "data", index=False)
    fit = rod.fit(FORMULA, path, levels=3, completion="main", stream=True, where="b > 1")
    check(fit, lambda own: plain([own.intervals(), own.project("a").table(), own.rows()]))

    twins = copies(fit)
    write(DATA.iloc[::-1].iloc[1:], path, index=False)
    for twin in twins:
        with pytest.raises(rod.RODError, match="changed"):
            twin.intervals()


def test_a_fit_on_dask():
    fit = rod.fit("y ~ a + b", dd.from_pandas(DATA, npartitions=2), levels=3, completion="main")
    check(fit, lambda own: plain(own.intervals()))


def test_a_loaded_fit(tmp_path):
    path = rod.fit(FORMULA, DATA, levels=12).save(tmp_path / "m.rod")
    check(rod.load(path), lambda own: plain([own.anova(), own.intervals(), own.cells(data=DATA)]))
    check(rod.load(path, data=DATA), lambda own: plain([own.cells(), own.intervals()]))


def test_what_a_fit_gives():
    groups = rod.fit_by(FORMULA, DATA, by="g", levels=3, completion="main")
    check(groups, lambda own: plain([own.shares(), own.differences()]))
    check(groups.pooled.project("a + b"))
    check(groups.pooled.compare(resamples=20))


def test_a_regressor():
    model = rod.RODRegressor(levels=3).fit(DATA[["a", "b"]], DATA["y"])
    check(model, lambda own: plain([own.predict(DATA[["a", "b"]]), own.fit_.intervals()]))


def test_a_report_leaves_nothing_behind(tmp_path):
    groups = rod.fit_by("y ~ a", DATA, by="g", levels=3)
    groups.report(tmp_path / "report.html")
    assert [repr(twin) for twin in copies(groups)] == [repr(groups)] * 2
