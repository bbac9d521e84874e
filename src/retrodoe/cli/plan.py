"""rod plan."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import retrodoe as rod
from retrodoe.cli import options as shared
from retrodoe.cli.output import print_json

if TYPE_CHECKING:
    import pandas as pd


def plan(
    predictors: Annotated[int | None, Option(help="The number of predictors, k.")] = None,
    levels: Annotated[int | None, Option(help="The levels of each predictor, L.")] = None,
    rows: Annotated[
        int | None, Option(help="Instead of --levels: the rows in hand, to get the largest L.")
    ] = None,
    rho: Annotated[float | None, Option(help="The predictors' mean correlation.")] = None,
    correlation: Annotated[
        str | None, Option(help="A file with their correlation matrix, under a line of names.")
    ] = None,
    pilot: Annotated[str | None, Option(help="A file of pilot data.")] = None,
    columns: Annotated[
        str | None, Option(help="The pilot data's predictors, with commas. Default: all.")
    ] = None,
    weights: Annotated[str | None, Option(help="The pilot data's column of weights.")] = None,
    resolution: Annotated[int, Option(help="5, or 4 for the smaller benchmark.")] = 5,
    json: shared.Json = False,
) -> None:
    """Give the rows that a lattice needs, or the finest lattice that some rows support."""
    result = rod.plan(
        k=predictors,
        levels=levels,
        n=rows,
        rho=rho,
        correlation=None if correlation is None else _read_matrix(correlation),
        pilot=pilot,
        columns=None if columns is None else shared.items(columns),
        weights=weights,
        resolution=resolution,
    )
    if not json:
        print(result)
        return
    plain = ("n", "k", "levels", "resolution", "benchmark", "information", "notes")
    direction = None if result.direction is None else result.direction.to_dict()
    print_json({name: getattr(result, name) for name in plain} | {"direction": direction})


def _read_matrix(path: str) -> "pd.DataFrame":
    """The first column may name the rows, as R and pandas write them."""
    frame = rod.read(path)
    return frame.set_index(frame.columns[0]) if frame.shape[1] == len(frame) + 1 else frame
