"""rod demo: the Mincer earnings equation on the bundled CPS extract."""

import retrodoe as rod

FORMULA = "log(wage) ~ education + experience"
MINCER = "education + experience + experience^2"


def demo() -> None:
    """Analyse the wages of 28,155 men in the March 1988 Current Population Survey."""
    from retrodoe.cli.results import Wanted, print_sections, sections
    from retrodoe.present.summary import summary

    fit = rod.fit(FORMULA, "example:cps1988")
    print("Wages of men in the March 1988 Current Population Survey\n")
    print(summary(fit, split=True))
    extra = sections(fit, Wanted(intervals=True, bases=(MINCER,)))
    print_sections(extra)
    coef = extra[-1].table["coef"]
    peak = -coef["experience"] / (2 * coef["experience^2"])
    print(f"\nOn the Mincer basis, wages peak at {peak:.1f} years of experience.")
