"""A Fit's tests."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from retrodoe.analysis.inference import testing
from retrodoe.api.result.effects import Effects
from retrodoe.api.working import working
from retrodoe.errors import RODError, probability


class Hypotheses(Effects):
    @working
    def tests(
        self,
        fdr: float = 0.05,
        *,
        classical: bool = False,
        bases: Sequence[Any] | Mapping[str, Any] | None = None,
        data: Any = None,
    ) -> pd.DataFrame:
        """A test of each term, with Benjamini-Hochberg control within each order of term.

        `classical` gives the textbook F, which is valid on balanced designs only. `bases`, a list
        or a dict by name, tests the calibrated coefficients of those bases instead, as one family.
        """
        fdr = probability("fdr", fdr)
        if bases is None and classical:
            return testing.classical_tests(self._pipeline, self._estimate, fdr)
        if bases is None:
            return self._uncertainty(data).tests(fdr)
        if classical or not bases or isinstance(bases, str):
            raise RODError("bases= takes a list of bases, and does not go with classical=True.")
        if not isinstance(bases, Mapping):
            bases = {
                b if isinstance(b, str) else f"basis {at + 1}": b for at, b in enumerate(bases)
            }
        fit = self._with_rows(data)
        tables = {name: fit.project(basis).table() for name, basis in bases.items()}
        return testing.coefficient_tests(tables, fdr)
