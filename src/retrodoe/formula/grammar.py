"""The formula's outer grammar: `response ~ predictors | blocks`, and the terms of a basis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise

from retrodoe import limits
from retrodoe.errors import RODError, listing, shorten
from retrodoe.formula.expression import (
    BETWEEN,
    COMPARISONS,
    GROUPWISE,
    STRATA,
    SURV,
    Node,
    column,
    parse_expression,
)
from retrodoe.formula.groups import without_groups
from retrodoe.formula.tokens import Token, leading_group, outer_positions, split, tokenize, typed

Resolve = Callable[[str], str]

_OPERATORS = {"/", "&", "&&", "|", "||", "!", *COMPARISONS.values()}  # of values, never of terms
_CONDITIONS = (*COMPARISONS.values(), "and", "or", "not")
_POWERS = {"^", "**"}


@dataclass(frozen=True)
class Factor:
    """One expression of a formula, with the label under which it is shown."""

    node: Node
    label: str = field(compare=False)


Product = tuple[Factor, ...]


@dataclass(frozen=True)
class Formula:
    response: Factor
    predictors: tuple[Factor, ...]
    blocks: tuple[Factor, ...]
    groups: tuple[Factor, ...] = ()  # with random intercepts, the outermost first
    has_strata: bool = False  # whether the last block is strata()

    @property
    def factors(self) -> tuple[Factor, ...]:
        return (self.response, *self.predictors, *self.blocks, *self.groups)

    @property
    def nodes(self) -> list[Node]:
        """What a row alone gives of each factor: of within(x) and between(x), just x."""
        split = {p.node for p in self.predictors if self.groups and p.node.op in GROUPWISE}
        return [f.node.args[0] if f.node in split else f.node for f in self.factors]


def parse_formula(
    text: str, resolve: Resolve, others: Sequence[str] = (), *, as_arithmetic: bool = False
) -> Formula:
    """`others` are the columns that a dot may stand for, before the formula takes its own.

    `as_arithmetic` takes `a^b` for a power and `(a | b)` for either, as older model files do.
    """
    of_block, of_predictor = (_factor, _factor) if as_arithmetic else (_block, _predictor)
    sides = [tokens for _, tokens in split(tokenize(text), {"~"})]
    right, nested = (sides[-1], []) if as_arithmetic else without_groups(sides[-1])
    parts = [tokens for _, tokens in split(right, {"|"})]
    if nested and not parts[0]:
        raise RODError("The formula needs a predictor beside its groups: y ~ x + (1 | group).")
    if len(sides) != 2 or len(parts) > 2 or not all([sides[0], *parts]):
        raise RODError(
            f"Write the formula as 'response ~ a + b' or 'response ~ a + b | block', "
            f"not '{shorten(text)}'."
        )
    response = _factor(sides[0], resolve)
    block_terms = _Terms(resolve, None, of_block).of_sum(parts[1]) if len(parts) == 2 else []
    if products := [term for term in block_terms if len(term) > 1]:
        raise RODError(
            f"The block '{label_of(products[0])}' is an interaction. Blocks only add: write a^b "
            "for an effect of each combination of categories, or I(a * b) for a product of numbers."
        )
    blocks = tuple(term[0] for term in block_terms)
    blocks = tuple(b for b in blocks if not any(_spans(other.node, b.node) for other in blocks))
    groups = _groups(nested, resolve)
    taken = {name for factor in (response, *blocks, *groups) for name in factor.node.columns}
    dot = [name for name in others if name not in taken]
    terms = _Terms(resolve, dot, of_predictor, on_grid=True).of_sum(parts[0])
    # R writes strata() among the predictors, where a dot must not take in its column again.
    strata = [t[0] for t in (*terms, *block_terms) if not t[1:] and t[0].node.op == STRATA]
    if own := {column(name) for one in strata if (one,) in terms for name in one.node.columns}:
        dot = [name for name in dot if column(name) not in own]
        terms = _Terms(resolve, dot, of_predictor, on_grid=True).of_sum(parts[0])
    terms = [term for term in terms if term[1:] or term[0] not in strata]
    if any(factor.node.op == STRATA for term in terms for factor in term):
        raise RODError("strata() stands alone, as in y ~ x | strata(g), and has no interactions.")
    blocks = (*(block for block in blocks if block not in strata), *_combined(strata))
    # The lattice holds every interaction already, so `a*b` and `a:b` just name a and b.
    predictors = tuple(dict.fromkeys(factor for term in terms for factor in term))
    # The whole plots of (1 | block/variety) must not go by the name of the factor.
    used = {factor.label for factor in (*predictors, *blocks)}
    groups = tuple(
        Factor(g.node, f"{groups[at - 1].label}/{g.label}") if at and g.label in used else g
        for at, g in enumerate(groups)
    )
    formula = Formula(response, predictors, blocks, groups, bool(strata))
    _check_roles(formula)
    return formula


def _combined(strata: list[Factor]) -> list[Factor]:
    """One factor of all their combinations, or none."""
    args = dict.fromkeys(arg for factor in strata for arg in factor.node.args)
    parts = tuple(arg if arg.op == "C" else Node("C", (arg,)) for arg in args)
    label = " + ".join(factor.label for factor in strata)
    return [Factor(Node("combine", parts) if parts[1:] else parts[0], label)] if parts else []


def _groups(names: list[str], resolve: Resolve) -> tuple[Factor, ...]:
    """An inner group is known by its outer ones too, so classes may be numbered in each school."""
    labels = [name.strip("`") for name in names]
    nodes = tuple(Node("C", (column(resolve(label)),)) for label in labels)
    return tuple(
        Factor(Node("combine", nodes[: at + 1]) if at else nodes[0], label)
        for at, label in enumerate(labels)
    )


def _check_roles(formula: Formula) -> None:
    count = len(formula.predictors)
    if not 1 <= count <= limits.PREDICTORS:
        raise RODError(
            f"The formula has {count} predictors; it needs between 1 and {limits.PREDICTORS}. "
            "Controls can go after a bar, as blocks: 'y ~ a + b | control'."
        )
    factors = formula.factors
    for factor in factors:
        inner = list(factor.node.walk())[: -1 if factor is formula.response else None]
        if any(node.op == SURV for node in inner):
            raise RODError(f"In '{factor.label}', Surv() must be the whole response.")
    labels = [factor.label for factor in factors]
    if twice := {f.label for f in factors if factors.count(f) > 1 or labels.count(f.label) > 1}:
        raise RODError(
            f"{listing(sorted(twice))} has two roles in the formula. Use it as the response, "
            "a predictor or a block, not more than one."
        )
    plain = {factor.node: factor for factor in formula.predictors if factor.node.op == "column"}
    for factor in formula.predictors:
        first, *more = factor.node.columns
        if (
            not more
            and factor.node.op != BETWEEN
            and plain.get(column(first), factor) is not factor
        ):
            raise RODError(
                f"'{factor.label}' is a function of '{plain[column(first)].label}', so their "
                "shares cannot be told apart. The lattice finds curvature itself: keep one of "
                "them here, and use both in a basis."
            )
    for factor in (formula.response, *formula.predictors):
        if factor.node.op in ("poly", "powers"):
            raise RODError(
                f"'{factor.label}' gives several columns. The lattice finds curvature itself: "
                "name the plain column here, and use poly() in a basis or a block."
            )


def parse_basis(text: str, resolve: Resolve, predictors: Sequence[Factor]) -> list[Product]:
    """The terms of a right-hand side, in the order typed. A dot is the fit's predictors."""
    tokens = tokenize(text)
    if tokens and tokens[0].is_symbol({"~"}):
        tokens = tokens[1:]
    if len(split(tokens, {"~", "|"})) > 1:
        raise RODError(
            f"A basis is a right-hand side alone, like 'x + x^2', not '{shorten(text)}'."
        )
    terms = _Terms(resolve, predictors).of_sum(tokens)
    if not terms:
        raise RODError("The basis has no terms. Give at least one, like 'x + x^2'.")
    return terms


