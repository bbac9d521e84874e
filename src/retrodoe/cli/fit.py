"""rod fit."""

from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from click import argument, command, option

import retrodoe as rod
from retrodoe.cli import options as shared
from retrodoe.cli.cluster import on_cluster
from retrodoe.cli.options import given, items
from retrodoe.errors import RODError

if TYPE_CHECKING:
    from retrodoe.data.survey import Survey
    from retrodoe.present.sections import TableOptions


@command(epilog=shared.FILE_HELP)
@argument("file")
@argument("formula")
@option("--weights", help="The column of weights.")
@option("--frequency", help="The column of counts: each row stands for that many.")
@option("--no-frequency", is_flag=True, help="Whole numbers as weights are no such counts.")
@option("--family", default="auto", help="gaussian, binomial, poisson, gamma, ordinal or cox.")
@option("--exposure", help="The column of times at risk, or of trials.")
@option("--method", default="adaptive", help="adaptive or paper.")
@option("--levels", default="auto", help="auto, 8, candidates 4,6,8, or a=4,b=8.")
@option(
    "--completion",
    default="auto",
    help="auto, pooled, pairwise, main, idw or along:NAME; several, with commas.",
)
@option("--order", default=2, help="The highest order of interaction.")
@option("--reference", default="marginal", help="marginal, uniform, or a model file.")
@option("--test-size", default=0.2, help="The fraction of rows held out.")
@option(
    "--validation-size", type=float, help="The fraction of the rest on which candidates are scored."
)
@option("--seed", default=0, help="For the test rows and other random choices.")
@option("--by", help="Fit each group of this column on one lattice.")
@option("--details", is_flag=True, help="Add the lattice and its analysis of variance.")
@option("--split", is_flag=True, help="Part main effects into linear and nonlinear.")
@option("--intervals", is_flag=True, help="Add intervals on the shares.")
@option("--level", default=0.95, help="The confidence level.")
@option("--importance", is_flag=True, help="Add the shares by predictor.")
@option("--variance", is_flag=True, help="Add the parts of the response's variance.")
@option("--tests", is_flag=True, help="Add a test of each term.")
@option("--proportionality", is_flag=True, help="Add tests of proportional hazards or odds.")
@option("--support", is_flag=True, help="Add what rests on filled cells.")
@option("--compare", is_flag=True, help="Add the comparison with regression.")
@option("--shapley", is_flag=True, help="Add shares of the observed R².")
@option(
    "--dominance", is_flag=True, help="Add those shares, their differences and dominance tables."
)
@option("--linear", is_flag=True, help="Make those shares linear: LMG.")
@option("--sets", multiple=True, help="Predictors that count as one: NAME=A,B. Repeatable.")
@option("--basis", multiple=True, help='Project on a basis, "x + x^2". Repeatable.')
@option("--points", default="rows", help="Where to project: rows or centroids.")
@shared.json
@option("--report", type=Path, help="Write a report: .html, or .docx for Word.")
@option("--focus", multiple=True, help="The predictors that the report is about: A,B. Repeatable.")
@option("--save", type=Path, help="Write the model file here.")
@option(
    "--cells", is_flag=True, help="With --save, also store the cells, which reveal single rows."
)
@option("--export", type=Path, help="Write the tables: .docx, .tex, .md, .csv or .xlsx.")
@option("--strata", help="The survey's column of strata.")
@option("--clusters", help="The survey's column of clusters.")
@option("--fpc", help="Its column of population sizes, or sampled fractions.")
@option("--replicate-weights", help='Columns with commas, or "repwt*".')
@option("--replicate-method", help="jackknife, brr, sdr or bootstrap.")
@option("--fay", type=float, help="Fay's factor, for brr.")
@option("--replicate-scale", help="One multiplier, or one each with commas.")
@option("--lonely", help="For a stratum of one cluster: certainty, adjust or merge.")
@option("--where", help="A row filter: \"age >= 25 and sex == 'male'\".")
@shared.missing
@option("--labels", multiple=True, help='A display name: "educ=Years of schooling". Repeatable.')
@option(
    "--categories", multiple=True, help="A column's categories in order: COLUMN=A,B,C. Repeatable."
)
@option(
    "--imputations",
    help="How often to impute missing values, or the column that numbers them, like .imp.",
)
@option("--no-imputations", is_flag=True, help="Rows that look like imputed copies are not.")
@option("--imputed", multiple=True, help="A file with another imputation of FILE. Repeatable.")
@option(
    "--plausible", multiple=True, help='Plausible values: "NAME=PV*MATH" or NAME=A,B,C. Repeatable.'
)
@shared.reading
@option("--stream/--no-stream", default=None, help="Read in passes. Default: by size.")
@option("--scheduler", help="The address of a Dask cluster to fit on.")
@shared.threads
def fit(file: str, formula: str, reading: dict[str, Any], **typed: Any) -> None:
    """Fit a file, and print each term's share.

    FORMULA is, for example, "log(wage) ~ educ + exper | region".
    """
    flags = SimpleNamespace(**typed)
    scheduler, imputed, reference = flags.scheduler, flags.imputed, flags.reference
    from retrodoe.cli.results import Outputs, deliver

    rod.set_threads(flags.threads)
    is_model = reference not in ("marginal", "uniform") and Path(reference).is_file()
    inputs = (file, *imputed, *[reference] * is_model)
    outputs = Outputs(flags.report, flags.save, flags.export, inputs, flags.cells)
    shown = _table_options(flags)
    outputs.check(grouped=flags.by is not None)
    if flags.focus and not flags.report:
        raise RODError("--focus says what the report is about. Give --report too.")
    if scheduler and flags.stream is not None:
        raise RODError("--scheduler and --stream are two ways to read a large file. Choose one.")
    if scheduler and imputed:
        raise RODError("A cluster reads one file. Stack the imputations, and give --imputations.")
    options = _fit_options(flags) | given(
        reference=rod.load(reference) if is_model else reference,
        read=None if scheduler else reading or None,
    )
    files = [file, *imputed] if imputed else file
    with on_cluster(scheduler, file, reading) if scheduler else nullcontext(files) as data:
        if flags.by is None:
            result: rod.Fit | rod.Groups = rod.fit(formula, data, **options)
        else:
            result = rod.fit_by(formula, data, by=flags.by, **options)
        deliver(result, _sections(flags), shown, outputs, as_json=flags.json)


