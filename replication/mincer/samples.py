"""The men whose earnings are analysed: from the bundled extract, or from an IPUMS CPS file."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import retrodoe as rod

IPUMS_COLUMNS = ("ASECWT", "INCWAGE", "EDUC", "AGE", "SEX", "RACE", "MARST")
_MALE, _WHITE, _MARRIED = 1, 100, (1, 2)  # with the spouse present or absent
# "Missing" and "not in universe", in the eight-digit field and in the older seven-digit one.
_NO_WAGE = (99_999_998, 99_999_999, 9_999_998, 9_999_999)
_NO_SCHOOLING = (0, 1, 999)
# The paper gives no mapping from EDUC to years. A span of grades takes its midpoint here, and the
# codes in use since 1992 then give the 14 values that the paper reports.
YEARS = {
    **{2: 0, 10: 2.5, 11: 1, 12: 2, 13: 3, 14: 4, 20: 5.5, 21: 5, 22: 6, 30: 7.5, 31: 7, 32: 8},
    **{40: 9, 50: 10, 60: 11, 70: 12, 71: 12, 72: 12, 73: 12, 80: 13, 81: 13, 90: 14, 91: 14},
    **{92: 14, 100: 15, 110: 16, 111: 16, 120: 17, 121: 17, 122: 18, 123: 18, 124: 19, 125: 20},
}


@dataclass(frozen=True)
class Sample:
    rows: pd.DataFrame  # log_wage, schooling, experience, weight
    description: str


def earners(
    wage: pd.Series, schooling: pd.Series, experience: pd.Series, weight: object
) -> pd.DataFrame:
    columns = {"log_wage": np.log(wage), "schooling": schooling, "weight": weight}
    frame = pd.DataFrame(columns | {"experience": experience.clip(lower=0)}, dtype=float)
    return frame.reset_index(drop=True)


def bundled() -> Sample:
    men = rod.read("example:cps1988").query("ethnicity == 'cauc'")
    return Sample(
        earners(men["wage"], men["education"], men["experience"], 1.0),
        f"Weekly wages of {len(men):,} White men in the March 1988 CPS, unweighted.",
    )


def ipums(path: Path) -> Sample:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*for no answer", rod.RODWarning)  # left out below
        people = rod.read(path).rename(columns=lambda name: str(name).upper())
    if absent := [name for name in IPUMS_COLUMNS if name not in people]:
        raise rod.RODError(f"'{path.name}' lacks {', '.join(absent)}. Add them to the extract.")
    if worded := [n for n in IPUMS_COLUMNS if not pd.api.types.is_numeric_dtype(people[n])]:
        raise rod.RODError(f"{', '.join(worded)} must hold IPUMS's numeric codes, not labels.")
    years = people["YEAR"].nunique() if "YEAR" in people else 1
    people = people[list(IPUMS_COLUMNS)].astype(float)
    unusable = {
        "not a married White man": (people["SEX"] != _MALE)
        | (people["RACE"] != _WHITE)
        | ~people["MARST"].isin(_MARRIED),
        "no positive wage": ~(people["INCWAGE"] > 0) | people["INCWAGE"].isin(_NO_WAGE),
        "no schooling or age recorded": people["EDUC"].isin(_NO_SCHOOLING)
        | people[["EDUC", "AGE"]].isna().any(axis=1),
        "no positive weight": ~(people["ASECWT"] > 0),
    }
    kept, counts = pd.Series(True, people.index), []
    for reason, hit in unusable.items():
        counts.append(f"{reason}, {(kept & hit).sum():,}")
        kept &= ~hit
    men, left_out = people[kept], "; ".join(counts)
    if men.empty:
        raise rod.RODError(f"No row of '{path.name}' is usable: {left_out}. Check its codes.")
    if strange := sorted(set(men["EDUC"]) - YEARS.keys()):
        raise rod.RODError(
            f"EDUC has the value {strange[0]:g}, which is no IPUMS CPS code. Use EDUC as extracted."
        )
    schooling = men["EDUC"].map(YEARS)
    pooled = f" **{years} survey years are pooled, in nominal dollars.**" * (years > 1)
    return Sample(
        earners(men["INCWAGE"], schooling, men["AGE"] - schooling - 6, men["ASECWT"]),
        f"Annual wages of {len(men):,} married White men in `{path.name}`, weighted by ASECWT. "
        f"Left out: {left_out}.{pooled}",
    )
