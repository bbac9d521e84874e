"""rod.fit, rod.load and rod.read."""

import inspect
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from retrodoe import files
from retrodoe.analysis.matched_sets import matched_set_warnings
from retrodoe.analysis.proportionality import Proportionality
from retrodoe.analysis.regimes import replicate_warnings
from retrodoe.analysis.separation import separation_warnings
from retrodoe.analysis.varying_effects import varying_effect_warnings
from retrodoe.api.attach import attach
from retrodoe.api.model import Attached, FittedModel
from retrodoe.api.result import Fit
from retrodoe.api.working import working
from retrodoe.data.codes import code_warnings
from retrodoe.data.imputations.imputing import imputed
from retrodoe.data.imputations.preparing import prepare_imputations
from retrodoe.data.labels import labels_in_use
from retrodoe.data.prepare import open_data
from retrodoe.data.request import AS_GIVEN, CURRENT, Request
from retrodoe.data.sources import Source, locate
from retrodoe.data.strata import clustered_by_sets
from retrodoe.data.survey import Survey
from retrodoe.errors import RODError, unknown, warn
from retrodoe.fitting import procedure
from retrodoe.fitting.excerpts import with_excerpt
from retrodoe.fitting.fitter import Borrowed
from retrodoe.fitting.nested import notes_on_nested
from retrodoe.fitting.settings import check_settings
from retrodoe.inference.experiments import design_warnings
from retrodoe.version import __version__

REQUEST_OPTIONS = (
    "family",
    "exposure",
    "weights",
    "frequency",
    "design",
    "where",
    "missing",
    "categories",
    "read",
    "stream",
    "imputations",
    "plausible",
    "labels",
)


