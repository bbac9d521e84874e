"""Run the manual's examples, and rewrite their output, results and figures: make examples

A `text` block straight after a Python block holds what that block prints. A quotation after the
comment `<!-- the report of NAME -->` holds the opening of that fit's report. An image that an
example saves replaces the one of the same name in img/.
"""

import contextlib
import io
import re
import shutil
import tempfile
import textwrap
from pathlib import Path

import matplotlib

from retrodoe.api.view import view_of
from retrodoe.present.overview import Overview
from retrodoe.present.report.contents import labelled
from retrodoe.present.report.findings import findings

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *sorted([*DOCS.glob("*.md"), *DOCS.glob("studies/*.md")])]
PARTS = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?P<output>\n```text\n.*?^```\n)?"
    r"|^<!-- the report of (?P<fit>\w+) -->\n(?:>[^\n]*\n)*",
    re.MULTILINE | re.DOTALL,
)
WIDTH = 100


def refreshed(text):
    """A page, after running its examples in the current folder."""
    names = {}

    def current(part):
        if part["fit"]:
            return f"<!-- the report of {part['fit']} -->\n{quotation(names[part['fit']])}\n"
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(part["code"], names)
        output = f"\n```text\n{printed.getvalue()}```\n" if part["output"] else ""
        return f"```python\n{part['code']}```\n{output}"

    return PARTS.sub(current, text)


def quotation(fit):
    paragraphs = findings(Overview(labelled(view_of(fit)), 0.95), fit.support())
    filled = (
        textwrap.fill(p, WIDTH, initial_indent="> ", subsequent_indent="> ") for p in paragraphs
    )
    # A line that starts with "1." would start a list.
    return re.sub(r"\n> (1[.)])(?: |$)", r" \1\n> ", "\n>\n".join(filled), flags=re.MULTILINE)


def main():
    matplotlib.use("agg")
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        if any(part["output"] or part["fit"] for part in PARTS.finditer(text)):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                page.write_text(refreshed(text), encoding="utf-8")
                for image in Path(folder).glob("*.png"):
                    if f"img/{image.name})" in text:
                        shutil.copy(image, DOCS / "img")


if __name__ == "__main__":
    main()
