"""rod predict."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from click import argument, command, option

import retrodoe as rod
from retrodoe.cli import options as shared
from retrodoe.cli.output import complain
from retrodoe.errors import RODError, counted, warn

if TYPE_CHECKING:
    import pandas as pd


@command(short_help="Add a saved model's predictions to a file.", epilog=shared.FILE_HELP)
@argument("model", type=Path)
@argument("file")
@option("--output", "-o", default="-", help="A .csv, .tsv or .parquet file; - is standard output.")
@option("--level", type=float, help="Add limits 'low' and 'high' at this confidence, such as 0.95.")
@option("--interval", default="mean", help="mean, or new for the limits of a new observation.")
@option("--scale", default="response", help="response, or link for log odds or log rates.")
@option("--time", "times", type=float, multiple=True, help="Add survival to this time. Repeatable.")
@option("--data", help="The file that was fitted, if the model is a panel's or otherwise needs it.")
@shared.missing
@shared.reading
@shared.threads
def predict(
    model: Path,
    file: str,
    output: str,
    level: float | None,
    interval: str,
    scale: str,
    times: Sequence[float],
    data: str | None,
    missing: Sequence[str],
    reading: dict[str, Any],
    threads: int | None,
) -> None:
    """Copy a file's rows, adding 'prediction' and 'outside' (beyond the data's support).

    MODEL is a model file, from rod fit --save. A rating gets a column p_NAME for each category.
    """
    from retrodoe import files
    from retrodoe.analysis.prediction_limits import limit_inputs
    from retrodoe.api.view import view_of
    from retrodoe.data.new_rows import read_new_rows
    from retrodoe.data.schema import has_columns, source_columns
    from retrodoe.data.sources import locate

    rod.set_threads(threads)
    path = locate(file)
    inputs = (model, path, *([] if data is None else [locate(data)]))
    if output != "-":
        files.check_target(output, inputs=inputs)
    fit = rod.load(model, data=data)
    schema = view_of(fit).schema
    strata = (schema.strata,) if times and schema.strata else ()
    names = source_columns(limit_inputs(schema, interval, scale) + strata)
    typed = read_new_rows(path, schema, names, shared.missing_codes(missing), reading)
    for note in typed.attrs.get("notes", ()):
        complain(f"Note: {note}")
    if absent := [group.label for group in schema.groups if not has_columns(typed, group)]:
        complain(f"Note: The file does not give '{absent[0]}', so each row is in an average group.")
    table = files.read(path, as_text=True, **(reading | typed.attrs.get("layout", {})))
    if len(table) != len(typed):
        raise RODError(
            f"'{file}' gave {counted(len(typed), 'row')} and then {len(table):,}. If it is not "
            "being written to, settle its layout with --header and --sep."
        )
    found = fit.predict(typed, level, interval, scale=scale)
    columns = {"prediction": found}
    if found.ndim > 1:  # limits, or a rating's categories
        columns = {_name_of(key, level): own.to_numpy() for key, own in found.items()}
    if times:
        curves = fit.survival(typed, times).items()
        columns |= {f"survival_{time:g}": own.to_numpy() for time, own in curves}
    first, *_ = _append(table, columns | {"outside": fit.outside(typed).astype(int)})
    if blank := int(first.isna().sum()):
        warn(
            f"There is no prediction for {counted(blank, 'row')} with missing or undefined values."
        )
    files.write_table(table, output, inputs=inputs)
    if output != "-":
        complain(f"{counted(len(table), 'row')} written to {output}")


def _name_of(key: Any, level: float | None) -> str:
    if isinstance(key, tuple):
        return f"{'p' if key[0] == 'prediction' else key[0]}_{key[1]}"
    return f"p_{key}" if level is None else str(key)


def _append(table: "pd.DataFrame", columns: dict[str, Any]) -> list["pd.Series"]:
    """Add columns under names that the table does not have yet, in any letter case."""
    from retrodoe.names import matching_columns

    added = []
    for wanted, values in columns.items():
        name, number = wanted, 1
        while matching_columns(name, table.columns):
            number += 1
            name = f"{wanted}_{number}"
        if name != wanted:
            warn(f"The file already has a column '{wanted}', so the new one is '{name}'.")
        table.insert(table.shape[1], name, values)
        added.append(table[name])
    return added
