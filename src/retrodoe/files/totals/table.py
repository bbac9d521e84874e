"""As much of a table as the search for totals needs: some numbers, and the rows' labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.files import numerals, text
from retrodoe.files.layout import Row
from retrodoe.files.options import Codes

_NUMBER_COLUMNS, _LABEL_COLUMNS = 12, 6

# A label is never proof, but it makes a small table's arithmetic less of a coincidence.
WORDS = {
    "sum": r"(sub-?|grand ?)?total(s|e|es|t)?|totaal|sums?|summe|suma|somme|(ins)?gesamt\w*"
    r"|zwischensumme|ergebnis|ensemble|overall|all|итого|всего|合计|合計|总计|小计|小計",
    "mean": r"means?|averages?|avg|mittelwert|durchschnitt|moyenne|m[eé]dia|promedio|平均",
    "sd": r"s\.?d|st(d|andard)?\.? ?dev\w*|std|standardabweichung|[eé]cart.type",
    "se": r"s\.?e|sem|st(d|andard)?\.? ?err\w*",
    "variance": r"var|variance|varianz",
    "median": r"m[eé]dian[ea]?",
    "min": r"min|minimum|lowest",
    "max": r"max|maximum|highest",
    "count": r"n|count|anzahl",
    "other": r"range|cv|iqr|mode|q[13]|\w*(quart|cent)ile|skew\w*|kurtosis|summary|statistics",
}
_ANY_WORD = re.compile(
    r"(?i)(?<!\w)(?:" + "|".join(f"(?P<{name}>{words})" for name, words in WORDS.items()) + r")\b"
)


@dataclass(frozen=True)
class Table:
    values: Floats  # rows by number columns
    codes: Ints  # rows by columns of labels: places in `texts`, where 0 is a blank
    texts: Sequence[str]
    words: np.ndarray  # for each of `texts`, the statistic that it names, or ""
    strays: Flags  # rows with a word in a number column

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints) -> "Table":
        kept = {name: getattr(self, name)[rows] for name in ("values", "codes", "strays")}
        return replace(self, **kept)

    @cached_property
    def uses(self) -> Ints:
        return np.bincount(self.codes.ravel(), minlength=len(self.texts))

    @cached_property
    def claims(self) -> Ints:
        """Each row's rarest label among those that name a statistic, or 0."""
        uses = np.where(self.words != "", self.uses, self.codes.size + 1)[self.codes]
        rarest = self.codes[np.arange(len(self)), uses.argmin(axis=1)]
        return np.where(self.words[rarest] != "", rarest, 0)

    @cached_property
    def marked(self) -> Flags:
        """Rows whose labels set them apart: a new category, a rare blank, a statistic's name."""
        marked = self.strays | ((self.claims > 0) & (4 * self.uses[self.claims] < len(self) + 4))
        for codes in self.codes.T:
            for odd in (codes == 0, (codes > 0) & (self.uses[codes] == 1)):
                if 3 * odd.sum() <= len(self):
                    marked |= odd
        return marked

    @cached_property
    def history(self) -> tuple[Ints, Ints]:
        """For each label: the last row before it that has it too, and where its run began."""
        previous, changed = np.full(self.codes.shape, -1), np.zeros(self.codes.shape, int)
        for at, codes in enumerate(self.codes.T):
            written = np.flatnonzero(codes)
            order = written[np.argsort(codes[written], kind="stable")]
            same = np.diff(codes[order]) == 0
            previous[order[1:][same], at] = order[:-1][same]
            starts = written[1:][np.diff(codes[written]) != 0]
            changed[starts, at] = starts
        return previous, np.maximum.accumulate(changed, axis=0)

    def having(self, label: str) -> Flags:
        codes = [code for code, cell in enumerate(self.texts) if code and cell == label]
        return np.asarray(np.isin(self.codes, codes).any(axis=1))

    def label(self, row: int) -> str:
        codes = [code for code in self.codes[row] if code]
        return self.texts[self.claims[row] or min(codes, key=self.uses.__getitem__, default=0)]


@dataclass(frozen=True)
class Reading:
    """Which columns are looked at."""

    numbers: list[int]
    labels: list[int]
    decimal: str

    @classmethod
    def of(cls, top: Sequence[Row], decimal: str) -> "Reading":
        form = re.compile(numerals.pattern(decimal, None))
        numbers: list[int] = []
        labels: list[int] = []
        for at, column in enumerate(zip(*top, strict=True)):
            cells = [cell for cell in column if cell not in text.NOT_AVAILABLE]
            figures = sum(bool(form.fullmatch(cell.strip(numerals.UNITS + " "))) for cell in cells)
            (numbers if 2 * figures > len(cells) else labels).append(at)
        if len(numbers) > _NUMBER_COLUMNS:  # keys come first and measures last: see all along
            spots = np.linspace(0, len(numbers) - 1, _NUMBER_COLUMNS).round().astype(int)
            numbers = [numbers[spot] for spot in spots]
        return cls(numbers, labels[:_LABEL_COLUMNS], decimal)

    @property
    def columns(self) -> list[int]:
        return [*self.numbers, *self.labels]

    def of_rows(self, rows: Sequence[Row]) -> Table:
        columns = [[row[at] for row in rows] for at in self.columns]
        return self.of_columns([pa.chunked_array([cells], pa.large_string()) for cells in columns])

    def of_columns(self, columns: Sequence[pa.ChunkedArray]) -> Table:
        values, labels = [], []
        strays = np.zeros(len(columns[0]), bool)
        for at, column in zip(self.columns, columns, strict=True):
            cells = text.without(text.tidy(column, Codes()), text.NOT_AVAILABLE)
            if at in self.numbers:
                numbers = numerals.plain(cells, self.decimal, None).cast(pa.float64())
                values.append(numbers.to_numpy())
                cells = text.only(cells, numbers.is_null())
                strays |= cells.is_valid().to_numpy()
            if cells.null_count < len(cells):
                labels.append(cells.combine_chunks().dictionary_encode())
        texts, codes = [""], [np.zeros(len(strays), np.int64)] if not labels else []
        for cells in labels:
            codes.append(pc.add(cells.indices, len(texts)).fill_null(0).to_numpy())
            texts += cells.dictionary.to_pylist()
        found = (_ANY_WORD.search(cell) if len(cell) <= 40 else None for cell in texts)
        words = np.array([word.lastgroup if word else "" for word in found], object)
        return Table(_measures(values), np.column_stack(codes), texts, words, strays)


def _measures(columns: list[Floats]) -> Floats:
    """Without row numbers, which run on through a total, and without copies, which count twice."""
    kept: list[Floats] = []
    for values in columns:
        values = np.where(np.abs(values) < 1e100, values, np.nan)
        numbering = len(values) > 3 and (np.diff(values) == 1).all()
        if not numbering and not any(np.array_equal(values, other, True) for other in kept):
            kept.append(values)
    return np.column_stack(kept or [np.full(len(columns[0]), np.nan)])
