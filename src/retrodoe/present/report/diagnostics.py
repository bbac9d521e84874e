"""The report's details and checks: words and figures from here, and tables from the sections."""

from functools import partial

from retrodoe.analysis.support import LATTICE
from retrodoe.present.document import Block, Chapter, Figure, Paragraph
from retrodoe.present.formats import confidence, percent
from retrodoe.present.pictures import Picture
from retrodoe.present.plots import Plots, curves, style, terms
from retrodoe.present.plots.scale import roomy
from retrodoe.present.report.results import Results
from retrodoe.present.tables import Table, largest, modelled, ranked

_TERMS, _ROWS = 15, 12


def diagnostics(results: Results, smaller_effects: Figure | None) -> list[Chapter]:
    """A chapter with nothing but its introduction is left out."""
    written: dict[str, tuple[str, list[Block]]] = {
        "shares": ("Every term, and its test", _shares(results)),
        "effects": ("Average slopes", [])
        if smaller_effects is None
        else ("Smaller effects, and average slopes", [smaller_effects]),
        "gaps": ("Differences between the groups", []),
        "calibration": ("Calibration of the probabilities", _calibration(results)),
        "support": ("What rests on extrapolation", _support(results)),
        "shapley": ("Shares of the observed R²", _shapley(results)),
        "regression": ("Comparison with regression", _regression(results)),
        "lattice": ("Analysis of variance, and the lattice", _lattice(results)),
    }
    others = (key for key in results.by_chapter if key not in (*written, "coefficients", "groups"))
    written |= {key: (key.capitalize(), []) for key in others}
    found = []
    for key, (title, blocks) in written.items():
        blocks = [*blocks, *results.shown(key)]
        if all(isinstance(block, Paragraph) for block in blocks):
            blocks = []
        if blocks or results.warnings.get(key):
            found.append(Chapter(key, title, blocks, is_diagnostic=True))
    return found


def _shares(results: Results) -> list[Block]:
    view, overview = results.view, results.overview
    if overview.is_flat:
        return []
    table, blocks = overview.terms.drop(columns=["p", "q"]), []
    if len(table) > 1:
        level = results.options.limits_level
        draw = partial(terms.shares, table=view.names.in_index(table), level=level, top=_TERMS)
        picture = Picture("Each term's share", terms.shares_size(table["share"], _TERMS), draw)
        blocks.append(Figure("Each term's share", [picture]))
    guide = ""
    if overview.has_limits:
        guide = f"The limits are those of the share's {confidence(overview.level)} interval."
    if "fmi" in table:
        guide += " FMI is the fraction of missing information."
    if view.settings.has_one_share:
        table = table.drop(columns="adjusted")
    if overview.has_tests:
        with results.about("shares"):
            tests = view.fit.tests()[["statistic", "df", "error_df", "p", "q"]]
        table = table.join(tests.rename(columns={"statistic": "F"}))
        guide += (
            " q is p adjusted for the false discovery rate, among the terms of the same order."
            + " The degrees of freedom are Satterthwaite's." * (not view.is_experiment)
        )
    every = Table("terms", "Every term", ranked(table, table["share"]), guide=guide.strip())
    return [results.for_the_page(every), *blocks]


def _calibration(results: Results) -> list[Block]:
    if (table := results.view.calibration()) is None:
        return []
    note = (
        "The observations are grouped by tenths of their probability, as predicted by a fit that "
        "was made without them. Points near the diagonal show good calibration."
    )
    title = "Observed against predicted"
    picture = Picture(
        title, style.SQUARE, partial(curves.calibration, view=results.view, table=table)
    )
    return [Figure(title, [picture], note)]


def _deviance(results: Results) -> str:
    return " Here every R² is a part of the deviance." * bool(results.view.scale_name)


def _support(results: Results) -> list[Block]:
    view, table = results.view, results.frame("support")
    if table is None:
        return []
    observed = table["observed"][LATTICE]
    amount = "under 0.1%" if observed < 0.001 else percent(min(observed, 0.999))
    words = (
        "The reference measure is the distribution that the predictors would have if they were "
        f"independent. The {len(view.cells):,} cells that have rows hold {amount} of it."
    )
    if view.rule_smooths and observed < 0.5:
        words += (
            " A fine lattice is mostly empty by design. What matters is whether whole regions "
            "have no rows, since the shares then rest on extrapolation."
        )
    crossed = [at for at, term in enumerate(view.terms) if len(term) == 2]
    gaps, panels = table["unseen"].drop(LATTICE).iloc[crossed], []
    for at in largest(gaps, 2)[: (gaps > 0).sum()]:
        pair = view.terms[crossed[at]]
        x, y = (view.schema.names[member] for member in pair)
        name = f"Rows over {view.names.term(pair, ' and ')}"
        panels.append(
            Picture(name, roomy(style.MAP, view, x, y), partial(Plots(view).support, x, y))
        )
    return [Paragraph(words), *[Figure("The widest gaps in the data", panels)] * bool(panels)]


def _shapley(results: Results) -> list[Block]:
    names, both = results.view.names, results.table("beside")
    words = (
        "ROD's share asks how much a predictor would move the mean if the predictors were "
        "independent; here it includes an even part of each of its interactions. Its Shapley share "
        "asks how much of the R² in these rows it accounts for, and so credits it for what it has "
        "in common with other predictors."
    ) + _deviance(results)
    if both is None or both.frame.isna().all().any() or len(both.frame) < 2:
        return [Paragraph(words)]
    title = "ROD's share beside the share of the observed R²"
    draw = partial(terms.two_answers, table=names.in_index(both.frame), top=_ROWS)
    picture = Picture(title, style.rows_size(1.3 * min(len(both.frame), _ROWS)), draw)
    reasons = (Paragraph(names.in_text(note)) for note in both.notes)
    return [Paragraph(words), *reasons, Figure(title, [picture])]


def _regression(results: Results) -> list[Block]:
    view, ranges = results.view, results.frame("ranges")
    said = view.schema.family.words
    words = (
        f"{said.model} is {said.regression} regression on the same rows, and POLY adds squares "
        "and products."
    )
    words += _deviance(results)
    if ranges is None or len(view.terms) == 1 or ranges["share"].isna().all():
        return [Paragraph(words)]
    note = (
        "With correlated predictors, a term's sequential share in a regression depends on the "
        "order of entry, and the bars show its range. ROD's share has one value. It treats the "
        "predictors as independent, so it need not lie inside a bar."
    )
    title, ranges = "Shares beside regression's ranges", view.names.in_index(modelled(ranges))
    draw = partial(terms.ranges, table=ranges, top=_ROWS)
    picture = Picture(title, style.rows_size(1.3 * min(len(ranges), _ROWS)), draw)
    return [Paragraph(words), Figure(title, [picture], note)]


def _lattice(results: Results) -> list[Block]:
    if (tried := results.frame("selection")) is None:
        return []
    note = "Candidates were scored on validation rows that they were not fitted to."
    if tried["lattice_score"].notna().any():
        note += (
            " Among those whose scores cannot be told apart, the best fit without "
            "interpolation (lattice_score) wins, since shares are read off the lattice."
        )
    picture = Picture("Validation scores", style.CURVE, Plots(results.view).selection)
    return [Figure("The choice of a lattice", [picture], note)]
