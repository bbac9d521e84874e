"""Parse arithmetic on columns into a small tree. Python's parser reads it; nothing is run."""

import ast
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from retrodoe import limits
from retrodoe.errors import RODError, shorten, unknown
from retrodoe.formula.tokens import KEYWORDS, TRUTH, Token, outer_positions, too_deep, typed

ELEMENTWISE = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sign", "sin", "cos", "floor")
STATEFUL = ("center", "scale", "poly", "C", "combine")
# Means in the groups of a random intercept, and the distance from them. The last is never typed.
GROUPWISE = WITHIN, BETWEEN, CONTEXT = "within", "between", "context"
SURV, STRATA = "Surv", "strata"  # a survival response, and the groups that have a baseline each
COMPARISONS = {
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_ARITY = dict.fromkeys((*ELEMENTWISE, "I", "center", "scale", "C", WITHIN, BETWEEN), 1) | {
    "pmin": 2,
    "pmax": 2,
    "poly": 2,
}
_SYNONYMS = {"factor": "C", "as.factor": "C", "ln": "log"}
_CURVE = "name the plain column, whose curve is found without a spline; for a block, use poly()"
# Functions of other packages' formulas, with what stands for them here.
_ELSEWHERE = {
    "offset": 'for offset(log(t)), give exposure="t" (--exposure t) with family="poisson"; '
    "for a measured response, subtract it, as in I(y - z)",
    "cbind": "write the proportion as the response, like I(yes / (yes + no)), and give the column "
    'of trials as exposure= (--exposure) with family="binomial"',
    "interaction": "after the bar, a^b gives an effect for each combination; among predictors, "
    "a + b has it already",
    "cluster": "give the column as design=Survey(clusters=...) (--clusters)",
    "Error": "give the units as design=Survey(clusters=...) (--clusters), or as a block, | C(id)",
    "fe": "fixed effects stand after a bar, as in y ~ x | C(id)",
    "i": "write C(x) for a factor, and a^b after the bar for each combination of two",
    "relevel": "the baseline is a factor's first level, so reorder the levels in the data",
    **dict.fromkeys(("s", "te", "bs", "ns", "rcs"), _CURVE),
}
_PYTHON = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "%in%": "in"}


@dataclass(frozen=True)
class Node:
    """An operation on its arguments, or a leaf: "column", "number" or "text" with its value."""

    op: str
    args: tuple["Node", ...] = ()
    value: str | float = ""

    def walk(self) -> Iterator["Node"]:
        """Every node, arguments before the operations on them."""
        for arg in self.args:
            yield from arg.walk()
        yield self

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(str(node.value) for node in self.walk() if node.op == "column"))

    def __str__(self) -> str:
        """A canonical spelling. Model files key their frozen states by it."""
        if not self.args:
            return f"`{self.value}`" if self.op == "column" else repr(self.value)
        return f"{self.op}({', '.join(map(str, self.args))})"


def column(name: str) -> Node:
    return Node("column", value=name)


def parse_expression(tokens: list[Token], resolve: Callable[[str], str]) -> Node:
    """`resolve` turns a name as typed into the name of a column, or raises."""
    source = " ".join(
        token.text
        if token.kind == "name" and token.text in KEYWORDS and len(tokens) > 1
        else _PYTHON.get(token.text, token.text)
        if token.kind == "symbol"
        else f"t{at}"
        for at, token in enumerate(tokens)
    )
    try:
        tree = ast.parse(source, mode="eval")
    except SyntaxError:
        if any(tokens[at].is_symbol({"="}) for at in outer_positions(tokens)):
            raise RODError(f"In '{shorten(typed(tokens))}', write '==' to compare.") from None
        raise RODError(
            f"Cannot read '{shorten(typed(tokens))}'. Look for a missing or stray operator; "
            "a column name with spaces or signs goes in backticks, like `hours worked`."
        ) from None
    except (RecursionError, MemoryError):
        raise too_deep() from None
    return _Builder(tokens, resolve).build(tree.body, 0)


