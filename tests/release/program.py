"""A user's program, written against the releases. Each case gives results by name.

The files in results/ are what commit 888f2e2 gave, or a18eb74 for the cases of `SECOND_RELEASE`. To
add a case, put a release's `src` and this `tests` on the path, and run `python -m release.program`.
"""

import io
import tempfile
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from inputs.common import run
from release.stored import SURVEY, store, without_rows

import retrodoe as rod

RESULTS = Path(__file__).with_name("results")
DATA = pd.read_csv(SURVEY)
NEW = DATA.iloc[:12].assign(a=DATA["a"] * 1.4 + 0.003)
BASIS = "a + b + a:b"
CLUSTERED = {"weights": "w", "design": rod.Survey(strata="stratum", clusters="psu")}
REPLICATED = {
    "weights": "w",
    "design": rod.Survey(replicate_weights="rep*", replicate_method="brr", fay=0.5),
}


def estimates(fit):
    projection, comparison = fit.project(BASIS), fit.compare(resamples=50)
    return without_rows(fit, NEW) | {
        "occupied cells": fit.cells(filled=False)["value"],
        "rows": fit.rows().head(12),
        "projection": projection.table(level=None),
        "projection on functions": fit.project({"kink": lambda d: d["a"].clip(0)}).raw,
        "condition number": projection.condition_number,
        "projected": projection.predict(NEW),
        "scores": comparison.scores[["r2", "difference"]],
        "ranges": comparison.ranges,
    }


def inference(fit):
    return {
        "intervals": fit.intervals(0.9),
        "difference": fit.difference("a", "b"),
        "tests": fit.tests(0.1),
        "classical tests": fit.tests(classical=True),
        "tests of bases": fit.tests(bases=[BASIS]),
        "band": fit.effect("a", level=0.95),
        "slopes with errors": fit.slopes(level=0.95),
        "contrasts with errors": fit.contrasts("a", "b", level=0.95),
        "projection with errors": fit.project(BASIS).table(),
        "scores with limits": fit.compare(level=0.9, resamples=50).scores,
    }


def with_empty_cells(formula, **options):
    fit = rod.fit(formula, DATA, **options)
    assert not fit.cells()["observed"].all()
    return estimates(fit) | {"at centroids": fit.project("a + a^2 + b", "centroids").coef}


def with_every_cell(formula, **options):
    """Intervals and tests are held fixed only here: with no empty cell, and no blocks."""
    fit = rod.fit(formula, DATA, levels=2, completion="main", **options)
    assert fit.cells()["observed"].all()
    return estimates(fit) | ({} if "|" in formula else inference(fit))


def options():
    shared = {"levels": {"a": 3, "b": 4, "g": 3}, "completion": "main", "order": 1, "seed": 7}
    fit = rod.fit(
        "log(y + 20) ~ a + b + g",
        SURVEY,
        where="z > -1",
        missing={"b": [7]},
        categories={"g": ["low", "mid", "high"]},
        read={"sep": ","},
        stream=True,
        reference="uniform",
        test_size=0.3,
        **shared,
    )
    first = rod.fit("y ~ a + b", DATA, levels=4, completion="idw", weights=DATA["w"].to_numpy())
    second = rod.fit("z ~ a + b", DATA.iloc[::2], reference=first, completion="idw")
    chosen = rod.fit("y ~ a + b", DATA, method="paper", levels=[3, 5], validation_size=0.4)
    return {
        "dropped": fit.dropped,
        "anova": fit.anova(),
        "test_r2": fit.test_r2,
        "weighted score": first.score(NEW, weights="w"),
        "on a reference fit": second.anova(),
        "validation size": chosen.selection().drop(columns="reason"),
    }


def groups():
    found = rod.fit_by("y ~ a + b", DATA, by="site", levels=2, completion="main")
    assert all(fit.cells()["observed"].all() for fit in found.values())
    return {
        "by": found.by,
        "sizes": {group: found[group].n for group in found},
        "pooled": found.pooled.anova(),
        "shares": found.shares(),
        "intervals": found.intervals(0.9),
        "differences": found.differences(0.9),
    }