def fit(
    formula: str,
    data: Any,
    *,
    family: str = "auto",
    exposure: str | None = None,
    method: str = "adaptive",
    levels: Any = "auto",
    completion: str | Sequence[str] = "auto",
    order: int = 2,
    weights: Any = None,
    frequency: str | Literal[False] | None = None,
    design: Survey | None = None,
    reference: str | Fit = "marginal",
    test_size: float = 0.2,
    validation_size: float | None = None,
    where: str | None = None,
    missing: Any = None,
    categories: Mapping[str, Sequence[object]] | None = None,
    labels: Mapping[str, str] | None = None,
    imputations: int | str | None = None,
    plausible: Mapping[str, str | Sequence[str]] | None = None,
    read: Mapping[str, Any] | None = None,
    stream: bool | None = None,
    seed: int = 0,
    **misspelt: Any,
) -> Fit:
    """Reconstruct the mean of a response on a lattice, and decompose it orthogonally.

    The shares describe that surface under a reference measure in which the predictors are
    independent. They do not depend on the order of terms, and they are not causal.

    Parameters
    ----------
    formula : str
        ``"response ~ a + b | block"``. Predictors stand before the bar, and get shares. Blocks
        stand after it: they are adjusted for, and get none. There, ``strata(g)`` gives a survival
        time a baseline hazard for each category, and a yes or no its matched sets.
    data : table or path
        A pandas or Dask frame, a table that exports an Arrow stream, a dict of columns, a file's
        path, ``"example:cps1988"`` or ``"example:card"``. A list of those holds imputations.
    family : {"auto", "gaussian", "binomial", "poisson", "gamma", "ordinal", "cox"}, default "auto"
        ``"auto"`` is Gaussian for a number, ordinal for ordered categories, and Cox for
        ``Surv(time, event)`` or ``Surv(start, stop, event)``. ``"binomial"`` is for 0 and 1, truth
        values or two labels, and works on the log odds. ``"poisson"`` is for counts or any amounts
        with zeros, and ``"gamma"`` for positive amounts; both work on the log of the mean.
    exposure : str, optional
        A column: each count's time at risk, or the trials behind each proportion.
    method : {"adaptive", "paper"}, default "adaptive"
        ``"paper"`` is the published procedure.
    levels : "auto", int, dict or list, default "auto"
        How many levels each predictor is cut into: one count, a count for each predictor, or a
        list of candidates.
    completion : str or list of str, default "auto"
        How empty cells are filled: ``"auto"``, ``"pooled"``, ``"pairwise"``, ``"main"``,
        ``"idw"``, ``"along:NAME"``, or a list of candidates.
    order : int, default 2
        The highest order of interaction retained.
    weights : str or array_like, optional
        Sampling weights: a column's name, or one weight a row. A weight of 0 is the same as no row.
    frequency : str or False, optional
        A column of counts: each row stands for that many independent rows, as in a frequency
        table. The fit is that of the rows written out. False says that whole numbers given as
        `weights` are no such counts.
    design : Survey, optional
        Strata, clusters or replicate weights. It sets every standard error, and a cluster's rows
        are held out together.
    reference : {"marginal", "uniform"} or Fit, default "marginal"
        What each level of a predictor weighs: its part of the rows, the same as every other, or
        what it weighs in another fit, whose axes are then reused.
    test_size : float, default 0.2
        The fraction of rows held out for `Fit.test_r2`.
    validation_size : float, optional
        The fraction of the other rows on which candidates are scored. By default a quarter, or
        five folds where the adaptive method has fewer than 5,000 rows.
    where : str, optional
        A row filter, such as ``"age >= 25 and sex == 'male'"``.
    missing : dict or list, optional
        Codes to treat as missing: a dict by column, or a list for all columns. Codes labelled
        Refused or the like are missing anyway; ``{"x": []}`` keeps every value of ``x``.
    categories : dict of lists, optional
        A column's categories in order, which makes it an ordered factor.
    labels : dict, optional
        Display names for the summary, figures and reports, by column or by variable as written:
        ``{"educ": "Years of schooling"}``. Reports fall back on the file's variable labels.
    imputations : int, str or False, optional
        A number, such as 20, fills the missing values of predictors and blocks that many times by
        chained equations, and pools the fits by Rubin's rules. It needs the ``impute`` extra. For
        data that are imputed already, in one long table: the column that numbers the imputations,
        such as mice's ``".imp"``. False says that rows which look like imputed copies are not.
    plausible : dict, optional
        Variables that come as plausible values, each with a pattern or a list of its columns, such
        as ``{"math": "PV*MATH"}``. The formula uses the variable's name.
    read : dict, optional
        For a path: the options of `read`, such as ``{"sep": ";"}``.
    stream : bool, optional
        For a path: whether to read it in passes rather than load it. By default, by its size.
    seed : int, default 0
        For the held-out rows, the folds and the draws behind intervals. The default's estimates
        depend on it only through values that are imputed.

    Returns
    -------
    Fit
        The surface, with its tables, figures and report.

    Raises
    ------
    RODError
        If the input cannot be analysed. The message names the cause and the remedy.

    See Also
    --------
    fit_by : One fit for each group, on one lattice.

    References
    ----------
    Fulton, L. V., Fulton, C. P., Sharma, A. and Tomic, A. (2026). *Retrospective Orthogonal
    Design: Response-Surface Reconstruction from Observational Data*.

    Examples
    --------
    >>> import retrodoe as rod
    >>> fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
    >>> fit.importance()["split"].idxmax()
    'experience'

    With sampling weights, a block and a filter:

    >>> south = rod.fit(
    ...     "lwage ~ educ + KWW | smsa", "example:card", weights="weight", where="south == 1"
    ... )
    >>> south.slopes().index.tolist()
    ['educ', 'KWW', 'smsa']

    A binary response, on the scale of its log odds:

    >>> fit = rod.fit("south ~ black", "example:card", family="binomial")
    >>> others, black = fit.predict({"black": [0, 1]})  # the chances of living in the South
    >>> bool(0 < others < 0.5 < black < 1)
    True
    """
    options = dict(locals())
    refuse_misspelt(options.pop("misspelt"))
    return _fit(**options)


def fit_as_given(formula: str, data: Any, **options: Any) -> Fit:
    """As `fit`, but every value and row is taken for what it seems."""
    return _fit(formula, data, AS_GIVEN, **(fit.__kwdefaults__ or {}) | options)


def _fit(formula: str, data: Any, conventions: str = CURRENT, **options: Any) -> Fit:
    chosen = {name: options.pop(name) for name in REQUEST_OPTIONS}
    request = Request(formula, conventions=conventions, **chosen)
    source = imputed(request, open_data(request, data), options["seed"])
    return fit_source(request, source, **options)


def refuse_misspelt(options: Mapping[str, Any]) -> None:
    known = [p.name for p in inspect.signature(fit).parameters.values() if p.kind == p.KEYWORD_ONLY]
    for name in options.keys() - known:
        raise unknown("option", name, known)


