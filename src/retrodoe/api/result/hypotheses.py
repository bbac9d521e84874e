"""A Fit's tests."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from retrodoe.api.result.effects import Effects
from retrodoe.api.working import working
from retrodoe.errors import RODError, probability
from retrodoe.inference import testing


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
        """Test that each term is zero, with control of the false discovery rate.

        The rate is controlled separately among main effects, among pairs and in each higher order.

        Parameters
        ----------
        fdr : float, default 0.05
            The false discovery rate.
        classical : bool, default False
            Whether to give the textbook F against pure error, which is valid only on a balanced
            design.
        bases : list or dict, optional
            Bases as `project` takes them. Their calibrated coefficients are then tested in place
            of the terms, as one family.
        data : table or path, optional
            The table that was fitted. Only a fit loaded from a model file needs it.

        Returns
        -------
        pandas.DataFrame
            By term: the F `statistic`, `p`, the adjusted `q`, whether it is `selected`, `df`,
            `error_df`, and its order as `stage`. With `bases`, the statistic is t, and `coef` and
            `se` replace the last three.

        References
        ----------
        Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical and
        powerful approach to multiple testing. *Journal of the Royal Statistical Society B*, 57,
        289-300.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> fit.tests().query("stage == 1")["selected"].to_dict()
        {'educ': True, 'KWW': True, 'south': True}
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
