"""Decide from all of a column's rows whether it holds numbers, dates or categories."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from retrodoe import limits
from retrodoe.errors import RODError, counted, listing, shorten
from retrodoe.formula.columns import (
    CATEGORY,
    DATE,
    Kind,
    blanking,
    distinct,
    label_of,
    number_in,
    unwrapped,
)
from retrodoe.formula.conversion import ISO_DATE
from retrodoe.formula.tokens import as_typed
from retrodoe.vocabulary import FLAGGED

MOST_WORDS = 20_000  # kept while profiling; missing values may still bring them under the limit
_FEW_NUMBERS = 10  # distinct ones, that words may outnumber in a set of categories

_NEGATIVE = re.compile(r"\([$€£¥]?\d[\d.,]*\)|\d[\d.,]*-")
_FORMATTED = re.compile(
    r"[-+]?[$€£¥]? ?[-+]?\d[\d.,' ]{0,30}[%€]?|\d{1,4}[-/]\d\d?[-/]\d{1,4}(?: [\d:]{4,8})?"
)


@dataclass
class Profile:
    """What one pass learns about a column. Profiles of parts merge into the whole's."""

    name: str
    most: int = MOST_WORDS
    numbers: int = 0
    dates: int = 0
    word_rows: int = 0
    words: dict[str, int] = field(default_factory=dict)  # each with its first row
    labels: dict[str, None] = field(default_factory=dict)  # words and numbers alike
    declared: bool = False
    ordered: bool = False
    in_order: bool = True  # whether `labels` are levels that every part declares alike

    def absorb(self, later: "Profile", rows_before: int) -> None:
        self.numbers += later.numbers
        self.dates += later.dates
        self.word_rows += later.word_rows
        self.declared |= later.declared
        self.ordered |= later.ordered
        is_alike = not (self.labels and later.labels) or [*self.labels] == [*later.labels]
        self.in_order &= later.in_order and is_alike
        if len(self.labels) <= self.most:
            self.labels |= later.labels
        if len(self.words) <= self.most:
            self.words = {w: rows_before + row for w, row in later.words.items()} | self.words


def profile(
    series: pd.Series, missing: Sequence[object], most: int = MOST_WORDS, as_groups: bool = False
) -> Profile:
    """`as_groups` takes the values for categories, whatever their type."""
    series = unwrapped(series)
    found = Profile(str(series.name), most, in_order=isinstance(series.dtype, pd.CategoricalDtype))
    if as_groups:
        series = series.astype("category")
    if series.dtype.kind == "c":
        raise RODError(f"Column '{series.name}' holds complex numbers. Use a real column.")
    if series.dtype.kind == "M":
        found.dates = int(series.count())
    elif series.dtype.kind in "biufm":
        found.numbers = int(series.count())
    else:
        found.declared = isinstance(series.dtype, pd.CategoricalDtype)
        found.ordered = found.declared and bool(series.cat.ordered)
        # Codes are blanked one by one, so that a column of identifiers is given up on early.
        (places, values), blanked = distinct(series, ()), blanking(missing)
        seen, firsts, counts = np.unique(places, return_index=True, return_counts=True)
        for place, first, count in zip(seen, firsts, counts, strict=True):
            number = np.nan if place < 0 else number_in(blanked(values[place]))
            if number is None:
                found.word_rows += int(count)
                found.words.setdefault(label_of(values[place]), int(first) + 1)
                if len(found.words) > most and found.word_rows > found.numbers:
                    break
            elif not np.isnan(number):
                found.numbers += int(count)
        if len(values) > most:  # a filter may leave few of a long list of declared categories
            values = [values[place] for place in seen[seen >= 0][: 2 * most]]
        found.labels = dict.fromkeys(filter(None, (label_of(blanked(v)) for v in values)))
    return found


