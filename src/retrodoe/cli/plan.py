"""rod plan."""

from typing import TYPE_CHECKING

from click import command, option

import retrodoe as rod
from retrodoe.cli import options as shared
from retrodoe.cli.output import print_json

if TYPE_CHECKING:
    import pandas as pd


@command(short_help="Give the rows that a lattice needs.")
@option("--predictors", type=int, help="The number of predictors, k.")
@option("--levels", type=int, help="The levels of each predictor, L.")
@option("--rows", type=int, help="Instead of --levels: the rows in hand, to get the largest L.")
@option("--rho", type=float, help="The predictors' mean correlation.")
@option("--correlation", help="A file with their correlation matrix, under a line of names.")
@option("--pilot", help="A file of pilot data.")
@option("--columns", help="The pilot data's predictors, with commas. Default: all.")
@option("--weights", help="The pilot data's column of weights.")
@option("--resolution", default=5, help="5, or 4 for the smaller benchmark.")
@shared.json
def plan(
    predictors: int | None,
    levels: int | None,
    rows: int | None,
    rho: float | None,
    correlation: str | None,
    pilot: str | None,
    columns: str | None,
    weights: str | None,
    resolution: int,
    json: bool,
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
