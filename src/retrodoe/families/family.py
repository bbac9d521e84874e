"""The families by name, and the options that choose one. The rest of the package starts here."""

from retrodoe.errors import RODError, unknown
from retrodoe.families.binomial import Binomial
from retrodoe.families.cox import Cox
from retrodoe.families.gamma import Gamma
from retrodoe.families.gaussian import Gaussian
from retrodoe.families.interface import Family, Found
from retrodoe.families.matched import Matched
from retrodoe.families.ordinal import Ordinal
from retrodoe.families.poisson import Poisson

__all__ = ["AUTO", "COX", "FAMILIES", "GAUSSIAN", "MATCHED", "ORDINAL", "Family", "Found"]
__all__ += ["check_family", "on_response_scale"]

AUTO = "auto"  # the family that the response implies
GAUSSIAN: Family = Gaussian()
ORDINAL: Family = Ordinal()
COX: Family = Cox()
MATCHED: Family = Matched()  # a binomial one with strata
FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "gamma": Gamma,
    "ordinal": Ordinal,
    "cox": Cox,
}
_SCALES = ("link", "response")


def check_family(name: object, exposure: object) -> None:
    if not isinstance(name, str) or name not in (AUTO, *FAMILIES):
        raise unknown("family", name, FAMILIES)
    if not isinstance(exposure, str | None):
        raise RODError("exposure= takes a column's name. Add the values to the data as a column.")
    if exposure is not None and FAMILIES.get(name, Gaussian)().words.exposure is None:
        raise RODError(
            'exposure= goes with family="poisson", as the time at risk, or with '
            'family="binomial", as the number of trials. Give one of them.'
        )


def on_response_scale(scale: object) -> bool:
    if not isinstance(scale, str) or scale not in _SCALES:
        raise unknown("scale", scale, _SCALES)
    return scale == "response"
