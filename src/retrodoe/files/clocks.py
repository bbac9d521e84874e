"""Dates and durations that a statistical package stores as numbers, known by their formats."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from retrodoe.arrays import Floats
from retrodoe.errors import counted
from retrodoe.files.options import missing_option

DAY = 86_400.0
_FIRST, _END = np.array(["0001-01-01", "10000-01-01"], "M8[s]").astype(float)
_LONGEST = _END - _FIRST

# The months that began after a leap second, which Stata's %tC counts.
_LEAPS = np.array(
    [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009)]
    + ["2017-01"],
    "M8[s]",
)


@dataclass(frozen=True)
class Clock:
    origin: str | None  # None for a duration
    seconds: float = 1.0  # in one unit
    per_year: int = 0  # units, where they are weeks, months or the like
    leaps: bool = False
    times_only: bool = False  # the format hides any date

    def read(self, name: str, column: pa.Array) -> tuple[pa.Array, str]:
        """The times, and what is wrong with those that had to be left missing."""
        stored = column.cast(pa.float64()).to_numpy(zero_copy_only=False)
        with np.errstate(all="ignore"):
            seconds = self._by_calendar(stored) if self.per_year else stored * self.seconds
        short = self.times_only and not (np.abs(seconds) > 366 * DAY).any()
        if self.origin is None or short:
            dtype, start, possible = pa.duration("us"), 0.0, np.abs(seconds) < _LONGEST
        else:
            dtype, start = pa.timestamp("us"), np.datetime64(self.origin, "s").astype(float)
            if self.leaps:
                ends = np.sort(_LEAPS).astype(float) - start + np.arange(len(_LEAPS))
                seconds = seconds - np.searchsorted(ends, seconds, side="right")
            possible = (seconds + start >= _FIRST) & (seconds + start < _END)
        # In two parts, as a double has too few digits for microseconds since 1582.
        part, whole = np.modf(np.where(possible, seconds, 0))
        micro = (whole + start).astype(np.int64) * 10**6 + np.round(part * 1e6).astype(np.int64)
        fault = ""
        if len(bad := np.flatnonzero(~possible & ~np.isnan(stored))):
            code = float(stored[bad[0]])
            fault = (
                f"Column '{name}' has an impossible date or time in {counted(len(bad), 'row')}, "
                f"first in row {bad[0] + 1:,}: it lies outside the years 1 to 9999. Mend it, or "
                f"declare it: {missing_option({name: [code]})}."
            )
        return pa.array(micro, mask=~possible).cast(dtype), fault

    def _by_calendar(self, stored: Floats) -> Floats:
        """Seconds from 1960 to the start of each period. A Stata year has exactly 52 weeks."""
        years, periods = np.divmod(np.floor(np.nan_to_num(stored).clip(-1e7, 1e7)), self.per_year)
        weekly = self.per_year == 52
        months = 12 * years + (0 if weekly else periods * 12 // self.per_year)
        starts = (np.datetime64("1960-01") + months.astype(int)).astype("M8[s]")
        seconds = (starts - np.datetime64("1960-01-01")).astype(float) + weekly * periods * 7 * DAY
        return np.where(np.isnan(stored), np.nan, seconds)


_1960, _1582 = "1960-01-01", "1582-10-14"
_WIDTH = r"\d*\.?\d*"
_FORMATS = {
    "Stata": {
        r"%-?t[cC](?:[Hh]{2}|MM|mm|SS|ss|\.s+|[aApP]\.?[mM]\.?|[:_])+": Clock(
            _1960, 1e-3, times_only=True
        ),
        r"%-?tc.*": Clock(_1960, 1e-3),
        r"%-?tC.*": Clock(_1960, 1e-3, leaps=True),
        r"%-?t?d.*": Clock(_1960, DAY),
        **{
            rf"%-?t{letter}.*": Clock(_1960, per_year=count)
            for letter, count in {"w": 52, "m": 12, "q": 4, "h": 2}.items()
        },
    },
    "SPSS": {
        rf"(?:[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR){_WIDTH}": Clock(_1582),
        rf"[DM]?TIME{_WIDTH}": Clock(None),
    },
    "SAS": {
        r"(?:DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|EURDFDT"
        rf"|(?:[BE]|IS)8601(?:D[NTXZ]|LX)){_WIDTH}": Clock(_1960),
        rf"(?:TIME|TIMEAMPM|TOD|NLTIME|NLTIMAP|(?:[BE]|IS)8601(?:T[MXZ]|LZ)){_WIDTH}": Clock(
            _1960, times_only=True
        ),
        rf"(?:HHMM|MMSS|HOUR){_WIDTH}": Clock(None),
        r"(?:DATE|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|WEEKDAT[EX]"
        rf"|WORDDAT[EX]|NLDATE[A-Z]*|EURDF(?:DD|DE|MY|WDX|WKX)|(?:[BE]|IS)8601DA){_WIDTH}": Clock(
            _1960, DAY
        ),
    },
}


def of_format(kind: str, shown: str) -> Clock | None:
    """What a display format says of its numbers, in a file of a kind such as "SAS transport"."""
    package = kind.split()[0]
    shown = shown if package == "Stata" else shown.upper()
    return next((c for form, c in _FORMATS[package].items() if re.fullmatch(form, shown)), None)