def others():
    def fields(plan):
        names = ("n", "k", "levels", "resolution", "benchmark", "information", "direction")
        return {name: getattr(plan, name) for name in names}

    model = rod.RODRegressor(levels=4, completion="idw").fit(DATA[["a", "b"]], DATA["y"], DATA["w"])
    simulated = rod.datasets.simulate("QUAD", 4, k=4, rho=0.5, seed=2)
    x, card = simulated.to_numpy()[:, :3], rod.read("example:card", columns=["lwage", "educ"])
    return {
        "plan": fields(rod.plan(k=4, levels=5, rho=0.5)),
        "plan for rows": fields(rod.plan(n=900, correlation=DATA[["a", "b"]].corr(), resolution=4)),
        "pilot": fields(rod.plan(levels=2, pilot=DATA, columns=["a", "b"], weights="w")),
        "regressor": [model.predict(NEW[["a", "b"]]), model.feature_importances_, model.fit_.n],
        "simulated": simulated,
        "true means": {name: rod.datasets.true_mean(name, x) for name in rod.datasets.PROCESSES},
        "covariance": rod.datasets.covariance(3, 0.6),
        "read": card.head(3),
        "attrs": dict.fromkeys(sorted(card.attrs)),
        "errors": [issubclass(rod.RODError, ValueError), issubclass(rod.RODWarning, UserWarning)],
    }


def files():
    fit = rod.fit("y ~ a + b", DATA, method="paper", levels=3, completion="main")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        texts = {
            end: rod.export(fit.anova(), folder / f"t.{end}").read_text() for end in ("md", "tex")
        }
        return texts | {
            "csv": pd.read_csv(rod.export(fit.anova(), folder / "t.csv")),
            "xlsx": rod.read(
                rod.export({"shares": fit.anova()}, folder / "t.xlsx"), sheet="shares"
            ),
            "loaded": rod.load(fit.save(folder / "m.rod"), data=DATA).rows().head(3),
        }


def unworded(value):
    """JSON with its keys, but without its messages, its version and its range over rules."""
    free = ("version", "notes", "warnings", "share_min", "share_max")
    if isinstance(value, dict):
        return {key: None if key in free else unworded(item) for key, item in value.items()}
    return [unworded(item) for item in value] if isinstance(value, list) else value


TABLES = ("--intervals", "--tests", "--support", "--compare", "--basis", BASIS, "--json")


def commands():
    fixed = ("fit", SURVEY, "y ~ a + b", "--levels", 2, "--completion", "main")
    design = ("--weights", "w", "--strata", "stratum", "--clusters", "psu", "--lonely", "merge")
    with tempfile.TemporaryDirectory() as name:
        model, tables = Path(name) / "m.rod", Path(name) / "t.xlsx"
        written = ("--save", model, "--export", tables)
        whole = run(*fixed, *TABLES, "--split", "--level", 0.9, *written).json
        predicted = run("predict", model, "-", stdin=NEW[["a", "b"]].to_csv(index=False).encode())
        sheets = dict.fromkeys(pd.read_excel(tables, sheet_name=None, engine="openpyxl"))
    return unworded(
        {
            "fit": whole,
            "sheets": sheets,
            "survey": run(*fixed, *design, "--method", "paper", "--intervals", "--json").json,
            "groups": run(*fixed, "--by", "site", "--intervals", "--json").json,
            "predict": pd.read_csv(io.StringIO(predicted.out)),
            "columns": run("columns", SURVEY, "--json").json,
            "plan": run("plan", "--pilot", SURVEY, "--columns", "a,b", "--rows", 60, "--json").json,
            "bad input": run("fit", SURVEY, "y ~ absent").status,
        }
    )