def parse_condition(text: str, resolve: Resolve) -> Node:
    node = parse_expression(tokenize(text), resolve)
    if node.op not in (*_CONDITIONS, "column") or not node.columns:
        raise RODError(f"The filter '{shorten(text)}' is not a condition, like \"age >= 25\".")
    return node


def label_of(term: Product) -> str:
    return ":".join(factor.label for factor in term)


def _factor(tokens: list[Token], resolve: Resolve) -> Factor:
    node = parse_expression(tokens, resolve)
    if not node.columns:
        raise RODError(
            f"'{shorten(typed(tokens))}' names no column. Put column names in backticks, not "
            "quotes, and arithmetic inside I(), like I(2 * x)."
        )
    return Factor(node, typed(tokens).strip("`") if len(tokens) == 1 else typed(tokens))


def _predictor(tokens: list[Token], resolve: Resolve) -> Factor:
    factor = _term(tokens, resolve)
    if _has_outer(tokens, _POWERS) and _joins_columns(factor.node):
        raise RODError(
            f"'{factor.label}' could mean a power or combinations. Write I({factor.label}) for the "
            "first. For an effect of each combination, put it after the bar; among predictors, "
            "a + b has the interaction already."
        )
    return factor


def _block(tokens: list[Token], resolve: Resolve) -> Factor:
    """As in fixest, `a^b` is a factor of the combinations that occur."""
    factor = _term(tokens, resolve)
    node = factor.node.args[0] if factor.node.op == "C" else factor.node
    if not _joins_columns(node) or any(token.text == "I" for token in _before_brackets(tokens)):
        return factor
    parts = _operands(node)
    if not (_has_outer(tokens, {"^"}) and all(part.columns for part in parts)):
        raise RODError(
            f"The block '{factor.label}' could mean a power or combinations. Write a^b alone for "
            "an effect of each combination, or I(a^b) for the power."
        )
    factors = (part if part.op == "C" else Node("C", (part,)) for part in parts)
    return Factor(Node("combine", tuple(factors)), factor.label)


