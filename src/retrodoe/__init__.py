"""Retrospective Orthogonal Design: shares of explained variation that no term order changes.

>>> import retrodoe as rod
>>> fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
>>> table = fit.anova()
"""

import importlib
from typing import TYPE_CHECKING, Any

from retrodoe.errors import RODError, RODWarning
from retrodoe.version import __version__

if TYPE_CHECKING:
    from retrodoe.api.compared import Comparison
    from retrodoe.api.entry import fit, load, read
    from retrodoe.api.estimator import RODClassifier as RODClassifier
    from retrodoe.api.estimator import RODRegressor as RODRegressor
    from retrodoe.api.groups import Groups, fit_by
    from retrodoe.api.optimum import Optimum
    from retrodoe.api.planning import Plan, plan
    from retrodoe.api.projected import Projection
    from retrodoe.api.result import Fit
    from retrodoe.data.survey import Survey
    from retrodoe.present.export import export
    from retrodoe.threads import set_threads

# Names are imported when first used, so that importing the package loads no numerical library.
_HOMES = {
    "Comparison": "api.compared",
    "Fit": "api.result",
    "Groups": "api.groups",
    "Optimum": "api.optimum",
    "Plan": "api.planning",
    "Projection": "api.projected",
    "RODClassifier": "api.estimator",
    "RODRegressor": "api.estimator",
    "Survey": "data.survey",
    "export": "present.export",
    "fit": "api.entry",
    "fit_by": "api.groups",
    "load": "api.entry",
    "plan": "api.planning",
    "read": "api.entry",
    "set_threads": "threads",
}

# The estimators are left out so that `from retrodoe import *` works without scikit-learn.
__all__ = [
    "Comparison",
    "Fit",
    "Groups",
    "Optimum",
    "Plan",
    "Projection",
    "RODError",
    "RODWarning",
    "Survey",
    "__version__",
    "export",
    "fit",
    "fit_by",
    "load",
    "plan",
    "read",
    "set_threads",
]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module("retrodoe.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'retrodoe' has no attribute '{name}'")
    return getattr(importlib.import_module(f"retrodoe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *_HOMES})