def outline(value):
    """Names, types and shapes without the numbers. Rows are kept where they are terms."""
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        by_term = value.index.names in (["term"], ["predictor"], ["model"])
        return {
            "index names": list(value.index.names),
            "rows": dict.fromkeys(value.index if by_term else ()),
            "columns": dict.fromkeys(value.columns),
        }
    if isinstance(value, dict):
        return {key: outline(item) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return dict.fromkeys(value[0])
    if isinstance(value, float):
        return "number"
    return list(value.shape) if hasattr(value, "shape") else type(value).__name__


def default():
    """The default method may improve, so its numbers are free."""
    fit = rod.fit("y ~ a + b | z", DATA)
    named = rod.fit("y ~ a + b", DATA, levels=5, completion="pairwise")
    return outline(
        estimates(fit)
        | inference(fit)
        | {"selection": fit.selection(), "support": fit.support(), "pairwise": named.anova()}
        | {"notes": fit.notes, "warnings": fit.warnings}
        | {"json": run("fit", SURVEY, "y ~ a + b", *TABLES).json}
    )


FIXED = {"levels": 3, "completion": "main"}
SETS = {"both": ["a", "b"]}
MORE = DATA.assign(
    person=DATA.index % 280,
    case=(DATA["y"] > 5).map({True: "yes", False: "no"}),
    count=DATA["y"].abs().round(),
    pv1=DATA["y"] + DATA.index % 3 / 2,
    pv2=DATA["y"] + DATA.index % 4 / 3,
)


def observed_shares():
    fit = rod.fit("y ~ a + b + g | z", DATA, weights="w", **FIXED)
    by_site = rod.fit_by("y ~ a + b", DATA, by="site", **FIXED)
    return {
        "lmg": fit.shapley(None, linear=True),
        "lmg of sets": fit.shapley(None, SETS, linear=True),
        **{t: fit.shapley(None, linear=True, table=t) for t in ("conditional", "complete")},
        "by group": by_site.shapley(None, linear=True),
        "importance of sets": fit.importance(sets=SETS),
        "with limits": outline(
            {
                "shapley": fit.shapley(),
                "differences": fit.shapley(table="differences"),
                "importance": fit.importance(0.9, SETS),
                "difference": fit.difference("both", "g", sets=SETS),
                "beside": fit.compare(resamples=20).shapley,
            }
        ),
    }


def panel():
    return without_rows(rod.fit("y ~ a + b | z + C(person)", MORE, **FIXED), MORE.head(12))


def imputed():
    copies = [DATA.assign(a=DATA["a"] + m * (DATA.index % 9 == 0)) for m in (1, 2, 3)]
    long = pd.concat(copy.assign(m=m) for m, copy in enumerate(copies))
    listed = rod.fit("y ~ a + b", copies, **FIXED)
    return without_rows(listed, NEW) | {
        "long": rod.fit("y ~ a + b", long, imputations="m", **FIXED).anova(),
        "plausible": rod.fit("pv ~ a + b", MORE, plausible={"pv": "pv*"}, **FIXED).anova(),
        "intervals": outline(listed.intervals()),
    }


def families():
    binary = rod.fit("case ~ a + g", MORE, family="binomial", levels=3)
    rate = rod.fit("count ~ a + g", MORE, family="poisson", exposure="w", levels=3)
    return {
        fit.family: {"event": fit.event}
        | outline(
            {name: getattr(fit, name) for name in ("auc", "dispersion", "r2")}
            | {"predict": fit.predict(NEW, scale="link"), "score": fit.score(MORE)}
            | {"effect": fit.effect("a", level=0.9, scale="response")}
            | {"slopes": fit.slopes(level=0.9, scale="response")}
            | {"scores": fit.compare(resamples=20).scores}
        )
        for fit in (binary, rate)
    }


def flags():
    fixed = ("fit", SURVEY, "y ~ a + b + g", "--levels", 2, "--completion", "main", "--json")
    tables = ("--intervals", "--importance", "--dominance", "--linear", "--sets", "both=a,b")
    return outline(
        {
            "tables": run(*fixed, *tables, "--labels", "a=Age").json,
            "groups": run(*fixed, "--by", "site", "--shapley", "--linear").json,
        }
    )


SECOND_RELEASE = (observed_shares, panel, imputed, families, flags)
CASES = {
    "paper": partial(with_empty_cells, "y ~ a + b", method="paper"),
    **{
        f"{method}_{rule.partition(':')[0]}": partial(
            with_empty_cells, "y ~ a + b + g", method=method, levels=4, completion=rule, weights="w"
        )
        for method in ("paper", "adaptive")
        for rule in ("main", "idw", "along:a")
    },
    "paper_full": partial(with_every_cell, "y ~ a + b", method="paper"),
    "paper_blocks": partial(
        with_empty_cells, "y ~ a + b | z + g", method="paper", levels=5, completion="main"
    ),
    "adaptive_full": partial(with_every_cell, "y ~ a + b + g", order=3),
    "adaptive_blocks": partial(with_every_cell, "y ~ a + b | z + g"),
    "adaptive_clusters": partial(with_every_cell, "y ~ a + b", **CLUSTERED),
    "adaptive_replicates": partial(with_every_cell, "y ~ a + b", **REPLICATED),
    **{case.__name__: case for case in (options, groups, others, files, commands, default)},
    **{case.__name__: case for case in SECOND_RELEASE},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", rod.RODWarning)
    for name, case in CASES.items():
        if not (path := RESULTS / f"{name}.json").exists():
            store(path, case())
