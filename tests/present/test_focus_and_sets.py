"""A report about named predictors, sets in place of their members, and the gap between groups."""

import re

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import retrodoe as rod
from retrodoe.analysis.patterns import Change
from retrodoe.api.view import view_of, view_of_groups
from retrodoe.present.document import Paragraph
from retrodoe.present.report.amounts import Amounts
from retrodoe.present.report.contents import document_of
from retrodoe.present.sections import TableOptions
from retrodoe.present.tables import Table

SETS = {"land": ["hill", "down"]}


def chapter(fit, key="findings", **options):
    view = view_of_groups(fit) if isinstance(fit, rod.Groups) else view_of(fit)
    found = next(c for c in document_of(view, TableOptions(**options)).chapters if c.key == key)
    paragraphs = [block.text for block in found.blocks if isinstance(block, Paragraph)]
    return paragraphs, {b.key: b.frame for b in found.blocks if isinstance(b, Table)}


def test_the_focus_leads_in_real_units_even_without_evidence(known):
    paragraphs, tables = chapter(known, focus=["sex", "idle"], sets=SETS)
    assert re.match(r"Mean y was [\d.]+ higher \(95% CI .*?\) for “male” than", paragraphs[1])
    assert "for each further unit of idle" in paragraphs[2]
    assert "The set land (hill and down) had the largest share" in paragraphs[3]
    assert list(tables["focus"].index) == ["sex: male vs female", "idle, per unit"]
    slopes = known.slopes(level=0.95).loc[["sex[male]", "idle"], ["slope", "low", "high"]]
    assert tables["focus"][["coef", "low", "high"]].to_numpy() == pytest.approx(slopes.to_numpy())
    shares = tables["overview"]["Share"]
    assert not {"hill", "down"} & set(shares.index)
    assert shares["land"] == pytest.approx(known.importance(sets=SETS).loc["land", "main"])
    assert shares.sum() == pytest.approx(1)


def test_a_focus_that_is_no_predictor_is_refused(frame, known, tmp_path):
    with pytest.raises(rod.RODError, match="'sex'"):
        known.report(tmp_path / "r.html", focus="sx")
    with pytest.raises(rod.RODError, match="before the bar"):
        rod.fit("y ~ down | sex", frame).report(tmp_path / "r.html", focus="sex")


def test_the_figure_of_shares_takes_sets(known, ax):
    known.plot.shares(sets=SETS, ax=ax)
    labels = [text.get_text() for text in ax.get_yticklabels()]
    bars = dict(zip(labels, (bar.get_width() for bar in ax.patches), strict=True))
    shares = known.anova()["share"]
    assert bars["land"] == pytest.approx(shares[["hill", "down", "hill:down"]].sum())
    assert bars["sex \N{MULTIPLICATION SIGN} land"] == pytest.approx(
        shares[["sex:hill", "sex:down"]].sum()
    )


def test_drivers_stand_at_their_weighted_means(frame, ax):
    words = ["poor", "fair", "good"]
    rated = frame.assign(
        price=np.digitize(frame["down"], [-1, 0, 0.5]) + 1,
        staff=pd.cut(frame["hill"], [-9, -1, 0, 9], labels=words),
        w=1 + (frame["down"] > 0),
    )
    fit = rod.fit("y ~ price + staff + sex", rated, weights="w")
    fit.plot.drivers(ax=ax)
    places, split = {text.get_text(): text.xy for text in ax.texts}, fit.importance()["split"]
    ratings = {"price": rated["price"], "staff": rated["staff"].cat.codes + 1}
    assert places.keys() == ratings.keys()
    for name, own in ratings.items():
        assert places[name] == pytest.approx((np.average(own, weights=rated["w"]), split[name]))
    with pytest.raises(rod.RODError, match="'sex' has no mean"):
        fit.plot.drivers(["sex"])


def test_limits_across_zero_go_with_a_signed_estimate(known):
    amounts = Amounts(view_of(known), 0.95)
    said = amounts.of_change(1, Change(0, 1, -0.07, -0.21, 0.08)).replace("\N{MINUS SIGN}", "-")
    assert "differed by -0.07 (95% CI -0.21 to 0.08)" in said
    assert "0.15 lower (95% CI 0.01 to 0.29)" in amounts.of_change(
        1, Change(0, 1, -0.15, -0.29, -0.01)
    )