@working
def fit_source(request: Request, source: Source, *, reference: str | Fit, **options: Any) -> Fit:
    if not isinstance(reference, Fit) and reference not in ("marginal", "uniform"):
        raise unknown("reference", reference, ("marginal", "uniform", "another fit"))
    other = reference._model if isinstance(reference, Fit) else None
    like = other.outcome.pipeline.schema if other else None
    prepared = prepare_imputations(request, source, like)
    if clustered := clustered_by_sets(request, prepared.schema):
        request, prepared = clustered, prepare_imputations(clustered, source, like)
    of_link = matched_set_warnings(prepared.schema, prepared.rows.imputations[0])
    of_file = source.attrs.get("labels")
    labels = labels_in_use(
        request.labels or {}, of_file, prepared.schema, source.header, request.by
    )
    request = replace(request, family=prepared.schema.family.name)
    request = replace(request, labels=labels[0] or None, file_labels=labels[1])
    kind = reference if isinstance(reference, str) else "fit"
    settings = check_settings(prepared.schema, reference=kind, **options)
    for message in prepared.warnings:
        warn(message)

    borrowed = None
    if other is not None:
        if settings.levels is not None or settings.method != other.settings.method:
            raise RODError(
                "A reference fit settles the lattice. Leave levels= out, and use its method, "
                f"'{other.settings.method}'."
            )
        nodes = [predictor.node for predictor in other.outcome.pipeline.schema.predictors]
        places = [nodes.index(predictor.node) for predictor in prepared.schema.predictors]
        theirs = (other.outcome.pipeline.axes, other.outcome.overlap.axes)
        axes, overlap_axes = (tuple(each[at] for at in places) for each in theirs)
        borrowed = Borrowed(axes, overlap_axes)
        if request.group is not None and other.settings.chooses_axes_on_test_rows:
            borrowed = replace(borrowed, chosen_by=other.settings)
    if settings.takes_excerpt:
        prepared = with_excerpt(prepared)
    split = procedure.make_split(prepared, settings, borrowed=borrowed is not None)
    prepared = replace(prepared, rows=split.deal(prepared.rows, prepared.cluster_ranks))
    outcome = procedure.run(prepared, request.design, settings, split, borrowed)
    notes = (*prepared.notes, *outcome.notes, *notes_on_nested(prepared))
    of_link += separation_warnings(outcome.pipeline, outcome.estimate, prepared.rows)
    for message in of_link:
        warn(message)
    alike = varying_effect_warnings(prepared, request.design, outcome.pipeline, outcome.estimate)
    alike += replicate_warnings(prepared, request.design, outcome)
    if trends := Proportionality.of(prepared, request.design, outcome.estimate):
        alike += trends.warnings(prepared.schema)
    model = FittedModel(
        request,
        settings,
        outcome,
        prepared.n,
        prepared.dropped,
        notes,
        (*prepared.warnings, *of_link, *alike, *design_warnings(prepared, settings, outcome)),
        __version__,
        proportionality=trends,
    )
    return Fit(model, Attached(prepared, outcome.fitted))


@working
def load(path: str | os.PathLike[str], *, data: Any = None, weights: Any = None) -> Fit:
    """Open a model file written by `Fit.save`.

    Parameters
    ----------
    path : str or path
        The model file. Opening it runs no code from it.
    data : table or path, optional
        The table that the fit was made from. With it, everything that needs the rows works too.
    weights : array_like, optional
        The weights again, if they were an array rather than a column.

    Returns
    -------
    Fit
        The fit as it was saved.

    Examples
    --------
    >>> import retrodoe as rod
    >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
    >>> path = fit.save("wages.rod")
    >>> rod.load(path).anova().equals(fit.anova())
    True
    """
    from retrodoe.api.model_file import read_model

    model = read_model(path)
    return Fit(model, None if data is None else attach(model, data, weights))


def read(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    missing: Any = None,
    **misspelt: Any,
) -> pd.DataFrame:
    """Read a delimited, spreadsheet, Stata, SPSS, SAS, R, IPUMS, Parquet or Feather file.

    Each option overrides a guess. Where a file is ambiguous, the error names the option that
    settles it.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed; or ``"example:cps1988"`` or ``"example:card"``.
    columns : list of str, optional
        The only columns to read.
    sep : str, optional
        What separates the fields of a text file.
    encoding : str, optional
        A text file's encoding, such as ``"cp1252"``.
    decimal, thousands : str, optional
        The marks in its numbers.
    header : int, optional
        The line or row of the names, counted from 1.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 1.
    missing : dict or list, optional
        Codes to treat as missing: a dict by column, or a list for all columns.

    Returns
    -------
    pandas.DataFrame
        Its ``attrs`` hold ``"notes"`` on what was guessed, and the file's ``"labels"`` and
        ``"value_labels"``. Codes that probably stand for no answer are kept, with a warning:
        ``attrs["warnings"]`` has one for each such column.

    Examples
    --------
    >>> import retrodoe as rod
    >>> rod.read("example:cps1988", columns=["wage", "education"]).head(2)
         wage  education
    0  354.94          7
    1  123.46         12
    """
    options = dict(locals())
    del options["path"], options["misspelt"]
    for name in misspelt:
        raise unknown("option", name, options)
    frame = files.read(locate(path), **options)
    if messages := code_warnings(frame):
        frame.attrs["warnings"] = messages
        more = f' And {len(messages) - 3:,} more, in attrs["warnings"].' * (len(messages) > 3)
        warn(" ".join(messages[:3]) + more)
    return frame
