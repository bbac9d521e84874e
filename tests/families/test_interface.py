"""A family is one class. Probit, whose link is not canonical, is defined here and nowhere else."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from families.made_up import rows
from scipy import special, stats

import retrodoe as rod
from retrodoe.families.binomial import Trials
from retrodoe.families.family import FAMILIES


class Probit(Trials):
    name = "probit"

    @property
    def words(self):
        return replace(super().words, regression="probit", scale="probit")

    def link(self, means):
        return np.clip(special.ndtri(means), -8, 8)

    def mean(self, linear):
        return special.ndtr(np.clip(linear, -8, 8))

    def slope(self, linear):
        return stats.norm.pdf(np.clip(linear, -8, 8))

    def variance(self, linear):
        return self.mean(linear) * self.mean(-linear)

    def deviance(self, response, linear):
        sides = ((response, self.mean(linear)), (1 - response, self.mean(-linear)))
        return 2 * sum(special.rel_entr(*side) for side in sides)


DATA = rows(3_000)


@pytest.fixture(scope="module")
def probit():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(FAMILIES, "probit", Probit)
        yield rod.fit("y ~ a + b + g | z", DATA, family="probit")


@pytest.fixture(scope="module")
def peer():
    family = sm.families.Binomial(sm.families.links.Probit())
    return smf.glm("y ~ a + b + g + z", DATA, family=family).fit(cov_type="HC1")


@pytest.mark.parametrize(
    "kind", [*(own for own in FAMILIES.values() if not own.has_baseline), Probit]
)
def test_the_derivatives_are_those_of_the_deviance(kind):
    family, linear, step = kind(), np.linspace(-2, 2, 9), 1e-4
    response, means = np.linspace(1, 0, 9), family.mean(linear)
    response[-1] += family.is_impossible(response)[-1] and family.most > 1
    above, below = linear + step, linear - step
    fall = family.deviance(response, below) - family.deviance(response, above)
    assert family.score(response, linear) == pytest.approx(fall / (4 * step), abs=1e-6)
    fall = family.score(means, below) - family.score(means, above)
    assert family.curvature(linear) == pytest.approx(fall / (2 * step), rel=1e-6)
    rise = family.mean(above) - family.mean(below)
    assert family.slope(linear) == pytest.approx(rise / (2 * step), rel=1e-6)
    assert family.link(means) == pytest.approx(linear)


def test_probit_has_the_coefficients_and_errors_of_statsmodels(probit, peer):
    table = probit.project("a + b + g").table().loc[["a", "b", "g[v]"]]
    names = ["a", "b", "g[T.v]"]
    errors = peer.bse[names].to_numpy()
    assert np.all(np.abs(table["coef"] - peer.params[names].to_numpy()) < 0.2 * errors)
    assert table["se"].to_numpy() == pytest.approx(errors, rel=0.1)


def test_probit_has_the_probabilities_and_margins_of_statsmodels(probit, peer):
    assert np.abs(probit.predict(DATA) - peer.predict(DATA)).mean() < 0.015
    assert probit.predict(DATA) == pytest.approx(special.ndtr(probit.predict(DATA, scale="link")))
    # The reference measure takes the predictors as independent.
    apart = DATA.assign(**{name: np.roll(DATA[name], 7 * at) for at, name in enumerate("abg", 1)})
    margin = peer.params["a"] * stats.norm.pdf(peer.predict(apart, which="linear")).mean()
    assert probit.slopes(scale="response").loc["a", "slope"] == pytest.approx(margin, rel=0.1)


def test_probit_has_the_deviance_of_statsmodels(probit, peer):
    explained = 1 - peer.deviance / peer.null_deviance
    assert probit.score(DATA) == pytest.approx(explained, abs=0.01)
    assert "probit regressions" in " ".join(probit.compare().notes)


def test_probit_is_saved_and_loaded(probit, tmp_path):
    probit.save(tmp_path / "probit.rod")
    loaded = rod.load(tmp_path / "probit.rod")
    assert (loaded.family, loaded.event) == ("probit", "1")
    assert loaded.predict(DATA) == pytest.approx(probit.predict(DATA))


def test_probit_is_described_in_its_own_words(probit, tmp_path):
    probit.report(tmp_path / "probit.html")
    text = (tmp_path / "probit.html").read_text("utf-8")
    for words in ("he probit of y = 1 was", "binomial likelihood", "GLM is probit regression"):
        assert words in text
    assert not any(words in text for words in ("odds of", "log odds", "logistic", "times as high"))


def test_probit_has_the_checks_of_any_binary_response(probit):
    with pytest.raises(rod.RODError, match="neither 0 nor 1"):
        rod.fit("count ~ a", DATA, family=probit.family)
