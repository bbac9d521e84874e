"""The report's chapters on how far the results can be trusted."""

from functools import partial

from matplotlib.axes import Axes

from retrodoe.analysis.support import LATTICE
from retrodoe.present.formats import confidence, percent
from retrodoe.present.plots import style, terms
from retrodoe.present.plots.method import Steps, can_picture
from retrodoe.present.plots.scale import roomy
from retrodoe.present.report.pictures import picture
from retrodoe.present.report.study import Chapter, Study, section
from retrodoe.present.tables import largest

_RANGES = 12


def support(study: Study) -> Chapter | None:
    fit = study.fit
    if fit._pipeline.cells.is_full or (table := study.attempt("support", fit.support)) is None:
        return None
    observed, table = table["observed"][LATTICE], table.drop(LATTICE)
    amount = "under 0.1%" if observed < 0.001 else percent(min(observed, 0.999))
    occupied = len(fit._pipeline.cells)
    words = f"The {occupied:,} cells that have rows hold {amount} of the reference measure."
    if fit.completion == "pairwise" and observed < 0.5:
        words += (
            " A fine lattice is mostly empty by design. What matters is whether whole regions "
            "have no rows, since the shares then rest on extrapolation."
        )
    pairs = study.leading_pairs(1)
    if len(fit.levels) > 2:
        pipeline = fit._pipeline
        crossed = [at for at, term in enumerate(pipeline.terms) if len(term) == 2]
        gaps = table["unseen"].iloc[crossed]
        for at in largest(gaps, 2)[: (gaps > 0).sum()]:
            first, second = pipeline.terms[crossed[at]]
            pairs.append((pipeline.schema.names[first], pipeline.schema.names[second]))
    pictures = [
        picture(
            f"Rows over {x} and {y}", roomy(style.MAP, fit, x, y), partial(fit.plot.support, x, y)
        )
        for x, y in list(dict.fromkeys(pairs))[-2:]
    ]
    guide = (
        "observed: the part of the term's reference measure that has rows. unseen: the part where "
        "two predictors are never seen together, beyond chance; ss_unseen: the part of its sum of "
        "squares there. share_min and share_max span the rules that can fill this lattice."
    )
    rests = section("What each term rests on", table, guide, by=table["share"])
    return Chapter("support", "Support", [words], pictures, [rests])


def regression(study: Study) -> Chapter | None:
    if (comparison := study.comparison) is None:
        return None
    ranges, scores = terms.present(comparison.ranges), comparison.scores.dropna(how="all")
    pictures, tables = [], []
    words = "OLS is linear regression on the same rows, and POLY adds squares and products."
    if len(study.shares) > 1 and ranges["share"].notna().any():
        words += (
            " With correlated predictors, a term's sequential share in a regression depends on the "
            "order of entry, and the bars show its range. ROD's share has one value. It describes "
            "the reference measure, so it need not lie inside a bar."
        )
        names = list(study.fit.levels)
        size = style.rows_size(1.3 * min(len(ranges), _RANGES))
        draw = partial(terms.ranges, table=ranges, names=names, top=_RANGES)
        pictures.append(picture("Shares beside regression's ranges", size, draw))
    if len(scores):
        title = f"R² on held-out rows, with {confidence(study.level)} intervals"
        guide = "A difference is ROD's R² minus the regression's, on the same rows."
        tables.append(section(title, scores, guide))
    tables.append(section("Shares over term orders", ranges, *comparison.notes))
    return Chapter("regression", "Beside regression", [words], pictures, tables)


def lattice(study: Study) -> Chapter | None:
    fit, tried = study.fit, study.fit.selection()
    paragraphs, pictures, tables = [], [], []
    if fit._attached is not None and can_picture(fit):
        steps = Steps(fit)

        def panel(at: int, ax: Axes) -> None:
            steps.panels[at](ax)
            steps.colour_bar([ax])

        paragraphs.append("Figures (a) to (d) follow the rows to the finished surface.")
        pictures += [
            picture(f"Step {at + 1} of the method", (4.8, 3.4), partial(panel, at))
            for at in range(len(steps.panels))
        ]
    if tried["score"].notna().any():
        words = "Candidates were scored on validation rows that they were not fitted to."
        if tried["lattice_score"].notna().any():
            words += (
                " Among those whose scores cannot be told apart, the best fit without "
                "interpolation (lattice_score) wins, since shares are read off the lattice."
            )
        paragraphs.append(words)
        pictures.append(picture("Validation scores", style.CURVE, fit.plot.selection))
        index = "lattice" if len(fit.levels) <= 5 else "levels"
        table = tried.set_index(index)[["completion", "score", "lattice_score"]]
        outcome = tried["reason"].mask(tried["selected"], "chosen")
        tables.append(section("Candidates", table.assign(outcome=outcome.to_numpy())))
    return Chapter("lattice", "The lattice", paragraphs, pictures, tables) if pictures else None
