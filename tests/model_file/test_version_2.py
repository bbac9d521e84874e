"""Files of format 2 must open, with these results, in every later release.

Never write the files in version_2 again. Release 0.2 fitted them as `FITS` says, with
`levels=3` unless stated.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from release.stored import SURVEY, assert_kept, without_rows

import retrodoe as rod

KEPT = Path(__file__).with_name("version_2")
ROWS = pd.read_csv(SURVEY).assign(
    case=lambda d: np.where(d["y"] > 5, "yes", "no"),
    count=lambda d: d["y"].abs().round(),
    person=lambda d: d.index % 280,
    pv1=lambda d: d["y"] + d.index % 3 / 2,
    pv2=lambda d: d["y"] + d.index % 4 / 3,
)
SQUARE = pd.DataFrame({"i": np.arange(16) // 4, "j": np.arange(16) % 4, "y": ROWS["y"][:16]})
SQUARE["t"] = (SQUARE["i"] + SQUARE["j"]) % 4
CLUSTERED = {"weights": "w", "design": rod.Survey(strata="stratum", clusters="psu")}
PLAUSIBLE = {"plausible": {"score": "pv*"}}
FITS = {
    "survey": ("y ~ b + g | z + C(site)", ROWS, CLUSTERED | {"labels": {"b": "Größe"}}),
    "pairwise": ("y ~ a + b", ROWS, {"completion": "pairwise", "levels": 12}),
    "binary": ("case ~ a + b", ROWS, {"family": "binomial"}),
    "rate": ("count ~ a + b", ROWS, {"family": "poisson", "exposure": "w"}),
    "panel": ("y ~ a + b | C(person)", ROWS, {}),
    "plausible": ("score ~ a + b", ROWS, PLAUSIBLE),
    "plausible_paper": ("score ~ a + b", ROWS, PLAUSIBLE | {"method": "paper"}),
    "latin_square": ("y ~ C(t) + C(i) + C(j)", SQUARE, {"levels": 4}),
}

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")


def results(fit, rows):
    """Limits are left out: the file has the draws, and how they are read may improve."""
    attributes = ("family", "event", "dispersion", "auc", "r2", "imputations", "labels")
    return {
        **without_rows(fit, rows.assign(score=rows["y"]).head(10)),
        **{name: getattr(fit, name) for name in attributes},
        "tests": fit.tests(),
        "errors": fit.slopes(level=0.95)["se"],
    }


@pytest.mark.parametrize("name", FITS)
def test_a_file_opens_whole(name):
    fit = rod.load(KEPT / f"{name}.rod")
    assert_kept(KEPT / f"{name}.json", results(fit, FITS[name][1]))
    largest = fit.intervals().nlargest(1, "share").iloc[0]
    assert 0 <= largest["low"] < largest["adjusted"] <= largest["high"] <= 1
    assert fit.formula in repr(fit)


@pytest.mark.parametrize("name", FITS)
def test_a_file_takes_its_rows_back(name):
    fit = rod.load(KEPT / f"{name}.rod", data=FITS[name][1])
    assert len(fit.rows()) == fit.n * (fit.imputations or 1)
