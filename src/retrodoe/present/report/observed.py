"""The report's chapter that sets ROD's shares beside those of the observed R²."""

from dataclasses import replace
from functools import partial

from retrodoe.present.pictures import Picture
from retrodoe.present.plots import style, terms
from retrodoe.present.report.results import Chapter, Results

_PREDICTORS = 12


def observed(results: Results) -> Chapter:
    words = (
        "ROD's share asks how much a predictor would move the mean if the predictors were "
        "independent, with an even part of each of its interactions. Its Shapley share asks how "
        "much of the R² in these rows it accounts for, and so credits it for what it has in common "
        "with other predictors."
    )
    chapter = Chapter("shapley", "Beside the observed R²", [words])
    both = results.table("beside")
    if both is None or both.frame.isna().all().any() or len(both.frame) < 2:
        return chapter
    size = style.rows_size(1.3 * min(len(both.frame), _PREDICTORS))
    draw = partial(terms.two_answers, table=both.frame, top=_PREDICTORS)
    pictures = [Picture("ROD's share beside the share of the observed R²", size, draw)]
    return replace(chapter, paragraphs=[words, *both.notes], pictures=pictures)
