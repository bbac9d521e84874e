"""Names for the array types used throughout, and what several packages do with arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose the element type through most operations, so these names document it instead.
Floats: TypeAlias = NDArray[Any]  # float64
Ints: TypeAlias = NDArray[Any]  # int64
Flags: TypeAlias = NDArray[Any]  # bool
Codes: TypeAlias = NDArray[Any]  # uint8 levels: a row for each axis, a column for each row or cell


def is_one_number(values: Floats) -> bool:
    """Whether they are a single number broadcast, as equal weights are stored."""
    return len(values) > 0 and values.strides == (0,)


def triangle_of(blocks: list[Floats]) -> Floats:
    """The square R of a QR factorisation of the stacked blocks. Those of parts stack likewise."""
    padding = np.zeros((blocks[0].shape[1],) * 2)
    return np.asarray(np.linalg.qr(np.vstack([*blocks, padding]), mode="r"))
