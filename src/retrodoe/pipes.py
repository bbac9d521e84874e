"""How systems say that the reader of our output has gone."""

import errno


def is_closed_pipe(error: OSError) -> bool:
    """Windows calls it an invalid argument, as it does a bad name of a file."""
    return error.errno == errno.EPIPE or (error.errno == errno.EINVAL and error.filename is None)
