"""A table's headings in words, for a report or a manuscript."""

from dataclasses import replace

import pandas as pd

from retrodoe.present.formats import Column

# One of these marks a table as this package's. In any other, "low" may well be a group's name.
_OUR_MARKS = {"share", "split", "slope", "coef", "effect", "statistic", "r2", "adjusted mean"}
_OUR_MARKS |= {"part", "context"}
_HEADINGS = {"ss": "SS", "se": "SE", "r2": "R²", "coef": "Coefficient", "raw": "Uncalibrated"}
_HEADINGS |= {"fmi": "FMI"}
_HEADINGS |= {"error_df": "Error df", "ss_unseen": "SS unseen", "share_min": "Least share"}
_HEADINGS |= {"share_max": "Greatest share", "low": "Lower limit", "high": "Upper limit"}
_HEADINGS |= {
    f"{of}_{end}": f"{of.capitalize()}, {word}"
    for of in ("main", "total", "difference", "ratio", "within", "between")
    for end, word in (("low", "lower"), ("high", "upper"))
}
_HEADINGS |= {
    f"{of}_{end}": f"{of.upper()}, {word}"
    for of in ("ols", "glm", "poly")
    for end, word in (("min", "least"), ("max", "greatest"))
}
_HEADINGS |= {
    name: name.replace("_", " ").capitalize()
    for name in (
        *("term", "predictor", "group", "model", "basis", "contrast", "first", "second", "last"),
        *("share", "adjusted", "main", "total", "split", "slope", "effect", "mass", "rows"),
        *("statistic", "selected", "stage", "observed", "unseen", "difference", "sampling_error"),
        *("shapley", "reason", "ratio", "adjusted mean"),
        *("source", "part", "within", "between", "context"),
    )
}


def in_words(found: list[Column], frame: pd.DataFrame) -> list[Column]:
    """`found` are the frame's index and columns."""
    if frame.columns.name is not None or not _OUR_MARKS & set(frame.columns):
        return found
    # An effect's index is headed by the user's own names.
    own = len(found) - frame.shape[1] if "effect" in frame else 0
    spelt = (replace(c, heading=_HEADINGS.get(c.heading, c.heading)) for c in found[own:])
    return [*found[:own], *spelt]
