"""Effects as phrases, in the response's own units."""

import math
import re
from dataclasses import dataclass

import numpy as np

from retrodoe.analysis.patterns import Change, Moderation, Pattern, Shape
from retrodoe.errors import RODError
from retrodoe.present.formats import confidence, percent
from retrodoe.present.view import FitView
from retrodoe.present.wording import has_two_values, spelt

_MOST_DIGITS = 4
_LAST_YEAR = 2_200  # up to which four digits may be a year, and so take no comma
_LARGEST_LOG = 700  # whose exponential is finite
_TURNS = {
    Shape.PEAK: "highest at intermediate values",
    Shape.DIP: "lowest at intermediate values",
    Shape.WAVE: "uneven, going both up and down",
}
_HALVES = {"upper": "flattened", "lower": "steepened"}


def rounded(estimate: float, low: float, high: float) -> list[str]:
    """To two digits of the interval's half width."""
    size = max(abs(estimate), abs(low), abs(high)) or 1.0
    if not 1e-6 < size < 1e15:
        return [f"{value:z.3g}" for value in (estimate, low, high)]
    margin = max(min(high - estimate, estimate - low), size / 10 ** (_MOST_DIGITS - 1))
    places = 1 - math.floor(math.log10(margin))
    texts = (f"{round(value, places):z,.{max(places, 0)}f}" for value in (estimate, low, high))
    return [text.replace("-", "\N{MINUS SIGN}") for text in texts]


def capitalised(phrase: str) -> str:
    """For a phrase that starts with a word of ours, and not with a user's name."""
    return phrase[0].upper() + phrase[1:]


@dataclass(frozen=True)
class Amounts:
    view: FitView
    level: float

    @property
    def _logged(self) -> str | None:
        return None if self.view.scale_name else self.view.names.unlogged(self.view.schema.response)

    @property
    def _are_ratios(self) -> bool:
        return self.view.schema.family.words.ratio_of is not None

    @property
    def _subject(self) -> tuple[str, str]:
        """With its verb; and the same with a pronoun."""
        names, words = self.view.names, self.view.schema.family.words
        if (quantity := words.ratio_of or words.scale) not in (None, "mean"):
            again = "they were" if words.verb == "were" else "it was"
            return f"the {quantity} of {names.outcome} {words.verb}", again
        if self._logged:
            return f"the geometric mean of {self._logged} was", "it was"
        if names.response.startswith("“"):  # too long to repeat
            return "the mean was", "it was"
        return f"mean {names.response} was", "it was"

    def _amount(self, change: Change) -> str:
        values = np.array([change.estimate, change.low, change.high])
        if self._are_ratios:
            estimate, low, high = rounded(*np.exp(np.minimum(values, _LARGEST_LOG)))
            return f"{estimate} times as high ({confidence(self.level)} CI {low} to {high})"
        if self._logged:
            values = 100 * np.expm1(np.minimum(values, _LARGEST_LOG))
        if change.estimate < 0:
            values = -values[[0, 2, 1]]
        estimate, low, high = (text + "%" * bool(self._logged) for text in rounded(*values))
        side = "lower" if change.estimate < 0 else "higher"
        return f"{estimate} {side} ({confidence(self.level)} CI {low} to {high})"

    def _value(self, at: int, value: float) -> str:
        text = self.view.names.value(at, value)
        if self.view.schema.predictors[at].is_category:
            return f"“{text}”" if text.isalpha() else text
        if self.view.axes[at].high > _LAST_YEAR:
            text = re.sub(r"^(-?\d)(\d{3}(?:\.\d+)?)$", r"\1,\2", text)
        return re.sub("^-", "\N{MINUS SIGN}", text)

    def _place(self, at: int, value: float, *, again: bool = False) -> str:
        names = self.view.names
        if names.is_word(at, value):
            return f"for “{names.value(at, value)}”"
        return f"where {'it' if again else names.quoted(at)} was {self._value(at, value)}"

    def _compared(self, at: int, change: Change, *, again: bool = False) -> str:
        than, names = "as" if self._are_ratios else "than", self.view.names
        end, start = self._place(at, change.end), self._place(at, change.start, again=True)
        if again and not (names.is_word(at, change.end) or names.is_word(at, change.start)):
            end, start = (f"at {self._value(at, value)}" for value in (change.end, change.start))
        elif names.is_word(at, change.end):
            start = self._place(at, change.start)
        return f"{self._amount(change)} {end} {than} {start}"

    def of_predictor(self, at: int, pattern: Pattern) -> str:
        """A clause, without its capital and its full stop."""
        (subject, again), axis = self._subject, self.view.axes[at]
        if not pattern.changes and not axis.ordered and axis.size > 2:
            return "its categories differed, though no single gap between two was clear"
        if not pattern.changes:
            return "the intervals did not settle the direction of its effect"
        first = self._compared(at, pattern.changes[0])
        if pattern.shape in _TURNS:
            second = self._compared(at, pattern.changes[1], again=True)
            turn = _TURNS[pattern.shape]
            turn += "" if pattern.turn is None else f", near {self._value(at, pattern.turn)}"
            return f"{subject} {turn}. {capitalised(again)} {first}, and {second}"
        if pattern.shape is Shape.UNCLEAR:
            return f"{subject} {first}, although that interval leaves the direction open"
        if pattern.flat_half:
            trend = "rise" if pattern.shape is Shape.RISES else "fall"
            return f"{subject} {first}, and the {trend} {_HALVES[pattern.flat_half]} on the way"
        if not axis.ordered and not has_two_values(self.view, at):
            count = spelt(int(axis.populated.sum()))
            return f"{subject} {first}, the widest clear gap among {count} categories"
        return f"{subject} {first}"

    def as_risks(self, at: int, pattern: Pattern) -> list[str]:
        """For a binary response, a sentence that puts an effect as two probabilities."""
        view, axis = self.view, self.view.axes[at]
        if not view.schema.family.gives_risks or len(pattern.changes) != 1:
            return []
        try:
            risks = view.fit.effect(view.schema.names[at], scale="response")["effect"]
        except RODError:  # with blocks, a model file needs its rows
            return []
        (change,) = pattern.changes
        end, start = np.interp([change.end, change.start], axis.knots, risks)
        return [f"The average predicted probabilities were {percent(end)} and {percent(start)}."]

    def of_pair(self, found: Moderation) -> str:
        subject, again = self._subject
        first, second = (self._place(found.moderator, value) for value in found.at)
        return (
            f"{first}, {subject} {self._compared(found.focal, found.changes[0])}; "
            f"{second}, {again} {self._amount(found.changes[1])}"
        )
