"""A yes or no, or the proportion of them in some trials."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from retrodoe.arrays import Flags, Floats
from retrodoe.families.interface import (
    DECLARE,
    Canonical,
    Family,
    Found,
    Words,
    few_events_warnings,
    negative_refusal,
)
from retrodoe.formula.columns import CATEGORY, NUMBER, Kind
from retrodoe.formula.tokens import as_typed

_LARGEST_LOGIT = 35.0  # beyond it, 1 - p is lost


class Trials(Family):
    """What does not depend on the link."""

    most, gives_risks = 1.0, True

    @property
    def words(self) -> Words:
        return Words(
            response="a proportion, or 0 and 1",
            regression="binomial",
            likelihood="binomial",
            exposure="number of trials",
            lacks=("no events", "only events"),
        )

    @property
    def is_binary(self) -> bool:
        return self.exposure is None

    def takes(self, kind: Kind) -> bool:
        return kind.name == NUMBER or (kind.name == CATEGORY and self.is_binary)

    def is_impossible(self, response: Floats) -> Flags:
        return (response < 0) | (response > 1) | (self.is_binary & (response % 1 > 0))

    def described(self, response: Floats) -> dict[str, Flags]:
        neither = self.is_binary & (response != 0) & (response != 1)
        return {"negative": response < 0, "over 1": response > 1, "neither": neither}

    def refusal(self, label: str, kind: Kind, found: Mapping[str, Found]) -> str | None:
        if rows := found.get("neither"):
            coded = kind.value_labels
            example = repr(coded.get(1.0, coded[rows.value])) if rows.value in coded else "1"
            comparison = f"({as_typed(label)} == {example})"
            remedy = f"Write the event as a comparison, like {comparison}, or {DECLARE}."
            if not found.keys() & {"negative", "over 1"}:
                remedy = "If it is a proportion, name its column of trials with exposure=."
            return f"The response '{label}' is neither 0 nor 1 in {rows}. {remedy}"
        if "negative" not in found and (rows := found.get("over 1")):
            return (
                f"The response '{label}' is over 1 in {rows}, but must be a proportion. If it "
                f"counts the events, write {as_typed(label)} / {as_typed(str(self.exposure))}."
            )
        return negative_refusal(label, found)

    def warnings(self, label: str, found: Mapping[str, Found], rarer: float) -> list[str]:
        return few_events_warnings(label, rarer, "of its rarer outcome")

    def outcomes(self, response: Floats) -> Floats:
        return np.array([response, 1 - response])


class Binomial(Canonical, Trials):
    name, allows_case_control = "binomial", True

    @property
    def words(self) -> Words:
        return replace(
            super().words,
            regression="logistic",
            scale="log odds",
            verb="were",
            ratio_of="odds",
            ratio_caveat=(
                "An odds ratio holds the other predictors fixed and is averaged over them on the "
                "log scale, so it differs from the one that the average probabilities would give."
            ),
        )

    def link(self, means: Floats) -> Floats:
        return np.asarray(np.clip(special.logit(means), -_LARGEST_LOGIT, _LARGEST_LOGIT))

    def mean(self, linear: Floats) -> Floats:
        return np.asarray(special.expit(np.clip(linear, -_LARGEST_LOGIT, _LARGEST_LOGIT)))

    def variance(self, linear: Floats) -> Floats:
        rarer = self.mean(-np.abs(linear))
        return rarer * (1 - rarer)

    def deviance(self, response: Floats, linear: Floats) -> Floats:
        loss = np.maximum(linear, 0) + np.log1p(np.exp(-np.abs(linear))) - response * linear
        return np.asarray(2 * (loss - special.entr(response) - special.entr(1 - response)))
