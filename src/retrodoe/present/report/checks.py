"""The report's chapters on how far the results can be trusted."""

from functools import partial

from matplotlib.axes import Axes

from retrodoe.analysis.support import LATTICE
from retrodoe.present.formats import percent
from retrodoe.present.pictures import Picture
from retrodoe.present.plots import Plots, style, terms
from retrodoe.present.plots.method import Steps, can_picture
from retrodoe.present.plots.scale import roomy
from retrodoe.present.report.results import Chapter, Results
from retrodoe.present.tables import largest, modelled

_RANGES = 12


def support(results: Results) -> Chapter:
    view, plot = results.view, Plots(results.view)
    if (table := results.frame("support")) is None:
        return Chapter("support", "Support")
    observed = table["observed"][LATTICE]
    amount = "under 0.1%" if observed < 0.001 else percent(min(observed, 0.999))
    words = f"The {len(view.cells):,} cells that have rows hold {amount} of the reference measure."
    if view.rule_smooths and observed < 0.5:
        words += (
            " A fine lattice is mostly empty by design. What matters is whether whole regions "
            "have no rows, since the shares then rest on extrapolation."
        )
    pairs, names = results.leading_pairs(1), view.schema.names
    if len(names) > 2:
        crossed = [at for at, term in enumerate(view.terms) if len(term) == 2]
        gaps = table["unseen"].drop(LATTICE).iloc[crossed]
        for at in largest(gaps, 2)[: (gaps > 0).sum()]:
            first, second = view.terms[crossed[at]]
            pairs.append((names[first], names[second]))
    pictures = [
        Picture(f"Rows over {x} and {y}", roomy(style.MAP, view, x, y), partial(plot.support, x, y))
        for x, y in list(dict.fromkeys(pairs))[-2:]
    ]
    return Chapter("support", "Support", [words], pictures)


def regression(results: Results) -> Chapter:
    ranges, pictures = results.frame("ranges"), []
    words = "OLS is linear regression on the same rows, and POLY adds squares and products."
    if ranges is not None and len(results.view.terms) > 1 and ranges["share"].notna().any():
        words += (
            " With correlated predictors, a term's sequential share in a regression depends on the "
            "order of entry, and the bars show its range. ROD's share has one value. It describes "
            "the reference measure, so it need not lie inside a bar."
        )
        ranges = modelled(ranges)
        size = style.rows_size(1.3 * min(len(ranges), _RANGES))
        draw = partial(terms.ranges, table=ranges, names=results.view.schema.names, top=_RANGES)
        pictures.append(Picture("Shares beside regression's ranges", size, draw))
    return Chapter("regression", "Beside regression", [words], pictures)


def lattice(results: Results) -> Chapter:
    view, paragraphs, pictures = results.view, [], []
    if view.has_rows and can_picture(view):
        steps = Steps(view)

        def panel(at: int, ax: Axes) -> None:
            steps.panels[at](ax)
            steps.colour_bar([ax])

        paragraphs.append("Figures (a) to (d) follow the rows to the finished surface.")
        pictures += [
            Picture(f"Step {at + 1} of the method", (4.8, 3.4), partial(panel, at))
            for at in range(len(steps.panels))
        ]
    if (tried := results.frame("selection")) is not None:
        words = "Candidates were scored on validation rows that they were not fitted to."
        if tried["lattice_score"].notna().any():
            words += (
                " Among those whose scores cannot be told apart, the best fit without "
                "interpolation (lattice_score) wins, since shares are read off the lattice."
            )
        paragraphs.append(words)
        pictures.append(Picture("Validation scores", style.CURVE, Plots(view).selection))
    return Chapter("lattice", "The lattice", paragraphs, pictures)
