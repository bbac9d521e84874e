"""A linear truth with 40% of x2 imputed, in mice's long form. Run it to print the CSV."""

import sys

import numpy as np
import pandas as pd


def imputed_sample(n=1_200, m=5):
    random = np.random.RandomState(0)  # NumPy keeps this stream fixed, as R's stored values need
    cluster, x1, g = np.arange(n) % 40, random.randn(n), random.rand(n) < 0.4
    x2 = 0.5 * x1 + random.randn(n)
    y = 1 + x1 + 0.6 * x2 + 0.5 * g + random.randn(n)
    design = {"w": np.exp(0.4 * random.randn(n)), "cluster": cluster, "stratum": cluster % 8}
    people = pd.DataFrame({"y": y, "x1": x1, "x2": x2, "g": np.where(g, "b", "a"), **design})
    lost, columns = random.rand(n) < 0.4, np.column_stack([np.ones(n), y, x1, g])
    tables = [people.assign(x2=np.where(lost, np.nan, x2))]
    for _ in range(m):
        rows = random.choice(np.flatnonzero(~lost), np.count_nonzero(~lost))
        mean = columns @ np.linalg.lstsq(columns[rows], x2[rows])[0]
        drawn = mean + np.std((x2 - mean)[rows]) * random.randn(n)
        tables.append(people.assign(x2=np.where(lost, drawn, x2)))
    return pd.concat(tables, keys=range(m + 1), names=[".imp", ".id"]).reset_index()


def tables_of(long):
    """The completed tables, as a list."""
    completed = long[long[".imp"] > 0].set_index(".id").rename_axis(None)
    return [table.drop(columns=".imp") for _, table in completed.groupby(".imp")]


if __name__ == "__main__":
    imputed_sample().to_csv(sys.stdout, index=False)
