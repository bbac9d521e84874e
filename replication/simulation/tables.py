"""The simulation's results as Markdown, beside the published figures."""

import numpy as np
import pandas as pd

from replication.markdown import section, table
from replication.simulation import published
from replication.simulation.conditions import DIMENSIONS, TARGETS, Condition
from replication.simulation.statistics import holm, sign_test, stratified_intervals

MODELS = {"ols": "OLS-ME", "poly": "POLY", "rod": "ROD"}


def report(results: pd.DataFrame, timing: str, *, comparable: bool) -> list[str]:
    """`comparable` says whether the conditions cover the paper's n, k and rho."""
    failed = results.reindex(columns=["error"])["error"].notna()
    parts = [
        f"{len(results):,} conditions, of which {failed.sum():,} failed and "
        f"{(results['warnings'].map(len) > 0).sum():,} gave a warning. They took "
        f"{results['seconds'].sum():,.0f} CPU seconds. {timing}"
    ]
    if not comparable:
        parts.append("These are a few small conditions, so the paper's figures do not apply.")
    if failed.any():
        columns = [*Condition._fields, "error"]
        listed = table(columns, results.loc[failed, columns].to_numpy().tolist())
        parts.append(section("Failed conditions", "The other tables leave these out.", listed))
    if failed.all():
        return parts
    done = results[~failed].assign(gap=lambda r: r["rod"] - r["poly"])
    done = done.reindex(columns=done.columns.union(["rod_coef", "wide_coef", "regression_coef"]))
    if comparable:
        parts.append(_expectations(done))
    breakdowns = [_breakdown(done, "k"), _breakdown(done, "rho")]
    return [*parts, _scores(done), _gaps(done), *breakdowns, _coefficients(done), _choices(done)]


def _by_process(done: pd.DataFrame) -> dict[str, pd.DataFrame]:
    found = {process: done[done["process"] == process] for process in published.SCORES}
    return {process: rows for process, rows in found.items() if len(rows)}


def _with_interval(rows: pd.DataFrame, column: str, form: str) -> str:
    low, high = stratified_intervals(rows, [column])[column]
    interval = "" if np.isnan(low) else f" ({low:{form}}, {high:{form}})"
    return f"{rows[column].mean():{form}}{interval}"


def _errors(done: pd.DataFrame, column: str) -> pd.Series:
    truths = {name: true for name, (_, true) in TARGETS.items()}
    return done[column] - done["process"].map(truths).astype(float)


def _expectations(done: pd.DataFrame) -> str:
    paper = pd.DataFrame(published.SCORES).T
    gaps = done.groupby("process")[list(MODELS)].mean() - paper[list(MODELS)]
    bias = _errors(done, "rod_coef").groupby([done["process"], done["k"]]).mean().dropna()
    bias.index = [f"{process}, k = {k}" for process, k in bias.index]
    checks = [
        ("OLS-ME within 0.01 of the paper", gaps["ols"], gaps["ols"].abs() - 0.01),
        ("POLY within 0.01 of the paper", gaps["poly"], gaps["poly"].abs() - 0.01),
        ("ROD at most 0.005 below the paper", gaps["rod"], -gaps["rod"] - 0.005),
        ("Calibrated bias within 0.03", bias, bias.abs() - 0.03),
    ]
    rows = [
        [
            claim,
            f"{values[excess.idxmax()]:+.4f} ({excess.idxmax()})",
            "yes" if (excess <= 0).all() else "**no**: " + "; ".join(excess.index[~(excess <= 0)]),
        ]
        for claim, values, excess in checks
        if excess.notna().any()
    ]
    return section("Agreement with the paper", table(["Expected", "Worst case", "Met"], rows))


def _scores(done: pd.DataFrame) -> str:
    rows = []
    for process, own in _by_process(done).items():
        rows.append([process])
        for model in MODELS:
            paper = published.SCORES[process][model]
            rows[-1] += [_with_interval(own, model, ".4f"), f"{paper:.4f}"]
    header = ["Process", *(cell for name in MODELS.values() for cell in (name, "Paper"))]
    note = (
        "The 95% intervals resample conditions within (n, k, rho). On LINEAR and QUAD, ROD is its "
        "calibrated projection on the basis of OLS-ME and of POLY."
    )
    return section("Mean test R²", note, table(header, rows))


