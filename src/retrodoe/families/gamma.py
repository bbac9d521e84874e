"""A positive amount whose spread is in proportion to its mean, on the log of that mean."""

from collections.abc import Mapping

import numpy as np

from retrodoe.arrays import Flags, Floats
from retrodoe.families.interface import Found, Logarithmic, Words, negative_refusal
from retrodoe.formula.columns import Kind


class Gamma(Logarithmic):
    name = "gamma"

    @property
    def words(self) -> Words:
        return Words(
            response="a positive amount",
            regression="gamma",
            scale="log mean",
            ratio_of="mean",
            likelihood="gamma",
        )

    def is_impossible(self, response: Floats) -> Flags:
        return response <= 0

    def described(self, response: Floats) -> dict[str, Flags]:
        return {"negative": response < 0, "zero": response == 0}

    def refusal(self, label: str, kind: Kind, found: Mapping[str, Found]) -> str | None:
        if "negative" not in found and (rows := found.get("zero")):
            return (
                f"The response '{label}' is zero in {rows}, and a gamma response must be "
                'positive. family="poisson" (--family poisson) also fits the log of the mean, and '
                "keeps the zeros. It needs no counts."
            )
        return negative_refusal(label, found)

    def variance(self, linear: Floats) -> Floats:
        return self.mean(linear) ** 2

    def deviance(self, response: Floats, linear: Floats) -> Floats:
        ratios = response / self.mean(linear)
        return np.asarray(2 * (ratios - 1 - np.log(ratios)))
