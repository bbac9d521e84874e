import base64
import html
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import retrodoe as rod
from retrodoe.api.view import view_of
from retrodoe.present.report import methods

# The data have an empty corner on purpose, so that filled cells are drawn and reported.
pytestmark = pytest.mark.filterwarnings("ignore:Much of the reference:retrodoe.RODWarning")


def part(page, key):
    """The text of one section."""
    found = re.search(f'id="{key}">(.*?)</section>', page, re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", found[1])).split())


def page_of(fit, folder):
    return fit.report(folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    return page_of(fit, tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="module")
def hostile_report(hostile, tmp_path_factory):
    return hostile.report(tmp_path_factory.mktemp("hostile") / "report.html")


def test_it_opens_with_the_findings_and_warnings(fit, page):
    findings, intervals = part(page, "findings"), fit.intervals()
    top = intervals["share"].idxmax()
    share, low, high = intervals.loc[top, ["share", "low", "high"]]
    assert f"belongs to {top} ({share:.1%}, 95% interval {low:.1%} to {high:.1%})" in findings
    assert f"cross-validated R² is {fit.r2:.3f}" in findings
    assert f"{fit.test_r2:.3f}, against {fit.compare().scores.r2['OLS']:.3f} for linear" in findings
    assert fit.warnings[0] in findings
    assert page.index('id="findings"') < page.index("<table") < page.index('id="repeat"')


def test_it_is_small_and_says_what_was_done(page):
    assert len(page.encode()) < 3_000_000
    assert "1,500 used; none left out" in part(page, "repeat")
    assert f"Seed 0 Version retrodoe {rod.__version__}" in part(page, "repeat")
    assert "distribution in this sample" in part(page, "methods")
    assert "not causal" in part(page, "methods")


@pytest.mark.parametrize(
    ("options", "measure"),
    [
        ({"method": "paper", "levels": [3, 4], "seed": 5}, "equal mass on every level"),
        ({"reference": "uniform", "levels": {"a": 3, "b": 4}}, "equal mass on every level"),
        ({"weights": "w", "levels": 4, "where": "a > -2"}, "weighted distribution in this sample"),
        ({"design": rod.Survey(strata="kind"), "levels": 3, "order": 1}, "in this sample"),
        ({"reference": "another"}, "in the reference fit's sample"),
    ],
)
def test_the_printed_call_repeats_the_fit(data, fit, options, measure):
    options = {name: fit if value == "another" else value for name, value in options.items()}
    made = rod.fit("y ~ a + b", data, **options)
    assert measure in methods.methods(view_of(made), has_intervals=True)[1]
    scope = {"data": data, "reference_fit": fit}
    exec("\n".join(methods.call_of(view_of(made))), scope)
    pd.testing.assert_frame_equal(scope["fit"].anova(), made.anova())


def test_one_predictor_has_nothing_filled_and_nothing_to_rank(data, tmp_path):
    page = page_of(rod.fit("y ~ a", data, levels=5, completion="main", test_size=0), tmp_path)
    assert "only predictor" in part(page, "findings")
    assert "No cell was empty" in part(page, "methods")
    assert not re.search(r"(?i)held-out|filled|interaction|\bnan\b", re.sub("<img[^>]*>", "", page))


def test_a_loaded_fit_says_what_it_lacks(data, tmp_path):
    fit = rod.fit("y ~ a + kind", data, levels=3, order=1)
    page = page_of(rod.load(fit.save(tmp_path / "m.rod")), tmp_path)
    assert "holds no rows" in part(page, "findings")
    assert "95% intervals" in part(page, "effects")
    old = page_of(rod.load(Path(__file__).parents[1] / "model_file/version_1/paper.rod"), tmp_path)
    assert "no intervals" in part(old, "findings")
    assert "interval" not in part(old, "methods").lower() + part(old, "effects")


def test_a_lonely_stratum_is_reported_and_not_raised(data, tmp_path):
    frame = data.assign(stratum=np.minimum(data.index, 1))
    fit = rod.fit("y ~ a", frame, levels=3, design=rod.Survey(strata="stratum"))
    with pytest.raises(rod.RODError) as refusal:
        fit.intervals()
    assert str(refusal.value) in part(page_of(fit, tmp_path), "findings")


def test_warnings_on_the_way_become_text(tmp_path):
    frame = {"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "y": [1.0, 2, 4, 8]}
    fit = rod.fit("y ~ a + b", frame, levels=2, completion="main", test_size=0)
    assert part(page_of(fit, tmp_path), "findings").count("every cell has one row") == 1


def test_a_warning_about_one_group_is_not_put_on_all(data, tmp_path):
    # The second group has one row a level, and so no pure error.
    frame = data.assign(x=data.index % 3, few=data.index < 3)
    groups = rod.fit_by("y ~ x", frame, by="few", levels=3, completion="main", test_size=0)
    findings = part(page_of(groups, tmp_path), "findings")
    assert findings.count("In at least one group: Intervals") == findings.count("unavailable") == 1


def test_the_input_is_not_overwritten(data, tmp_path):
    data.to_csv(path := tmp_path / "data.csv", index=False)
    with pytest.raises(rod.RODError, match="overwrite the input"):
        rod.fit("y ~ a", path, levels=3).report(path)


def test_pyplot_and_the_settings_are_left_alone(tmp_path):
    script = """
import sys, matplotlib, retrodoe as rod
matplotlib.rcParams.update({"text.usetex": True, "font.size": 30})
before = dict(dict.items(matplotlib.rcParams))
rod.fit("lwage ~ educ", "example:card", levels=3).report(sys.argv[1])
assert dict(dict.items(matplotlib.rcParams)) == before and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "r.html"], check=True)


def test_hostile_names_stay_text(hostile_report, hostile_names):
    page = hostile_report.read_text(encoding="utf-8")
    assert "<script" not in page
    assert "\x1b" not in page
    assert all(name in part(page, "findings") for name in hostile_names[:2])
    images = [base64.b64decode(image) for image in re.findall(r'base64,([^"]*)"', page)]
    drawn = "".join(text for image in images for text in ElementTree.fromstring(image).itertext())
    assert all(name in drawn for name in hostile_names[:2])


def test_in_a_browser(hostile_report, hostile_names, page, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        stop = pytest.fail if os.environ.get("ROD_REQUIRE_BROWSER") else pytest.skip
        stop("no Chromium on PATH, so the report was not opened in a browser")
    from playwright.sync_api import sync_playwright

    (plain := tmp_path / "plain.html").write_text(page, encoding="utf-8")
    complaints, requests = [], []
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        tab = browser.new_page()
        for event in ("console", "pageerror", "dialog"):
            tab.on(event, lambda complaint: complaints.append(str(complaint)))
        tab.on("request", lambda request: requests.append(request.url))
        for path in (plain, hostile_report):
            tab.goto(path.as_uri())
            tab.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
            assert tab.evaluate("[...document.images].filter(i => !i.naturalWidth).length") == 0
            for width in (1280, 340):
                tab.set_viewport_size({"width": width, "height": 800})
                assert tab.evaluate("document.documentElement.scrollWidth") <= width
        assert hostile_names[0] in tab.inner_text("#findings")
    assert not complaints
    fetched = [url for url in requests if not url.startswith("data:")]
    assert fetched == [plain.as_uri(), hostile_report.as_uri()]
