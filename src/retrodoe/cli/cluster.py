"""Hand a file to an existing Dask cluster."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from retrodoe.errors import RODError

_PATIENCE = 10  # seconds


@contextmanager
def on_cluster(address: str, file: str, reading: Mapping[str, Any]) -> Iterator[Any]:
    """`file` as data for a fit. The workers must be able to see it at the same path."""
    try:
        from distributed import Client

        from retrodoe.data.on_dask import read_lazily
    except ImportError:
        raise RODError(
            '--scheduler needs Dask. Install the package with its "dask" extra.'
        ) from None
    data = read_lazily(Path(file).absolute(), reading)
    try:
        client = Client(address, timeout=_PATIENCE)
    except (OSError, ValueError) as error:
        raise RODError(
            f"The Dask scheduler at {address} does not answer ({error}). Check the address."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise RODError(f"The Dask scheduler at {address} has no workers. Start some.") from None
        yield data