def _fit_options(flags: SimpleNamespace) -> dict[str, Any]:
    return given(
        family=flags.family,
        exposure=flags.exposure,
        method=flags.method,
        levels=shared.level_counts(flags.levels),
        completion="auto" if flags.completion == "auto" else items(flags.completion),
        order=flags.order,
        weights=flags.weights,
        frequency=_column_or_none(flags, "frequency"),
        design=_design(flags),
        test_size=flags.test_size,
        validation_size=flags.validation_size,
        where=flags.where,
        missing=_missing(flags),
        labels=shared.display_names(flags.labels),
        categories=shared.by_column("--categories", flags.categories),
        imputations=_imputations(flags),
        plausible=shared.plausible_values(flags.plausible),
        stream=flags.stream,
        seed=flags.seed,
    )


def _column_or_none(flags: SimpleNamespace, name: str) -> str | bool | None:
    column, is_denied = getattr(flags, name), getattr(flags, f"no_{name}")
    if column is not None and is_denied:
        raise RODError(f"--{name} and --no-{name} contradict each other. Give one.")
    return False if is_denied else column


def _imputations(flags: SimpleNamespace) -> int | str | bool | None:
    typed = _column_or_none(flags, "imputations")
    return int(typed) if isinstance(typed, str) and typed.isdecimal() else typed


def _missing(flags: SimpleNamespace) -> dict[str, list[str]] | list[str] | None:
    """`--missing x=` lists no code, and so keeps every value."""
    codes = shared.missing_codes(flags.missing)
    if isinstance(codes, dict):
        return {name: list(filter(None, some)) for name, some in codes.items()}
    return codes


def _design(flags: SimpleNamespace) -> "Survey | None":
    replicates = flags.replicate_weights
    design = given(
        strata=flags.strata,
        clusters=flags.clusters,
        replicate_weights=items(replicates) if replicates and "," in replicates else replicates,
        replicate_method=flags.replicate_method,
        fay=flags.fay,
        scale=flags.replicate_scale and items(flags.replicate_scale),
        lonely=flags.lonely,
        fpc=flags.fpc,
    )
    return rod.Survey(**design) if design else None


def _sections(flags: SimpleNamespace) -> set[str]:
    asked = {
        "intervals": flags.intervals,
        "variance": flags.variance,
        "tests": flags.tests,
        "proportionality": flags.proportionality,
        "support": flags.support,
        "compare": flags.compare,
        "importance": flags.importance or flags.sets,
        "shapley": flags.shapley or flags.dominance or flags.linear,
        "dominance": flags.dominance,
        "basis": flags.basis,
    }
    return {name for name in asked if asked[name]}


def _table_options(flags: SimpleNamespace) -> "TableOptions":
    from retrodoe.present.sections import TableOptions
    from retrodoe.present.shapley import ShapleyOptions

    sets = shared.by_column("--sets", flags.sets, "NAME=A,B")
    return TableOptions(
        details=flags.details or flags.split,
        split=flags.split,
        level=flags.level,
        with_limits=flags.intervals,
        bases=flags.basis,
        points=flags.points,
        sets=sets,
        focus=[name for entry in flags.focus for name in items(entry)] or None,
        shapley=ShapleyOptions(sets, flags.linear),
    )
