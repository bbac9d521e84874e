"""The default gives one share, which no accident of the input changes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from model.made_up import FORMULA, by_members, study
from numpy.testing import assert_allclose
from scipy import special

import retrodoe as rod
from retrodoe.model import posterior


@pytest.fixture(scope="module")
def frame():
    return study(0)


@pytest.fixture(scope="module")
def fit(frame):
    return rod.fit(FORMULA, frame)


def test_there_is_one_share_and_it_lies_in_its_interval(fit):
    table = fit.intervals()
    assert fit.completion == "pooled"
    assert len(fit.selection()) == 1
    assert table["adjusted"].equals(table["share"])
    assert_allclose(table["share"], fit.anova()["share"].dropna())
    assert table["share"].sum() == pytest.approx(1)
    assert (np.diff(table[["low", "share", "high"]], prepend=0, append=1) >= 0).all()


def test_a_term_without_evidence_may_be_zero_or_sizeable(fit):
    null = fit.intervals().loc[["rating", "b:rating"]]
    assert (null["low"] == 0).all()
    assert (null["high"] > 0.003).all()
    band = fit.effect("b", "rating", level=0.95)
    assert np.average(band["se"], weights=band["mass"]) > 0.02


def test_slopes_lie_in_the_middle_of_their_bands_and_categories_differ(fit):
    slopes = fit.slopes(level=0.95)
    off_centre = (slopes["slope"] - (slopes["low"] + slopes["high"]) / 2).abs() / slopes["se"]
    assert (off_centre < 0.4).all()  # the limits follow the unshrunk trends
    assert fit.effect("group")["effect"].nunique() == 3
    for term, truth in {"a": 1.18, "rating": 0, "group[v]": 0.6, "group[w]": 0}.items():
        assert abs(slopes["slope"][term] - truth) < 3 * slopes["se"][term]


def test_the_order_of_the_formula_changes_nothing(fit, frame):
    other = rod.fit("y ~ group + b + a + rating", frame)
    for table in (rod.Fit.intervals, lambda f: f.tests()[["statistic", "p"]]):
        assert_allclose(by_members(table(other)), by_members(table(fit)), atol=1e-8)
    assert other.r2 == pytest.approx(fit.r2, abs=1e-8)


@pytest.mark.parametrize("design", [None, rod.Survey(clusters="cluster")], ids=["rows", "clusters"])
def test_nor_does_the_order_of_the_blocks(frame, design):
    first, second = (
        rod.fit(f"y ~ a + b | {blocks}", frame, design=design).intervals()
        for blocks in ("group + rating", "rating + group")
    )
    assert_allclose(first, second, atol=1e-8)


def test_the_one_lattice_is_drawn_at_its_cross_validated_score(fit):
    ax = fit.plot.selection(ax=Figure().subplots())
    assert ax.lines[-1].get_xydata().tolist() == [[max(fit.levels.values()), fit.r2]]


def test_the_seed_and_the_order_of_the_rows_leave_the_shares_alone(fit, frame):
    other = rod.fit(FORMULA, frame.sample(frac=1, random_state=0), seed=5)
    assert_allclose(other.anova()["ss"], fit.anova()["ss"], rtol=1e-7, atol=1e-9)
    assert_allclose(other.intervals(), fit.intervals(), atol=0.03)


def test_other_random_numbers_in_the_chain_hardly_move_the_shares(fit, frame, monkeypatch):
    monkeypatch.setattr(posterior, "STREAM", 1)
    gaps = (rod.fit(FORMULA, frame).anova()["share"] - fit.anova()["share"]).abs()
    assert 0 < gaps.max() < 0.02


def test_main_effects_do_not_depend_on_the_pairs_being_retained(fit, frame):
    assert_allclose(rod.fit(FORMULA, frame, order=1).anova()["ss"][:4], fit.anova()["ss"][:4])


def test_noise_is_called_noise_and_a_signal_is_not():
    def says_noise(data):
        return any("noise" in text for text in rod.fit(FORMULA, data).warnings)

    noise = [study(seed, 100).assign(y=study(999 - seed, 100).a) for seed in range(8)]
    assert sum(map(says_noise, noise)) >= 7
    assert not any(says_noise(study(seed, 100, noise=2)) for seed in range(8))
    without_trends = rod.datasets.simulate("XOR", 150).eval("y = y - 0.5 * x3")
    assert not rod.fit("y ~ x1 + x2", without_trends).warnings


def test_sets_stand_in_place_of_their_members(fit):
    share = fit.intervals()["share"]
    table = fit.importance(0.9, {"both": ["b", "a"]})
    assert list(table.index) == ["both", "rating", "group"]
    inside = share[["a", "b", "a:b"]].sum()
    across = share[["a:rating", "a:group", "b:rating", "b:group"]].sum()
    expected = [inside, inside + across, inside + across / 2]
    assert_allclose(table.loc["both", ["main", "total", "split"]], expected)
    for name, prefix in (("split", ""), ("main", "main_"), ("total", "total_")):
        assert table[name].between(table[prefix + "low"], table[prefix + "high"]).all()
    limits = fit.importance(0.95).loc["a", ["main_low", "main_high"]]
    assert_allclose(limits, fit.intervals().loc["a", ["low", "high"]])


@pytest.mark.parametrize("options", [{}, {"method": "paper", "levels": 3, "order": 1}])
def test_differences_between_predictors_and_sets(frame, options):
    fit = rod.fit("y ~ a + b + rating", study(1, 1500), **options)
    sets = {"rest": ["b", "rating"]}
    table, gap = fit.importance(0.95, sets), fit.difference("a", "rest", sets=sets).iloc[0]
    # The two add up to 1, so their difference is 2a - 1.
    expected = 2 * table.loc["a", ["split", "low", "high"]] - 1
    assert_allclose(gap[["share", "low", "high"]], expected, atol=1e-9)
    total = fit.importance()["total"]
    found = fit.difference("b", "a", of="total")
    assert found.loc["b - a", "share"] == pytest.approx(total["b"] - total["a"])
    with pytest.raises(rod.RODError, match=r"'totl'.*total"):
        fit.difference("a", "b", of="totl")
    with pytest.raises(rod.RODError, match="'b'"):
        fit.difference("a", "b", sets=sets)


def test_a_three_way_interaction_is_found_on_a_sparse_lattice():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(1500, 4)), columns=list("abcd"))
    frame["y"] = frame.a + frame.a * frame.b * frame.c + random.normal(size=1500)
    fit = rod.fit("y ~ a + b + c + d", frame, order=3)
    row = fit.intervals().loc["a:b:c"]
    assert 0.35 < row["low"] < 0.5 < row["high"] < 0.65
    assert list(fit.tests(fdr=0.001).query("selected").index) == ["a", "a:b:c"]
    assert fit.project("a + a:b:c").coef["a:b:c"] == pytest.approx(1, abs=0.08)


def test_a_long_tail_is_not_hidden_in_its_last_level():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"a": np.exp(2 * random.normal(size=4000)), "b": random.normal(size=4000)})
    frame["y"] = frame.a / frame.a.std() + frame.b + 0.3 * random.normal(size=4000)
    assert rod.fit("y ~ a + b", frame).anova()["share"]["a"] == pytest.approx(0.5, abs=0.03)


def test_one_wild_response_does_not_become_an_interaction():
    frame = study(2, 400)
    frame.loc[(frame.a + frame.b).idxmin(), "y"] += 15
    shares = rod.fit("y ~ a + b + rating", frame).anova()["share"]
    assert shares.filter(like=":").sum() < 0.05


def test_with_many_rows_the_tails_lose_none_of_a_square():
    """x and its square have variances 1 and 2. Outer levels of equal mass would hide 2% of that."""
    quantiles = special.ndtri((np.arange(60_000) + 0.5) / 60_000)
    a, b = quantiles, np.random.default_rng(0).permutation(quantiles)
    shares = rod.fit("y ~ a + b", {"y": a + b**2, "a": a, "b": b}).anova()["share"]
    assert shares["b"] == pytest.approx(2 / 3, abs=0.001)
