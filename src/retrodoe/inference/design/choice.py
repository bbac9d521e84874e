"""The design that a `Survey` describes."""

from retrodoe.data.sample import Rows
from retrodoe.data.survey import Survey, Units
from retrodoe.inference.design.independent import IndependentRows
from retrodoe.inference.design.interface import Design
from retrodoe.inference.design.replicates import Replicates
from retrodoe.inference.design.stratified import StratifiedUnits


def design_for(
    survey: Survey | None, units: Units | None, rows: Rows, draws: int, seed: int
) -> Design:
    if survey is not None and survey.replicate_weights is not None:
        return Replicates.of(survey, rows)
    if survey is not None and units is not None:
        return StratifiedUnits.of(survey, units, rows, draws, seed)
    return IndependentRows(draws, seed)
