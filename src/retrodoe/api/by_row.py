"""New rows, in whatever form the user has them."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from retrodoe.data.new_rows import load_frame
from retrodoe.data.schema import Schema, Variable, source_columns
from retrodoe.data.sources import is_dask


def by_row(
    new: Any, schema: Schema, variables: Sequence[Variable], compute: Callable[[pd.DataFrame], Any]
) -> Any:
    """`compute` on the new rows: an array or a frame, which is lazy for a Dask frame."""
    if not is_dask(new):
        return compute(load_frame(new, schema, source_columns(variables)))

    def of_partition(frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
        if isinstance(found := compute(frame), pd.DataFrame):
            return found
        return pd.Series(found, frame.index, name=schema.response.label)

    return new.map_partitions(of_partition, meta=of_partition(new._meta))
