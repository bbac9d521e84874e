"""The manual's examples run, its links lead somewhere, and its reference leaves nothing out."""

import inspect
import re
import shlex
from itertools import zip_longest
from pathlib import Path

import matplotlib
import pytest
from click.testing import CliRunner

import retrodoe as rod
from docs.refresh import PAGES, refreshed
from retrodoe.cli.app import app

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [page for page in PAGES if EXAMPLE.search(page.read_text())]
NUMBER = re.compile(r"(\d+\.\d+)")


def differences(shown, current):
    """Words that differ, and decimals that differ by more than another machine's rounding."""
    old, new = (
        NUMBER.split(" ".join(text.replace("\n>", " ").split())) for text in (shown, current)
    )
    for at, (was, now) in enumerate(zip_longest(old, new, fillvalue="0.0")):
        last_digit = 10.0 ** -len(was.partition(".")[2]) if at % 2 else 0
        if was != now and not (at % 2 and abs(float(was) - float(now)) < 1.5 * last_digit):
            yield was, now


def test_stale_output_is_seen():
    page = "```python\nprint('share', 0.25)\n```\n\n```text\n{}\n```\n"
    for shown, count in (("share 0.24", 0), ("share 0.27", 1), ("part 0.25", 1)):
        text = page.format(shown)
        assert len(list(differences(text, refreshed(text)))) == count


@pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run_and_their_output_is_current(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    try:
        assert not list(differences(text, refreshed(text))), "Run `make examples`."
        for command in re.findall(r"^\$ rod (.*)", text, re.MULTILINE):
            result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
            assert result.exit_code == 0, result.output
    finally:
        rod.set_threads(None)
        pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_site_has_every_page_and_public_name():
    docs = ROOT / "docs"
    listed = re.findall(r"^(?:.* <)?([\w/-]+)>?$", (docs / "index.md").read_text(), re.MULTILINE)
    pages = {page.relative_to(docs).with_suffix("").as_posix() for page in docs.rglob("*.md")}
    assert pages - set(listed) == {"index"}
    api = "".join(page.read_text() for page in docs.glob("api/*.rst"))
    described = re.findall(r"^\.\. auto\w+:: (\w+)$", api, re.MULTILINE)
    assert set(dir(rod)) - set(described) == {"__version__"}


def test_the_citation_file_names_this_version():
    assert f"\nversion: {rod.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_reference_has_every_public_name_and_flag():
    text = (ROOT / "docs" / "reference.md").read_text()
    options = [
        n for n, p in inspect.signature(rod.fit).parameters.items() if p.kind == p.KEYWORD_ONLY
    ]
    public = [name for owner in (rod.Fit, rod.Projection) for name in dir(owner)] + dir(rod)
    names = [name for name in [*options, *public] if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"`(rod\.)?{name}\b", text)] == []
    flags = [f for p in app.commands["fit"].params for f in p.opts]
    assert [flag for flag in flags if flag.startswith("--") and f"`{flag}" not in text] == []