def _gaps(done: pd.DataFrame) -> str:
    groups = _by_process(done)
    adjusted = holm(pd.Series({process: sign_test(own["gap"]) for process, own in groups.items()}))
    rows = [
        [
            process,
            _with_interval(own, "gap", "+.4f"),
            f"{published.SCORES[process]['gap']:+.4f}",
            f"{(own['gap'] > 0).mean():.1%}",
            f"{published.SCORES[process]['won']}%",
            "<0.001" if adjusted[process] < 0.001 else f"{adjusted[process]:.3f}",
        ]
        for process, own in groups.items()
    ]
    header = ["Process", "Mean difference", "Paper", "ROD higher", "Paper", "Sign test, Holm p"]
    return section("ROD minus POLY", table(header, rows))


def _breakdown(done: pd.DataFrame, factor: str) -> str:
    values = sorted(done[factor].unique())
    means = done.assign(won=done["gap"] > 0).groupby(["process", factor])[[*MODELS, "won"]].mean()

    def cell(process: str, value: float) -> str:
        if (process, value) not in means.index:
            return ""
        *scores, won = means.loc[process, value]
        return " / ".join(f"{score:.3f}" for score in scores) + f" ({won:.0%})"

    rows = [[process, *(cell(process, value) for value in values)] for process in _by_process(done)]
    grouped = means[list(MODELS)].groupby("process")
    halves = (grouped.max() - grouped.min()).stack() / 2
    process, model = halves.idxmax()
    note = (
        "OLS-ME / POLY / ROD, and how often ROD beat POLY. The largest half-range is "
        f"{halves.max():.3f} ({MODELS[model]}, {process}); the paper's is "
        f"{published.HALF_RANGES[factor]} (ROD, XOR)."
    )
    header = ["Process", *(f"{factor} = {value:g}" for value in values)]
    return section(f"Mean test R² by {factor}", note, table(header, rows))


def _coefficients(done: pd.DataFrame) -> str:
    def ours(process: str, method: str, column: str) -> list[str]:
        own = done[done["process"] == process]
        by_k = [_errors(own, column)[own["k"] == k] for k in DIMENSIONS]
        cells = [f"{e.mean():+.3f} ({e.std():.3f})" if len(e) > 1 else "" for e in by_k]
        return [f"{process} {TARGETS[process][0]}, {method}", "here", *cells]

    rows = []
    for (process, method), paper in published.COEFFICIENTS.items():
        rows.append(ours(process, method, "rod_coef" if method == "ROD" else "regression_coef"))
        rows.append(["", "paper", *(f"{bias:+.3f} ({sd:.3f})" for bias, sd in paper)])
        if (process, method) == ("QUAD", "ROD"):
            rows.append(ours(process, "ROD on POLY's basis", "wide_coef"))
    header = ["Coefficient", "Source", *(f"k = {k}" for k in DIMENSIONS)]
    return section("Coefficient bias (SD)", table(header, rows))


def _choices(done: pd.DataFrame) -> str:
    chosen = [(f"L = {L}", done["levels"] == L, p) for L, p in published.LEVELS.items()]
    chosen += [(f"`{c}`", done["completion"] == c, p) for c, p in published.COMPLETIONS.items()]
    chosen += [
        (f"`idw`, on {process}", done.loc[done["process"] == process, "completion"] == "idw", p)
        for process, p in published.IDW_BY_PROCESS.items()
    ]
    chosen.append(("Exact tie for the best score", done["tie"].astype(bool), published.TIES))
    rows = [[name, f"{hit.sum():,}", f"{hit.mean():.1%}", f"{p}%"] for name, hit, p in chosen]
    return section("What validation chose", table(["Choice", "Conditions", "Share", "Paper"], rows))
