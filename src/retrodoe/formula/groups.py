"""Random intercepts, as lme4 writes them: `(1 | school)` and `(1 | district/school)`."""

from retrodoe.errors import RODError, listing, shorten
from retrodoe.formula.expression import COMPARISONS
from retrodoe.formula.tokens import Token, leading_group, outer_positions, split, tokenize, typed

MOST_LEVELS = 3


def without_groups(tokens: list[Token]) -> tuple[list[Token], list[str]]:
    """A sum without its random intercepts; and their columns as typed, the outermost first."""
    kept: list[Token] = []
    found: list[list[str]] = []
    signs = [at for at in outer_positions(tokens) if tokens[at].is_symbol({"+", "-", "|"})]
    for sign, end in zip([-1, *signs], [*signs, len(tokens)], strict=True):
        before, piece = tokens[max(sign, 0) : sign + 1], tokens[sign + 1 : end]
        if not any(token.is_symbol({"-"}) for token in before) and (names := _names(piece)):
            found.append(names)
            kept += [token for token in before if token.is_symbol({"|"})]
        elif found and (not kept or kept[-1].is_symbol({"|"})) and before[0].is_symbol({"+"}):
            kept += piece
        else:
            kept += before + piece
    if found[1:]:
        first, second = found[0][0], found[1][-1]
        raise RODError(
            f"The formula has separate groupings, {listing('/'.join(own) for own in found)}, and "
            "crossed ones are not fitted. If one lies inside the other, write them as one, with "
            f"the larger first: (1 | {first}/{second}). If they cross, keep the one with more "
            f"groups, and put the other after the bar: y ~ x + (1 | {first}) | C({second})."
        )
    if found and kept and kept[-1].is_symbol({"|"}):
        kept.pop()
    return kept, found[0] if found else []


def outermost_group(formula: str) -> str | None:
    names = without_groups(split(tokenize(formula), {"~"})[-1][1])[1]
    return names[0].strip("`") if names else None


def _names(piece: list[Token]) -> list[str]:
    """None if the piece is no random effect, as `(a > 1 | b > 1)` is not."""
    group = leading_group(piece)
    if not group or group[1] or len(sides := split(group[0], {"|", "||"})) != 2:
        return []
    (_, left), (_, right) = sides
    if any(token.is_symbol({*COMPARISONS.values(), "!", "%in%", "&"}) for token in left + right):
        return []
    if typed(left) != "1":
        raise RODError(
            f"'{shorten(typed(piece))}' asks for a random slope, which is not fitted. Write "
            f"(1 | {shorten(typed(right))}), with the slope's column among the predictors: the "
            "intervals and tests already allow for slopes that vary between groups. For 'a or "
            "b', write I(a | b)."
        )
    parts = [own for _, own in split(right, {"/"})]
    if len(parts) > MOST_LEVELS or any(
        len(own) != 1 or own[0].kind in ("symbol", "number", "text") for own in parts
    ):
        raise RODError(
            f"Cannot use '{shorten(typed(piece))}'. Name a column of groups, as in (1 | school), "
            f"or up to {MOST_LEVELS} that are nested, as in (1 | district/school)."
        )
    return [own[0].text for own in parts]
