"""One offline file, in HTML or Word, to hand to a colleague."""

import os
from collections.abc import Iterable
from pathlib import Path

from retrodoe.files import check_target, replacing
from retrodoe.present.report.contents import document_of
from retrodoe.present.report.page import page
from retrodoe.present.sections import TableOptions
from retrodoe.present.view import FitView, GroupsView

__all__ = ["write_report"]


def write_report(
    subject: FitView | GroupsView,
    path: str | os.PathLike[str],
    options: TableOptions,
    other_inputs: Iterable[str] = (),
) -> Path:
    view = subject if isinstance(subject, FitView) else subject.pooled
    inputs = (*other_inputs, *view.inputs)
    target = check_target(path, inputs=inputs)
    document = document_of(subject, options)
    if target.suffix.lower() == ".docx":
        from retrodoe.present.word.report import word_report

        content = word_report(document)
    else:
        content = page(document).encode()
    with replacing(target, inputs=inputs) as temporary:
        temporary.write_bytes(content)
    return target
