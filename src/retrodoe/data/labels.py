"""Display names for a fit's variables: those that the user gives, and those of the data file."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from retrodoe.data.schema import Schema, source_columns
from retrodoe.errors import RODError, unknown
from retrodoe.names import fold, matching_columns


def checked_labels(given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping | pd.Series):
        raise RODError(
            f"labels= takes a dict of display names, like {{'educ': 'Years of schooling'}}, not "
            f"a {type(given).__name__}."
        )
    for name, label in given.items():
        if not isinstance(label, str) or not label.strip():
            raise RODError(
                f"The label of '{name}' must be some text, not {label!r}. To rename categories, "
                "recode the column."
            )
    return {str(name): " ".join(label.split()) for name, label in given.items()}


def spelt_as(name: str, variables: Iterable[str]) -> str | None:
    """The variable of a formula, such as log(wage), that a name means."""
    variables = list(variables)

    def squeezed(text: str) -> str:
        return fold(text).replace("`", "").replace(" ", "")

    alike = (variable for variable in variables if squeezed(variable) == squeezed(name))
    return name if name in variables else next(alike, None)


def labels_in_use(
    given: Mapping[str, str],
    of_file: object,
    schema: Schema,
    header: Sequence[object],
    by: str | None,
) -> tuple[dict[str, str], dict[str, str]]:
    """The user's labels and the file's, by column or variable, less those of unused columns."""
    of_file = of_file if isinstance(of_file, Mapping) else {}  # a frame's attrs may hold anything
    variables = (schema.response, *schema.predictors, *schema.all_blocks, *schema.groups)
    used = {name: name for name in source_columns(variables)}
    used |= {str(header[at]): by for at in matching_columns(by, header)} if by else {}
    own: dict[str, str] = {}
    for name, label in given.items():
        if columns := [str(header[at]) for at in matching_columns(name, header)]:
            own |= {used[column]: label for column in columns if column in used}
        elif variable := spelt_as(name, (variable.label for variable in variables)):
            own[variable] = label
        else:
            raise unknown("column to label", name, header)
    texts = {key: " ".join(str(of_file.get(column) or "").split()) for column, key in used.items()}
    return own, {key: text for key, text in texts.items() if text}
