"""A stratified cluster sample with every kind of replicate weight. Run it to print the CSV."""

import sys

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

STRATA, ROWS = 15, 200


def survey_sample():
    random = np.random.RandomState(0)  # NumPy keeps this stream fixed, as R's stored values need
    stratum = np.repeat(np.arange(STRATA), 2 * ROWS)
    psu = np.tile(np.repeat([0, 1], ROWS), STRATA)
    unit, n = 2 * stratum + psu, len(stratum)
    a, b = random.rand(n) < 0.3 + 0.02 * stratum, random.randint(3, size=n)
    w = np.exp(0.4 * random.randn(n) + 0.05 * stratum)
    shocks = 0.4 * random.randn(2, 2 * STRATA)
    y = a * (1 + shocks[0, unit] + 0.1 * stratum) + 0.3 * b + shocks[1, unit] + random.randn(n)
    columns = {
        "y": y,
        "gappy": np.where((unit == 5) | (random.rand(n) < 0.1), np.nan, y),
        "a": np.where(a, "yes", "no"),
        "b": np.array(list("pqr"))[b],
        "w": w,
        "stratum": stratum,
        "psu": psu,
        "unit": unit,
        "lonely": np.where(unit == 29, STRATA, stratum),
        "units": 3 + stratum % 4,
        "fraction": np.where(unit >= 28, 1, 0.4),
        "people": 10_000,
    }
    signs = hadamard(16)[:, 1:][:, stratum] * (2 * psu - 1)
    picks = random.randint(2, size=(40, STRATA))[:, stratum]
    differences = hadamard(32)[:, 1:31] - hadamard(32)[:, 2:32]
    factors = {
        "jkone": [(unit != at) * 30 / 29 for at in range(30)],
        "jkn": [np.where(stratum == at // 2, 2.0 * (unit != at), 1) for at in range(30)],
        "brr": 1 + signs,
        "fay": 1 + 0.7 * signs,
        "sdr": 1 + differences[:, unit] / 2**1.5,
        "boot": 2.0 * (picks == psu),
    }
    for name, replicates in factors.items():
        columns |= {f"{name}{at}": w * factor for at, factor in enumerate(replicates)}
    return pd.DataFrame(columns)


if __name__ == "__main__":
    survey_sample().to_csv(sys.stdout, index=False)
