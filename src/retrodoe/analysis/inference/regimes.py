"""Warnings for the regimes in which the coverage benchmark shows intervals and tests to miss."""

from retrodoe.analysis.inference.squares import Squares
from retrodoe.analysis.support import observed_mass
from retrodoe.fitting.procedure import Outcome

_FEW_DF = 10


def regime_cautions(outcome: Outcome, squares: Squares) -> list[str]:
    pipeline, found = outcome.pipeline, []
    filled = 1 - observed_mass(pipeline)
    if pipeline.completion != "pairwise" and filled > 0.02:
        found.append(
            f"{filled:.0%} of the lattice was filled by '{pipeline.completion}'. Intervals and "
            "tests do not cover that rule's bias, and can miss. Use fewer levels, or the "
            "'pairwise' completion."
        )
    return found
