"""Files of format 2 must open, with these results, in every later release.

Never write the files in version_2 again. Release 0.2 fitted them as `FITS` says, with
`levels=3` unless stated. It read the tables of `READ_AS_THEN` in ways that later releases do not.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from release.stored import SURVEY, broken, derivatives, plain, without_rows

import retrodoe as rod

KEPT = Path(__file__).with_name("version_2")
ROWS = pd.read_csv(SURVEY).assign(
    case=lambda d: np.where(d["y"] > 5, "yes", "no"),
    count=lambda d: d["y"].abs().round(),
    person=lambda d: d.index % 280,
    pv1=lambda d: d["y"] + d.index % 3 / 2,
    pv2=lambda d: d["y"] + d.index % 4 / 3,
    name=lambda d: "p" + d["person"].astype(str),
    trials=lambda d: d["count"] + 1 + d.index % 5,
    share=lambda d: d["count"] / d["trials"],
    day=lambda d: pd.Timestamp("2020-01-01") + pd.to_timedelta(d.index % 17, unit="D"),
    third=lambda d: d["b"] % 3,
    rough=lambda d: d["y"] / 9 + (d["third"] + d["site"] + (d["g"] == "mid")) % 2 * 3,
    slip=lambda d: d["y"].where(d.index != 7, 212.5),
)
SQUARE = pd.DataFrame({"i": np.arange(16) // 4, "j": np.arange(16) % 4, "y": ROWS["y"][:16]})
SQUARE["t"] = (SQUARE["i"] + SQUARE["j"]) % 4
CLUSTERED = {"weights": "w", "design": rod.Survey(strata="stratum", clusters="psu")}
LONG = pd.concat(ROWS.assign(m=m, a=ROWS["a"] + m * (ROWS.index % 9 == 0)) for m in (1, 2))
REPLICATED = rod.Survey(replicate_weights="rep*", replicate_method="brr", fay=0.5)
MAIN = {"completion": "main"}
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
    "proportion": ("share ~ a + g | z", ROWS, {"family": "binomial", "exposure": "trials"}),
    "long_counts": ("count ~ a + b", LONG, {"family": "poisson", "imputations": "m"}),
    "named_panel": ("y ~ a + b | z + name", ROWS, MAIN | {"design": rod.Survey(clusters="name")}),
    "pooling": ("rough ~ third + g + site", ROWS, {"levels": 12}),
    "outlier": ("slip ~ g + site", ROWS, {"levels": 12}),
    "paper": ("y ~ a + b | g", ROWS, {"method": "paper", "levels": [3, 4]}),
    "replicates": ("y ~ a + b", ROWS, {"completion": "idw", "weights": "w", "design": REPLICATED}),
    "order_3": ("y ~ scale(a) + day + g", ROWS, {"completion": "along:day", "order": 3}),
    "group": ("y ~ a + b", ROWS, MAIN | {"by": "g"}),  # the group "mid" of fit_by
}

LABELLED = ROWS.assign(b=ROWS["b"].where(ROWS.index % 20 > 0, 98))
LABELLED.attrs["value_labels"] = {"b": {98: "Refused"}}
DECLARED = ROWS.assign(
    case=pd.Categorical(ROWS["case"], ["yes", "no"]),
    g=pd.Categorical(ROWS["g"], ["mid", "low", "high"]),
)
ANSWERS = ["low", "mid", "high", "Don't know"]
RATED = ROWS.assign(
    g=pd.Categorical(ROWS["g"].where(ROWS.index % 9 > 0, ANSWERS[3]), ANSWERS, True)
)
COUNTED = ROWS.groupby(["g", "site", "count"]).size().reset_index(name="n")
READ_AS_THEN = {
    "refused": ("y ~ a + b", LABELLED, MAIN),
    "dont_know": ("y ~ a + g", RATED, MAIN | {"levels": 4}),
    "spike": ("y ~ a + b", ROWS.assign(b=ROWS["b"].where(ROWS.index % 20 > 0, -9999)), MAIN),
    "declared_order": ("case ~ g + site", DECLARED, {"family": "binomial"}),
    "declared_block": ("y ~ a + b | g", DECLARED, MAIN),
    "power_block": ("y ~ a + g | b^site", ROWS, MAIN),
    "stacked": ("y ~ a + b", LONG.rename(columns={"m": ".imp"}), MAIN),
    "counts_as_weights": ("count ~ g + site", COUNTED, MAIN | {"weights": "n"}),
}
FITS |= READ_AS_THEN

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")


def results(fit, rows):
    attributes = ("family", "event", "dispersion", "auc", "r2", "imputations", "labels")
    return {
        **without_rows(fit, rows.assign(score=rows.get("y")).head(10)),
        **{name: getattr(fit, name) for name in attributes},
        "tests": fit.tests(),
        "errors": derivatives(fit, level=0.95)["se"],
    }


def assert_as_released(name, fit):
    """Estimates are exact. The file has the draws, and how they are read may improve."""
    released = json.loads((KEPT / f"{name}.json").read_text())
    found = plain(results(fit, FITS[name][1]))
    for key, column in (("tests", "p"), ("errors", "se")):
        then, now = released.pop(key), found.pop(key)
        assert now["index"] == then["index"]
        then, now = (np.array(table["columns"][column], float) for table in (then, now))
        if key == "errors":
            np.testing.assert_allclose(now, then, rtol=0.5)
        else:
            assert (now[then < 1e-4] < 0.01).all()
            assert (now[then > 0.3] > 0.05).all()
    if fit.family != "gaussian":
        now, then = (own.pop("slopes")["columns"]["slope"] for own in (found, released))
        np.testing.assert_allclose(now, then, rtol=0.1, atol=0.02)
    assert list(broken(released, found)) == []


@pytest.mark.parametrize("name", FITS)
def test_a_file_opens_whole(name):
    fit = rod.load(KEPT / f"{name}.rod")
    assert_as_released(name, fit)
    largest = fit.intervals().nlargest(1, "share").iloc[0]
    assert 0 <= largest["low"] < largest["share"] <= largest["high"] <= 1
    assert fit.formula in " ".join(repr(fit).split())


@pytest.mark.parametrize("name", FITS)
def test_a_file_takes_its_rows_back(name):
    fit = rod.load(KEPT / f"{name}.rod", data=FITS[name][1])
    assert len(fit.rows()) == fit.n * (fit.imputations or 1)
    assert_as_released(name, fit)