@dataclass(frozen=True)
class _Builder:
    """Turns the allowed part of Python's syntax into nodes. Name `t3` stands for token 3."""

    tokens: list[Token]
    resolve: Callable[[str], str]

    def build(self, tree: ast.expr, depth: int) -> Node:
        if depth > limits.FORMULA_NESTING:
            raise too_deep()

        def sub(part: ast.expr) -> Node:
            return self.build(part, depth + 1)

        match tree:
            case ast.Name(id=name):
                return self._leaf(self._token(name))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                return Node(_ARITHMETIC[type(op)], (sub(left), sub(right)))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return sub(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                inner = sub(operand)
                if inner.op == "number":  # so that it can match a category coded -1
                    return Node("number", value=0.0 - float(inner.value))
                return Node("-", (Node("number", value=0.0), inner))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return Node("not", (sub(operand),))
            case ast.BoolOp(op=op, values=values):
                return Node("and" if isinstance(op, ast.And) else "or", tuple(map(sub, values)))
            case ast.Compare(left=left, ops=[ast.In() | ast.NotIn() as op], comparators=[among]):
                subject = sub(left)
                tests = [Node("==", (subject, sub(item))) for item in self._members(among)]
                if subject.args:
                    raise self._refusal("'in' needs a plain column on its left")
                found = Node("or", tuple(tests))
                return found if isinstance(op, ast.In) else Node("not", (found,))
            case ast.Compare(left=left, ops=ops, comparators=rest) if len(ops) <= 2 and all(
                type(op) in COMPARISONS for op in ops
            ):
                sides = [sub(side) for side in (left, *rest)]
                if any(side.args for side in sides[1:-1]):
                    raise self._refusal("join the two comparisons with 'and'")
                tests = [
                    Node(COMPARISONS[type(op)], pair)
                    for op, pair in zip(ops, pairwise(sides), strict=True)
                ]
                return tests[0] if len(tests) == 1 else Node("and", tuple(tests))
            case ast.Call(func=ast.Name(id=name), args=args, keywords=keywords):
                return self._call(self._token(name).text, args, keywords, sub)
            case ast.Subscript():
                raise self._refusal(
                    "there is no indexing, and a block has no slopes; for a slope that varies "
                    "by group, make both predictors, as in x + C(group)"
                )
        raise self._refusal("only arithmetic, comparisons and the listed functions are allowed")

    def _token(self, placeholder: str) -> Token:
        return self.tokens[int(placeholder[1:])]

    def _refusal(self, reason: str) -> RODError:
        return RODError(f"Cannot use '{shorten(typed(self.tokens))}': {reason}.")

    def _leaf(self, token: Token) -> Node:
        if token.kind == "number":
            if token.text.isdigit() and float(token.text) >= 2**53:
                raise self._refusal(
                    f"{shorten(token.text)} has more digits than arithmetic keeps; if it is an "
                    "identifier, make the column text and put it in quotes"
                )
            return Node("number", value=float(token.text))
        if token.kind == "text":
            return Node("text", value=token.text[1:-1])
        if token.text in TRUTH:
            return Node("number", value=TRUTH[token.text])
        return column(self.resolve(token.text.strip("`")))

    def _members(self, among: ast.expr) -> list[ast.expr]:
        match among:
            case ast.List(elts=[_, *_] as items) | ast.Tuple(elts=[_, *_] as items):
                return items
            case ast.Call(func=ast.Name(id=name), args=[_, *_] as items, keywords=[]):
                if self._token(name).text == "c":
                    return items
        raise self._refusal("'in' needs a list, like region in ['south', 'west']")

    def _call(
        self,
        name: str,
        args: list[ast.expr],
        keywords: list[ast.keyword],
        sub: Callable[[ast.expr], Node],
    ) -> Node:
        name = _SYNONYMS.get(name, name)
        if name in _ELSEWHERE:
            raise self._refusal(_ELSEWHERE[name])
        if name not in (*_ARITY, SURV, STRATA):
            raise unknown("function", name, (*_ARITY, SURV, STRATA))
        options = {self._token(word.arg).text if word.arg else "": word.value for word in keywords}
        if name == SURV:
            args = [*args, *(options.pop(n) for n in ("time", "time2", "event") if n in options)]
            if options or len(args) not in (1, 2, 3):
                raise self._refusal(
                    "write Surv(time, event), or Surv(start, stop, event) for late entry; other "
                    "kinds of censoring are not fitted"
                )
            return Node(SURV, (*map(sub, args), *[Node("number", value=1.0)] * (len(args) == 1)))
        if name == STRATA:
            if options or not args or not all(sub(arg).columns for arg in args):
                raise self._refusal("strata() takes one or more columns")
            return Node(STRATA, tuple(map(sub, args)))
        raw = options.pop("raw", None) if name == "poly" else None
        if name == "poly" and "degree" in options:
            args = [*args, options.pop("degree")]
        if options or len(args) != _ARITY[name]:
            raise self._refusal(f"{name}() takes {_ARITY[name]} unnamed argument(s)")
        nodes = tuple(map(sub, args))
        if name == "I":
            return nodes[0]
        if name in (*STATEFUL, *GROUPWISE) and not nodes[0].columns:
            raise self._refusal(f"{name}() needs a column")
        if name == "poly":
            if nodes[1].op != "number" or nodes[1].value not in range(1, limits.POLY_DEGREE + 1):
                raise self._refusal(f"the degree must be a whole number, 1 to {limits.POLY_DEGREE}")
            if raw is not None and sub(raw) != Node("number", value=0.0):
                return Node("powers", nodes)
        return Node(name, nodes)
