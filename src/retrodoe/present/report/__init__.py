"""One offline file, in HTML or Word, to hand to a colleague."""

import os
import threading
from collections.abc import Iterable
from pathlib import Path

from retrodoe.files import check_target, replacing
from retrodoe.present.report.contents import document_of
from retrodoe.present.report.page import page
from retrodoe.present.sections import TableOptions
from retrodoe.present.view import FitView, GroupsView

__all__ = ["write_report"]

# A report swaps Matplotlib's settings, and pandas the warning filters, for the whole process.
# Reports that overlapped would each put back the other's.
_ONE_AT_A_TIME = threading.Lock()


def write_report(
    subject: FitView | GroupsView,
    path: str | os.PathLike[str],
    options: TableOptions,
    other_inputs: Iterable[str] = (),
) -> Path:
    view = subject if isinstance(subject, FitView) else subject.pooled
    inputs = (*other_inputs, *view.inputs)
    target = check_target(path, inputs=inputs)
    with _ONE_AT_A_TIME:
        document = document_of(subject, options)
        if target.suffix.lower() == ".docx":
            from retrodoe.present.word.report import word_report

            content = word_report(document)
        else:
            content = page(document).encode()
    with replacing(target, inputs=inputs) as temporary:
        temporary.write_bytes(content)
    return target