def decide(found: Profile, *, as_factor: bool, order: Sequence[object] | None) -> Kind:
    """The column's kind. `as_factor` says that the formula treats it as categories."""
    name = found.name
    if order is not None:
        labels = tuple(map(label_of, order))
        if len(set(labels)) < len(labels) or not all(labels):
            raise RODError(
                f"The order given for '{name}' has a repeated or empty category. List each once."
            )
        return Kind(CATEGORY, labels, ordered=True, declared=True)
    dated = sum(bool(ISO_DATE.fullmatch(word)) for word in found.words)
    if found.dates or (2 * dated > len(found.words) and not (found.declared or found.numbers)):
        return Kind(DATE)  # the conversion names any cell that is not a date
    if not found.words and not (found.declared and found.labels):
        return Kind()
    if not (as_factor or found.declared) and (flagged := flags_in(found)):
        raise RODError(flagged)
    numerals = len(found.labels) - len(found.words)
    numeric = found.numbers > found.word_rows or numerals > max(_FEW_NUMBERS, len(found.words))
    if numeric and not (as_factor or found.declared):
        first = sorted(found.words.items(), key=lambda item: item[1])[:5]
        if _NEGATIVE.fullmatch(first[0][0]):  # declaring these missing would drop every loss
            raise RODError(
                f"Column '{name}' holds '{shorten(first[0][0], 30)}' (row {first[0][1]:,}) among "
                "its numbers. If that is a negative number, write it with a leading minus."
            )
        shown = ", ".join(f"'{shorten(word, 30)}' (row {row:,})" for word, row in first)
        raise RODError(
            f"Column '{name}' holds numbers, but text in {counted(found.word_rows, 'row')}: "
            f"{shown}. Correct them, or declare them with missing= (--missing). "
            f"If the column is a set of categories, write C({as_typed(name)})."
        )
    formatted = [word for word in found.words if _FORMATTED.fullmatch(word)]
    if 2 * len(formatted) > len(found.words) and not (as_factor or found.declared):
        raise RODError(
            f"Column '{name}' holds text like '{formatted[0]}', which looks like a number or a "
            "date. Convert it (dates as year-month-day), or pass the file itself, with --decimal "
            f"if need be. If the column is a set of categories, write C({as_typed(name)})."
        )
    if len(found.labels) > found.most:
        raise too_many_categories(name, len(found.labels), more=True)
    # Without a declared order, sorting makes the result the same however the rows are split.
    as_listed = found.ordered or found.in_order
    levels = found.labels if as_listed else sorted(found.labels, key=numbers_first)
    return Kind(CATEGORY, tuple(levels), found.ordered, declared=found.in_order)


def flags_in(found: Profile) -> str | None:
    """What to say if the words are measurements with flags (4.5 p), and not names (1a, 4WD)."""
    marked = [match for word in found.words if (match := FLAGGED.fullmatch(word))]
    if not marked:
        return None
    flags = Counter((match["before"] or match["after"]).strip() for match in marked)
    bare = found.labels.keys() - found.words.keys()
    numbers = bare | {match["number"] for match in marked}
    if len(numbers) <= len(found.words) - len(marked):
        return None
    fractions = any(not number.lstrip("+-").isdecimal() for number in numbers)
    apart = any(not (match["after"] or "").isalpha() for match in marked)
    varied = bool(bare) or len(flags) > 1
    if fractions and varied and all(len(flag) == 1 or not flag.isalpha() for flag in flags):
        least: int | None = 2
    elif fractions or (apart and varied):
        least = _FEW_NUMBERS
    else:  # identifiers such as 136A are as likely
        least = 5 * _FEW_NUMBERS if 5 * len(marked) > len(numbers) and min(flags) >= "a" else None
    if least is None or len(numbers) <= least:
        return None
    word = min((match[0] for match in marked), key=found.words.__getitem__)
    return (
        f"Column '{found.name}' holds numbers with the {'flag' if len(flags) == 1 else 'flags'} "
        f"{listing(flag for flag, _ in flags.most_common())}, as in '{shorten(word, 30)}' (row "
        f"{found.words[word]:,}). Remove the flags, or declare such cells with missing= "
        f"(--missing). If the column is a set of categories, write C({as_typed(found.name)})."
    )


def numbers_first(label: str) -> tuple[float, str]:
    number = number_in(label)
    return (np.inf if number is None or np.isnan(number) else number, label)


def with_value_labels(kind: Kind, coded: Mapping[object, str]) -> Kind:
    """Attach a statistical package's value labels: codes for arithmetic, labels for display."""
    pairs = [(number_in(code), label_of(text)) for code, text in coded.items()]
    labels = {code: text for code, text in pairs if code is not None and text}
    if kind.name != CATEGORY or (kind.ordered and set(kind.labels) <= set(labels.values())):
        return replace(kind, value_labels=labels)
    codes = [numbers_first(label)[0] for label in kind.labels]
    shown = [labels.get(code, label) for code, label in zip(codes, kind.labels, strict=True)]
    uses = Counter(shown)
    for at, code in enumerate(codes):
        if uses[shown[at]] > 1 and code in labels:
            shown[at] = labels[code] = f"{shown[at]} ({kind.labels[at]})"
    return replace(kind, labels=tuple(shown), value_labels=labels)


def too_many_categories(name: str, count: int, *, more: bool = False) -> RODError:
    return RODError(
        f"'{name}' has {'at least ' if more else ''}{count:,} categories, so it looks like an "
        f"identifier or free text (the limit for a factor is {limits.FACTOR_LEVELS}). Leave it "
        "out or group its values; if it marks clusters, give it as Survey(clusters=...)."
    )
