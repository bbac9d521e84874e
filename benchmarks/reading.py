"""Time `read` against pyarrow's own reader on clean CSV files of 500,000 rows.

Run: python benchmarks/reading.py
"""

import csv
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv

from retrodoe.data.files import read

ROWS = 500_000
REPEATS = 15


def survey() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "wage": rng.lognormal(3, 0.6, ROWS),
            "hours": rng.normal(40, 8, ROWS).round(1),
            "age": rng.integers(18, 65, ROWS),
            "education": rng.integers(6, 21, ROWS),
            "weight": rng.uniform(100, 5000, ROWS),
            "region": rng.choice(["north", "south", "east", "west"], ROWS),
        }
    )


def seconds(reader: Callable[[Path], object], path: Path) -> float:
    start = time.perf_counter()
    reader(path)
    return time.perf_counter() - start


def main() -> None:
    frame = survey()
    cases = {
        "numbers": (frame.drop(columns="region"), csv.QUOTE_MINIMAL),
        "numbers and text": (frame, csv.QUOTE_MINIMAL),
        "numbers and quoted text": (frame, csv.QUOTE_NONNUMERIC),
    }
    print(f"{ROWS:,} rows, median of {REPEATS} alternating runs")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "clean.csv"
        for name, (table, quoting) in cases.items():
            table.to_csv(path, index=False, quoting=quoting)
            runs = [
                (seconds(pyarrow.csv.read_csv, path), seconds(read, path)) for _ in range(REPEATS)
            ]
            arrow, ours = np.median(runs, axis=0)
            print(f"{name:24} pyarrow {arrow:.3f} s  read {ours:.3f} s  ratio {ours / arrow:.2f}")


if __name__ == "__main__":
    main()
