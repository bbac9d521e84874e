"""Random signs that do not depend on how the rows are partitioned."""

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.fitting.splits import mix


def random_signs(units: Ints, seed: int, draws: slice) -> Floats:
    """Units by draws. A unit's signs depend on its number and the seed alone."""
    key = np.random.SeedSequence([seed, 1]).generate_state(1, np.uint64)
    words = np.arange(draws.start // 64, -(-draws.stop // 64), dtype=np.uint64)
    mixed = mix(mix(np.asarray(units).astype(np.uint64) + key)[:, None] + words)
    first, count = draws.start % 64, draws.stop - draws.start
    octets = mixed.astype("<u8", copy=False).view(np.uint8)
    bits = np.unpackbits(octets, axis=1, count=first + count, bitorder="little")[:, first:]
    return np.asarray((2 * bits.view(np.int8) - 1).astype(float))
