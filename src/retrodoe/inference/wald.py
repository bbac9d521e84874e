"""Limits and p-values from estimates and their standard errors."""

import pandas as pd
from scipy import special

from retrodoe.arrays import Floats
from retrodoe.inference.linear.shares import t_quantile


def wald_columns(
    estimates: pd.Series, se: Floats, df: float | Floats, level: float
) -> pd.DataFrame:
    """`se`, `low`, `high` and the two-sided `p` for zero, from Student's t."""
    margin, p = t_quantile(level, df) * se, 2 * special.stdtr(df, -(estimates / se).abs())
    return pd.DataFrame({"se": se, "low": estimates - margin, "high": estimates + margin, "p": p})
