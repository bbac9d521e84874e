"""rod demo: wages in the bundled CPS extract, ending with Mincer's earnings equation."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from click import command, option

import retrodoe as rod

if TYPE_CHECKING:
    from retrodoe.api.result import Fit

FORMULA = "log(wage) ~ education + experience + parttime + region"
MINCER = "education + experience + experience^2"


@command(short_help="Analyse an example, and write its report.")
@option("--report", type=Path, help="Write the report here. Default: in a temporary folder.")
def demo(report: Path | None) -> None:
    """Analyse the wages of 28,155 men in the March 1988 Current Population Survey."""
    from retrodoe.cli import results
    from retrodoe.cli.output import show_warning
    from retrodoe.present.sections import TableOptions

    results.Outputs(report, None, None).check(grouped=False)
    fit = rod.fit(FORMULA, "example:cps1988")
    for warning in fit.warnings:
        show_warning(warning)
    for part in _story(fit):
        print(part, end="\n\n", flush=True)
    path = report or Path(tempfile.mkdtemp(prefix="rod-demo-")) / "report.html"
    written = results.report(fit, TableOptions(bases=(MINCER,)), path, ())
    print("To do the same with a file of your own:")
    print('  rod fit FILE "y ~ a + b + c" --report out.html\n')
    print(f"The report, with figures, is at\n  {written.absolute()}")


def _story(fit: "Fit") -> Iterator[str]:
    from retrodoe.api.view import view_of
    from retrodoe.present.summary import summarise
    from retrodoe.present.text import paragraph, table

    yield paragraph(
        "What accounts for the differences in wages? The data are men in the March 1988 Current "
        "Population Survey. The predictors are correlated, so a regression's answer depends on "
        "which enters first. ROD gives each one share, which is descriptive and not causal."
    )
    yield summarise(view_of(fit)).text(warnings=False)

    coefficients = fit.project(MINCER).table()[["coef", "se", "low", "high"]]
    _, schooling, linear, square = coefficients["coef"]
    yield paragraph(
        f"Read as Mincer's earnings equation, the same surface puts a year of education at "
        f"{schooling:.3f} in log wage, and the peak at {-linear / (2 * square):.1f} years of "
        "experience:"
    )
    yield table(coefficients)
