"""The family that a formula and its response imply, and what it cannot go with."""

from retrodoe.errors import RODError
from retrodoe.families.family import AUTO, COX, FAMILIES, GAUSSIAN, MATCHED, ORDINAL, Family
from retrodoe.formula.columns import CATEGORY, Kind
from retrodoe.formula.expression import SURV
from retrodoe.formula.grammar import Formula
from retrodoe.formula.tokens import as_typed


def family_of(name: str, formula: Formula, exposure: str | None) -> Family:
    """Until the response is read, `AUTO` may yet prove ordinal."""
    label, is_survival = formula.response.label, formula.response.node.op == SURV
    if is_survival and name not in (AUTO, COX.name):
        raise RODError(f"The response '{label}' is a survival time. Leave out family=\"{name}\".")
    if name == COX.name and not is_survival:
        raise RODError(
            f'family="cox" needs the time and the event as its response: Surv({as_typed(label)}, '
            "event), or Surv(start, stop, event) for late entry."
        )
    if is_survival:
        return checked(COX, formula)
    if not formula.has_strata:
        return checked(GAUSSIAN if name == AUTO else FAMILIES[name](exposure), formula)
    if exposure and name == MATCHED.name:
        raise RODError(
            "strata() does not go with exposure=. Give the events and the others a row each, with "
            "their numbers as frequency=."
        )
    return checked(MATCHED if name in (AUTO, MATCHED.name) else FAMILIES[name](), formula)


def with_order(name: str, family: Family, formula: Formula, kinds: dict[str, Kind]) -> Family:
    node = formula.response.node
    kind = kinds[str(node.value)] if node.op == "column" else Kind()
    is_ordered = kind.name == CATEGORY and kind.ordered
    if name != AUTO or not is_ordered or (family == MATCHED and len(kind.labels) == 2):
        return family
    return checked(ORDINAL, formula)


def checked(family: Family, formula: Formula) -> Family:
    if formula.has_strata and family not in (COX, MATCHED):
        raise RODError(
            f"strata() is for survival times and for a yes or no, and not for "
            f'family="{family.name}". For an effect of each category, write C() in its place.'
        )
    if family.has_baseline and formula.groups:
        group = formula.groups[0].label
        other = f", or as strata({as_typed(group)})" * (family == COX)
        raise RODError(
            f"Random intercepts are not fitted in {family.words.regression} regression. Give "
            f"'{group}' as design=Survey(clusters={group!r}) (--clusters){other}."
        )
    return family
