"""A sheet's clock times and durations, which come in another type from 24:00 on."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

# Day 0 of Excel's two calendars. From 1 March 1900 a day that never was upsets the count.
_ORIGINS = {1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}
_ODS = re.compile(r"(-?)P(?:(\d{1,6})D)?T(\d{1,6})H(?:(\d\d?)M)?(?:(\d\d?(?:\.\d+)?)S)?")
_TYPED = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?")


def are_times(cells: Sequence[Any]) -> bool:
    """Whether a column's filled cells are mostly times, and not dates or text."""
    spans = [cell for cell in cells if duration(cell) is not None]
    # Alone, whole days in 1900 or any in 1904 may be true dates, and 1:30 may be a ratio.
    return 2 * len(spans) > len(cells) and any(
        isinstance(cell, time | timedelta)
        or (isinstance(cell, datetime) and cell.year == 1900)
        or (isinstance(cell, str) and _ODS.fullmatch(cell))
        for cell in spans
    )


def duration(cell: Any) -> timedelta | None:
    if isinstance(cell, timedelta):
        return cell
    if isinstance(cell, time):
        return datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, date) and cell.year in _ORIGINS and cell.month < 3:
        return datetime.fromisoformat(str(cell)) - _ORIGINS[cell.year]
    if isinstance(cell, str) and (found := _ODS.fullmatch(cell)):
        days, hours, minutes, seconds = map(float, found.groups("0")[1:])
        span = timedelta(days, seconds, hours=hours, minutes=minutes)
        return -span if found[1] else span
    if isinstance(cell, str) and (found := _TYPED.fullmatch(cell.strip())):
        hours, minutes, seconds = map(int, found.groups("0"))
        return timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return None
