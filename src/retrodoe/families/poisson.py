"""A count, or any amount that is not negative, on the log of its mean or rate."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from retrodoe.arrays import Flags, Floats
from retrodoe.families.interface import (
    Canonical,
    Found,
    Logarithmic,
    Words,
    few_events_warnings,
    negative_refusal,
)
from retrodoe.formula.columns import Kind


class Poisson(Canonical, Logarithmic):
    name = "poisson"

    @property
    def words(self) -> Words:
        quantity = "rate" if self.exposure else "mean"
        return Words(
            response="a count",
            regression="Poisson",
            scale=f"log {quantity}",
            ratio_of=quantity,
            likelihood="Poisson",
            exposure="exposure",
            lacks=("no events",),
        )

    @property
    def offset(self) -> str | None:
        return self.exposure

    def is_impossible(self, response: Floats) -> Flags:
        return response < 0

    def described(self, response: Floats) -> dict[str, Flags]:
        return {"negative": response < 0, "fraction": np.abs(response - np.round(response)) > 1e-9}

    def refusal(self, label: str, kind: Kind, found: Mapping[str, Found]) -> str | None:
        return negative_refusal(label, found)

    def warnings(self, label: str, found: Mapping[str, Found], rarer: float) -> list[str]:
        if "fraction" not in found:
            return few_events_warnings(label, rarer, "events")
        return [
            f"The response '{label}' is not a whole number in {found['fraction']}. It was "
            f"divided by the exposure '{self.exposure}'; if it is a rate already, give the count."
        ] * bool(self.exposure)

    def outcomes(self, response: Floats) -> Floats:
        return response[None]

    def variance(self, linear: Floats) -> Floats:
        return self.mean(linear)

    def deviance(self, response: Floats, linear: Floats) -> Floats:
        return np.asarray(2 * special.kl_div(response, self.mean(linear)))
