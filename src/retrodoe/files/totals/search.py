"""Where rows of totals can stand, and how much surprise proves one.

Each search looks for them below the rows that they sum up. Those above are found in the table
turned upside down, and totals of subtotals once the subtotals are gone.
"""

import re
from collections.abc import Iterator

import numpy as np

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.files.totals.matching import NEVER, Matcher
from retrodoe.files.totals.table import Table

_PROOF = 10.0  # of surprise, beyond the logarithm of the number of places that were tried
_INSIDE = 3.0  # more within a table, where short ranges of real rows have their own patterns
_HINT = 4.0  # suffices next to what is proven
_BLOCK = 12  # rows of statistics in a run
_LEVELS = 4  # of subtotals within totals
_WINDOWS = (32, 256, 4096)  # rows that are tried as the end of a group without a label
_PLAIN = re.compile(r"(?i)(grand |sub-?)?(totals?|sum|mean|average) ?(\(.*\)|:)?")


def summary_rows(table: Table) -> Flags:
    found = np.zeros(len(table), bool)
    for _ in range(_LEVELS):
        before = found.sum()
        for step in (1, -1):
            rows = np.flatnonzero(~found)[::step]
            if len(rows) > 2:
                found[rows[_below_their_rows(Matcher(table.take(rows)))]] = True
        if found.sum() == before:
            break
    rows = np.flatnonzero(~found)
    found[rows[_among_its_rows(table.take(rows))]] = True
    found = _by_label(table, found)
    rows = np.flatnonzero(~found)
    found[rows] = labelled_ends(table.take(rows))
    return found


def _among_its_rows(table: Table) -> list[int]:
    """The sum of all the others, anywhere: sorting by name puts a country among its states."""
    sizes = np.nan_to_num(np.abs(table.values))
    largest = int(np.bincount(sizes.argmax(axis=0)).argmax())
    halves = np.isclose(2 * sizes[largest], sizes.sum(axis=0), rtol=0.05)
    if len(table) < 6 or not halves.any():
        return []
    moved = table.take(np.append(np.delete(np.arange(len(table)), largest), largest))
    last = np.array([len(table) - 1])
    return [largest] * int(Matcher(moved).moments(0 * last, last, last)[0] >= _PROOF + _INSIDE)


def _below_their_rows(matcher: Matcher) -> Flags:
    table = matcher.table
    found = np.zeros(len(table), bool)
    for start, stop in _chain(matcher):
        found[stop : _run_end(matcher, start, stop)] = True
    for start, stop in [*_groups(matcher), *_foot(matcher)]:
        if not found[start : stop + 1].any():
            found[stop : _run_end(matcher, start, stop)] = True
    return found


def _foot(matcher: Matcher) -> Iterator[tuple[int, int]]:
    """All the rows, if the last few sum them up. The first may be a total too."""
    table, count = matcher.table, len(matcher.table)
    stops = np.arange(max(2, count - _BLOCK), count)
    pairs = np.array([(stop, row) for stop in stops for row in range(stop, count)])
    for start in (0, 1):
        surprise = matcher.moments(np.full(len(pairs), start), *pairs.T)
        likely = set(pairs[surprise > _HINT, 0]) | {s for s in stops if table.claims[s:].all()}
        scores = {stop: _run(matcher, start, stop).sum() for stop in sorted(map(int, likely))}
        if not scores:
            continue
        best = max(scores, key=scores.__getitem__)
        rows_beyond = start + (_run_end(matcher, start, best) < count)
        if scores[best] >= _PROOF + _INSIDE * rows_beyond:
            yield start, best
            return


def _groups(matcher: Matcher) -> Iterator[tuple[int, int]]:
    """Rows that share a label, or that lie between two labelled as statistics."""
    table, ranges = matcher.table, []
    for keys in (*table.codes.T, *np.nan_to_num(table.values.T[:2])):
        written = np.flatnonzero(keys)  # a label may be written only in its group's first row
        starts = written[np.diff(keys[written], prepend=0) != 0]
        if 0 < 2 * len(starts) <= len(table) + 2:
            stops = np.append(starts[1:], len(table))
            ranges += [(starts, stops), (starts, stops - 1)]
    claimed = np.flatnonzero(table.claims)
    ranges.append((np.append(0, claimed + 1)[:-1], claimed))
    pairs = np.unique(np.concatenate([np.column_stack(both) for both in ranges]), axis=0)
    pairs = pairs[(pairs[:, 1] < len(table)) & (pairs[:, 1] - pairs[:, 0] > 1)]
    if len(pairs):
        starts, stops = pairs.T
        surprise = matcher.moments(starts, stops, stops)
        yield from pairs[surprise >= _PROOF + _INSIDE + np.log(len(pairs))].tolist()


def _chain(matcher: Matcher) -> list[tuple[int, int]]:
    """Groups from the top on, each starting where the last one's totals end.

    They prove each other, so small numbers without any label can do.
    """
    for first in (0, 1, 2):  # totals of a higher level may stand first
        links, gains, start = [], [], first
        while link := _next_link(matcher, start):
            stop, gain = link
            links.append((start, stop))
            gains.append(gain)
            start = _run_end(matcher, start, stop)
        if links and np.cumsum(gains).max() >= _PROOF:
            # A chain that stops short of the table's end may have run on by chance.
            while start < len(matcher.table) - _BLOCK and gains and gains.pop() < _HINT:
                links.pop()
            return links
    return []


