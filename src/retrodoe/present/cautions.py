"""A fit's warnings, each said once."""

from collections.abc import Iterable

from retrodoe.errors import listing
from retrodoe.present.view import FitView, GroupsView


def _kind(warning: str) -> str:
    """Warnings of one kind differ in their figures, and end with the same advice."""
    return warning.rpartition(". ")[2]


def fit_warnings(view: FitView, raised: Iterable[str]) -> list[str]:
    """The fit's own, then those `raised` on the way to its intervals that add something."""
    found = dict.fromkeys([*view.fit.warnings, *raised])
    return [warning for warning in found if warning not in view.fit.notes]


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
