"""Small pieces of English that the summary and the report share."""

import numpy as np

from retrodoe.analysis.patterns import Moderation, Pattern, Shape
from retrodoe.present.naming import is_code
from retrodoe.present.view import FitView

_TURNS = {
    Shape.PEAK: "rises, then falls",
    Shape.DIP: "falls, then rises",
    Shape.WAVE: "up and down",
}
_HALVES = {None: "", "upper": ", flattening", "lower": ", steepening"}
_DIFFER = "categories differ"
_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def joined(words: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def spelt(count: int) -> str:
    return _NUMBERS[count] if count < len(_NUMBERS) else f"{count:,}"


def has_two_values(view: FitView, at: int) -> bool:
    return view.axes[at].exact and np.count_nonzero(view.axes[at].populated) == 2


def _at(view: FitView, at: int, value: float) -> str:
    names = view.names
    return f"{'for' if names.is_word(at, value) else 'if'} {names.value(at, value)}"


def pattern_words(view: FitView, at: int, pattern: Pattern) -> list[str]:
    """Ways to say it, the fullest first."""
    if pattern.shape in _TURNS:
        return [_TURNS[pattern.shape]]
    if not pattern.changes:
        return ["shape unclear" if view.axes[at].ordered else _DIFFER]
    if pattern.shape not in (Shape.GAP, Shape.UNCLEAR):
        return [pattern.shape.name.lower() + _HALVES[pattern.flat_half]]
    (gap,), names = pattern.changes, view.names
    if has_two_values(view, at) or pattern.shape is Shape.UNCLEAR:
        words = f"{'higher' if gap.estimate > 0 else 'lower'} {_at(view, at, gap.end)}"
        return (
            [words, _DIFFER] if pattern.shape is Shape.GAP else [f"perhaps {words}", "borderline"]
        )
    if view.axes[at].ordered:
        return [f"{'rises' if gap.estimate > 0 else 'falls'} in part"]
    higher, lower = names.value(at, gap.end), names.value(at, gap.start)
    # Between codes or ranges, the sign would be read as arithmetic.
    if all(name[:1].isalpha() and not is_code(name) for name in (higher, lower)):
        return [f"{higher} > {lower}", _DIFFER]
    return [f"higher for {higher} than {lower}", _DIFFER]


def moderation_words(view: FitView, found: Moderation) -> list[str]:
    """What becomes of the focal predictor's effect: ways to say it, the fullest first."""
    names, at, (weaker, stronger) = view.names, found.moderator, found.at
    if not view.axes[found.focal].ordered and not has_two_values(view, found.focal):
        return ["gaps differ"]  # one gap among many does not speak for the rest
    if found.reverses:
        return [f"reverses with {names.quoted(at)}", "effect reverses"]
    short = "effects differ"
    if view.axes[found.focal].ordered and view.axes[at].ordered:
        gain = found.changes[1].estimate - found.changes[0].estimate
        short = "positive" if gain * (stronger - weaker) > 0 else "negative"
    if not found.is_stronger:
        return [f"varies with {names.quoted(at)}", short]
    if view.axes[at].ordered and not has_two_values(view, at):
        return [f"stronger at {'high' if stronger > weaker else 'low'} {names.quoted(at)}", short]
    brief = f"stronger {_at(view, at, stronger)}"
    if not has_two_values(view, at):
        return [f"{brief} than {names.value(at, weaker)}", short]
    if names.is_word(at, stronger):
        return [brief, short]
    return [f"stronger if {names.quoted(at)} = {names.value(at, stronger)}", brief, short]
