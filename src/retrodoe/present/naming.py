"""What variables, terms and values are called in front of a reader."""

import re
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from retrodoe.data.responses import event_phrase
from retrodoe.data.schema import Schema, Variable
from retrodoe.families.family import ORDINAL
from retrodoe.formula.columns import DATE, number_in
from retrodoe.formula.expression import SURV, Node
from retrodoe.lattice.tables import Term
from retrodoe.present.formats import cell

TIMES = " \N{MULTIPLICATION SIGN} "
_AS_TYPED = 6  # digits, past which a value was computed and is rounded
_ANSWERS = {"yes", "no", "true", "false"}
_AFFIRMED = {" = 1", " = yes", " = true"}  # which a label such as "Smokes" already says
_QUOTED = re.compile(r"(?<!\w)'(.+?)'(?!\w)")
_FAMILY = re.compile(r" \((?:non)?linear\)$|\[.*\]$|\^\d+$")


def is_code(value: str) -> bool:
    """Whether a category says nothing without its variable's name, like 1, B or Yes."""
    return number_in(value) is not None or len(value) < 2 or value.casefold() in _ANSWERS


class Names:
    """`labels` are keyed by a column's name, or by a variable as the formula writes it."""

    def __init__(self, schema: Schema, labels: Mapping[str, str]) -> None:
        self._schema, self._labels = schema, labels
        variables = (schema.response, *schema.predictors, *schema.all_blocks, *schema.groups)
        variables += (schema.strata,) if schema.strata else ()
        shown = {
            v.label: labels.get(v.label) or self._of_node(v.node) or v.label for v in variables
        }
        uses = Counter(shown.values())
        self._shown = {
            name: label if uses[label] == 1 or label == name else f"{label} ({name})"
            for name, label in shown.items()
        }

    def _of_node(self, node: Node) -> str | None:
        if node.op == "column":
            return self._labels.get(str(node.value))
        if len(node.args) != 1 or node.op == "not" or not (inner := self._of_node(node.args[0])):
            return None
        return inner if node.op in ("C", "I") else f"{node.op}({inner})"

    def column(self, name: str) -> str:
        return self._labels.get(name, name)

    def variable(self, variable: Variable) -> str:
        return self._shown[variable.label]

    @property
    def response(self) -> str:
        return self.variable(self._schema.response)

    @property
    def outcome(self) -> str:
        """The response; or for a binary one its event, such as "smoker = Yes"."""
        response = self._schema.response
        if response.node.op == SURV:
            return f"the hazard of {self.event}"
        phrase = event_phrase(response, self._schema.family) or response.label
        event = phrase.removeprefix(response.label)
        is_labelled = self.response != response.label
        return self.response + event * (not is_labelled or event.casefold() not in _AFFIRMED)

    @property
    def event(self) -> str:
        """What has the odds, the rate or the hazard."""
        response = self._schema.response
        if response.node.op == SURV:
            own = self._of_node(response.node.args[-1]) or "the event"
            return self._labels.get(response.label, own)
        return (
            f"a higher category of {self.response}"
            if self._schema.family == ORDINAL
            else self.outcome
        )

    @property
    def surface(self) -> str:
        """What the surface measures."""
        scale = self._schema.family.scale_name
        return f"{scale} of {self.event}" if scale else self.response

    @cached_property
    def predictors(self) -> list[str]:
        return [self.variable(predictor) for predictor in self._schema.predictors]

    def term(self, term: Term, between: str = TIMES) -> str:
        return between.join(self.predictors[at] for at in term)

    def unlogged(self, variable: Variable) -> str | None:
        """For the natural logarithm of a column, the column: its own units read better."""
        node = variable.node
        if node.op != "log" or node.args[0].op != "column":
            return None
        return self.column(str(node.args[0].value))

    def quoted(self, at: int) -> str:
        """The name that goes with `value`."""
        return self.unlogged(self._schema.predictors[at]) or self.predictors[at]

    def value(self, at: int, value: float) -> str:
        predictor = self._schema.predictors[at]
        kind = predictor.kind
        if predictor.is_category or kind.name == DATE:
            return cell(kind.show(np.array([value]))[0])
        value = float(f"{np.exp(value) if self.unlogged(predictor) else value:.12g}")
        if value in kind.value_labels:
            return kind.value_labels[value]
        if value != float(f"{value:.{_AS_TYPED}g}"):
            whole = len(str(abs(int(value))))
            value = float(f"{value:.{max(min(whole + 2, _AS_TYPED), whole)}g}")
        return f"{value:,.15g}" if abs(value) >= 10_000 else f"{value:z.15g}"

    def is_word(self, at: int, value: float) -> bool:
        predictor, text = self._schema.predictors[at], self.value(at, value)
        named = predictor.is_category or text in predictor.kind.value_labels.values()
        return named and not is_code(text)

    def row(self, name: str) -> str:
        """A row of one of a fit's tables, such as "a", "a:b", "a (linear)" or "a[red]"."""
        if name in self._shown:
            return self._shown[name]
        for variable, label in self._shown.items():
            rest = name.removeprefix(variable)
            if rest != name and _FAMILY.fullmatch(rest):
                return label + rest
            if rest != name and rest.startswith(":"):
                return label + TIMES + self.row(rest[1:])
        return name

    def in_index(self, table: pd.DataFrame) -> pd.DataFrame:
        for level in {"term", "predictor"} & set(table.index.names):
            table = table.rename(index=self.row, level=level)
        return table

    def in_text(self, text: str) -> str:
        """With labels for the names that a sentence quotes, or pairs with a percentage."""
        for (a, first), (b, second) in combinations(self._shown.items(), 2):
            text = text.replace(f" {a} and {b} (", f" {first} and {second} (")
        return _QUOTED.sub(lambda quoted: f"'{self.row(quoted[1])}'", text)
