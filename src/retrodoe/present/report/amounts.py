"""Effects as phrases, in the response's own units."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from retrodoe.analysis.patterns import Change, Moderation, Pattern, Shape
from retrodoe.arrays import Floats
from retrodoe.errors import RODError
from retrodoe.formula.columns import DATE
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
    def _subject(self) -> tuple[str, str, str]:
        """With its pronoun and its verb."""
        names, words = self.view.names, self.view.schema.family.words
        if (quantity := words.ratio_of or words.scale) not in (None, "mean"):
            again = "they" if words.verb == "were" else "it"
            return f"the {quantity} of {names.event}", again, words.verb
        if self._logged:
            return f"the geometric mean of {self._logged}", "it", "was"
        if names.response.startswith("“"):  # too long to repeat
            return "the mean", "it", "was"
        return f"mean {names.response}", "it", "was"

    @property
    def heading(self) -> str | None:
        """Of `converted` effects, unless those are the effects themselves."""
        if quantity := self.view.schema.family.words.ratio_of:
            return "Ratio of means" if quantity == "mean" else f"{capitalised(quantity)} ratio"
        return "Difference, %" if self._logged else None

    def converted(self, effects: Floats) -> Floats:
        """As ratios or percentages, where the surface is a logarithm."""
        if self._are_ratios:
            return np.exp(np.minimum(effects, _LARGEST_LOG))
        return 100 * np.expm1(np.minimum(effects, _LARGEST_LOG)) if self._logged else effects

    def _amount(self, change: Change) -> tuple[str, str]:
        """With its verb; and the word that joins two places. Limits across zero need a sign."""
        values = self.converted(np.array([change.estimate, change.low, change.high]))
        if not (has_limits := not np.isnan(values).any()):
            values = values[0] + abs(values[0]) * np.array([0, -0.02, 0.02])  # for three digits
        is_lower, is_higher = (values < 0).all(), (values > 0).all()
        texts = rounded(*(-values[[0, 2, 1]] if is_lower else values))
        estimate, low, high = (text + "%" * bool(self._logged) for text in texts)
        limits = f" ({confidence(self.level)} CI {low} to {high})" * has_limits
        verb = self._subject[2]
        if self._are_ratios:
            return f"{verb} {estimate} times as high{limits}", "as"
        if is_lower or is_higher:
            return f"{verb} {estimate} {'lower' if is_lower else 'higher'}{limits}", "than"
        return f"differed by {'+' * bool(values[0] > 0)}{estimate}{limits}", "compared with"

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
        names = self.view.names
        end, start = self._place(at, change.end), self._place(at, change.start, again=True)
        if again and not (names.is_word(at, change.end) or names.is_word(at, change.start)):
            end, start = (f"at {self._value(at, value)}" for value in (change.end, change.start))
        elif names.is_word(at, change.end):
            start = self._place(at, change.start)
        return self._between(change, end, start)

    def _between(self, change: Change, end: str, start: str) -> str:
        amount, than = self._amount(change)
        if than == "compared with":
            end, start = f"{end},", re.sub("^(for|at|where it was) ", "", start)
        return f"{amount} {end} {than} {start}"

    def of_change(self, at: int, change: Change) -> str:
        return f"{self._subject[0]} {self._compared(at, change)}"

    def of_gap(self, change: Change, end: str, start: str) -> str:
        """Between two places that are given in words, such as "for “men”"."""
        return f"{self._subject[0]} {self._between(change, end, start)}"

    def unit(self, at: int) -> str:
        return "day" if self.view.schema.predictors[at].kind.name == DATE else "unit"

    def of_slope(self, at: int, change: Change) -> str:
        step = f"for each further {self.unit(at)} of {self.view.names.predictors[at]}"
        return f"on average, {self._subject[0]} {self._amount(change)[0]} {step}"

    def of_predictor(self, at: int, pattern: Pattern) -> str:
        """A clause, without its capital and its full stop."""
        (subject, again, verb), axis = self._subject, self.view.axes[at]
        if not pattern.changes and not axis.ordered and axis.size > 2:
            return "its categories differed, though no single gap between two was clear"
        if not pattern.changes:
            return "the intervals did not settle the direction of its effect"
        first = self._compared(at, pattern.changes[0])
        if pattern.shape in _TURNS:
            second = self._compared(at, pattern.changes[1], again=True).removeprefix(f"{verb} ")
            turn = f"{subject} {verb} {_TURNS[pattern.shape]}"
            turn += "" if pattern.turn is None else f", near {self._value(at, pattern.turn)}"
            return f"{turn}. {capitalised(again)} {first}, and {second}"
        if pattern.shape is Shape.UNCLEAR:
            return f"{subject} {first}, although that interval leaves the direction open"
        if pattern.flat_half:
            trend = "rise" if pattern.shape is Shape.RISES else "fall"
            return f"{subject} {first}, and the {trend} {_HALVES[pattern.flat_half]} on the way"
        if not axis.ordered and not has_two_values(self.view, at):
            count = spelt(int(axis.populated.sum()))
            return f"{subject} {first}, the widest clear gap among {count} categories"
        return f"{subject} {first}"

    def as_averages(self, at: int, changes: Sequence[Change]) -> list[str]:
        """A sentence that puts a ratio as the two probabilities, rates or means behind it."""
        view, family = self.view, self.view.schema.family
        if (
            not (family.gives_risks or family.words.ratio_of in ("rate", "mean"))
            or len(changes) != 1
        ):
            return []
        try:
            means = view.fit.effect(view.schema.names[at], scale="response")["effect"]
        except RODError:  # with blocks, a model file needs its rows
            return []
        end, start = np.interp([changes[0].end, changes[0].start], view.axes[at].knots, means)
        if family.gives_risks:
            return [
                f"The average predicted probabilities were {percent(end)} and {percent(start)}."
            ]
        both = " and ".join(f"{float(f'{value:.3g}'):,.12g}" for value in (end, start))
        per = f" per unit of {view.names.column(view.exposure)}" if view.exposure else ""
        return [f"The average predicted {family.words.ratio_of}s were {both}{per}."]

    def of_pair(self, found: Moderation) -> str:
        subject, again, _ = self._subject
        first, second = (self._place(found.moderator, value) for value in found.at)
        return (
            f"{first}, {subject} {self._compared(found.focal, found.changes[0])}; "
            f"{second}, {again} {self._amount(found.changes[1])[0]}"
        )
