"""Two-level factorials, with further columns from their generators."""

from itertools import product

import pandas as pd


def fraction(base, replicates=1, **generators):
    frame = pd.DataFrame(list(product([-1, 1], repeat=len(base))) * replicates, columns=list(base))
    return frame.assign(**{name: frame[list(of)].prod(axis=1) for name, of in generators.items()})