def _next_link(matcher: Matcher, start: int) -> tuple[int, float] | None:
    best, gain = start, NEVER
    for window in _WINDOWS:
        stops = np.arange(start + 2, min(start + window, len(matcher.table)))
        if len(stops):
            surprise = matcher.moments(np.full(len(stops), start), stops, stops)
            gains = surprise - np.log(stops - start) - _INSIDE
            best, gain = int(stops[gains.argmax()]), float(gains.max())
        if gain >= _HINT or start + window >= len(matcher.table):
            break
    return (best, gain) if gain > 0 else None


def _run(matcher: Matcher, start: int, stop: int) -> Floats:
    """The surprise of each row from `stop` on, for as long as they are statistics of the range."""
    table = matcher.table
    rows = np.arange(stop, min(stop + _BLOCK, len(table)))
    moments = matcher.moments(np.full(len(rows), start), np.full(len(rows), stop), rows)
    ranks = matcher.ranks(start, stop, rows)
    # Extremes are real rows' values, so they prove nothing without a label or a sum beside them.
    at_foot = rows[-1] == len(table) - 1
    ranks[~table.marked[rows] & ~(at_foot & (moments.max() >= _PROOF))] = NEVER
    surprise = np.maximum(moments, ranks)
    if at_foot:  # a heading above the statistics, or one that is not worked out here
        named = (table.claims[rows] > 0) & (table.uses[table.claims[rows]] == 1)
        blank = ~matcher.filled[rows].any(axis=1)
        later = np.cumsum(surprise >= _PROOF) > 0
        surprise = np.where(named & (later | blank), np.maximum(surprise, 0), surprise)
    # Within the table, the next row may just as well open the next group.
    least = np.where((table.claims[rows] > 0) | at_foot, _HINT, _PROOF)
    weak = (surprise < least) & ~(table.marked[rows] & (surprise >= 0) & at_foot)
    weak[0] = surprise[0] == NEVER
    length = int(np.append(weak, True).argmax())
    backed = (moments[:length] > NEVER).any() or table.claims[rows[:length]].all()
    return surprise[: length if backed else 0]


def _run_end(matcher: Matcher, start: int, stop: int) -> int:
    return stop + max(1, len(_run(matcher, start, stop)))


def _by_label(table: Table, found: Flags) -> Flags:
    """Rows with the same statistic's name go or stay together, as most of them do."""
    claims = table.claims
    if found.any():  # the total of a group of one is its copy
        same = (np.nan_to_num(table.values[1:]) == np.nan_to_num(table.values[:-1])).all(axis=1)
        copies = np.append(same, False) | np.append(False, same)
        kinds = table.words[claims]
        found = found | (copies & (claims > 0) & np.isin(kinds, kinds[found]))
    share = np.bincount(claims, found) / np.maximum(np.bincount(claims), 1)
    repeated = (claims > 0) & table.marked
    return np.where(repeated & (share[claims] != 0.5), share[claims] > 0.5, found)


def labelled_ends(table: Table) -> Flags:
    """First and last rows that are called a total or the like, and that could be no data."""
    found = np.zeros(len(table), bool)
    for ends in (range(len(table) - 1, 0, -1)[:_BLOCK], range(len(table) - 1)[:1]):
        for at in ends:
            claim = table.claims[at]
            if not claim or table.uses[claim] > 1:
                break
            found[at] = True
            others = np.nan_to_num(np.abs(table.values[~found & (table.claims == 0)]))
            sizes = np.abs(table.values[at])
            # A total may cover rows that are not shown, or be out of date.
            far = (sizes > 2 * others.max(axis=0, initial=0)) & (2 * sizes > others.sum(axis=0))
            is_far = len(others) > 4 and 2 * far.sum() >= max(1, (sizes >= 0).sum())
            bare = np.isnan(sizes).all() and np.count_nonzero(table.codes[at]) == 1
            plain = _PLAIN.fullmatch(table.texts[claim])
            found[at] = (is_far and table.words[claim] == "sum") or bool(
                plain and (bare or table.strays[at])
            )
    return found


def unproven(table: Table, found: Flags) -> Ints:
    """Rows that stay although they are called totals: at an end, or beside proven ones."""
    codes = [code for code in np.unique(table.claims) if _PLAIN.fullmatch(table.texts[code])]
    rows = np.flatnonzero(np.isin(table.claims, codes) & ~found)
    at_end = np.isin(rows, (0, len(table) - 1)) & (table.uses[table.claims[rows]] == 1)
    return rows if found.any() else rows[at_end]


def is_suspect(ends: Table) -> bool:
    """Whether a long table's first and last rows call for a search of all the others."""
    inner = np.nan_to_num(np.abs(ends.values[_BLOCK:-_BLOCK]))
    outer = np.abs(ends.values[[0, -1]])
    far = 2 * (outer > 2 * inner.max(axis=0, initial=0)).sum(axis=1) >= (outer >= 0).sum(axis=1)
    return bool(far.any() or Matcher(ends).marked[[0, -1]].any() or summary_rows(ends).any())
