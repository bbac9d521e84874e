"""Unequal clusters in pairs, with uneven noise. Run it to print the CSV."""

import sys

import numpy as np
import pandas as pd


def cluster_sample():
    random = np.random.RandomState(0)  # NumPy keeps this stream fixed, as R's stored values need
    unit = np.repeat(np.arange(30), np.resize([4, 6, 10, 16, 60], 30))
    n, row = len(unit), np.arange(len(unit))
    frame = pd.DataFrame({"unit": unit, "pair": unit // 2, "person": row // 2})
    frame["x"] = random.randn(n) + random.randn(30)[unit]
    frame["arm"], frame["few"] = unit % 2, 1 * np.isin(unit, [2, 3, 9, 14])
    frame["law"] = frame["few"] * (row % 3 == 0)
    frame["dose"] = random.exponential(size=n) * (row % 7 == 0)
    frame["w"] = np.exp(0.4 * random.randn(n))
    noise = random.randn(30)[unit] + random.randn(n) * (1 + frame["dose"])
    return frame.assign(y=frame["x"] + frame["arm"] + noise)


if __name__ == "__main__":
    cluster_sample().to_csv(sys.stdout, index=False)
