"""Cut a formula into tokens, and group them by their brackets."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from retrodoe import limits
from retrodoe.errors import RODError, shorten

_MARKS = "\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e"  # combining signs that \w leaves out
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
      | (?P<quoted>`[^`]+`)
      | (?P<text>'[^']*'|"[^"]*")
      | (?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
      | (?P<name>(?:[^\W\d]|\.(?=[^\W\d]))[\w.{_MARKS}]*)
      | (?P<symbol>\*\*|[<>=!]=|&&|\|\||%in%|[-+*/^:~|&!<>=(),.\[\]])""",
    re.VERBOSE,
)
KEYWORDS = ("and", "or", "not", "in")
TRUTH = {"TRUE": 1.0, "True": 1.0, "FALSE": 0.0, "False": 0.0}
_CLOSERS = {"(": ")", "[": "]"}


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    gap: str  # the white space before it

    def is_symbol(self, symbols: Collection[str]) -> bool:
        return self.kind == "symbol" and self.text in symbols


def tokenize(source: str) -> list[Token]:
    if not isinstance(source, str):
        raise RODError(f"A formula must be text, not {type(source).__name__}.")
    if len(source) > limits.FORMULA_LENGTH:
        raise RODError(
            f"The formula has {len(source):,} characters; the limit is "
            f"{limits.FORMULA_LENGTH:,}. Compute long expressions as columns first."
        )
    tokens, at, gap = [], 0, ""
    while at < len(source):
        match = _TOKEN.match(source, at)
        if match is None:
            raise RODError(
                f"Cannot read the formula from '{shorten(source[at:], 30)}'. Close any open "
                "quote, and put unusual column names in backticks, like `2nd`."
            )
        if match.lastgroup == "space":
            gap = " "
        else:
            tokens.append(Token(str(match.lastgroup), match.group(), gap))
            gap = ""
        at = match.end()
    _check_brackets(tokens)
    return tokens


def _check_brackets(tokens: list[Token]) -> None:
    awaited: list[str] = []
    for token in tokens:
        if token.is_symbol(_CLOSERS):
            awaited.append(_CLOSERS[token.text])
            if len(awaited) > limits.FORMULA_NESTING:
                raise too_deep()
        elif token.is_symbol(_CLOSERS.values()) and (not awaited or awaited.pop() != token.text):
            raise RODError(f"A '{token.text}' in '{shorten(typed(tokens))}' was never opened.")
    if awaited:
        raise RODError(f"'{shorten(typed(tokens))}' lacks a closing '{awaited[-1]}'.")


def too_deep() -> RODError:
    return RODError(
        f"The formula is nested more than {limits.FORMULA_NESTING} deep. "
        "Compute the expression as a column first."
    )


def typed(tokens: list[Token]) -> str:
    return "".join(token.gap + token.text for token in tokens).strip()


def as_typed(name: str) -> str:
    """A column's name as a formula must spell it."""
    match = _TOKEN.fullmatch(name)
    is_bare = match and match.lastgroup == "name" and name not in (*KEYWORDS, *TRUTH)
    return name if is_bare else f"`{name}`"


def outer_positions(tokens: list[Token]) -> list[int]:
    """Positions of the tokens that stand outside all brackets, the brackets left out."""
    depth, positions = 0, []
    for at, token in enumerate(tokens):
        if token.is_symbol(_CLOSERS):
            depth += 1
        elif token.is_symbol(_CLOSERS.values()):
            depth -= 1
        elif depth == 0:
            positions.append(at)
    return positions


def split(tokens: list[Token], symbols: Collection[str]) -> list[tuple[str, list[Token]]]:
    """Cut at the outer `symbols`. Each piece comes with the symbol before it."""
    pieces, start, before = [], 0, ""
    for at in outer_positions(tokens):
        is_sign = at > 0 and tokens[at - 1].is_symbol({"^", "**"})
        if tokens[at].is_symbol(symbols) and not is_sign:
            pieces.append((before, tokens[start:at]))
            start, before = at + 1, tokens[at].text
    return [*pieces, (before, tokens[start:])]


def leading_group(tokens: list[Token]) -> tuple[list[Token], list[Token]] | None:
    """The tokens inside an opening parenthesis, and those after it closes."""
    if not tokens or not tokens[0].is_symbol({"("}):
        return None
    depth = 0
    for at, token in enumerate(tokens):
        depth += token.is_symbol({"("}) - token.is_symbol({")"})
        if depth == 0:
            return tokens[1:at], tokens[at + 1 :]
    return None
