"""rod fit."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import retrodoe as rod
from retrodoe.cli import options as shared
from retrodoe.cli import start_up
from retrodoe.cli.cluster import on_cluster
from retrodoe.cli.options import given, items
from retrodoe.errors import RODError


def _text(help: str) -> Any:
    return Option(help=help, show_default=False)


def _flag(name: str, help: str) -> Any:
    return Option(name, help=help)


@shared.reads_a_file
def fit(
    file: shared.File,
    formula: Annotated[str, Argument(help='For example "log(wage) ~ educ + exper | region".')],
    weights: Annotated[str | None, _text("The column of weights.")] = None,
    family: Annotated[
        str, Option(help="gaussian, binomial (yes or no) or poisson (counts).")
    ] = "gaussian",
    exposure: Annotated[str | None, _text("The column of times at risk, or of trials.")] = None,
    method: Annotated[str, Option(help="adaptive or paper.")] = "adaptive",
    levels: Annotated[str, Option(help="auto, 8, candidates 4,6,8, or a=4,b=8.")] = "auto",
    completion: Annotated[
        str, Option(help="auto, pooled, pairwise, main, idw or along:NAME; several, with commas.")
    ] = "auto",
    order: Annotated[int, Option(help="The highest order of interaction.")] = 2,
    reference: Annotated[str, Option(help="marginal, uniform, or a model file.")] = "marginal",
    test_size: Annotated[float, Option(help="The fraction of rows held out.")] = 0.2,
    validation_size: Annotated[
        float | None, _text("The fraction of the rest on which candidates are scored.")
    ] = None,
    seed: Annotated[int, Option(help="For the test rows and other random choices.")] = 0,
    by: Annotated[str | None, _text("Fit each group of this column on one lattice.")] = None,
    details: Annotated[
        bool, _flag("--details", "Add the lattice and its analysis of variance.")
    ] = False,
    split: Annotated[
        bool, _flag("--split", "Part main effects into linear and nonlinear.")
    ] = False,
    intervals: Annotated[bool, _flag("--intervals", "Add intervals on the shares.")] = False,
    level: Annotated[float, Option(help="The confidence level.")] = 0.95,
    importance: Annotated[bool, _flag("--importance", "Add the shares by predictor.")] = False,
    tests: Annotated[bool, _flag("--tests", "Add a test of each term.")] = False,
    support: Annotated[bool, _flag("--support", "Add what rests on filled cells.")] = False,
    compare: Annotated[bool, _flag("--compare", "Add the comparison with regression.")] = False,
    shapley: Annotated[bool, _flag("--shapley", "Add shares of the observed R².")] = False,
    dominance: Annotated[
        bool, _flag("--dominance", "Add those shares, their differences and dominance tables.")
    ] = False,
    linear: Annotated[bool, _flag("--linear", "Make those shares linear: LMG.")] = False,
    sets: Annotated[
        list[str] | None, _text("Predictors that count as one: NAME=A,B. Repeatable.")
    ] = None,
    basis: Annotated[list[str] | None, _text('Project on a basis, "x + x^2". Repeatable.')] = None,
    points: Annotated[str, Option(help="Where to project: rows or centroids.")] = "rows",
    json: shared.Json = False,
    report: Annotated[Path | None, _text("Write a report: .html, or .docx for Word.")] = None,
    save: Annotated[Path | None, _text("Write the model file here.")] = None,
    export: Annotated[
        Path | None, _text("Write the tables: .docx, .tex, .md, .csv or .xlsx.")
    ] = None,
    strata: Annotated[str | None, _text("The survey's column of strata.")] = None,
    clusters: Annotated[str | None, _text("The survey's column of clusters.")] = None,
    fpc: Annotated[
        str | None, _text("Its column of population sizes, or sampled fractions.")
    ] = None,
    replicate_weights: Annotated[str | None, _text('Columns with commas, or "repwt*".')] = None,
    replicate_method: Annotated[str | None, _text("jackknife, brr, sdr or bootstrap.")] = None,
    fay: Annotated[float | None, _text("Fay's factor, for brr.")] = None,
    replicate_scale: Annotated[
        str | None, _text("One multiplier, or one each with commas.")
    ] = None,
    lonely: Annotated[
        str | None, _text("For a stratum of one cluster: certainty, adjust or merge.")
    ] = None,
    where: Annotated[str | None, _text("A row filter: \"age >= 25 and sex == 'male'\".")] = None,
    missing: shared.Missing = None,
    labels: Annotated[
        list[str] | None, _text('A display name: "educ=Years of schooling". Repeatable.')
    ] = None,
    categories: Annotated[
        list[str] | None, _text("A column's categories in order: COLUMN=A,B,C. Repeatable.")
    ] = None,
    imputations: Annotated[
        str | None, _text("The column that numbers the imputations, such as .imp or _mi_m.")
    ] = None,
    imputed: Annotated[
        list[str] | None, _text("A file with another imputation of FILE. Repeatable.")
    ] = None,
    plausible: Annotated[
        list[str] | None, _text('Plausible values: "NAME=PV*MATH" or NAME=A,B,C. Repeatable.')
    ] = None,
    *,
    reading: dict[str, Any],
    stream: Annotated[
        bool | None, Option("--stream/--no-stream", help="Read in passes. Default: by size.")
    ] = None,
    scheduler: Annotated[str | None, _text("The address of a Dask cluster to fit on.")] = None,
    threads: shared.Threads = None,
) -> None:
    """Fit a file, and print each term's share."""
    start_up.before_fitting(may_fork=not scheduler)  # Dask's client has threads at work
    from retrodoe.cli.results import Outputs, deliver
    from retrodoe.present.sections import TableOptions
    from retrodoe.present.shapley import ShapleyOptions

    rod.set_threads(threads)
    is_model = reference not in ("marginal", "uniform") and Path(reference).is_file()
    outputs = Outputs(
        report, save, export, inputs=(file, *(imputed or ()), *[reference] * is_model)
    )
    flags = {
        "intervals": intervals,
        "tests": tests,
        "support": support,
        "compare": compare,
        "importance": importance or sets,
        "shapley": shapley or dominance or linear,
        "dominance": dominance,
        "basis": basis,
    }
    named_sets = shared.by_column("--sets", sets, "NAME=A,B")
    shown = TableOptions(
        details=details or split,
        split=split,
        level=level,
        with_limits=intervals,
        bases=tuple(basis or ()),
        points=points,
        sets=named_sets,
        shapley=ShapleyOptions(named_sets, linear),
    )
    outputs.check(grouped=by is not None)
    design = given(
        strata=strata,
        clusters=clusters,
        replicate_weights=items(replicate_weights)
        if replicate_weights and "," in replicate_weights
        else replicate_weights,
        replicate_method=replicate_method,
        fay=fay,
        scale=replicate_scale and items(replicate_scale),
        lonely=lonely,
        fpc=fpc,
    )
    if scheduler and stream is not None:
        raise RODError("--scheduler and --stream are two ways to read a large file. Choose one.")
    if scheduler and imputed:
        raise RODError("A cluster reads one file. Stack the imputations, and give --imputations.")
    options = given(
        family=family,
        exposure=exposure,
        method=method,
        levels=shared.level_counts(levels),
        completion=completion if completion == "auto" else items(completion),
        order=order,
        weights=weights,
        design=rod.Survey(**design) if design else None,
        reference=rod.load(reference) if is_model else reference,
        test_size=test_size,
        validation_size=validation_size,
        where=where,
        missing=shared.missing_codes(missing),
        labels=shared.display_names(labels),
        categories=shared.by_column("--categories", categories),
        imputations=imputations,
        plausible=shared.plausible_values(plausible),
        read=None if scheduler else reading or None,
        stream=stream,
        seed=seed,
    )
    files = [file, *imputed] if imputed else file
    with on_cluster(scheduler, file, reading) if scheduler else nullcontext(files) as data:
        if by is None:
            result: rod.Fit | rod.Groups = rod.fit(formula, data, **options)
        else:
            result = rod.fit_by(formula, data, by=by, **options)
        deliver(result, {flag for flag in flags if flags[flag]}, shown, outputs, as_json=json)
