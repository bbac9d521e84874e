"""A fit's warnings, each said once."""

from collections.abc import Iterable

from retrodoe.analysis.matched_sets import TOO_FAR_FROM_ZERO
from retrodoe.analysis.regimes import NO_SIGNAL
from retrodoe.errors import listing
from retrodoe.fitting.nested import UNKNOWN_EFFECTS
from retrodoe.present.view import FitView, GroupsView

_FAR_BELOW_ZERO = -0.1


def _kind(warning: str) -> str:
    """Warnings of one kind differ in their figures, and end with the same advice."""
    return warning.rpartition(". ")[2]


def fit_warnings(view: FitView, raised: Iterable[str]) -> list[str]:
    """The fit's own, then those `raised` on the way to its intervals that add something."""
    found = dict.fromkeys([*view.fit.warnings, *raised])
    is_explained = NO_SIGNAL in found or any(UNKNOWN_EFFECTS in note for note in view.fit.notes)
    is_explained |= any(TOO_FAR_FROM_ZERO in warning for warning in found)
    if not is_explained and view.is_cross_validated and view.fit.r2 < _FAR_BELOW_ZERO:
        found[_predicts_badly(view)] = None
    return [warning for warning in found if warning not in view.fit.notes]


def _predicts_badly(view: FitView) -> str:
    design = view.request.design
    units = "clusters" if design and design.clusters else "rows"
    return (
        f"The surface predicts held-out {units} worse than their mean does, so the shares may rest "
        f"on a few unusual {units}. Look for extreme values of the predictors, and see whether the "
        "shares hold without them."
    )


def with_groups(view: GroupsView, pooled: list[str]) -> list[str]:
    """The pooled fit's warnings, and one for each further kind that the groups have."""
    kinds: dict[str, dict[str, str]] = {}
    for group, fit in view.groups.items():
        for warning in fit.warnings:
            if warning not in pooled:
                kinds.setdefault(_kind(warning), {}).setdefault(group, warning)
    found = []
    for warning in pooled:
        alike = kinds.pop(_kind(warning), None)
        found.append(f"{warning} The same holds within {listing(alike)}." if alike else warning)
    for by_group in kinds.values():
        (group, warning), *rest = by_group.items()
        more = f" The same holds within {listing(dict(rest))}." if rest else ""
        found.append(f"Where {view.groups.by} is '{group}': {warning}{more}")
    return found