def test_a_computed_value_is_rounded(known):
    values = [-2.5133061, 12.25, 1988, 123456.789]
    assert [view_of(known).names.value(0, v) for v in values] == [
        "-2.51",
        "12.25",
        "1988",
        "123,457",
    ]


def test_events_clusters_fixed_effects_and_lost_rows_are_counted(frame):
    rows = frame.assign(ill=frame["y"] > 0, ward=frame.index // 10, site=frame.index % 4)
    rows.loc[:19, "down"] = np.nan
    design = rod.Survey(clusters="ward")
    first = chapter(rod.fit("ill ~ down | C(site)", rows, family="binomial", design=design))[0][0]
    assert f"480 observations in 48 clusters (ward), with {rows['ill'][20:].sum()} events" in first
    for words in ("fixed effects of site (4 levels)", "excluded 20 others (4.0%", "shrunken"):
        assert words in first


def test_groups_are_counted_once_and_the_variance_is_divided(frame):
    fit = rod.fit("y ~ down + (1 | ward)", frame.assign(ward=frame.index // 10))
    first = chapter(fit)[0][0]
    assert "of down. The analysis used 500 observations in 50 groups of ward." in first
    assert f"{fit.variance().loc['predictors', 'part']:.1%} (95% CI" in first


@pytest.mark.parametrize(("effect", "scale"), [("x", "linear"), ("log(x)", "log")])
def test_a_straight_effect_is_drawn_straight(frame, ax, effect, scale):
    skewed = frame.assign(x=np.exp(1.5 * frame["down"])).eval(f"y = 3 * {effect} + e")
    assert rod.fit("y ~ x", skewed).plot.effect("x", level=None, ax=ax).get_xscale() == scale


@pytest.mark.parametrize("options", [{}, {"method": "paper", "levels": 8, "test_size": 0}])
def test_the_gap_between_groups_is_adjusted_as_regression_adjusts_it(frame, options):
    is_male = frame["sex"] == "male"
    rows = frame.assign(x=frame["down"] + 0.4 * is_male, z=frame["hill"] + 0.5 * is_male)
    rows = rows.assign(y=100 + 10 * (rows["x"] + rows["z"] + is_male + rows["e"]))
    paragraphs, tables = chapter(rod.fit_by("y ~ x | z", rows, by="sex", **options), "groups")
    peer = smf.ols("y ~ sex * (center(x) + center(z))", rows).fit()
    found = re.search(r"was (\S+) higher (?:\(95% CI (\S+) to (\S+)\) )?for “male”", paragraphs[1])
    gap, low, high = map(float, found.groups("nan"))
    assert gap == pytest.approx(peer.params["sex[T.male]"], abs=0.8)
    margin = np.nan if options else 1.96 * peer.bse["sex[T.male]"]
    assert (high - low) / 2 == pytest.approx(margin, rel=0.25, nan_ok=True)
    assert tables["means"].loc["female", "adjusted mean"] == pytest.approx(
        peer.params["Intercept"], abs=0.8
    )


def test_the_first_figure_fits_on_a_page_in_word(frame, tmp_path):
    random = np.random.default_rng(0)
    answers = [f"a rather long answer, number {at}" for at in range(5)]
    rows = pd.DataFrame({f"q{at}": random.choice(answers, 500) for at in range(9)})
    fit = rod.fit("y ~ .", rows.assign(y=frame["y"]), order=1, completion="main", test_size=0)
    document = docx.Document(rod.load(fit.save(tmp_path / "f.rod")).report(tmp_path / "r.docx"))
    texts = [paragraph.text for paragraph in document.paragraphs]
    first = document.paragraphs[texts.index("Figure 1") : texts.index("Methods")]
    heights = [max(map(int, p._p.xpath(".//wp:extent/@cy")), default=0) for p in first]
    assert docx.shared.Inches(2) < sum(heights) <= docx.shared.Inches(7.6)
