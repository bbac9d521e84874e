"""rod predict."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import retrodoe as rod
from retrodoe.cli import options as shared
from retrodoe.cli.output import complain
from retrodoe.errors import RODError, counted, warn

if TYPE_CHECKING:
    import pandas as pd


@shared.reads_a_file
def predict(
    model: Annotated[Path, Argument(help="A model file, from rod fit --save.")],
    file: shared.File,
    output: Annotated[
        str,
        Option("--output", "-o", help="A .csv, .tsv or .parquet file. Default: standard output."),
    ] = "-",
    scale: Annotated[str, Option(help="response, or link for log odds or log rates.")] = "response",
    missing: shared.Missing = None,
    *,
    reading: dict[str, Any],
    threads: shared.Threads = None,
) -> None:
    """Copy a file's rows, adding 'prediction' and 'outside' (beyond the data's support)."""
    from retrodoe import files
    from retrodoe.api.view import view_of
    from retrodoe.data.new_rows import read_new_rows
    from retrodoe.data.schema import source_columns
    from retrodoe.data.sources import locate

    rod.set_threads(threads)
    path = locate(file)
    if output != "-":
        files.check_target(output, inputs=(model, path))
    fit = rod.load(model)
    schema = view_of(fit).schema
    names = source_columns(
        schema.predictors + schema.all_blocks + schema.offsets * (scale != "link")
    )
    typed = read_new_rows(path, schema, names, shared.missing_codes(missing), reading)
    for note in typed.attrs.get("notes", ()):
        complain(f"Note: {note}")
    table = files.read(path, as_text=True, **(reading | typed.attrs.get("layout", {})))
    if len(table) != len(typed):
        raise RODError(
            f"'{file}' gave {counted(len(typed), 'row')} and then {len(table):,}. If it is not "
            "being written to, settle its layout with --header and --sep."
        )
    predictions = fit.predict(typed, scale=scale)
    added = _append(table, prediction=predictions, outside=fit.outside(typed).astype(int))
    if blank := int(added["prediction"].isna().sum()):
        warn(
            f"There is no prediction for {counted(blank, 'row')} with missing or undefined values."
        )
    files.write_table(table, output, inputs=(model, path))
    if output != "-":
        complain(f"{counted(len(table), 'row')} written to {output}")


def _append(table: "pd.DataFrame", **columns: Any) -> dict[str, "pd.Series"]:
    """Add columns under names that the table does not have yet, in any letter case."""
    from retrodoe.names import matching_columns

    added = {}
    for wanted, values in columns.items():
        name, number = wanted, 1
        while matching_columns(name, table.columns):
            number += 1
            name = f"{wanted}_{number}"
        if name != wanted:
            warn(f"The file already has a column '{wanted}', so the new one is '{name}'.")
        table.insert(table.shape[1], name, values)
        added[wanted] = table[name]
    return added