def _spans(block: Node, other: Node) -> bool:
    """Whether one block's combinations hold all that another can fit, as a^b does of a."""
    own = (
        other.args if other.op == "combine" else [other if other.op == "C" else Node("C", (other,))]
    )
    return block.op == "combine" and set(own) < set(block.args)


def _term(tokens: list[Token], resolve: Resolve) -> Factor:
    factor = _factor(tokens, resolve)
    if _has_outer(tokens, {"|", "||"}) and not any(a.op in _CONDITIONS for a in factor.node.args):
        raise RODError(
            f"'{factor.label}' looks like a random effect. Only intercepts are fitted, and they "
            "are added alone: y ~ x + (1 | group). For 'a or b', write I(a | b)."
        )
    return factor


def _has_outer(tokens: list[Token], symbols: set[str]) -> bool:
    """Whether one of the symbols stands outside all brackets but those around the whole."""
    while (group := leading_group(tokens)) and not group[1]:
        tokens = group[0]
    return any(tokens[at].is_symbol(symbols) for at in outer_positions(tokens))


def _before_brackets(tokens: list[Token]) -> list[Token]:
    return [token for token, following in pairwise(tokens) if following.is_symbol({"("})]


def _operands(node: Node) -> list[Node]:
    return [part for arg in node.args for part in _operands(arg)] if node.op == "^" else [node]


def _joins_columns(node: Node) -> bool:
    """Whether it raises a column to the power of a column."""
    return sum(bool(part.columns) for part in _operands(node)) > 1


@dataclass(frozen=True)
class _Terms:
    """Expands `+`, `-`, `*` and `:` as R does."""

    resolve: Resolve
    dot: Sequence[str | Factor] | None
    factor: Callable[[list[Token], Resolve], Factor] = _factor
    on_grid: bool = False

    def of_sum(self, tokens: list[Token]) -> list[Product]:
        terms: dict[frozenset[Factor], Product] = {}
        pieces = split(tokens, {"+", "-"})
        if len(pieces) > 1 and not pieces[0][1]:  # a leading sign, as in -1 + x
            del pieces[0]
        for sign, piece in pieces:
            text = typed(piece)
            if not piece:
                raise RODError(f"A term is missing in '{shorten(typed(tokens))}'.")
            if (sign, text) == ("-", "1") or text == "0":
                raise RODError("The intercept is always fitted. Remove the '- 1' or '+ 0'.")
            if text == "1":
                continue
            for term in self._crossed(piece):
                if sign != "-":
                    terms.setdefault(frozenset(term), term)
                elif terms.pop(frozenset(term), None) is None:
                    raise RODError(
                        f"'- {shorten(text)}' removes a term that is not there. For a difference "
                        "write I(a - b); a column name with a hyphen goes in backticks."
                    )
                elif self.on_grid and (len(term) > 1 or any(term[0] in t for t in terms)):
                    raise RODError(
                        f"'- {shorten(text)}' cannot be removed: the lattice holds every "
                        "interaction of its predictors. For main effects alone, use order=1."
                    )
            _check_count(len(terms))
        return list(terms.values())

    def _crossed(self, tokens: list[Token]) -> list[Product]:
        groups = [
            reduce(_products, [self._operand(part) for _, part in split(piece, {":"})])
            for _, piece in split(tokens, {"*"})
        ]
        crossed = reduce(lambda left, right: left + right + _products(left, right), groups)
        return sorted(crossed, key=len)

    def _operand(self, tokens: list[Token]) -> list[Product]:
        text = shorten(typed(tokens))
        if not tokens:
            raise RODError("A '*' or ':' in the formula has nothing on one side.")
        if text == "." and self.dot is not None:
            return [(Factor(column(n), n) if isinstance(n, str) else n,) for n in self.dot]
        if tokens[0].is_symbol({"."}):
            raise RODError(
                f"Cannot use '{text}'. A dot stands alone, for all other columns, among the grid "
                "predictors, whose interactions are already included."
            )
        group = leading_group(tokens)
        if group and _is_term_list(group[0]):
            if not group[1]:
                return self.of_sum(group[0])
            if len(split(group[0], {"+"})) > 1:
                raise RODError(
                    f"'{text}' could mean arithmetic or interactions. Write I({text}) for the "
                    "first. Among grid predictors, interactions are already included; in a basis, "
                    "cross the terms with '*'."
                )
        if any(tokens[at].is_symbol(_OPERATORS) for at in outer_positions(tokens)):
            raise RODError(f"Put '{text}' inside I(), to show that it is one term: I({text}).")
        return [(self.factor(tokens, self.resolve),)]


def _is_term_list(tokens: list[Token]) -> bool:
    """Whether bracketed tokens are formula terms, as in (a + b), and not sums like (x - 5)."""
    outer = [tokens[at] for at in outer_positions(tokens)]
    is_constant = [len(p) == 1 and p[0].kind == "number" for _, p in split(tokens, {"+", "-", "*"})]
    return (
        any(token.is_symbol({"+", "*", ":"}) for token in outer)
        and not any(token.is_symbol(_OPERATORS) for token in outer)
        and not any(is_constant)
    )


def _products(left: list[Product], right: list[Product]) -> list[Product]:
    _check_count(len(left) * len(right))
    return [tuple(dict.fromkeys(a + b)) for a in left for b in right]


def _check_count(count: int) -> None:
    if count > limits.BASIS_TERMS:
        raise RODError(
            f"The formula expands to more than {limits.BASIS_TERMS} terms. Name fewer of them."
        )
